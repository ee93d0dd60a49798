"""A table's cells as baseline values, outcomes and participants, with every bad cell reported."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinweight.data.filters import passed_over
from twinweight.data.tables import Table
from twinweight.errors import InputError, listing
from twinweight.lookalikes import loosely
from twinweight.plan.variables import Value, condition
from twinweight.stats.arrays import Array, Index
from twinweight.twins.covariates import is_missing

Where = Sequence[tuple[str, tuple[str | None, ...]]]
"""Each column with the values that it may have, as typed. None is blank or missing."""

LARGEST = 1e50
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})\.[0-9]+")
_LIKE_A_NUMBER = re.compile(r"[+-]?[0-9.,' \u00a0\u202f]*[0-9]([eE][+-]?[0-9]+)?")
_WITH_A_UNIT = re.compile(r"[<>≤≥~-]*([$€£¥]|[a-z]{3}(?=[0-9,']+\.))?-?[0-9.,']*[0-9]([^0-9]{0,12}[23]?)")
_MOST_LEVELS_WITH_A_UNIT = 10


def require(table: Table, columns: Iterable[str]) -> None:
    if absent := [table.absent(column) for column in columns if not table.has(column)]:
        raise InputError(*absent)


def texts(table: Table, column: str, positions: Index) -> NDArray[Any]:
    """Objects: text, or None where missing."""
    cells = table.text(column)
    return np.asarray(np.array([*cells.categories, None], dtype=object)[cells.codes[positions]])


def numbers(table: Table, column: str, positions: Index, advice: str = "") -> Array:
    values, bad = table.numbers(column, positions)
    bad += [
        (int(at), f"a number beyond {LARGEST:g} is too large. Correct it.")
        for at in positions[np.abs(values) > LARGEST]
    ]
    if bad:
        position, why = min(bad)
        others = f" ({len(bad):,} cells in all)" if len(bad) > 1 else ""
        raise InputError(f'{table.name}, {table.place(position)}, column "{column}"{others}: {why}{advice}')
    return values


def read_columns(table: Table, positions: Index, categorical: Mapping[str, bool | None]) -> dict[str, NDArray[Any]]:
    """Each column as levels or as numbers. Where that is left open, only a column without any number is levels."""
    require(table, categorical)
    columns, problems = {}, list[str]()
    for column, as_levels in categorical.items():
        try:
            if as_levels or (as_levels is None and _is_text(table, column, positions)):
                columns[column] = texts(table, column, positions)
            else:
                advice = " If its values are levels, name it in --categorical." if as_levels is None else ""
                columns[column] = numbers(table, column, positions, advice)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return columns


def _is_text(table: Table, column: str, positions: Index) -> bool:
    values, bad = table.numbers(column, positions)
    if not bad or not np.isnan(values).all():
        return False
    cells = [loosely(text) for text in set(texts(table, column, positions)) if text]
    # A few values such as "10 mg" are doses. Many with one unit are measurements.
    units = Counter(found.groups() for cell in cells if (found := _WITH_A_UNIT.fullmatch(cell)))
    measured = max(units.values(), default=0) > max(_MOST_LEVELS_WITH_A_UNIT, len(cells) / 2)
    return not (measured or any(map(_LIKE_A_NUMBER.fullmatch, cells)))


def level_doubts(table: Table, columns: Mapping[str, NDArray[Any]]) -> list[str]:
    """The warnings on those of `columns` that hold levels."""
    levels = {name: sorted(set(values) - {None}) for name, values in columns.items() if values.dtype == object}
    return [warning for name, values in levels.items() for warning in table.doubts(name, values)]


def select(table: Table, where: Where, warnings: list[str]) -> Index:
    """The records that pass every filter. A value that no record has is taken for a typing error."""
    require(table, (column for column, _ in where))
    kept, problems = np.ones(len(table), dtype=bool), []
    for column, values in where:
        allowed = np.zeros(len(table), dtype=bool)
        for value in values:
            found = table.matches(column, value)
            if value and _PLAIN_NUMBER.fullmatch(value):
                found = found | table.matches(column, float(value))
            if value is not None and not found.any():
                present = listing(list(table.text(column).categories))
                alike = passed_over(table, column, [value], ~found)
                what = f'no row has "{value}" in column "{column}". Its values are {present}. {alike}'
                problems.append(f"{table.name}: {what.strip()}")
            allowed |= found
        if alike := passed_over(table, column, values, kept & ~allowed):
            warnings.append(f"{table.name}: the filter leaves out rows by {column}. {alike}")
        kept &= allowed
    if problems:
        raise InputError(*problems)
    if not kept.any():
        raise InputError(f"{table.name}: there is no row in which {' and '.join(in_words(where))}. Check --where.")
    return np.flatnonzero(kept)


def in_words(where: Sequence[tuple[str, tuple[Value, ...]]]) -> tuple[str, ...]:
    return tuple(condition(column, values) for column, values in where)


@dataclass(frozen=True)
class People:
    """The participants of some records, in the order in which they first appear."""

    table: Table
    positions: Index
    ids: tuple[str, ...]
    of_record: Index
    """For each of `positions`, its participant."""
    first: Index
    """For each participant, the first of its records, as an index into `positions`."""
    warnings: tuple[str, ...] = ()

    def agreed(self, columns: Mapping[str, NDArray[Any]], advice: str) -> dict[str, NDArray[Any]]:
        """One value a participant, from columns with one a record."""
        problems = []
        for name, values in columns.items():
            firsts = values[self.first][self.of_record]
            differing = np.unique(self.of_record[(values != firsts) & ~(is_missing(values) & is_missing(firsts))])
            if len(differing):
                problems.append(
                    f'{self.table.name}: column "{name}" differs between the rows of one participant, for '
                    f'{len(differing):,} of them (first: "{self.ids[differing[0]]}"). {advice}'
                )
        if problems:
            raise InputError(*problems)
        return {name: values[self.first] for name, values in columns.items()}


def participants(table: Table, id_column: str, positions: Index) -> People:
    ids = texts(table, id_column, positions)
    if len(blank := positions[is_missing(ids)]):
        raise InputError(
            f'{table.name}, {table.place(int(blank[0]))}: the identifier "{id_column}" is missing '
            f"({len(blank):,} in all). Fill it in, delete a row of totals, or leave such rows out with --where."
        )
    number: dict[str, int] = {}
    of_record = np.array([number.setdefault(id_, len(number)) for id_ in ids], dtype=np.intp)
    return People(table, positions, tuple(number), of_record, np.unique(of_record, return_index=True)[1])
