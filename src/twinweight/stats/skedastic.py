"""The variance model: squared residuals on the twin's log variance (Vanderbeek et al. 2023, section 3.1)."""

from dataclasses import dataclass

import numpy as np

from twinweight.stats.arrays import Array, Index, Mask, dot, mean_of
from twinweight.stats.covariance import full_leverage
from twinweight.stats.least_squares import LeastSquares, least_squares
from twinweight.stats.options import SkedasticFit, Weighting

CONSTANT = 1e-10
"""The twin's variance is constant when log s² has a range no wider than this."""
_NEWTON_STEPS, _NEWTON_TOLERANCE = 100, 1e-11


@dataclass(frozen=True)
class Skedastic:
    """Step 2 of the method, before any rule of the plan is applied."""

    gamma1: Array
    r_squared: Array
    """Of the log regression, whichever fit gave γ₁."""
    squares: Array
    """(n,). The squared residuals, floored."""
    floored: Index
    converged: Mask


def informative(procova: LeastSquares) -> Mask | None:
    """Those (n,) whose residual says something of their variance, or None for everyone: the `rows` below."""
    return ~alone if (alone := full_leverage(procova)).any() else None


def spread(log_variance: Array, rows: Mask | None = None) -> Array:
    """log s² about its mean at `rows`, and exactly zero where s² is constant there."""
    mean = mean_of(log_variance, rows)[..., None]
    counted = log_variance if rows is None else np.where(rows, log_variance, mean)
    return np.asarray((log_variance - mean) * (np.ptp(counted, axis=-1, keepdims=True) > CONSTANT))


def fit_skedastic(residuals: Array, log_spread: Array, rule: Weighting, rows: Mask | None = None) -> Skedastic:
    """Fit γ₁ to the floored squares of the `residuals` at `rows`."""
    raw = residuals * residuals
    floor = np.maximum(rule.residual_floor**2 * mean_of(raw, rows)[..., None], np.finfo(np.float64).tiny)
    squares = np.maximum(raw, floor)
    logs, floored = np.log(squares), raw < floor
    if rows is not None:
        # At the others' means a participant moves neither the line nor its R², and a batch keeps its shape.
        logs, log_spread, floored = (
            np.where(rows, logs, mean_of(logs, rows)[..., None]),
            log_spread * rows,
            floored & rows,
        )
    line = least_squares(log_spread[..., None, :], logs)
    gamma1 = line.coefficients[..., 1]
    converged = np.ones(gamma1.shape, dtype=bool)
    if rule.skedastic_fit == "gamma_glm":
        gamma1, converged = _gamma_slope(squares if rows is None else squares * rows, log_spread)
    return Skedastic(gamma1, line.r_squared, squares, np.asarray(floored.sum(axis=-1)), converged)


def weights(gamma1: Array, log_spread: Array) -> Array:
    """q = exp(-γ₁ (log s² - mean log s²))."""
    return np.exp(np.clip(-gamma1[..., None] * log_spread, -300, 300))


def intercept(
    squares: Array, log_variance: Array, gamma1: Array, kind: SkedasticFit, rows: Mask | None = None
) -> Array:
    """The γ₀ that best fits the `squares` at `rows`, given γ₁."""
    if kind == "gamma_glm":
        at_mean = np.log(mean_of(squares * weights(gamma1, spread(log_variance, rows)), rows))
    else:
        at_mean = mean_of(np.log(squares), rows)
    return np.asarray(at_mean - gamma1 * mean_of(log_variance, rows))


def _gamma_slope(squares: Array, log_spread: Array) -> tuple[Array, Mask]:
    """The gamma log-link estimate, which minimizes log Σ e² exp(-γ₁ u) over γ₁ for centred u.

    That function is convex, so Newton's method finds the minimum once its steps are kept short and inside
    the bracket that the signs of the earlier gradients give.
    """
    scale = np.sqrt((log_spread**2).mean(axis=-1))
    scale = np.where(scale > 0, scale, 1.0)
    u = log_spread / scale[..., None]
    slope = np.zeros(np.broadcast_shapes(squares.shape, u.shape)[:-1])
    low, high = slope - np.inf, slope + np.inf
    converged = np.zeros(slope.shape, dtype=bool)
    for _ in range(_NEWTON_STEPS):
        tilted = squares * weights(slope, u)
        tilted /= tilted.sum(axis=-1, keepdims=True)
        pull = dot(tilted, u)
        curvature = np.maximum(dot(tilted, u * u) - pull**2, 1e-12)
        step = np.clip(pull / curvature, -1, 1)
        low, high = np.where(pull > 0, slope, low), np.where(pull < 0, slope, high)
        small = np.abs(step) < _NEWTON_TOLERANCE
        inside = small | ((low < slope + step) & (slope + step < high))
        middle = (np.maximum(low, slope - 1) + np.minimum(high, slope + 1)) / 2
        slope = np.where(converged, slope, np.where(inside, slope + step, middle))
        converged |= small
        if converged.all():
            break
    return slope / scale, converged
