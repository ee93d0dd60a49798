"""Running the pandera schemas, and gathering every problem before any is raised."""

import runpy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from pandera.errors import SchemaErrors
from pandera.pandas import DataFrameSchema

from twinweight.data.tables import Table
from twinweight.errors import InputError
from twinweight.resources import SCHEMAS
from twinweight.stats.arrays import Index

_SCHEMAS = runpy.run_path(str(SCHEMAS / "tables.py"))
PRESENT: DataFrameSchema = _SCHEMAS["PRESENT"]
UNIQUE: DataFrameSchema = _SCHEMAS["UNIQUE"]
FINITE: DataFrameSchema = _SCHEMAS["FINITE"]
POSITIVE: DataFrameSchema = _SCHEMAS["POSITIVE"]
CONSISTENT: DataFrameSchema = _SCHEMAS["CONSISTENT"]
PLANNED_ARM: DataFrameSchema = _SCHEMAS["PLANNED_ARM"]

_MOST_OF_A_KIND = 20


def failing(schema: DataFrameSchema, values: Any) -> Index:
    """The positions in `values` that `schema` refuses, in order."""
    try:
        schema.validate(pd.DataFrame({"value": values}, copy=False), lazy=True, inplace=True)
    except SchemaErrors as errors:
        return np.unique(errors.failure_cases["index"].to_numpy(dtype=np.intp))
    return np.zeros(0, dtype=np.intp)


class Problems:
    """The problems found so far."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, problem: str) -> None:
        self.found.append(problem)

    def each(self, subject: str, cases: Sequence[Any] | Index, describe: Callable[[Any], str]) -> None:
        """A line for each case; past twenty of one kind, their count."""
        self.found += [describe(case) for case in cases[:_MOST_OF_A_KIND]]
        if len(cases) > _MOST_OF_A_KIND:
            self.add(f"{subject}: {len(cases) - _MOST_OF_A_KIND:,} more like those above.")

    def cells(self, table: Table, column: str, records: Index, what: Callable[[int], str]) -> None:
        self.each(f'{table.name}, column "{column}"', records, lambda at: f"{cell(table, column, at)}: {what(at)}")

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Keep what the block raises, and go on after it."""
        try:
            yield
        except InputError as error:
            self.found += error.problems

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*self.found)


def cell(table: Table, column: str, record: int) -> str:
    return f'{table.name}, {table.place(int(record))}, column "{column}"'
