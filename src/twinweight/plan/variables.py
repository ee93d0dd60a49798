"""How the plan points at data: variables, filters and twins."""

from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, WithJsonSchema, model_validator

from twinweight.plan.base import Flag, Map, Number, Section, Text, nothing

Value = str | float | None


def _allowed_values(given: Any) -> tuple[Value, ...]:
    values = given if isinstance(given, list | tuple) else [given]
    if not values or not all(value is None or isinstance(value, str | int | float) for value in values):
        raise ValueError("give a value, or a list of one or more values")
    return tuple((value.strip() or None) if isinstance(value, str) else _plain(value) for value in values)


def _plain(number: float | None) -> float | None:
    return None if number is None else float(number)


_SCALAR = {"type": ["string", "number", "boolean", "null"]}
Where = Map[
    Annotated[
        tuple[Value, ...],
        PlainValidator(_allowed_values),
        WithJsonSchema({"anyOf": [_SCALAR, {"type": "array", "items": _SCALAR, "minItems": 1}]}),
    ]
]


def spell(value: Value) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    return "blank" if value is None else f'"{value}"'


def condition(column: str, values: tuple[Value, ...]) -> str:
    """One filter in words: `DTYPE is blank or "LOCF"`."""
    return f"{column} is {' or '.join(map(spell, values))}"


class Records(Section):
    table: Text | None = None
    """A name from `tables`. The participants' table, unless given."""
    where: Where = Field(default_factory=nothing)
    """Keeps the rows in which each column has one of the given values; null means blank or missing."""


class Variable(Records):
    """One value for each participant."""

    column: Text
    label: Text | None = None
    """For the report. The file's own label or the column's name, unless given."""

    @property
    def has_levels(self) -> bool:
        """Whether it is read as text, and not as numbers."""
        return False

    def same_data(self, other: "Variable", default_table: str) -> bool:
        mine, theirs = ((v.table or default_table, v.column, v.where) for v in (self, other))
        return mine == theirs


class Covariate(Variable):
    categorical: Flag = False
    """Its values are levels, not numbers."""

    @property
    def has_levels(self) -> bool:
        return self.categorical


class Subgroup(Variable):
    """A baseline variable whose levels are analysed apart."""

    cuts: tuple[Number, ...] = ()
    """Splits a numeric variable. Each cut belongs to the interval above it."""

    @property
    def has_levels(self) -> bool:
        return not self.cuts

    @model_validator(mode="after")
    def _cuts_rise(self) -> Self:
        if any(low >= high for low, high in pairwise(self.cuts)):
            raise ValueError("list the cuts in rising order, each once")
        return self


class Twin(Records):
    """The digital twins: a mean with a variance or an SD, Monte Carlo draws, or a frozen model."""

    mean: Text | None = None
    variance: Text | None = None
    sd: Text | None = None
    draws: Text | None = None
    """A column with one Monte Carlo draw a row."""
    model: Text | None = None
    """A file from `twinweight twins train`, relative to the plan. `table` and `where` pick the baseline rows."""
    outcome: Text | None = None
    """Which of the model's outcomes to predict."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {key for key in ("mean", "variance", "sd", "draws", "model", "outcome") if getattr(self, key)}
        if given not in ({"mean", "variance"}, {"mean", "sd"}, {"draws"}, {"model", "outcome"}):
            raise ValueError("give mean and variance, or mean and sd, or draws alone, or model and outcome")
        return self

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(column for column in (self.mean, self.variance, self.sd, self.draws) if column)


class Population(Section):
    label: Text = "All participants"
    where: Where = Field(default_factory=nothing)
    """Filters on the participants' table."""
