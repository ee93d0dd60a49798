"""Problems with a design's inputs, each naming its input."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from numbers import Real

from twinweight.errors import InputError, listing

LARGEST = 1e100
"""The square of any number within this, or of its reciprocal, is finite and not zero."""


@dataclass(frozen=True)
class Range:
    """The numbers from `low` to `high`. `ends` says which are included, as "[)" does."""

    low: float
    high: float
    wanted: str
    ends: str = "[]"

    def problems(self, name: str, value: object) -> Iterator[str]:
        number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
        above = number >= self.low if self.ends[0] == "[" else number > self.low
        below = number <= self.high if self.ends[1] == "]" else number < self.high
        if not (above and below):
            yield f"{name} is {value!r}. Give {self.wanted}."


FINITE = Range(-LARGEST, LARGEST, "a finite number within ±1e100")


def choice_problems(name: str, value: object, choices: tuple[str, ...]) -> Iterator[str]:
    if value not in choices:
        yield f"{name} is {value!r}. Choose from {listing(choices)}."


def refuse(*problems: Iterable[str]) -> None:
    """Raise all the problems at once, if there are any."""
    if found := [problem for group in problems for problem in group]:
        raise InputError(*found)
