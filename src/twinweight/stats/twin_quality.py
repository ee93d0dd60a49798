"""What twins are worth to a trial, estimated from controls that the twin generator never saw."""

from dataclasses import dataclass, fields

import numpy as np

from twinweight.stats.arrays import Array, centred, dot, seeded_blocks
from twinweight.stats.covariance import FULL_LEVERAGE
from twinweight.stats.least_squares import LeastSquares, least_squares
from twinweight.stats.options import Weighting
from twinweight.stats.skedastic import spread
from twinweight.stats.weighted import fit_weighted_procova

FEWEST_CONTROLS = 20
"""Below this, a resample too often holds next to no distinct participants."""


@dataclass(frozen=True)
class Bounded:
    """An estimate with its confidence limits."""

    estimate: float
    low: float
    high: float


@dataclass(frozen=True)
class Quality:
    """The figures of one sample, each (), or of a batch of samples."""

    sd: Array
    """Of the outcome."""
    correlation: Array
    """Of the outcome with the twin's mean; 0 where either is constant."""
    gamma1: Array
    log_variance_sd: Array
    adjusting: Array
    """ρ²: the share of the unadjusted estimate's variance that PROCOVA removes."""
    weighting: Array
    """η: the share of PROCOVA's variance that the weights remove. It is negative where they do harm."""
    combined: Array
    """1 - (1 - ρ²)(1 - η)."""


@dataclass(frozen=True)
class TwinQuality:
    """The figures of `Quality` with 95% percentile intervals, and the bootstrap draws behind them."""

    n: int
    sd: Bounded
    correlation: Bounded
    gamma1: Bounded
    log_variance_sd: Bounded
    adjusting: Bounded
    weighting: Bounded
    combined: Bounded
    draws: Quality
    """Each figure (draws,). One position is one resample, so functions of several figures keep their dependence."""


def quality(outcome: Array, mean: Array, log_variance: Array, rule: Weighting) -> Quality:
    """The figures for controls (n,), or for a batch of samples of them.

    Randomization makes the arm independent of everything else, so the arm's entry in the full sandwich of
    Vanderbeek et al. (2023, section 3.3) is E[q² r²] / (E[q]² π₀ π₁), with r the residual of the weighted fit.
    η is one minus its ratio to the same entry with q = 1. This holds even if the weights are related to the mean.
    """
    n = outcome.shape[-1]
    score = mean[..., None, :]
    procova = least_squares(score, outcome)
    weighted, weights = fit_weighted_procova(score, outcome, procova, log_variance, rule)
    plain = _sandwich(procova, np.ones(n))
    usable = ~procova.perfect & (weights.gamma1 != 0)
    weighting = np.where(usable, 1 - _sandwich(weighted, weights.q) / np.where(usable, plain, 1.0), 0.0)
    log_spread = spread(log_variance)
    return Quality(
        sd=np.sqrt(dot(centred(outcome), centred(outcome)) / (n - 1)),
        correlation=np.sign(procova.coefficients[..., 1]) * np.sqrt(procova.r_squared),
        gamma1=np.where(procova.perfect, 0.0, weights.gamma1),
        log_variance_sd=np.sqrt(dot(log_spread, log_spread) / (n - 1)),
        adjusting=procova.r_squared,
        weighting=weighting,
        combined=1 - (1 - procova.r_squared) * (1 - weighting),
    )


def twin_quality(
    outcome: Array,
    mean: Array,
    variance: Array | None = None,
    *,
    rule: Weighting | None = None,
    draws: int = 2000,
    seed: int = 1,
) -> TwinQuality:
    """Estimate the figures from held-out controls (n,), and resample the controls for intervals.

    Without a `variance`, or with a constant one, γ₁, the SD of log s² and η are exactly zero.
    """
    n = len(outcome)
    variance = np.ones(n) if variance is None else variance
    if n < FEWEST_CONTROLS or not outcome.shape == mean.shape == variance.shape == (n,):
        raise ValueError(f"outcome, mean and variance need one length, of at least {FEWEST_CONTROLS}")
    if not (np.isfinite([outcome, mean, variance]).all() and (variance > 0).all()):
        raise ValueError("outcomes and means must be finite, and variances finite and positive")
    rule, log_variance = rule or Weighting(), np.log(variance)
    estimate = quality(outcome, mean, log_variance, rule)
    blocks = []
    for size, generator in seeded_blocks(draws, n, seed):
        rows = generator.integers(n, size=(size, n))
        blocks.append(quality(outcome[rows], mean[rows], log_variance[rows], rule))
    resampled = {
        field.name: np.concatenate([getattr(block, field.name) for block in blocks]) for field in fields(Quality)
    }
    intervals = {name: percentile_interval(getattr(estimate, name), values) for name, values in resampled.items()}
    return TwinQuality(n=n, draws=Quality(**resampled), **intervals)


def percentile_interval(estimate: float | Array, draws: Array) -> Bounded:
    """The 95% percentile interval."""
    low, high = np.quantile(draws, [0.025, 0.975])
    return Bounded(float(estimate), float(low), float(high))


def _sandwich(fit: LeastSquares, q: Array) -> Array:
    """E[q² r²] / E[q]². Dividing r² by 1 - h undoes the pull of a heavily weighted control on its own fit."""
    terms = (q / q.mean(axis=-1, keepdims=True) * fit.residuals) ** 2
    return np.asarray((terms / np.maximum(1 - fit.leverage, FULL_LEVERAGE)).mean(axis=-1))
