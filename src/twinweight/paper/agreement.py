"""Whether a figure of ours agrees with a printed one, and whether chance explains it when not."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from scipy.special import ndtri


@dataclass(frozen=True)
class Pair:
    """One figure, ours and printed. Each error is a standard deviation, from simulation and rounding."""

    label: str
    ours: float
    printed: float
    error: float
    printed_error: float
    tolerance: float

    @property
    def difference(self) -> float:
        return self.ours - self.printed

    @property
    def misses(self) -> bool:
        return abs(self.difference) > self.tolerance

    @property
    def distance(self) -> float:
        """The difference, in standard errors of the difference."""
        return abs(self.difference) / math.hypot(self.error, self.printed_error)


@dataclass(frozen=True)
class Verdict:
    """How one table agrees."""

    title: str
    figures: int
    tolerance: float
    largest_difference: float
    mean_difference: float
    chance_distance: float
    """The distance that chance alone exceeds somewhere in the table no more than one time in twenty."""
    misses: list[Pair]


def verdict(title: str, pairs: Sequence[Pair]) -> Verdict:
    return Verdict(
        title,
        len(pairs),
        pairs[0].tolerance,
        max(abs(pair.difference) for pair in pairs),
        math.fsum(pair.difference for pair in pairs) / len(pairs),
        -float(ndtri(0.025 / len(pairs))),
        [pair for pair in pairs if pair.misses],
    )
