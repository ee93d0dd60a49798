"""The four diagnostics of the paper's section 3.1, for a single weighted fit. None means not applicable.

Participants with a leverage of 1 say nothing of the variance, and are left out.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import chdtrc

from twinweight.stats.arrays import Array, centred
from twinweight.stats.covariance import covariance, full_leverage
from twinweight.stats.inference import Estimates, infer
from twinweight.stats.least_squares import least_squares
from twinweight.stats.linear import LinearFit
from twinweight.stats.options import Test, Weighting
from twinweight.stats.skedastic import fit_skedastic, spread, weights
from twinweight.stats.trial import design

_MOST_WHITE_TERMS, _ROWS_A_TERM, _CANDIDATES = 30, 5, 10


@dataclass(frozen=True)
class ScoreTest:
    """nR² of the squared residuals on some terms, against χ²."""

    statistic: float
    df: int
    p_value: float


@dataclass(frozen=True)
class Heteroskedasticity:
    koenker: ScoreTest | None
    white: ScoreTest | None
    white_on_fitted: bool
    """The fitted value and its square stood in for the full set of terms."""


@dataclass(frozen=True)
class VarianceSpread:
    """Of log s²."""

    sd: float
    minimum: float
    lower_quartile: float
    median: float
    upper_quartile: float
    maximum: float
    constant: bool


@dataclass(frozen=True)
class WeightQuality:
    weight_vs_residual: float | None
    """Spearman's correlation of q and e²."""
    precision_vs_residual: float | None
    weight_vs_precision: float | None
    largest_share: float
    effective_n: tuple[float, ...]
    """By arm, control first."""


@dataclass(frozen=True)
class Slope:
    """The first round's variance model."""

    gamma1: float
    conf_low: float | None
    conf_high: float | None
    r_squared: float
    largest_change: float
    """γ₁ without the most influential participant, minus γ₁."""
    most_influential: int


def heteroskedasticity(fit: LinearFit, log_variance: Array) -> Heteroskedasticity:
    """Diagnostic 1, on the PROCOVA residuals. The orthonormal basis spans the same squares and products as V."""
    procova, rows = fit.unweighted, ~full_leverage(fit.unweighted)
    squares = (procova.residuals[rows] / np.abs(procova.residuals).max()) ** 2
    columns = procova.basis[1:]
    if not rows.all():
        without = least_squares(design(fit.trial, fit.model)[:, rows], squares)
        columns = without.basis[~without.aliased][1:]
    terms = len(columns) * (len(columns) + 3) // 2
    on_fitted = terms > _MOST_WHITE_TERMS or _ROWS_A_TERM * terms > len(squares)
    if on_fitted:
        columns = centred((fit.trial.outcome - procova.residuals)[rows])[None]
    products = [left * right for left, right in combinations_with_replacement(columns, 2)]
    white = _score_test(np.vstack([columns, *products]), squares)
    return Heteroskedasticity(_score_test(spread(log_variance[rows])[None], squares), white, on_fitted)


def variance_spread(log_variance: Array) -> VarianceSpread:
    """Diagnostic 2."""
    about_mean = spread(log_variance)
    low, first, median, third, high = quartiles(log_variance)
    return VarianceSpread(float(about_mean.std(ddof=1)), low, first, median, third, high, not about_mean.any())


def weight_quality(fit: LinearFit, log_variance: Array, q: Array) -> WeightQuality:
    """Diagnostic 3."""
    rows = ~full_leverage(fit.unweighted)
    q, arm, residuals = q[rows], fit.trial.arm[rows], fit.unweighted.residuals[rows]
    weight, precision, residual = map(_ranks, (q, -spread(log_variance[rows]), np.abs(residuals)))
    share = q / q.sum()
    sums, squares = (np.bincount(arm, values, 1 + fit.trial.treatments) for values in (share, share**2))
    by_arm = sums**2 / np.where(squares > 0, squares, 1.0)
    return WeightQuality(
        _correlation(weight, residual),
        _correlation(precision, residual),
        _correlation(weight, precision),
        float(share.max()),
        tuple(by_arm.tolist()),
    )


def slope(residuals: Array, log_variance: Array, rule: Weighting) -> Slope | None:
    """Diagnostic 4."""
    u = spread(log_variance)
    if not u.any():
        return None
    step2 = fit_skedastic(residuals, u, rule)
    response = np.log(step2.squares)
    if rule.skedastic_fit == "gamma_glm":
        ratio = step2.squares * weights(step2.gamma1, u)
        response = step2.gamma1 * u + ratio / ratio.mean()
    line = least_squares(u[None], response)
    decisive = full_leverage(line)
    low = high = None
    if not line.perfect and not decisive.any():
        variance = covariance(line, np.array([[0.0, 1.0]]), "HC3")[0, 0]
        interval = infer(Estimates(step2.gamma1, variance, line.df), Test(0.05))
        low, high = float(interval.conf_low), float(interval.conf_high)

    def change_without(row: int) -> float:
        rest = fit_skedastic(np.delete(np.sqrt(step2.squares), row), spread(np.delete(u, row)), _unfloored(rule))
        return float(rest.gamma1 - step2.gamma1)

    # With a leverage of 1 the formula is 0 / 0, and the whole slope rests on that participant.
    one_step_change = np.full(line.n, np.inf)
    np.divide(np.abs(u * line.residuals), 1 - line.leverage, out=one_step_change, where=~decisive)
    changes = {int(row): change_without(row) for row in np.argsort(-one_step_change, kind="stable")[:_CANDIDATES]}
    row = max(changes, key=lambda candidate: abs(changes[candidate]))
    return Slope(float(step2.gamma1), low, high, float(step2.r_squared), changes[row], row)


def quartiles(values: Array) -> list[float]:
    """The minimum, the three quartiles and the maximum, by SAS's default definition."""
    return [float(value) for value in np.quantile(values, [0, 0.25, 0.5, 0.75, 1], method="averaged_inverted_cdf")]


def _unfloored(rule: Weighting) -> Weighting:
    return Weighting(residual_floor=0.0, skedastic_fit=rule.skedastic_fit)


def _score_test(terms: Array, squares: Array) -> ScoreTest | None:
    fit = least_squares(terms, squares)
    df = int((~fit.aliased[1:]).sum())
    if not df or fit.perfect:
        return None
    statistic = float(fit.n * fit.r_squared)
    return ScoreTest(statistic, df, float(chdtrc(df, statistic)))


def _ranks(values: Array) -> Array:
    """Mid-ranks about their mean. `scipy.stats.rankdata` would cost this stage its import."""
    _, position, ties = np.unique(values, return_inverse=True, return_counts=True)
    return centred((ties.cumsum() - (ties - 1) / 2)[position])


def _correlation(left: Array, right: Array) -> float | None:
    if not (left.any() and right.any()):
        return None
    return float(left @ right / np.sqrt((left @ left) * (right @ right)))
