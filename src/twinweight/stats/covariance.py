"""Model-based and heteroskedasticity-consistent covariances of linear contrasts."""

import numpy as np

from twinweight.stats.arrays import Array, Mask
from twinweight.stats.least_squares import LeastSquares
from twinweight.stats.options import StandardError

FULL_LEVERAGE = 1e-8
"""A leverage within this of 1 counts as 1."""
LEVERAGE_POWERS = {"HC0": 0, "HC1": 0, "HC2": 0.5, "HC3": 1}
"""Each sandwich divides a residual by this power of 1 - h."""


def reach(fit: LeastSquares, contrasts: Array) -> Array:
    """L B ṽ (c, n): how far each participant's scaled outcome moves the rows L of `contrasts` (c, k)."""
    return np.asarray((contrasts @ fit.inverse_triangle) @ fit.basis)


def influence(fit: LeastSquares, contrasts: Array) -> Array:
    """φ (c, n): each participant's term L B ṽ r in the sandwich."""
    return reach(fit, contrasts) * fit.scaled_residuals[..., None, :]


def covariance(fit: LeastSquares, contrasts: Array, kind: StandardError) -> Array:
    """The covariance (c, c) of `contrasts` (c, k) times the coefficients."""
    if kind == "model":
        root = contrasts @ fit.inverse_triangle
        return np.asarray(root @ root.mT * (fit.residual_squares / fit.df)[..., None, None])
    terms = influence(fit, contrasts)
    if power := LEVERAGE_POWERS[kind]:
        terms /= (room(fit) ** power)[..., None, :]
    sandwich = np.asarray(np.vecdot(terms[..., :, None, :], terms[..., None, :, :]))
    return sandwich * (fit.n / fit.df) if kind == "HC1" else sandwich


def full_leverage(fit: LeastSquares) -> Mask:
    """The participants (n,) whose residual is zero whatever their outcome, such as a site's only one."""
    return fit.leverage >= 1 - FULL_LEVERAGE


def room(fit: LeastSquares) -> Array:
    """1 - h (n,), to divide a residual by. It is infinite at a leverage of 1, where the quotient is zero."""
    return np.where(full_leverage(fit), np.inf, 1 - fit.leverage)
