"""SAS transport files, versions 5 and 8.

The format is read here, not by ReadStat, which takes a file that is cut short for a shorter one. Both cross-checks
use ReadStat, so they share no code with this reader.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from twinweight.data.tables import limits
from twinweight.data.tables.contents import Contents, Pieces, Request, UnreadableError, compact
from twinweight.data.tables.times import is_sas_time, sas_numbers
from twinweight.stats.arrays import Array

Bytes = NDArray[np.uint8]

_CARD = 80
_HEADER = b"HEADER RECORD*******"
_BLOCK_BYTES = 1 << 23
_MISSING_CODES = np.frombuffer(b"._ABCDEFGHIJKLMNOPQRSTUVWXYZ", np.uint8)


@dataclass
class _Variable:
    name: bytes
    label: bytes
    display_format: bytes
    numeric: bool
    start: int
    length: int

    @property
    def shown_as(self) -> str:
        return self.display_format.decode("latin-1").strip(" \0")

    def cells(self, records: Bytes) -> Bytes:
        return records[:, self.start : self.start + self.length]


def read(request: Request) -> Contents:
    with request.path.open("rb") as file:
        try:
            variables, stated = _variables(file)
        except (ValueError, IndexError, struct.error):
            raise _damaged() from None
        start, width = file.tell(), sum(variable.length for variable in variables)
        size = request.path.stat().st_size - start
        limits.ROWS.check((size - _CARD) // width)
        declared = request.source.encoding
        is_utf8 = _survey(file, size // width, width, variables)
        records = _count_records(file, start, size, width, stated)
        encoding = declared or ("UTF-8" if is_utf8 else request.fallback_encoding)
        names = [_text(variable.name, encoding) for variable in variables]
        wanted = request.wanted(names)
        limits.CELLS.check(records * len(wanted))
        columns: dict[int, Pieces] = {at: [] for at in wanted}
        seconds: dict[int, Pieces] = {
            at: [] for at in wanted if variables[at].numeric and is_sas_time(variables[at].shown_as)
        }
        file.seek(start)
        for block in _blocks(file, records, width):
            for at, pieces in seconds.items():
                pieces.append(sas_numbers(ibm_numbers(variables[at].cells(block))))
            for at, pieces in columns.items():
                pieces.append(_piece(variables[at], block, encoding))
    labels = {name: v.label.decode(encoding, "replace").strip(" \0") for name, v in zip(names, variables, strict=True)}
    return Contents(
        names,
        records,
        {names[at]: pieces for at, pieces in columns.items()},
        labels,
        layout={"encoding": encoding},
        decisions=[f"The text was read as {declared}, as the plan says."] if declared else [],
        seconds={names[at]: pieces for at, pieces in seconds.items()},
        may_be_undecoded=not (is_utf8 and encoding == "UTF-8"),
        encoding_guessed=not (declared or is_utf8),
    )


def _damaged() -> UnreadableError:
    return UnreadableError("the SAS transport file is cut short or damaged. Copy it again, in binary mode.")


def _header(file: BinaryIO, *kinds: bytes) -> bytes:
    card = file.read(_CARD)
    if len(card) < _CARD or not card.startswith(tuple(_HEADER + kind for kind in kinds)):
        raise _damaged()
    return card


def _variables(file: BinaryIO) -> tuple[list[_Variable], int]:
    """The variables, and the number of records if the file states it. Leaves `file` at the first record."""
    version_8 = b"LIBV8" in _header(file, b"LIBRARY", b"LIBV8")
    file.read(2 * _CARD)
    description_length = int(_header(file, b"MEMB")[74:78])
    _header(file, b"DSC")
    file.read(2 * _CARD)
    count = int(_header(file, b"NAM")[48:58])
    if description_length not in {136, 140} or count < 1:
        raise _damaged()
    limits.COLUMNS.check(count)
    variables, start = [], 0
    for _ in range(count):
        description = file.read(description_length)
        kind, length, name, label, shown, long_name = struct.unpack_from(">h2xH2x8s40s8s24x32s", description)
        if kind not in {1, 2} or not length or (kind == 1 and not 2 <= length <= 8):
            raise _damaged()
        name = long_name if version_8 and long_name.strip(b" \0") else name
        variables.append(_Variable(name, label, shown, kind == 1, start, length))
        start += length
    file.read(-file.tell() % _CARD)
    card = _header(file, b"OBS", b"LABELV8", b"LABELV9")
    if b"LABELV" in card:
        _read_long_labels(file, card, variables)
        card = _header(file, b"OBS")
    stated = card[48:63].strip()
    return variables, int(stated) if version_8 and stated.isdigit() else 0


def _read_long_labels(file: BinaryIO, card: bytes, variables: list[_Variable]) -> None:
    """Version 8 lists labels of over 40 bytes apart, and under LABELV9 long format names too."""
    fields = 5 if b"LABELV9" in card else 3
    for _ in range(min(int(card[48:].split()[0]), len(variables))):
        number, *lengths = struct.unpack(f">{fields}H", file.read(2 * fields))
        _name, label, *formats = (file.read(length) for length in lengths)
        variable = variables[number - 1]
        variable.label = label[:256] or variable.label
        variable.display_format = formats[0][:64] if formats and formats[0] else variable.display_format
    file.read(-file.tell() % _CARD)


def _survey(file: BinaryIO, records: int, width: int, variables: list[_Variable]) -> bool:
    """Whether all text is UTF-8. Refuses a second data set, whose headers would be taken for records."""
    is_utf8 = all(_is_utf8(variable.name) and _is_utf8(variable.label) for variable in variables)
    start = file.tell()
    while cards := file.read(_BLOCK_BYTES // _CARD * _CARD):
        if _HEADER + b"MEMB" in cards:
            raise UnreadableError("the transport file holds several data sets. Write each to a file of its own.")
    file.seek(start)
    for block in _blocks(file, records, width):
        for cells in (variable.cells(block) for variable in variables if not variable.numeric):
            if is_utf8 and cells.max() > 127:
                is_utf8 = _is_utf8(np.pad(cells, ((0, 0), (0, 1))).tobytes())
    return is_utf8


def _is_utf8(data: bytes) -> bool:
    return data.decode(errors="ignore").encode() == data


def _count_records(file: BinaryIO, start: int, size: int, width: int, stated: int) -> int:
    """Records fill 80-byte cards, and blanks fill the last card. Anything else there is part of a lost record."""
    records = size // width
    tail_start = max(0, size - max(_CARD, size % width))
    file.seek(start + tail_start)
    filled = tail_start + len(file.read().rstrip(b" "))
    if size % _CARD or size % width >= _CARD or filled > records * width or stated > records:
        raise _damaged()
    return max(stated, -(-filled // width), (size - _CARD) // width + 1 if size else 0)


def _blocks(file: BinaryIO, records: int, width: int) -> Iterator[Bytes]:
    step = max(1, _BLOCK_BYTES // width)
    for first in range(0, records, step):
        yield np.frombuffer(file.read(min(step, records - first) * width), np.uint8).reshape(-1, width)


def _piece(variable: _Variable, block: Bytes, encoding: str) -> pa.Array:
    cells = np.ascontiguousarray(variable.cells(block))
    if variable.numeric:
        return sas_numbers(ibm_numbers(cells), variable.shown_as)
    padded = pa.FixedSizeBinaryArray.from_buffers(pa.binary(variable.length), len(cells), [None, pa.py_buffer(cells)])
    distinct = padded.dictionary_encode()
    texts = pa.array([_text(cell, encoding) for cell in distinct.dictionary.to_pylist()], pa.string())
    return compact(texts.take(distinct.indices))


def _text(padded: bytes, encoding: str) -> str:
    return padded.partition(b"\0")[0].rstrip(b" ").decode(encoding, "replace")


def ibm_numbers(cells: Bytes) -> Array:
    """IBM floating point: a sign, a power of 16 in excess 64, and a 56-bit fraction. Missing values become NaN."""
    first = cells[:, 0]
    whole = np.zeros((len(cells), 8), np.uint8)
    whole[:, 1 : cells.shape[1]] = cells[:, 1:]
    fraction = whole.view(">u8")[:, 0]
    size = np.ldexp(fraction.astype(np.float64), 4 * ((first & 0x7F).astype(np.int32) - 64) - 56)
    missing = (fraction == 0) & np.isin(first, _MISSING_CODES)
    return np.where(missing, np.nan, np.where(first & 0x80, -size, size))
