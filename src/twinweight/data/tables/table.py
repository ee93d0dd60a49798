"""A data file's records, the same whatever its format."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, partial

import numpy as np
import pandas as pd
import pyarrow as pa

from twinweight.data.tables.column import Column, NumberCells
from twinweight.data.tables.contents import Contents, Pieces
from twinweight.data.tables.spelling import MISSING_MARK, Notation, decimal_votes
from twinweight.errors import InputError, listing, nearest
from twinweight.lookalikes import lookalike_warnings, resemblances
from twinweight.plan.tables import TableSource
from twinweight.stats.arrays import Array, Index, Mask

__all__ = ["NumberCells", "Table"]

_MAY_MEAN_MISSING = re.compile(rf"{MISSING_MARK}|(?i:n/a|n\.a\.|<na>|null|#[a-z/0]+[!?]|#n/a)")


class Table:
    """Records at positions counted from 0. Columns go by the plan's names for them."""

    def __init__(self, source: TableSource, contents: Contents) -> None:
        self.name = source.path
        self.header = tuple(name for name in contents.names if name)
        self.layout = contents.layout
        self._source = source
        self._contents = contents
        self._columns: dict[str, Column] = {}
        self._in_seconds: dict[str, Column] = {}
        self._witness = cache(partial(_decimal_witness, contents))
        self._other_case: dict[str, str] = {}
        self._names = defaultdict(list)
        for name in self.header:
            self._names[self._key(name)].append(name)

    def __len__(self) -> int:
        return self._contents.records

    def has(self, column: str) -> bool:
        """Whether the file has the column. Raises where two of its columns answer to the name."""
        names = self._names.get(self._key(column), [])
        if len(set(names)) > 1:
            raise InputError(
                f"{self.name}: the columns {listing(names)} differ only in letter case. "
                "Set header_case: exact for this table, and spell the one that you mean as the file does."
            )
        if len(names) > 1:
            raise InputError(f'{self.name}: {len(names)} columns are named "{names[0]}". Rename all but one.')
        if names and names[0] != column:
            self._other_case[column] = names[0]
        return bool(names)

    def absent(self, column: str) -> str:
        """The message for a column that the file lacks."""
        if alike := resemblances(self.header, [column]):
            return f'{self.name}: there is no column "{column}", but {alike}. Write them alike.'
        if close := nearest(column, self.header):
            return f'{self.name}: there is no column "{column}". Did you mean "{close}"?'
        problem = f'{self.name}: there is no column "{column}". The columns are {listing(self.header)}.'
        if row := self.layout.get("header_row"):
            return f"{problem} If the names are not in row {row}, set header_row for this table."
        return problem

    def place(self, position: int) -> str:
        """Where a record is, as an editor or viewer numbers it."""
        rows = self._contents.rows
        return f"row {position + 1 if rows is None else rows[position]}"

    def label(self, column: str) -> str | None:
        return (self._contents.labels.get(self._file_name(column)) or None) if self.has(column) else None

    def text(self, column: str) -> pd.Categorical:
        """Each record's canonical text, NaN where missing. The categories are sorted."""
        return self._column(column).text.copy()

    def numbers(self, column: str, positions: Index) -> NumberCells:
        """The cells at `positions` as numbers. Other cells are not judged."""
        positions = np.asarray(positions, dtype=np.intp)
        if len(positions) and not 0 <= positions.min() <= positions.max() < len(self):
            raise IndexError(f"{self.name} has {len(self)} records")
        name = self._file_name(column)
        if name not in self._contents.seconds:
            return self._column(column).numbers(positions)
        if name not in self._in_seconds:
            self._in_seconds[name] = self._new_column(name, self._contents.seconds[name])
        seconds = self._in_seconds[name].numbers(positions)
        seconds.values[self._column(column).is_missing()[positions]] = np.nan
        return seconds

    def glance(self, name: str, positions: Index) -> Array:
        """The cells of the file's column `name` as numbers, or NaN. Nothing is judged, and no decision recorded."""
        return self._new_column(name, self._contents.columns[name]).numbers(positions).values

    def numbers_of(self, position: int) -> dict[str, float]:
        """A record's numbers, by the file's names for the columns that were read."""
        values = {name: float(self.glance(name, np.array([position]))[0]) for name in self._contents.columns}
        return {name: value for name, value in values.items() if np.isfinite(value)}

    def matches(self, column: str, value: str | float | None) -> Mask:
        """The records that one value of a `where` selects."""
        cells = self._column(column)
        if value is None:
            found = cells.is_missing()
            doubtful = sorted(cells.kept_as_text)
        elif isinstance(value, str):
            found = cells.has_text(value) if value.strip() else self.matches(column, None)
            taken = value in cells.read_as_missing and cells.declared_missing is None and not found.any()
            doubtful = [value] if taken else []
        else:
            return cells.has_number(value)
        if doubtful:
            raise InputError(
                f'{self.name}: column "{column}" holds {listing(doubtful)}, which may be a value or may mean missing, '
                f'and a where depends on it. For this table set missing: {{"{column}": [{listing(doubtful, 31)}]}} '
                f'if it means missing, or missing: {{"{column}": []}} if it is a value.'
            )
        return found

    @property
    def decisions(self) -> list[str]:
        """Every decision taken so far in reading the file, as sentences for the report."""
        decisions = list(self._contents.decisions)
        for asked, name in sorted(self._other_case.items()):
            decisions.append(f'The column "{name}" was taken for "{asked}", which differs only in letter case.')
        for name, cells in sorted(self._columns.items()):
            if cells.read_as_missing:
                decisions.append(f'In column "{name}", {listing(sorted(cells.read_as_missing))} was read as missing.')
            if kept := sorted(cells.kept_as_text - cells.read_as_missing):
                decisions.append(f'In column "{name}", {listing(kept)} was read as a value, not as missing.')
        for name, cells in sorted(self._in_seconds.items()):
            decisions.append(f'Column "{name}" has a SAS time format, and its numbers were read as seconds.')
            if cells.read_as_missing:
                decisions.append(f'In column "{name}", {listing(sorted(cells.read_as_missing))} was read as missing.')
        return decisions

    @property
    def warnings(self) -> list[str]:
        """The guesses about the file that could change a result."""
        return [f"{self.name}: {warning}" for warning in self._contents.warnings]

    def doubts(self, column: str, values: Sequence[str], noun: str = "levels") -> list[str]:
        """Warnings on the distinct `values` of a column that tell records apart: look-alikes, and NA as a value."""
        subject, cells = f'{self.name}, column "{column}"', self._column(column)
        warnings = lookalike_warnings(subject, noun, values)
        if (
            cells.untyped
            and cells.declared_missing is None
            and (marks := [*filter(_MAY_MEAN_MISSING.fullmatch, values)])
        ):
            warnings.append(
                f"{subject}: {listing(marks)} is taken as a value. Does it mean missing? If so, set missing: "
                f'{{"{column}": [{listing(marks, 31)}]}} for this table; if it is a value, '
                f'set missing: {{"{column}": []}}.'
            )
        return warnings

    def suspect_encoding(self, problems: Sequence[str]) -> list[str]:
        """A line to follow `problems`, if a guessed encoding may be their cause."""
        doubt = self._contents.encoding_doubt
        ours = (problem.removeprefix(self.name) for problem in problems if problem.startswith(self.name))
        return [f"{self.name}: {doubt}"] if doubt and not all(map(str.isascii, ours)) else []

    def _key(self, name: str) -> str:
        return name if self._source.header_case == "exact" else name.casefold()

    def _file_name(self, column: str) -> str:
        if not self.has(column):
            raise InputError(self.absent(column))
        return self._names[self._key(column)][0]

    def _column(self, column: str) -> Column:
        name = self._file_name(column)
        if name not in self._columns:
            self._columns[name] = self._new_column(name, self._contents.columns[name])
        return self._columns[name]

    def _new_column(self, name: str, pieces: Pieces) -> Column:
        missing = self._source.missing
        if isinstance(missing, dict):
            missing = {self._key(key): spellings for key, spellings in missing.items()}.get(self._key(name))
        untyped = self.layout["format"] in {"csv", "xlsx"}
        decimal = str(self.layout.get("decimal", "."))
        notation = Notation(decimal, self._source.thousands, self.layout["format"] == "csv", untyped)
        return Column(pieces, notation, missing, untyped, self._contents.decimal_in_doubt, self._witness)


def _decimal_witness(contents: Contents) -> str | None:
    """A column of delimited text in which the table's decimal mark is beyond doubt."""
    for name, pieces in contents.columns.items() if contents.layout["format"] == "csv" else ():
        if any(decimal_votes(piece.cast(pa.string()))[contents.layout["decimal"] == ","] for piece in pieces):
            return name
    return None
