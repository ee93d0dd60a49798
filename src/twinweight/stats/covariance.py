"""Model-based and heteroskedasticity-consistent covariances of linear contrasts."""

import numpy as np

from twinweight.stats.arrays import Array, Mask
from twinweight.stats.least_squares import LeastSquares
from twinweight.stats.options import StandardError

FULL_LEVERAGE = 1e-8
"""A leverage within this of 1 counts as 1."""


def influence(fit: LeastSquares, contrasts: Array) -> Array:
    """φ (c, n): each participant's term L B ṽ r in the sandwich, for the rows L of `contrasts` (c, k)."""
    return np.asarray((contrasts @ fit.inverse_triangle) @ fit.basis * fit.scaled_residuals[..., None, :])


def covariance(fit: LeastSquares, contrasts: Array, kind: StandardError) -> Array:
    """The covariance (c, c) of `contrasts` (c, k) times the coefficients."""
    if kind == "model":
        root = contrasts @ fit.inverse_triangle
        return np.asarray(root @ root.mT * (fit.residual_squares / fit.df)[..., None, None])
    terms = influence(fit, contrasts)
    if kind in ("HC2", "HC3"):
        room = np.maximum(1 - fit.leverage, FULL_LEVERAGE)[..., None, :]
        terms /= room if kind == "HC3" else np.sqrt(room)
    sandwich = np.asarray(np.vecdot(terms[..., :, None, :], terms[..., None, :, :]))
    return sandwich * (fit.n / fit.df) if kind == "HC1" else sandwich


def full_leverage(fit: LeastSquares, kind: StandardError) -> Mask:
    """The participants (n,) whose leverage of 1 leaves this kind of error undefined."""
    if kind in ("HC2", "HC3"):
        return fit.leverage >= 1 - FULL_LEVERAGE
    return np.zeros(fit.n, dtype=bool)
