"""A data file's records, the same whatever its format."""

from collections import defaultdict

import numpy as np
import pandas as pd

from twinweight.data.tables.column import Column, NumberCells
from twinweight.data.tables.contents import Contents
from twinweight.data.tables.spelling import Notation
from twinweight.errors import InputError, listing, nearest
from twinweight.plan.tables import TableSource
from twinweight.stats.arrays import Index, Mask

__all__ = ["NumberCells", "Table"]


class Table:
    """Records at positions counted from 0. Columns go by the plan's names for them."""

    def __init__(self, source: TableSource, contents: Contents) -> None:
        self.name = source.path
        self.header = tuple(name for name in contents.names if name)
        self.layout = contents.layout
        self._source = source
        self._contents = contents
        self._columns: dict[str, Column] = {}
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
        return self._column(column).numbers(positions)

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
        return decisions

    def _key(self, name: str) -> str:
        return name if self._source.header_case == "exact" else name.casefold()

    def _file_name(self, column: str) -> str:
        if not self.has(column):
            raise InputError(self.absent(column))
        return self._names[self._key(column)][0]

    def _column(self, column: str) -> Column:
        name = self._file_name(column)
        if name not in self._columns:
            pieces = self._contents.columns[name]
            missing = self._source.missing
            if isinstance(missing, dict):
                missing = {self._key(key): spellings for key, spellings in missing.items()}.get(self._key(name))
            notation = Notation(
                str(self.layout.get("decimal", ".")), self._source.thousands, self.layout["format"] == "csv"
            )
            untyped = self.layout["format"] in {"csv", "xlsx"}
            self._columns[name] = Column(pieces, notation, missing, untyped, self._contents.decimal_in_doubt)
        return self._columns[name]
