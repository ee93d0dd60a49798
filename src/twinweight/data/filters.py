"""Applying a `where`, one condition at a time."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from twinweight.data.tables import Table
from twinweight.data.tables.spelling import number_text
from twinweight.errors import InputError, listing
from twinweight.lookalikes import resemblances
from twinweight.plan.variables import Value, condition, spell
from twinweight.stats.arrays import Mask

Filters = Mapping[str, tuple[Value, ...]]


def narrowing(table: Table, where: Filters, subject: str, warnings: list[str]) -> Iterator[tuple[str, Mask]]:
    """The records left at the start and after each condition. `subject` is the plan's name for the `where`."""
    kept = np.ones(len(table), dtype=bool)
    yield "All records", kept
    for column, values in where.items():
        matches = [table.matches(column, value) for value in values]
        narrowed = kept & np.logical_or.reduce(matches)
        alike = passed_over(table, column, values, kept & ~narrowed)
        if not narrowed.any():
            among = "The file has" if kept.all() else "The records that the conditions before it keep have"
            raise InputError(
                f"{table.name}: {subject} keeps no record: there is none in which {condition(column, values)}. "
                f"{among} these values: {_present(table, column, kept)}.{alike and f' {alike}'}"
            )
        if alike:
            warnings.append(f"{table.name}: {subject} leaves out records by {column}. {alike}")
        warnings += [
            f"{table.name}: {subject} lists {spell(value)} for {column}, which no record has. "
            f"The values there are {_present(table, column, kept)}."
            for value, match in zip(values, matches, strict=True)
            if not match.any()
        ]
        kept = narrowed
        yield condition(column, values), kept


def passed_over(table: Table, column: str, values: Sequence[Value], left_out: Mask) -> str:
    """A sentence on the cells in `left_out` that look like one of a filter's `values`. Empty if there is none."""
    cells = table.text(column)[left_out].remove_unused_categories().categories
    wanted = [
        "" if value is None else value if isinstance(value, str) else number_text(float(value)) for value in values
    ]
    alike = resemblances(cells, wanted)
    return alike and f"Some look like what the filter asks for, and differ: {alike}."


def _present(table: Table, column: str, kept: Mask) -> str:
    cells = table.text(column)[kept]
    texts = sorted(cells.remove_unused_categories().categories, key=lambda text: len(text) * text.isdecimal())
    values = listing(texts, most=20)
    return ", ".join(filter(None, [values, "blank" if cells.isna().any() else ""]))
