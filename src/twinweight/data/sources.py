"""A study's tables, each read once and for the needed columns alone."""

from collections.abc import Collection, Mapping
from pathlib import Path

from twinweight.data.sets import TableReading
from twinweight.data.tables import Table, read_table
from twinweight.errors import InputError
from twinweight.plan.sap import Plan


class Sources:
    def __init__(self, plan: Plan, folder: Path, wanted: Mapping[str, Collection[str]]) -> None:
        self._plan, self._folder, self._wanted = plan, folder, wanted
        self._read: dict[str, Table | InputError] = {}

    def name(self, table: str | None) -> str:
        return table or self._plan.participants.table

    def open(self, table: str | None, *columns: str) -> Table:
        """The table, which must have the identifier and `columns`."""
        name = self.name(table)
        if name not in self._read:
            try:
                wanted = {self._plan.participants.id, *self._wanted[name]}
                self._read[name] = read_table(self._plan.tables[name], self._folder, wanted)
            except InputError as error:
                self._read[name] = error
        found = self._read[name]
        if isinstance(found, InputError):
            raise InputError(*found.problems)
        if absent := [found.absent(c) for c in (self._plan.participants.id, *columns) if not found.has(c)]:
            raise InputError(*absent)
        return found

    def again(self, table: str | None, columns: Collection[str] | None) -> Table:
        """Columns that the plan does not use, or all of them, to look into a problem."""
        return read_table(self._plan.tables[self.name(table)], self._folder, columns, glancing=True)

    def tables(self) -> list[Table]:
        """Those that have been read."""
        return [table for table in self._read.values() if isinstance(table, Table)]

    def names(self) -> dict[tuple[str, str], str]:
        return {
            (name, column): table.label(column) or column
            for name, table in self._read.items()
            if isinstance(table, Table)
            for column in self._wanted[name]
        }

    def readings(self) -> tuple[TableReading, ...]:
        return tuple(
            TableReading(name, table.name, len(table), dict(table.layout), tuple(table.decisions))
            for name in self._plan.tables
            if isinstance(table := self._read.get(name), Table)
        )
