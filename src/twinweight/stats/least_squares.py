"""The one least-squares core. It takes leading batch axes, and reports trouble instead of raising it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twinweight.stats.arrays import Array, Mask, dot

ALIASED = 1e-7
"""A column is redundant when the earlier ones leave less than this share of its length."""
PERFECT = 1e-10
"""A fit is perfect when its residuals are shorter than this share of the centred outcome."""
ROUNDING = 1e-14
"""Variation below this share of a column's mean is rounding, and the column is constant."""


@dataclass(frozen=True)
class LeastSquares:
    """A fit with k columns: the intercept, then the given columns centred at their unweighted means."""

    coefficients: Array
    """(k,). The intercept is the fitted value at `centre`."""
    centre: Array
    """(k - 1,)."""
    residuals: Array
    """(n,), unscaled."""
    scaled_residuals: Array
    """(n,), times the square roots of the weights."""
    basis: Array
    """(k, n). Q' of the QR decomposition of the scaled design. An aliased column has a row of zeros."""
    inverse_triangle: Array
    """(k, k). The inverse of R."""
    aliased: Mask
    """(k,). Columns that the earlier ones determine. Their coefficients are zero."""
    total_squares: Array
    """(). The weighted sum of squares about the weighted mean."""
    residual_squares: Array
    """()."""
    perfect: Mask
    """()."""

    @property
    def n(self) -> int:
        return int(self.basis.shape[-1])

    @property
    def df(self) -> int:
        return self.n - int(self.basis.shape[-2])

    @property
    def r_squared(self) -> Array:
        unexplained = self.residual_squares / np.where(self.total_squares > 0, self.total_squares, 1.0)
        return np.where(self.total_squares > 0, np.maximum(1 - unexplained, 0.0), 0.0)

    @cached_property
    def leverage(self) -> Array:
        return np.asarray(np.einsum("...kn,...kn->...n", self.basis, self.basis))


def least_squares(columns: Array, outcome: Array, weights: Array | None = None) -> LeastSquares:
    """Regress `outcome` (n,) on an intercept and `columns` (k - 1, n), by QR on centred, scaled columns."""
    centre = columns.mean(axis=-1)
    level = outcome.mean(axis=-1)
    root = np.ones(outcome.shape[-1]) if weights is None else np.sqrt(weights)
    batch = np.broadcast_shapes(columns.shape[:-2], root.shape[:-1])
    basis = np.empty((*batch, columns.shape[-2] + 1, outcome.shape[-1]))
    basis[..., 0, :] = root
    np.subtract(columns, centre[..., None], out=basis[..., 1:, :])
    response = outcome - level[..., None]
    if weights is not None:
        basis[..., 1:, :] *= root[..., None, :]
        response = response * root
    total_weight = dot(root, root)
    triangle, aliased = _orthonormalize(basis, (ROUNDING * centre) ** 2 * total_weight[..., None])

    projection = np.matvec(basis, response)
    scaled_residuals = response - np.vecmat(projection, basis)
    inverse = np.asarray(np.linalg.inv(triangle), dtype=np.float64)
    coefficients = np.matvec(inverse, projection)
    coefficients[..., 0] += level
    residual_squares = dot(scaled_residuals, scaled_residuals)
    total_squares = residual_squares + dot(projection[..., 1:], projection[..., 1:])
    return LeastSquares(
        coefficients=coefficients,
        centre=centre,
        residuals=scaled_residuals if weights is None else scaled_residuals / root,
        scaled_residuals=scaled_residuals,
        basis=basis,
        inverse_triangle=inverse,
        aliased=aliased,
        total_squares=total_squares,
        residual_squares=residual_squares,
        perfect=residual_squares <= PERFECT**2 * total_squares + (ROUNDING * level) ** 2 * total_weight,
    )


def _orthonormalize(basis: Array, rounding: Array) -> tuple[Array, Mask]:
    """Turn the rows of `basis` into Q' in place; return R and the aliased rows.

    Gram-Schmidt done twice is as accurate as Householder's method (Giraud, Langou and Rozložník 2005).
    Unlike LAPACK's routines, it is quick on a batch of narrow matrices and leaves later columns
    untouched by a redundant one.
    """
    k = basis.shape[-2]
    triangle = np.zeros((*basis.shape[:-2], k, k))
    aliased = np.zeros((*basis.shape[:-2], k), dtype=bool)
    for j in range(k):
        column, earlier = basis[..., j, :], basis[..., :j, :]
        squares = dot(column, column)
        if j:
            negligible = ALIASED**2 * squares + rounding[..., j - 1]
            for _ in range(2):
                overlap = np.matvec(earlier, column)
                column -= np.vecmat(overlap, earlier)
                triangle[..., :j, j] += overlap
            squares = dot(column, column)
            aliased[..., j] = squares <= negligible
        length = np.sqrt(np.where(aliased[..., j], 1.0, squares))
        column *= (~aliased[..., j] / length)[..., None]
        triangle[..., j, j] = length
    return triangle, aliased
