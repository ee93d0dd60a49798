"""The theory of Vanderbeek et al. 2023, corrected where `docs/paper.md` says so.

`columns` (p, n) are the design's columns after the intercept, the arm first. `variance` (n,) is the true σ² of each
participant, `log_variance` (n,) the twin's log s², and `fitted_variance` (n,) the limit G of the fitted variance model.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from twinweight.errors import InputError
from twinweight.stats.arrays import Array
from twinweight.stats.covariance import FULL_LEVERAGE
from twinweight.stats.least_squares import LeastSquares, least_squares
from twinweight.stats.skedastic import CONSTANT

LOG_CHI2_MEAN = -(np.euler_gamma + math.log(2))
"""The mean of log χ²₁, about -1.2704."""
MOST_RESIDUALS = 4_000
"""The largest n of `residual_moments`, whose three n × n matrices then take 384 MB."""
_BLOCK_CELLS = 1_000_000


@dataclass(frozen=True)
class ResidualMoments:
    """Moments of the least-squares residuals e, which have mean zero, given the design."""

    covariance: Array
    """(n, n). Of e."""
    squares_mean: Array
    """(n,). Of e²."""
    squares_covariance: Array
    """(n, n)."""
    log_squares_mean: Array
    """(n,). Of log e²."""
    log_squares_covariance: Array
    """(n, n)."""


@dataclass(frozen=True)
class AsymptoticCovariances:
    """The limits (p + 1, p + 1) of n Cov(β̂): the intercept, then `columns`."""

    procova: Array
    weighted_procova: Array

    @property
    def variance_reduction(self) -> float:
        """η in full: the share of PROCOVA's variance of the arm's coefficient that weighting removes."""
        return float(1 - self.weighted_procova[1, 1] / self.procova[1, 1])


def residual_moments(columns: ArrayLike, variance: ArrayLike) -> ResidualMoments:
    """Section 2.4, for independent normal errors and n up to `MOST_RESIDUALS`."""
    residuals = _Residuals(columns, variance)
    if residuals.n > MOST_RESIDUALS:
        raise InputError(
            f"residual_moments returns n × n matrices and takes at most {MOST_RESIDUALS:,} participants, not "
            f"{residuals.n:,}. gamma_mean and gamma_covariance take any number."
        )
    everyone = slice(0, residuals.n)
    covariance = residuals.covariance(everyone)
    return ResidualMoments(
        covariance=covariance,
        squares_mean=residuals.variance,
        squares_covariance=2 * covariance**2,
        log_squares_mean=np.log(residuals.variance) + LOG_CHI2_MEAN,
        log_squares_covariance=residuals.log_squares_covariance(everyone),
    )


def gamma_mean(columns: ArrayLike, variance: ArrayLike, log_variance: ArrayLike) -> Array:
    """Proposition 1: the mean of (γ̂₀, γ̂₁), given the design and the twins, for normal errors."""
    residuals = _Residuals(columns, variance)
    return np.asarray(_line(log_variance, residuals.n) @ (np.log(residuals.variance) + LOG_CHI2_MEAN))


def gamma_covariance(columns: ArrayLike, variance: ArrayLike, log_variance: ArrayLike) -> Array:
    """Proposition 2, corrected: the covariance (2, 2) of (γ̂₀, γ̂₁), which is (U'U)⁻¹U' Cov(log e²) U(U'U)⁻¹.

    The middle matrix is made a few rows at a time, so time grows with n² and memory only with n.
    """
    residuals = _Residuals(columns, variance)
    line, step = _line(log_variance, residuals.n), max(1, _BLOCK_CELLS // residuals.n)
    total = np.zeros((2, 2))
    for start in range(0, residuals.n, step):
        rows = slice(start, min(start + step, residuals.n))
        total += line[:, rows] @ residuals.log_squares_covariance(rows) @ line.T
    return total


def gamma_limit(variance: ArrayLike, log_variance: ArrayLike) -> Array:
    """Proposition 3: the limit of (γ̂₀, γ̂₁) in trials drawn from this population, for normal errors."""
    sigma2 = _variances("variance", variance)
    return np.asarray(_line(log_variance, sigma2.size) @ (np.log(sigma2) + LOG_CHI2_MEAN))


def asymptotic_covariances(
    columns: ArrayLike, variance: ArrayLike, fitted_variance: ArrayLike
) -> AsymptoticCovariances:
    """Section 3.3 in full: E[vv'/G]⁻¹ E[σ²vv'/G²] E[vv'/G]⁻¹ over this population, with G = 1 for PROCOVA."""
    sigma2 = _variances("variance", variance, zero=True)
    fitted = _variances("fitted_variance", fitted_variance, sigma2.size)

    def sandwich(weights: Array) -> Array:
        fit = _design(columns, weights)
        loadings = fit.inverse_triangle @ fit.basis
        loadings[0] -= fit.centre @ loadings[1:]  # the intercept of the columns as given, not centred
        return np.asarray(fit.n * (loadings * (sigma2 * weights)) @ loadings.T)

    return AsymptoticCovariances(sandwich(np.ones(sigma2.size)), sandwich(fitted.min() / fitted))


def simplified_variance_reduction(variance: ArrayLike, fitted_variance: ArrayLike) -> float:
    """Section 3.3 simplified, corrected: η = 1 - E[σ²/G²] / (E[1/G]² E[σ²]) over this population."""
    sigma2 = _variances("variance", variance, zero=True)
    fitted = _variances("fitted_variance", fitted_variance, sigma2.size)
    q = fitted.min() / fitted
    return float(1 - np.mean(sigma2 * q**2) / (q.mean() ** 2 * sigma2.mean()))


def lognormal_variance_reduction(gamma1: float, log_variance_sd: float) -> float:
    """η = 1 - exp(-γ₁² Var log s²), when log s² is normal and the rest of log σ² is independent of it."""
    if not math.isfinite(gamma1):
        raise InputError(f"gamma1 must be a finite number, not {gamma1}.")
    if not 0 <= log_variance_sd < math.inf:
        raise InputError(f"log_variance_sd must be a finite number, zero or more, not {log_variance_sd}.")
    spread = gamma1 * log_variance_sd
    return -math.expm1(-spread * spread)


class _Residuals:
    """Cov(e) = (I - H) Σ (I - H), held as Σ + left' right with two (2k, n) factors."""

    def __init__(self, columns: ArrayLike, variance: ArrayLike) -> None:
        self.sigma2 = _variances("variance", variance)
        self.n = self.sigma2.size
        fit = _design(columns, np.ones(self.n))
        if (exact := np.flatnonzero(fit.leverage >= 1 - FULL_LEVERAGE)).size:
            raise InputError(
                f"columns fit the participant at index {exact[0]} exactly, so that residual is zero and has no "
                "logarithm. Give more participants or fewer columns."
            )
        basis, scaled = fit.basis, fit.basis * self.sigma2
        self.left = np.vstack([basis, scaled])
        self.right = np.vstack([scaled @ basis.T @ basis - scaled, -basis])
        self.variance: Array = self.sigma2 + (self.left * self.right).sum(axis=0)

    def covariance(self, rows: slice) -> Array:
        block: Array = self.left[:, rows].T @ self.right
        np.fill_diagonal(block[:, rows], self.variance[rows])
        return block

    def log_squares_covariance(self, rows: slice) -> Array:
        """Cov(log eᵢ², log eⱼ²) = 2 arcsin²(ρᵢⱼ), which is π²/2 on the diagonal."""
        block, sd = self.covariance(rows), np.sqrt(self.variance)
        block /= sd
        block /= sd[rows, None]
        np.fill_diagonal(block[:, rows], 1)
        np.arcsin(np.clip(block, -1, 1, out=block), out=block)
        block *= block
        block *= 2
        return block


def _line(log_variance: ArrayLike, n: int) -> Array:
    """(U'U)⁻¹U' (2, n), for the rows (1, log s²) of U."""
    values = _vector("log_variance", log_variance, n)
    if np.ptp(values) <= CONSTANT:
        raise InputError("log_variance is constant, so γ₁ is not defined. Give twins whose variances differ.")
    spread = values - values.mean()
    slope = spread / (spread @ spread)
    return np.vstack([1 / n - values.mean() * slope, slope])


def _design(columns: ArrayLike, weights: Array) -> LeastSquares:
    matrix, n = np.atleast_2d(_numbers("columns", columns)), weights.size
    if matrix.ndim != 2 or matrix.shape[1] != n or not len(matrix):
        raise InputError(
            f"columns has shape {matrix.shape}, but must be (p, {n}): a row for each column of the design, the arm "
            "first, and an entry for each participant."
        )
    fit = least_squares(matrix, np.zeros(n), weights)
    if fit.aliased.any():
        raise InputError(
            f"columns[{np.argmax(fit.aliased) - 1}] is constant or follows from the columns before it. Leave it out; "
            "the intercept is added for you."
        )
    return fit


def _variances(name: str, values: ArrayLike, n: int | None = None, *, zero: bool = False) -> Array:
    """`zero` allows some zeros, for squared residuals that stand in for σ²."""
    vector = _vector(name, values, n)
    bad = vector < 0 if zero and vector.any() else vector <= 0
    if bad.any():
        raise InputError(f"{name} must be positive, but is {vector[bad][0]:g} at index {np.argmax(bad)}.")
    return vector


def _vector(name: str, values: ArrayLike, n: int | None) -> Array:
    vector = _numbers(name, values)
    if vector.ndim != 1 or vector.size < 2 or n not in (None, vector.size):
        raise InputError(
            f"{name} has shape {vector.shape}. Give one number for each of {n or 'two or more'} participants."
        )
    return vector


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} has rows of different lengths. Give an entry for each participant.") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers only, with none missing.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a missing or infinite value. Leave that participant out of every argument.")
    return array.astype(np.float64)
