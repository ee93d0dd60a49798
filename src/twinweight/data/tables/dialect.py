"""What the start of a delimited file shows: its separator, its header and whether R wrote row names."""

import contextlib
import re
from itertools import islice, pairwise
from statistics import median_high
from typing import NamedTuple

from twinweight.data.tables import limits
from twinweight.data.tables.contents import Request, UnreadableError
from twinweight.data.tables.header import SAMPLED_ROWS, SEARCHED_ROWS, Row, find_header
from twinweight.data.tables.spelling import unescaped
from twinweight.data.tables.splitting import Splitter

# Where two fit equally well, the earlier is taken: a comma is the likeliest to be part of a cell.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "vertical bars", ",": "commas"}


class Dialect(NamedTuple):
    separator: str
    header_row: int
    names: list[str]
    """A name for each cell of a record, up to the last that has one. R's row names get an empty name."""
    sample: list[Row]
    """The first records."""


def find_dialect(start: str, request: Request) -> Dialect:
    separator: str | None = request.source.separator
    if declared := re.match(r'(?i)"?sep=([,;|\t])"?[,;|\t ]*(?=\n)', start):
        separator, start = separator or declared[1], start[declared.end() :]
    separator = separator or max(SEPARATORS, key=lambda candidate: _fit(start, candidate, request))
    splitter = Splitter(separator)
    rows = list(islice(splitter.rows(start), SAMPLED_ROWS))
    if not any(row.extent for row in rows):
        splitter.finish()
    header = find_header(rows, request)
    lines = start.split("\n", rows[-1].number)
    filled = [row for row in rows if row.extent]
    above = [row for row in filled if row.number < header.number]
    sample = filled[len(above) + 1 :]
    guessed = not request.source.header_row and not header.names_among(request.columns)
    if guessed and above and _has_row_names(above[-1], [header, *sample], lines, separator):
        header, sample = above[-1], [header, *sample]
    names = [unescaped(cell) for cell in header.cells[: header.extent]]
    limits.COLUMNS.check(len(names))
    if _has_row_names(header, sample, lines, separator):
        names.insert(0, "")
    return Dialect(separator, header.number, names, sample)


def _fit(start: str, separator: str, request: Request) -> tuple[int, int, int, bool]:
    """How well a separator suits: the plan's columns found, the rows that it splits, and into how many cells."""
    rows: list[Row] = []
    with contextlib.suppress(UnreadableError):
        for row in islice(Splitter(separator).rows(start), SEARCHED_ROWS + (request.source.header_row or 0)):
            rows.append(row)
    widths = [len(row.cells) for row in rows if len(row.cells) > 1]
    named = max((row.names_among(request.columns) for row in rows), default=0)
    return named, len(widths), median_high(widths or [0]), not widths and separator == ","


def _has_row_names(header: Row, records: list[Row], lines: list[str], separator: str) -> bool:
    """R's write.table gives each record a first cell that the header has no cell for."""
    width = len(header.cells) + 1
    if any(len(row.cells) != width for row in records) or not any(row.extent == width for row in records):
        return False
    names = [row.cells[0] for row in records]
    if all(lines[row.number - 1].startswith('"') for row in [header, *records]):
        return len(set(names)) == len(names)
    # Between commas, the extra cell may as well come from a decimal comma that lacks its quotes.
    return separator != "," and names[0] == "1" and all(b == str(int(a) + 1) for a, b in pairwise(names))
