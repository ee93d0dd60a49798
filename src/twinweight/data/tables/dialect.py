"""What the start of a delimited file shows: its separator, its header and whether R wrote row names."""

import contextlib
import re
from itertools import islice
from statistics import median_high
from typing import NamedTuple

from twinweight.data.tables import limits
from twinweight.data.tables.contents import Request, UnreadableError
from twinweight.data.tables.header import SAMPLED_ROWS, SEARCHED_ROWS, Line, find_header
from twinweight.data.tables.spelling import unescaped
from twinweight.data.tables.split import Splitter

# Where two fit equally well, the earlier is taken: a comma is the likeliest to be part of a cell.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "vertical bars", ",": "commas"}


class Dialect(NamedTuple):
    separator: str
    header_row: int
    names: list[str]
    """A name for each cell of a record, up to the last that has one. R's row names get an empty name."""
    sample: list[Line]
    """The first records."""


def find_dialect(start: str, request: Request) -> Dialect:
    separator: str | None = request.source.separator
    if declared := re.match(r'(?i)"?sep=([,;|\t])"?[,;|\t ]*(?=\n)', start):
        separator, start = separator or declared[1], start[declared.end() :]
    if above_header := (request.source.header_row or 1) - 1:
        # A title need not be well formed.
        start = "\n" * above_header + "".join(start.split("\n", above_header)[above_header:])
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
    rows: list[Line] = []
    with contextlib.suppress(UnreadableError):
        for row in islice(Splitter(separator).rows(start), SEARCHED_ROWS + (request.source.header_row or 0)):
            rows.append(row)
    widths = [len(row.cells) for row in rows if len(row.cells) > 1]
    named = max((row.names_among(request.columns) for row in rows), default=0)
    return named, len(widths), median_high(widths or [0]), not widths and separator == ","


def _has_row_names(header: Line, records: list[Line], lines: list[str], separator: str) -> bool:
    """R's write.table gives each record a first cell that the header has no cell for."""
    width = len(header.cells) + 1
    if not records or any(len(row.cells) != width for row in records):
        return False
    names = [row.cells[0] for row in records]
    counting = names == [str(number + 1) for number in range(len(names))]
    quoted = all(lines[row.number - 1].startswith('"') for row in [header, *records])
    if any(row.extent == width for row in records):
        # Between commas, the extra cell may as well come from a decimal comma that lacks its quotes.
        return len(set(names)) == len(names) if quoted else counting and separator != ","
    if quoted and counting:
        raise UnreadableError(
            f"each record has one cell more than the header in row {header.number}: either R's row names come first, "
            "or a separator comes last. Write the file without them (in R, row.names = FALSE)."
        )
    return False
