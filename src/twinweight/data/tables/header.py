"""Finding the column names among the first rows of a CSV file or a sheet."""

from collections.abc import Collection, Sequence
from statistics import median_high
from typing import NamedTuple

from twinweight.data.tables.contents import Request, UnreadableError
from twinweight.data.tables.spelling import SPACES, unescaped
from twinweight.errors import counted

SEARCHED_ROWS = 100
SAMPLED_ROWS = 1100


class Line(NamedTuple):
    number: int
    cells: Sequence[str]

    @property
    def extent(self) -> int:
        """The number of cells up to the last that is filled."""
        extent = len(self.cells)
        while extent and not self.cells[extent - 1].strip(SPACES):
            extent -= 1
        return extent

    def names_among(self, columns: Collection[str] | None) -> int:
        if not columns:
            return 0
        return len({column.casefold() for column in columns} & {unescaped(cell).casefold() for cell in self.cells})


def find_header(rows: Sequence[Line], request: Request) -> Line:
    """The row that the plan gives; else the first with most of its columns; else the first as wide as the data."""
    filled = [row for row in rows if row.extent]
    if number := request.source.header_row:
        if given := [row for row in filled if row.number == number]:
            return given[0]
        raise UnreadableError(f"row {number} holds no column names. Correct header_row for this table.")
    if not filled:
        raise UnreadableError("the file is empty, or starts with nothing but empty rows. Export or copy it again.")
    filled = filled[:SEARCHED_ROWS]
    named = [row.names_among(request.columns) for row in filled]
    if most := max(named):
        best = [row for row, count in zip(filled, named, strict=True) if count == most]
        return next((row for row in best if row.extent > 1), best[0])
    width = median_high(row.extent for row in filled[len(filled) // 2 :])
    return next(row for row in filled if row.extent >= width)


def skipped_rows(header: int, empty: int) -> list[str]:
    """The decisions on rows that are no records."""
    decisions = []
    if header > 1:
        decisions.append(
            f"The column names are in row {header}; the {counted(header - 1, 'row')} above gave no record."
        )
    if empty:
        decisions.append(f"{counted(empty, 'empty row')} gave no record.")
    return decisions
