"""SAS data sets, through ReadStat."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyreadstat

from twinweight.data.tables import limits
from twinweight.data.tables.contents import Contents, Pieces, Request, UnreadableError, compact
from twinweight.data.tables.streams import wrong_encoding
from twinweight.data.tables.times import is_sas_time, sas_numbers

# ReadStat hands over Python objects, so a large file is read in parts.
_BATCH_CELLS = 2_000_000
# Byte 70 of the header numbers the encoding.
_ENCODING_BYTE = 70
_STATED = {0: "CP1252", 20: "UTF-8", 28: "ASCII", 118: "CP950", 125: "GB18030", 126: "GBK", 134: "EUC-JP"}
_STATED |= {136: "CP949", 138: "CP932", 140: "EUC-KR", **{60 + n: f"CP{1250 + n}" for n in range(9)}}


class _UndecodedError(Exception):
    """ReadStat stops at bytes that are no character, even in a label."""


def read(request: Request) -> Contents:
    try:
        return _read(request, None)
    except _UndecodedError:
        with request.path.open("rb") as file:
            encoding = request.source.encoding or _STATED.get(file.read(_ENCODING_BYTE + 1)[-1])
    if not encoding:
        raise wrong_encoding("in the encoding that the file states")
    return _read(request, encoding)


def _read(request: Request, own_encoding: str | None) -> Contents:
    """With `own_encoding`, ReadStat hands over the bytes as Latin-1, and they are decoded here."""

    def text(raw: str) -> str:
        return raw.encode("latin-1").decode(own_encoding, "replace") if own_encoding else raw

    declared = request.source.encoding
    encoding = "ISO-8859-1" if own_encoding else declared
    _, about = _parse(request, encoding, metadataonly=True)
    names, records = about.column_names, about.number_rows or 0
    if records < 0 or not all(isinstance(name, str) for name in names):
        raise _damaged()
    limits.COLUMNS.check(len(names))
    limits.ROWS.check(records)
    columns: dict[str, Pieces] = {names[at]: [] for at in request.wanted(list(map(text, names)))}
    kinds, formats = about.readstat_variable_types, about.original_variable_types
    seconds: dict[str, Pieces] = {
        name: [] for name in columns if kinds[name] != "string" and is_sas_time(formats[name])
    }
    limits.CELLS.check(records * len(columns))
    step = _BATCH_CELLS // max(1, len(columns))
    for first in range(0, records if columns else 0, step):
        batch, _ = _parse(request, encoding, usecols=list(columns), row_offset=first, row_limit=step)
        for name, pieces in columns.items():
            if len(values := batch.get(name, ())) != min(step, records - first):
                raise _damaged()
            if kinds[name] == "string":
                pieces.append(compact(pa.array(list(map(text, values)) if own_encoding else values, pa.string())))
            else:
                pieces.append(sas_numbers(np.array(values, np.float64), formats[name]))
            if name in seconds:
                seconds[name].append(sas_numbers(np.array(values, np.float64)))
    named = declared or own_encoding
    return Contents(
        list(map(text, names)),
        records,
        {text(name): pieces for name, pieces in columns.items()},
        {text(name): text(label).strip() for name, label in about.column_names_to_labels.items() if label},
        layout={"encoding": named} if named else {},
        decisions=[f"The text was read as {declared}, as the plan says."] if declared else [],
        seconds={text(name): pieces for name, pieces in seconds.items()},
        may_be_undecoded=bool(own_encoding),
    )


def _parse(request: Request, encoding: str | None, **options: Any) -> tuple[Any, Any]:
    try:
        with request.path.open("rb") as file:
            return pyreadstat.read_sas7bdat(
                file, encoding=encoding, output_format="dict", disable_datetime_conversion=True, **options
            )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        about_text = isinstance(error, UnicodeError) or "encoding" in str(error) or "character set" in str(error)
        if about_text and encoding != "ISO-8859-1":
            raise _UndecodedError from None
        raise _damaged() from None


def _damaged() -> UnreadableError:
    return UnreadableError(
        "the SAS data set is cut short, damaged or encrypted. Copy it again, or save it without a password."
    )
