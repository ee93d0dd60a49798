"""The diagnose stage: the paper's four diagnostics for each analysis that has a twin."""

from dataclasses import dataclass

import numpy as np

from twinweight.analysis.descriptives import counts
from twinweight.analysis.imputed import observed_fit
from twinweight.data.sets import AnalysisSet, StudyData
from twinweight.plan.analysis import Analysis
from twinweight.plan.sap import Plan, for_each
from twinweight.stats import diagnostics
from twinweight.stats.arrays import Array
from twinweight.stats.covariance import full_leverage
from twinweight.stats.diagnostics import Heteroskedasticity, Slope, VarianceSpread, WeightQuality
from twinweight.stats.skedastic import fit_skedastic, intercept, spread

MOST_POINTS, _BINS = 500, 24


@dataclass(frozen=True)
class Diagnostics:
    """From the participants who have an outcome, and a leverage below 1."""

    n: int
    heteroskedasticity: Heteroskedasticity
    spread: VarianceSpread
    weights: WeightQuality
    n_by_arm: dict[str, int]
    effective_n: dict[str, float]
    slope: Slope | None
    first_gamma0: float
    """Goes with `slope.gamma1`."""
    most_influential: str | None
    """The identifier of the participant behind `slope.largest_change`."""


@dataclass(frozen=True)
class PlotPoints:
    """What the diagnostic figures draw. A large trial is thinned evenly, keeping its extremes."""

    score: Array
    log_variance: Array
    residual: Array
    """Of PROCOVA."""
    log_square: Array
    """Of the floored residual."""
    weight: Array
    """Scaled to a mean of 1."""
    histogram: tuple[Array, Array]
    """The counts and edges of log s², over everyone."""


def diagnose_study(plan: Plan, data: StudyData) -> dict[str, tuple[Diagnostics, PlotPoints]]:
    return for_each([a for a in plan.analyses if a.twin], lambda analysis: _diagnose(analysis, data.sets[analysis.id]))


def _diagnose(analysis: Analysis, data: AnalysisSet) -> tuple[Diagnostics, PlotPoints]:
    fit, rule = observed_fit(analysis, data), analysis.weighting.rule
    assert fit.weights is not None and fit.trial.score is not None and fit.trial.log_variance is not None
    kept, rows = ~full_leverage(fit.unweighted), data.observed
    rows[data.observed] = kept
    score, log_variance, residuals, q = (
        values[kept] for values in (fit.trial.score, fit.trial.log_variance, fit.unweighted.residuals, fit.weights.q)
    )
    first = fit_skedastic(residuals, spread(log_variance), rule)
    slope = diagnostics.slope(residuals, log_variance, rule)
    quality = diagnostics.weight_quality(fit, fit.trial.log_variance, fit.weights.q)
    summary = Diagnostics(
        n=len(q),
        heteroskedasticity=diagnostics.heteroskedasticity(fit, fit.trial.log_variance),
        spread=diagnostics.variance_spread(log_variance),
        weights=quality,
        n_by_arm=counts(data, rows),
        effective_n=dict(zip(data.arms, quality.effective_n, strict=True)),
        slope=slope,
        first_gamma0=float(intercept(first.squares, log_variance, first.gamma1, rule.skedastic_fit)),
        most_influential=None if slope is None else str(data.ids[rows][slope.most_influential]),
    )
    drawn = (score, log_variance, residuals, np.log(first.squares), q / q.mean())
    even = np.linspace(0, len(q) - 1, min(len(q), MOST_POINTS)).round().astype(np.intp)
    shown = np.union1d(even, [end(values) for values in drawn for end in (np.argmin, np.argmax)])
    heights, edges = np.histogram(log_variance.mean() + spread(log_variance), bins=_BINS)
    score, log_s2, residual, log_square, weight = (values[shown] for values in drawn)
    return summary, PlotPoints(score, log_s2, residual, log_square, weight, (heights.astype(np.float64), edges))
