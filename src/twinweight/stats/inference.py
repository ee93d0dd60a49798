"""Estimates with their degrees of freedom: testing them, pooling them, and what a smaller variance is worth."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import fdtrc, ndtr, ndtri, stdtr, stdtrit

from twinweight.stats.arrays import Array, Mask
from twinweight.stats.options import Alternative, Test


@dataclass(frozen=True)
class Estimates:
    """Estimates (c,) with their variances, and the degrees of freedom of each or of all."""

    estimate: Array
    variance: Array
    df: Array | float

    def of(self, part: int | slice) -> "Estimates":
        df = self.df[..., part] if isinstance(self.df, np.ndarray) else self.df
        return Estimates(self.estimate[..., part], self.variance[..., part], df)


@dataclass(frozen=True)
class Batch(Estimates):
    """The same comparisons in each of many trials. Where `defined` is false, the numbers mean nothing."""

    defined: Mask

    @classmethod
    def where(cls, defined: Mask, estimates: Estimates) -> "Batch":
        return cls(estimates.estimate, estimates.variance, estimates.df, defined)

    @classmethod
    def joined(cls, parts: Sequence["Batch"]) -> "Batch":
        """Batches with one number of degrees of freedom, end to end."""
        return cls(
            np.concatenate([part.estimate for part in parts]),
            np.concatenate([part.variance for part in parts]),
            parts[0].df,
            np.concatenate([part.defined for part in parts]),
        )

    def fill(self, rest: Mask, refitted: "Batch") -> None:
        """Put in the trials that a quick route left undefined."""
        self.estimate[rest], self.variance[rest] = refitted.estimate, refitted.variance
        self.defined[rest] = refitted.defined


@dataclass(frozen=True)
class Refusal:
    """Why a fit gives no estimates, with the columns, participants or treatments at fault."""

    cause: Literal["singular", "perfect", "unconverged", "uneven_weights", "leverage", "no_error"]
    at: Sequence[int] = ()


@dataclass(frozen=True)
class Inference:
    """Arrays of one shape."""

    estimate: Array
    std_error: Array
    df: Array
    statistic: Array
    p_value: Array
    critical_value: Array
    conf_low: Array
    conf_high: Array


def infer(estimates: Estimates, test: Test) -> Inference:
    """Test and interval from Student's t. A one-sided test at α goes with the 1 - 2α interval."""
    estimate, std_error, df = estimates.estimate, np.sqrt(estimates.variance), estimates.df
    statistic = (estimate - test.null_value) / std_error
    critical = -stdtrit(df, test.tail)
    beyond = np.asarray(stdtr(df, -extremeness(statistic, test.alternative)), dtype=np.float64)
    return Inference(
        estimate=estimate,
        std_error=std_error,
        df=np.broadcast_to(np.asarray(df, dtype=np.float64), estimate.shape),
        statistic=statistic,
        p_value=2 * beyond if test.alternative == "two_sided" else beyond,
        critical_value=np.broadcast_to(critical, estimate.shape),
        conf_low=estimate - critical * std_error,
        conf_high=estimate + critical * std_error,
    )


def extremeness(statistic: Array, alternative: Alternative) -> Array:
    """The statistic turned so that larger means stronger evidence for the alternative."""
    if alternative == "two_sided":
        return np.abs(statistic)
    return statistic if alternative == "higher" else -statistic


def variance_reduction(variance: float, reference: float) -> float:
    return 1 - variance / reference


def power_boost(variance: float, unadjusted: float) -> float:
    """The paper's prospective gain over 80% power, in a trial sized for the unadjusted two-sided 5% test."""
    z = ndtri(0.975)
    return float(ndtr((z + ndtri(0.8)) * np.sqrt(unadjusted / variance) - z) - 0.8)


@dataclass(frozen=True)
class Pooled:
    estimates: Estimates
    missing_share: Array
    """λ: the share of the variance that is due to the missing outcomes."""
    mc_error: Array
    """Of the estimate, from the finite number of imputations."""


def pool(blocks: Sequence[Estimates]) -> Pooled:
    """Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999). The first axis is the imputations."""
    estimate = np.concatenate([block.estimate for block in blocks])
    within = np.concatenate([block.variance for block in blocks]).mean(axis=0)
    count, complete_df = len(estimate), blocks[0].df
    between = estimate.var(axis=0, ddof=1)
    total = within + (1 + 1 / count) * between
    only_rounding = total < 1e-12 * total.max(axis=-1, keepdims=True)
    share = (1 + 1 / count) * between / np.where(only_rounding, np.inf, total)
    observed_df = complete_df * (complete_df + 1) / (complete_df + 3) * (1 - share)
    df = 1 / (share**2 / (count - 1) + 1 / observed_df)
    return Pooled(Estimates(estimate.mean(axis=0), total, df), share, np.sqrt(between / count))


@dataclass(frozen=True)
class Heterogeneity:
    statistic: float
    numerator_df: int
    df: float
    p_value: float


def welch_test(estimate: Array, variance: Array, df: Array) -> Heterogeneity:
    """Welch's (1951) F test, which allows for each variance being estimated on `df` degrees of freedom."""
    levels = len(estimate)
    share = (1 / variance) / (1 / variance).sum()
    between = ((estimate - share @ estimate) ** 2 / variance).sum() / (levels - 1)
    noise = ((1 - share) ** 2 / df).sum() / (levels**2 - 1)
    statistic = float(between / (1 + 2 * (levels - 2) * noise))
    denominator_df = float(1 / (3 * noise))
    return Heterogeneity(statistic, levels - 1, denominator_df, float(fdtrc(levels - 1, denominator_df, statistic)))
