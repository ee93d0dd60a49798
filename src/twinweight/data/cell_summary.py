"""The cells that a plan reads, summed up as docs/contract.md lays down, to hold another reader to."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from twinweight.data.assembly import Access
from twinweight.data.tables import Table
from twinweight.plan.sap import Plan

ColumnsRead = dict[Literal["text", "numbers"], list[str]]


class Cells(NamedTuple):
    """Some cells of one column."""

    cells: int
    positions: int
    total: float = 0.0


CellSummary = dict[tuple[str, str, str], Cells]
"""By column, kind and text."""


def requests(plan: Plan, access: Access) -> dict[str, ColumnsRead]:
    """By table, the columns that the cross-checks read as text and as numbers, as far as `access` allows."""
    people = plan.participants
    text: dict[str, set[str]] = defaultdict(lambda: {people.id})
    numbers: dict[str, set[str]] = defaultdict(set)
    text[people.table] |= {*people.strata, people.arm}
    for analysis in plan.analyses:
        text[people.table] |= set(plan.population(analysis).where)
        for variable in access.variables(analysis):
            table = variable.table or people.table
            (text if variable.has_levels else numbers)[table].add(variable.column)
            text[table] |= set(variable.where)
        if (twin := analysis.twin) and not twin.model:
            text[twin.table or people.table] |= set(twin.where)
            numbers[twin.table or people.table] |= set(twin.columns)
    unread = set() if access.arms else {people.arm}
    return {table: {"text": sorted(text[table] - unread), "numbers": sorted(numbers[table])} for table in text}


def summarize(table: Table, request: ColumnsRead) -> CellSummary:
    return {key: found for key, found in _rows(table, request) if found.cells}


def _rows(table: Table, request: ColumnsRead) -> Iterator[tuple[tuple[str, str, str], Cells]]:
    position = np.arange(1, len(table) + 1)
    yield ("", "records", ""), Cells(len(table), int(position.sum()))
    for column in request["text"]:
        text = table.text(column)
        cells, sums = (np.bincount(text.codes + 1, weights, len(text.categories) + 1) for weights in (None, position))
        for level, count, total in zip(text.categories, cells[1:].tolist(), sums[1:].tolist(), strict=True):
            yield (column, "text", level), Cells(count, int(total))
    for column in request["numbers"]:
        values, bad = table.numbers(column, position - 1)
        number, missing = ~np.isnan(values), np.isnan(values)
        missing[[at for at, _ in bad]] = False
        total = float(position[number] @ np.arcsinh(values[number]))
        yield (column, "numbers", ""), Cells(int(number.sum()), int(position[number].sum()), total)
        yield (column, "missing", ""), Cells(int(missing.sum()), int(position[missing].sum()))
