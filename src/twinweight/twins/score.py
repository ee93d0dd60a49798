"""One outcome's card, from outcomes and the twins that were predicted without them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from twinweight.stats.arrays import Array
from twinweight.stats.covariance import covariance
from twinweight.stats.least_squares import least_squares
from twinweight.stats.skedastic import spread
from twinweight.stats.twin_quality import Bounded, TwinQuality, percentile_interval, twin_quality
from twinweight.twins.card import Bin, Coverage, Importance, OutcomeCard, verdict

DRAWS = 1000
LEVELS = (0.5, 0.8, 0.9, 0.95)


def score(
    name: str,
    outcome: Array,
    mean: Array,
    variance: Array,
    *,
    seed: int,
    missing: int = 0,
    importance: Sequence[Importance] = (),
    levelled: tuple[Array, Array] | None = None,
) -> OutcomeCard:
    """Cross-validated twins come with `levelled`: the mean and variance for figures that compare controls."""
    errors = outcome - mean
    prognosis, relative_variance = levelled or (mean, variance)
    quality = twin_quality(outcome, prognosis, relative_variance, draws=DRAWS, seed=seed)
    if levelled:
        quality = _without_negative_gain(quality)
    varies = bool(spread(np.log(relative_variance)).any())
    weighting = quality.weighting if varies else None
    return OutcomeCard(
        outcome=name,
        n=len(outcome),
        missing=missing,
        sd=quality.sd,
        correlation=quality.correlation,
        bias=_average(errors),
        slope=_slope(outcome, prognosis),
        variance_ratio=_positive_average(errors**2 / variance),
        gamma1=quality.gamma1 if varies else None,
        log_variance_sd=quality.log_variance_sd if varies else None,
        adjusting=quality.adjusting,
        weighting=weighting,
        combined=quality.combined,
        verdict=verdict(weighting),
        coverage=tuple(
            Coverage(level, _wilson(int((errors**2 <= ndtri((1 + level) / 2) ** 2 * variance).sum()), len(errors)))
            for level in LEVELS
        ),
        mean_bins=_bins(mean, outcome, _average),
        sd_bins=tuple(
            map(_root, _bins(variance if varies else np.full(len(mean), variance.mean()), errors**2, _positive_average))
        ),
        importance=tuple(sorted(importance, key=lambda row: -row.mean)),
        mean_weights={},
        variance_weights={},
    )


def _without_negative_gain(quality: TwinQuality) -> TwinQuality:
    """Count no gain from a negative correlation.

    Where the covariates tell nothing, a chance trend in one fold is offset by the others, from which that fold is
    predicted. The negative correlation that results would not recur in a trial.
    """
    estimate = max(quality.correlation.estimate, 0.0) ** 2
    draws = np.maximum(quality.draws.correlation, 0.0) ** 2
    combined = 1 - (1 - estimate) * (1 - quality.weighting.estimate), 1 - (1 - draws) * (1 - quality.draws.weighting)
    return replace(quality, adjusting=percentile_interval(estimate, draws), combined=percentile_interval(*combined))


def _around(estimate: float, standard_error: float, df: int) -> Bounded:
    margin = float(stdtrit(df, 0.975)) * standard_error
    return Bounded(estimate, estimate - margin, estimate + margin)


def _average(values: Array) -> Bounded:
    return _around(float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values))), len(values) - 1)


def _positive_average(values: Array) -> Bounded:
    """With limits found on the log scale, which suits skewed values."""
    if not (average := float(values.mean())):
        return Bounded(0.0, 0.0, 0.0)
    relative = _average(values / average)
    return Bounded(average, average * float(np.exp(relative.low - 1)), average * float(np.exp(relative.high - 1)))


def _slope(outcome: Array, mean: Array) -> Bounded | None:
    line = least_squares(mean[None], outcome)
    if line.aliased.any():
        return None
    variance = covariance(line, np.array([[0.0, 1.0]]), "HC3")
    return _around(float(line.coefficients[1]), float(np.sqrt(variance.item())), line.df)


def _wilson(count: int, n: int) -> Bounded:
    z = float(ndtri(0.975))
    centre, margin = count + z**2 / 2, z * (count * (n - count) / n + z**2 / 4) ** 0.5
    return Bounded(count / n, max((centre - margin) / (n + z**2), 0.0), min((centre + margin) / (n + z**2), 1.0))


def _bins(predicted: Array, observed: Array, summary: Callable[[Array], Bounded]) -> tuple[Bin, ...]:
    """Up to ten groups of equal size, and of 10 controls or more; one group if all predictions are the same."""
    count = min(10, max(2, len(predicted) // 30)) if np.ptp(predicted) else 1
    groups = np.array_split(np.argsort(predicted, kind="stable"), count)
    return tuple(Bin(float(predicted[rows].mean()), summary(observed[rows])) for rows in groups)


def _root(bin_: Bin) -> Bin:
    seen = bin_.observed
    return Bin(bin_.predicted**0.5, Bounded(seen.estimate**0.5, seen.low**0.5, seen.high**0.5))
