"""Baseline covariates: what a model remembers of them, and the numeric columns that it makes of them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinweight.stats.arrays import Array, Mask

Baseline = Mapping[str, NDArray[Any]]
"""Each covariate's values (n,): floats with NaN where missing, or objects, text with None where missing."""


@dataclass(frozen=True)
class Spread:
    """The observed values of a numeric covariate among the training controls."""

    mean: float
    sd: float
    minimum: float
    maximum: float


@dataclass(frozen=True)
class Feature:
    """A covariate as it was in training. A numeric one has a `spread`, and a categorical one has `levels`."""

    name: str
    missing: float
    """The share of the controls who lacked it."""
    spread: Spread | None
    levels: dict[str, float] | None
    """Each level's share of the observed values."""

    def __post_init__(self) -> None:
        if (self.spread is None) == (self.levels is None) or self.levels == {} or not 0 <= self.missing < 1:
            raise ValueError("a covariate needs either a spread or levels, and a share missing below 1")
        if self.spread and not (self.spread.sd >= 0 and self.spread.minimum <= self.spread.maximum):
            raise ValueError("a covariate needs an SD that is not negative, and a range in rising order")
        if self.levels and not all(0 < share <= 1 for share in self.levels.values()):
            raise ValueError("the share of a level must be above 0 and at most 1")

    @property
    def categorical(self) -> bool:
        return self.levels is not None

    @property
    def width(self) -> int:
        return len(self.levels or [0]) + (self.missing > 0)

    def columns(self, values: NDArray[Any]) -> list[Array]:
        """A standardized number, or an indicator a level in sorted order; then "is missing", if any control's was.

        A missing value, or a level that no control had, stands at the controls' average.
        """
        if self.spread:
            held = np.clip(values, self.spread.minimum, self.spread.maximum)
            columns = [np.nan_to_num((held - self.spread.mean) / (self.spread.sd or 1.0))]
        else:
            levels = dict(sorted((self.levels or {}).items()))
            number = {level: at for at, level in enumerate(levels)}
            codes = np.array([number.get(value, -1) for value in values])
            columns = [np.where(codes < 0, share, codes == at) for at, share in enumerate(levels.values())]
        return [*columns, is_missing(values).astype(np.float64)] if self.missing else columns


def is_missing(values: NDArray[Any]) -> Mask:
    if values.dtype == object:
        return np.array([value is None for value in values], dtype=bool)
    return np.asarray(np.isnan(values))


def describe(name: str, values: NDArray[Any]) -> Feature:
    """Summarize a covariate of which at least one value is known."""
    missing = is_missing(values)
    known = values[~missing]
    if values.dtype == object:
        shares = {level: count / len(known) for level, count in sorted(Counter(known).items())}
        return Feature(name, float(missing.mean()), None, shares)
    low, high = float(known.min()), float(known.max())
    spread = Spread(float(known.mean()), float(known.std()), low, high) if low < high else Spread(low, 0.0, low, high)
    return Feature(name, float(missing.mean()), spread, None)


def encode(covariates: Sequence[Feature], baseline: Baseline) -> Array:
    """The columns (p, n) that a `Predictor` takes."""
    return np.array([column for covariate in covariates for column in covariate.columns(baseline[covariate.name])])


def owners(covariates: Sequence[Feature]) -> list[int]:
    """For each column of `encode`, the position of its covariate."""
    return [at for at, covariate in enumerate(covariates) for _ in range(covariate.width)]
