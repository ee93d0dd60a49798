"""Files that are not wholly UTF-8. The columns that are read settle the encoding, and no other text does."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from twinweight.data.tables.contents import Contents, Pieces, Request
from twinweight.data.tables.spelling import fits
from twinweight.errors import listing

_UNDECODED = "\ufffd"
_BEYOND_ASCII = r"[^\x00-\x7f]"
_UTF8_AS_CP1252 = r"[Â-ô]([^\x00-\x7fÀ-ÿ]|$)"
# In CP1252, É or ß before a no-break space or a quotation mark happens to be UTF-8 for one of these.
_BY_ACCIDENT = re.compile("[\u0240-\u02af\u0700-\u07ff]")
_ADVICE = "Set encoding for this table to the one that the file was saved in, such as CP1252, CP1250 or SHIFT_JIS."


def decoded(read: Callable[[Request], Contents], request: Request) -> Contents:
    """What `read` gives, in the better of two encodings where neither the plan nor the file names one."""
    contents = read(request)
    if not contents.encoding_guessed:
        return contents
    headings = (*contents.names, *contents.labels.values())
    if any(_texts(contents, _UTF8_AS_CP1252)) or any(re.search(_UTF8_AS_CP1252, text) for text in headings):
        as_utf8 = read(replace(request, fallback_encoding="UTF-8"))
        if _is_utf8(as_utf8):
            contents = as_utf8
    if contents.layout["encoding"] == "UTF-8":
        guess = "Some bytes are not UTF-8. The file was still read as UTF-8, going by the columns that are used."
    else:
        guess = "The text is not UTF-8 and was read as Windows-1252."
    contents.decisions.insert(0, f"{guess} The key encoding names another code page.")
    cell = next(_texts(contents, r"[^\x00-\xbf]"), None) or next(
        _texts(contents, _BEYOND_ASCII), None
    )  # a letter first
    if example := cell or next((name for name in contents.names if not name.isascii()), None):
        contents.encoding_doubt = (
            f"{guess} That is a guess, which gives {listing([example])}. If it is right, set encoding: "
            f"{contents.layout['encoding']} for this table; if not, set the file's own, such as CP1250 or SHIFT_JIS."
        )
        contents.warnings += [contents.encoding_doubt] if cell else []
    return contents


def undecoded_cells(contents: Contents) -> Iterator[tuple[str, int, str]]:
    """For each column that has bytes which are no character: its name, the first such record, and what to do."""
    for name, pieces in contents.columns.items() if contents.may_be_undecoded else ():
        start = 0
        for piece in pieces:
            if cell := next(_distinct([piece], _UNDECODED), None):
                first = int(np.argmax(np.asarray(fits(piece.cast(pa.string()), _UNDECODED))))
                what = f"the text is not valid {contents.layout['encoding']} ({listing([cell])})."
                yield name, start + first, f"{what} {_ADVICE} If that is the one, correct the cell."
                break
            start += len(piece)


def _is_utf8(contents: Contents) -> bool:
    texts = [*(name for name in contents.columns if not name.isascii()), *_texts(contents, _BEYOND_ASCII)]
    labels = (contents.labels.get(name, "").replace(_UNDECODED, "") for name in contents.columns)
    return any(_UNDECODED not in text and not _BY_ACCIDENT.sub("", text).isascii() for text in texts or labels)


def _texts(contents: Contents, pattern: str) -> Iterator[str]:
    for pieces in contents.columns.values():
        yield from _distinct(pieces, pattern)


def _distinct(pieces: Pieces, pattern: str) -> Iterator[str]:
    for cells in (getattr(piece, "dictionary", piece) for piece in pieces):
        if pa.types.is_string(cells.type):
            yield from pc.unique(cells.filter(fits(cells, pattern))).to_pylist()
