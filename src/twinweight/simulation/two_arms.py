"""A quick route to the three fits of a simulated trial: two arms, one score, the paper's weights.

With an intercept for each arm, least squares on one more column has a closed form in deviations from the arms'
means. The tests hold it equal to `fit_model`, and any trial near one of that function's limits is left to it.
"""

from dataclasses import dataclass

import numpy as np

from twinweight.stats.arrays import Array, Index, Mask, dot
from twinweight.stats.inference import Batch
from twinweight.stats.methods import PROCOVA, UNADJUSTED, WEIGHTED, MethodName
from twinweight.stats.options import Model, StandardError
from twinweight.stats.trial import Trial

_SIGNS = np.array([-1.0, 1.0])
_SAFE_SHARE = 1e-4
"""What a subtraction must leave of a sum of squares, or a leverage of 1, for the closed form to keep its digits."""
_SAFE_SPREAD = 4.0
"""The largest variance of log q."""


@dataclass(frozen=True)
class _Arms:
    """A column's weighted mean in each arm (2, trials), and its deviations (trials, n) from them."""

    means: Array
    deviations: Array


def covers(model: Model) -> bool:
    """Any model that is not listed here is left to `fit_model`."""
    return model.is_plain(UNADJUSTED, PROCOVA, WEIGHTED)


def fit_two_arms(trial: Trial, kind: StandardError, residual_floor: float) -> dict[MethodName, Batch]:
    """The three fits of a batch with its controls first. A trial that is not `defined` here needs `fit_model`."""
    assert trial.score is not None and trial.log_variance is not None
    arms, counts = np.array([1.0 - trial.arm, trial.arm]), np.bincount(trial.arm)
    with np.errstate(all="ignore"):
        sizes = arms.sum(axis=-1, keepdims=True)
        outcome, score = (_by_arm(values, None, arms, counts, sizes) for values in (trial.outcome, trial.score))
        unadjusted = _difference(outcome, arms, sizes, kind)
        procova, residuals = _adjusted(outcome, score, None, counts, sizes, kind)
        q, moderate = _weights(residuals, trial.log_variance, residual_floor)
        sizes = np.matvec(q, arms)
        outcome, score = (_by_arm(values, q, arms, counts, sizes) for values in (trial.outcome, trial.score))
        weighted, _ = _adjusted(outcome, score, q, counts, sizes, kind)
    safe = procova.defined & weighted.defined & moderate
    return {
        UNADJUSTED.name: unadjusted,
        PROCOVA.name: procova,
        WEIGHTED.name: Batch(weighted.estimate, weighted.variance, weighted.df, safe),
    }


def _by_arm(values: Array, q: Array | None, arms: Array, counts: Index, sizes: Array) -> _Arms:
    means = np.matvec(values if q is None else q * values, arms) / sizes
    fitted = means.T.repeat(counts, axis=-1)
    return _Arms(means, np.subtract(values, fitted, out=fitted))


def _difference(outcome: _Arms, arms: Array, sizes: Array, kind: StandardError) -> Batch:
    """The difference in means. Everyone in an arm has the same leverage, so sums by arm are enough."""
    n = arms.shape[-1]
    squares = np.matvec(np.square(outcome.deviations), arms)
    total = squares.sum(axis=0)
    if kind == "model":
        variance = total / (n - 2) * (1 / sizes).sum()
    else:
        inflation = {"HC0": 1.0, "HC1": n / (n - 2), "HC2": 1 / (1 - 1 / sizes), "HC3": (1 - 1 / sizes) ** -2}[kind]
        variance = (squares * (inflation / sizes**2)).sum(axis=0)
    return Batch(_SIGNS @ outcome.means, variance, n - 2, _keeps_digits(total, total, outcome, sizes))


def _adjusted(
    outcome: _Arms, score: _Arms, q: Array | None, counts: Index, sizes: Array, kind: StandardError
) -> tuple[Batch, Array]:
    """The effect adjusted for the score, and the residuals, which overwrite the outcome's deviations."""
    n, x = score.deviations.shape[-1], score.deviations
    qx = x if q is None else q * x
    spread = dot(qx, x)
    slope = dot(qx, outcome.deviations) / spread
    imbalance = _SIGNS @ score.means
    residuals = np.subtract(outcome.deviations, x * slope[:, None], out=outcome.deviations)
    scaled = residuals if q is None else q * residuals
    total = dot(scaled, residuals)
    safe = _keeps_digits(total, total + slope**2 * spread, outcome, sizes) & _keeps_digits(spread, spread, score, sizes)
    if kind == "model":
        variance = total / (n - 3) * ((1 / sizes).sum(axis=0) + imbalance**2 / spread)
    else:
        tilt = imbalance / spread  # taken out of the influence, which saves a pass over the block
        influence = (_SIGNS / (sizes * tilt).T).repeat(counts, axis=-1)
        influence -= x
        influence *= scaled
        if kind in ("HC2", "HC3"):
            shares = (1 / sizes.T).repeat(counts, axis=-1)
            room = 1 - (shares if q is None else q * shares) - qx * x / spread[:, None]
            safe &= room.min(axis=-1) > _SAFE_SHARE
            influence /= room if kind == "HC3" else np.sqrt(room)
        variance = tilt**2 * dot(influence, influence) * (n / (n - 3) if kind == "HC1" else 1.0)
    return Batch(_SIGNS @ outcome.means - slope * imbalance, variance, n - 3, safe & (variance > 0)), residuals


def _keeps_digits(left: Array, within: Array, column: _Arms, sizes: Array) -> Mask:
    """Whether `left` is a fair share of a column's sum of squares about zero, which is `within` its arms and more."""
    return np.asarray(left > _SAFE_SHARE * (within + dot(sizes.T, column.means.T**2)))


def _weights(residuals: Array, log_variance: Array, residual_floor: float) -> tuple[Array, Mask]:
    """q from the PROCOVA fit's residuals, which are overwritten, and whether the weights are moderate."""
    n, ones = residuals.shape[-1], np.ones(residuals.shape[-1])
    squares = np.square(residuals, out=residuals)
    np.maximum(squares, residual_floor**2 / n * (squares @ ones)[:, None], out=squares)
    logs = np.log(squares, out=squares)
    mean, about_zero = log_variance @ ones / n, dot(log_variance, log_variance)
    scatter = about_zero - n * mean**2
    gamma1 = (dot(log_variance, logs) - mean * (logs @ ones)) / scatter
    varies = scatter > n * _SAFE_SHARE**2 + _SAFE_SHARE * about_zero
    log_q = np.multiply(log_variance, -gamma1[:, None], out=logs)
    return np.exp(log_q, out=log_q), varies & (gamma1**2 * scatter < n * _SAFE_SPREAD)
