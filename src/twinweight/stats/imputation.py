"""Multiple imputation under missing at random: Bayesian regressions by arm, in visit order."""

from dataclasses import dataclass

import numpy as np

from twinweight.stats.arrays import Array, Draws, Mask
from twinweight.stats.least_squares import least_squares
from twinweight.stats.methods import PROCOVA
from twinweight.stats.trial import Trial, adjusters, stack_columns

SPARE_ROWS = 3
"""With fewer residual degrees of freedom, the imputed values would have no finite variance."""
_IMPUTATION = 3


class ImputationError(ValueError):
    """The regression of `visit` (from 0) cannot be fitted in `arm`."""

    def __init__(self, arm: int, visit: int, reason: str) -> None:
        super().__init__(reason)
        self.arm, self.visit = arm, visit


@dataclass(frozen=True)
class _Arm:
    number: int
    baseline: Array
    """(p, n)."""
    visits: Array
    """(visits, n), NaN where missing."""
    weights: Array
    followed: Mask
    """(visits, n). Whether this visit or a later one is observed."""

    @property
    def gaps(self) -> Mask:
        return self.followed & np.isnan(self.visits)


@dataclass(frozen=True)
class _Regression:
    """One posterior draw for each imputation of a block."""

    coefficients: Array
    centre: Array
    variance: Array

    def predict(self, columns: Array) -> Array:
        slopes = self.coefficients[:, 1:]
        return np.asarray(self.coefficients[:, :1] + np.vecmat(slopes, columns - self.centre[..., None]))


def impute(trial: Trial, auxiliary: Array, weights: Array, imputations: int, seed: int) -> Draws:
    """Draws of the outcome, its NaNs from their posterior predictive distribution.

    `auxiliary` (visits, n) may have any pattern of NaNs. Errors have variance σ² / `weights`.
    """
    visits = np.vstack([auxiliary, trial.outcome])
    baseline = adjusters(trial, PROCOVA.name)
    arms = [
        (rows, _arm(number, baseline[:, rows], visits[:, rows], weights[rows]))
        for number in range(trial.treatments + 1)
        if np.isnan(trial.outcome[rows := trial.arm == number]).any()
    ]

    def draw(size: int, rng: np.random.Generator) -> Array:
        outcome = np.tile(trial.outcome, (size, 1))
        for rows, arm in arms:
            outcome[:, rows] = _complete(arm, size, rng)[:, -1]
        return outcome

    return Draws(draw, imputations, trial.n * (len(visits) + len(baseline)), (seed, _IMPUTATION))


def _arm(number: int, baseline: Array, visits: Array, weights: Array) -> _Arm:
    baseline = baseline[~least_squares(baseline, np.zeros(len(weights))).aliased[1:]]
    observed = ~np.isnan(visits)
    for visit, count in enumerate(observed.sum(axis=1)):
        if count < (needed := 1 + len(baseline) + visit + SPARE_ROWS):
            raise ImputationError(number, visit, f"it has {count} observed values and needs {needed}")
    return _Arm(number, baseline, visits, weights, np.logical_or.accumulate(observed[::-1])[::-1])


def _complete(arm: _Arm, size: int, rng: np.random.Generator) -> Array:
    """Fill the gaps, which leaves a monotone pattern, and then the visits after each dropout."""
    start = np.where(np.isnan(arm.visits), np.nanmean(arm.visits, axis=1, keepdims=True), arm.visits)
    values = np.tile(start, (size, 1, 1))
    regressions = _draw_regressions(arm, values[:1], size, rng)
    for _ in range(rounds := _rounds(arm)):
        for _ in range(_sweeps(arm, regressions, rounds)):
            _draw_gaps(arm, values, regressions, rng)
        regressions = _draw_regressions(arm, values, size, rng)
    for visit, regression in enumerate(regressions):
        rows = ~arm.followed[visit]
        mean = regression.predict(_predictors(arm, values, visit, rows))
        noise = rng.standard_normal(mean.shape) * np.sqrt(regression.variance[:, None] / arm.weights[rows])
        values[:, visit, rows] = mean + noise
    return values


