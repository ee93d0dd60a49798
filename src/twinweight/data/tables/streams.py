"""The text of a file that may be compressed, in whatever encoding it has."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, cast

from twinweight.data.tables import limits
from twinweight.data.tables.contents import Request, UnreadableError

BLOCK = 1 << 20

_GZIP = b"\x1f\x8b"
_ZLIB = (b"\x78\x01", b"\x78\x9c", b"\x78\xda", b"\x78\x5e")
_MARKS = {
    codecs.BOM_UTF8: "UTF-8",
    codecs.BOM_UTF32_LE: "UTF-32LE",
    codecs.BOM_UTF32_BE: "UTF-32BE",
    codecs.BOM_UTF16_LE: "UTF-16LE",
    codecs.BOM_UTF16_BE: "UTF-16BE",
}


class _Inflating(io.RawIOBase):
    """A bare zlib stream, which compressed Dataset-JSON may be."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("rb")
        self._inflater = zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(1 << 16)
            if data := self._inflater.decompress(packed, len(buffer)):
                buffer[: len(data)] = data
                return len(data)
            if not packed:
                raise EOFError
        return 0

    def close(self) -> None:
        self._file.close()
        super().close()


def _packing(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(2)
    if start == _GZIP:
        return "gzip"
    # The last zlib header is also the text "x^".
    return "zlib" if start in (_ZLIB if path.suffix.lower() == ".dsjc" else _ZLIB[:-1]) else None


def is_packed(path: Path) -> bool:
    return _packing(path) is not None


def unpacked(path: Path) -> BinaryIO:
    match _packing(path):
        case "gzip":
            return cast(BinaryIO, gzip.open(path))
        case "zlib":
            return io.BufferedReader(_Inflating(path))
    return path.open("rb")


class TextFile(NamedTuple):
    path: Path
    encoding: str
    lines: int
    last_line_ends: bool
    decisions: list[str]
    guessed: bool
    lenient: bool
    """Bytes that are no character may be there, and become U+FFFD."""

    def blocks(self) -> Iterator[str]:
        """The text without its byte-order mark, and with every line end as a line feed."""
        with io.TextIOWrapper(unpacked(self.path), self.encoding, "replace" if self.lenient else "strict") as text:
            try:
                yield text.read(BLOCK).lstrip("\ufeff")
                while block := text.read(BLOCK):
                    yield block
            except UnicodeError:
                raise wrong_encoding(self.encoding) from None


def wrong_encoding(encoding: str) -> UnreadableError:
    return UnreadableError(
        f"the text is not valid {encoding}. Set encoding for this table to the one that the file was saved in "
        "(such as CP1250 or SHIFT_JIS). If that is the one, the file is cut short or damaged."
    )


def open_text(request: Request) -> TextFile:
    """Go through a file once, keeping nothing, to find its encoding and to check its size."""
    path = request.path
    # Only unpacking shows a compressed file's size, so its limit is lower: a refusal must come within seconds.
    limit = limits.INFLATED_BYTES if is_packed(path) else limits.UNPACKED_BYTES
    limit.check(path.stat().st_size)
    utf8 = codecs.getincrementaldecoder("UTF-8")()
    is_utf8, size, feeds, returns = True, 0, 0, 0
    with unpacked(path) as stream:
        start = last = block = stream.read(BLOCK)
        while block:
            size += len(block)
            limit.check(size)
            feeds += block.count(b"\n") if b"\n" in block else 0
            returns += block.count(b"\r") if b"\r" in block else 0
            limits.ROWS.check(max(feeds, returns) - 1)
            is_utf8 = is_utf8 and _decodes(utf8, block)
            last, block = last[-4:] + block[-8:], stream.read(BLOCK)
    is_utf8 = is_utf8 and _decodes(utf8, b"")
    named, decisions = _named_encoding(start, request.source.encoding)
    encoding = named or ("UTF-8" if is_utf8 else request.fallback_encoding)
    lenient = not is_utf8 if encoding == "UTF-8" else not encoding.startswith("UTF-")
    last_line_ends = last.rstrip(b"\0\x1a").endswith((b"\n", b"\r"))
    return TextFile(path, encoding, max(feeds, returns), last_line_ends, decisions, not (named or is_utf8), lenient)


def _decodes(decoder: codecs.IncrementalDecoder, block: bytes) -> bool:
    try:
        decoder.decode(block, final=not block)
    except UnicodeDecodeError:
        return False
    return True


def _named_encoding(start: bytes, declared: str | None) -> tuple[str | None, list[str]]:
    if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), None):
        if declared and not marked.startswith(declared):
            raise UnreadableError(f"the byte-order mark says {marked}, not {declared}. Remove the key encoding.")
        return marked, [f"The text was read as {marked}, as its byte-order mark says."]
    even, odd = start[:400:2].count(0), start[1:400:2].count(0)
    order = "BE" if even > odd else "LE"
    if declared:
        encoding = declared + order if declared in {"UTF-16", "UTF-32"} else declared
        return encoding, [f"The text was read as {encoding}, as the plan says."]
    if abs(even - odd) > len(start[:400]) / 4:
        return f"UTF-16{order}", [f"The text was read as UTF-16{order}, since every other byte is zero."]
    return None, []
