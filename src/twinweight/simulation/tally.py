"""Operating characteristics with their Monte Carlo errors, from batches of simulated fits, in constant memory."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy.special import stdtrit

from twinweight.errors import InputError
from twinweight.stats.arrays import Array
from twinweight.stats.inference import Batch, extremeness
from twinweight.stats.options import Test

Name = TypeVar("Name", bound=Hashable)


@dataclass(frozen=True)
class Measured:
    """A simulated figure and its Monte Carlo standard error."""

    value: float
    error: float


@dataclass(frozen=True)
class Performance:
    """How one fit behaved. The figures are over the `trials - undefined` trials in which it could be made."""

    trials: int
    undefined: int
    rejection_rate: Measured
    coverage: Measured
    bias: Measured
    variance: Measured
    """Of the estimates, across trials."""
    estimated_variance: Measured
    """The mean of the squared standard errors."""


class Tally(Generic[Name]):
    """Running sums for several fits of the same trials.

    The last digits depend on how the trials are batched and on their order; keep both fixed.
    """

    def __init__(self, names: Sequence[Name], true_effect: float, test: Test) -> None:
        self.names, self.true_effect, self.test = tuple(names), true_effect, test
        self.trials = 0
        # [i, p, j, q] is the sum of dᵢ^p dⱼ^q over the trials where fits i and j are both defined, for errors d.
        self._powers = np.zeros((len(self.names), 5, len(self.names), 3))
        # Rejections, intervals that cover, and the sums of the estimated variance and of its square.
        self._sums = np.zeros((4, len(self.names)))

    def add(self, batches: Mapping[Name, Batch]) -> None:
        """Count more trials. Every name needs a batch, and their trials must correspond."""
        ordered = [batches[name] for name in self.names]
        estimate, variance = np.stack([b.estimate for b in ordered]), np.stack([b.variance for b in ordered])
        defined = np.stack([b.defined for b in ordered]) & np.isfinite(estimate) & np.isfinite(variance)
        error, variance = np.where(defined, estimate - self.true_effect, 0.0), np.where(defined, variance, 0.0)
        # The decisions of `inference.infer`, without the cost of its p-values.
        margin = np.stack(
            [-stdtrit(b.df, self.test.tail) * se for b, se in zip(ordered, np.sqrt(variance), strict=True)]
        )
        rejected = defined & (extremeness(estimate - self.test.null_value, self.test.alternative) > margin)
        covered = defined & (np.abs(error) <= margin)
        square = error * error
        powers = np.stack([defined, error, square, square * error, square * square], axis=1)
        self._powers += np.einsum("ipt,jqt->ipjq", powers, powers[:, :3])
        self._sums += np.stack([rejected, covered, variance, variance * variance]).sum(axis=-1)
        self.trials += estimate.shape[-1]

    def performance(self, name: Name) -> Performance:
        count, means = self._means(name, name)
        rejected, covered, estimated, estimated_square = map(float, self._sums[:, self.names.index(name)] / count)
        spread, fourth = _central_moments(means[:, 0])
        bessel = count / (count - 1)
        return Performance(
            trials=self.trials,
            undefined=self.trials - count,
            rejection_rate=_mean(rejected, rejected * (1 - rejected), count),
            coverage=_mean(covered, covered * (1 - covered), count),
            bias=_mean(float(means[1, 0]), bessel * spread, count),
            variance=_mean(bessel * spread, bessel**2 * (fourth - spread**2), count),
            estimated_variance=_mean(estimated, bessel * (estimated_square - estimated**2), count),
        )

    def variance_reduction(self, name: Name, reference: Name) -> Measured:
        """1 - Var(name) / Var(reference) where both are defined. Its error is the paired delta method's."""
        if name == reference:
            return Measured(0.0, 0.0)
        count, means = self._means(name, reference)
        own, other = means[:, 0], self._means(reference, name)[1][:, 0]
        (own_spread, own_fourth), (other_spread, other_fourth) = _central_moments(own), _central_moments(other)
        joint_fourth = float(_squared_deviation(own) @ means[:3] @ _squared_deviation(other))
        ratio = own_spread / other_spread
        scatter = own_fourth - 2 * ratio * joint_fourth + ratio**2 * other_fourth
        return _mean(1 - ratio, scatter / other_spread**2, count)

    def _means(self, first: Name, second: Name) -> tuple[int, Array]:
        """How many trials define both fits, and the means (5, 3) there of products of powers of their errors."""
        sums = self._powers[self.names.index(first), :, self.names.index(second), :]
        count = int(sums[0, 0])
        if count < 2:
            fits = " and ".join(map(str, dict.fromkeys((first, second))))
            raise InputError(
                f"{fits} could be fitted in only {count} of {self.trials:,} simulated trials, which measures nothing. "
                "Simulate more or larger trials, or choose a simpler model."
            )
        return count, sums / count


def _central_moments(moments: Array) -> tuple[float, float]:
    """The second and fourth central moments of d, from the means of its powers 0 to 4."""
    square = _squared_deviation(moments)
    return float(square @ moments[:3]), float(np.convolve(square, square) @ moments)


def _squared_deviation(moments: Array) -> Array:
    """The coefficients of (d - mean d)² on 1, d and d², from the means of its powers."""
    return np.array([moments[1] ** 2, -2 * moments[1], 1.0])


def _mean(value: float, variance: float, count: int) -> Measured:
    return Measured(value, math.sqrt(max(variance, 0.0) / count))