def _rounds(arm: _Arm) -> int:
    """Data augmentation forgets its start at about the rate of the missing share; this leaves a millionth."""
    share = (arm.gaps.any(axis=0) & arm.followed).sum(axis=1) / arm.followed.sum(axis=1)
    if not share.any():
        return 0
    return int(np.clip(np.ceil(np.log(1e-6) / np.log(min(share.max(), 0.99))), 10, 200))


def _sweeps(arm: _Arm, regressions: list[_Regression], rounds: int) -> int:
    """Gaps that are drawn in turn and nearly determine each other move slowly, so a round must go over them again.

    One sweep shrinks a participant's distance from equilibrium by the Gauss-Seidel rate of their gaps' precision.
    """
    several = arm.gaps.sum(axis=0) > 1
    if not several.any():
        return 1
    patterns, people = np.unique(np.stack([arm.gaps.T, arm.followed.T], axis=1)[several], axis=0, return_counts=True)
    errors = np.eye(len(regressions))
    for visit, regression in enumerate(regressions):
        errors[visit, :visit] = -np.median(regression.coefficients[:, 1 + len(arm.baseline) :], axis=0)
        errors[visit] /= np.sqrt(np.median(regression.variance))
    gaps, followed = patterns[:, :1], patterns[:, 1, :, None]
    precision = (errors * gaps * followed).mT @ (errors * gaps) + np.eye(len(errors)) * ~gaps
    rates = np.abs(np.linalg.eigvals(np.linalg.solve(np.tril(precision), np.triu(precision, 1)))).max(axis=1)
    if people @ rates**rounds <= 0.002 * arm.followed[0].sum():
        return 1
    return int(np.ceil(np.log(0.25) / np.log(min(rates.max(), 0.997))))


def _predictors(arm: _Arm, values: Array, visit: int, rows: Mask) -> Array:
    return stack_columns([arm.baseline[:, rows], values[:, :visit, rows]])


def _draw_regressions(arm: _Arm, values: Array, size: int, rng: np.random.Generator) -> list[_Regression]:
    drawn = []
    for visit, rows in enumerate(arm.followed):
        fit = least_squares(_predictors(arm, values, visit, rows), values[:, visit, rows], arm.weights[rows])
        if fit.aliased.any():
            raise ImputationError(arm.number, visit, "its predictors are collinear among those who have a value")
        if fit.perfect.any():
            raise ImputationError(arm.number, visit, "its predictors determine it exactly")
        variance = fit.residual_squares / rng.chisquare(fit.df, size)
        noise = np.matvec(fit.inverse_triangle, rng.standard_normal((size, fit.coefficients.shape[-1])))
        drawn.append(_Regression(fit.coefficients + noise * np.sqrt(variance)[:, None], fit.centre, variance))
    return drawn


def _draw_gaps(arm: _Arm, values: Array, regressions: list[_Regression], rng: np.random.Generator) -> None:
    """Draw each gap from its normal distribution given the participant's other visits, earlier and later."""
    for visit, rows in enumerate(arm.gaps):
        precision = pull = np.zeros((len(values), int(rows.sum())))
        for later, regression in enumerate(regressions[visit:], start=visit):
            residual = values[:, later, rows] - regression.predict(_predictors(arm, values, later, rows))
            slope = -1.0 if later == visit else regression.coefficients[:, [1 + len(arm.baseline) + visit]]
            weight = arm.followed[later, rows] * arm.weights[rows] / regression.variance[:, None]
            precision, pull = precision + weight * slope**2, pull + weight * slope * residual
        values[:, visit, rows] += pull / precision + rng.standard_normal(pull.shape) / np.sqrt(precision)
