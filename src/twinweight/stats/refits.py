"""A quick route to the fits of resampled trials: no interactions, and the paper's weights.

Every draw of one trial has the same participants, so their columns are made orthonormal once, and each draw's normal
equations are sums of stored products. The tests hold this equal to `fit_model`, and any draw near one of that
function's limits is left to it.
"""

from dataclasses import dataclass

import numpy as np

from twinweight.stats.arrays import Array, Mask, centred, dot
from twinweight.stats.inference import Batch
from twinweight.stats.least_squares import least_squares
from twinweight.stats.methods import ANCOVA, PROCOVA, UNADJUSTED, WEIGHTED
from twinweight.stats.options import Model
from twinweight.stats.skedastic import spread
from twinweight.stats.trial import Trial, design

_SAFE_SHARE = 1e-4
"""What a step must leave of a length, a sum of squares or a leverage of 1, for this route to keep its digits."""
_ZERO_SQUARE = 1e-16
"""A squared residual below this share of their mean may be that of a leverage of 1."""
_MOST_PRODUCTS = 4_000_000


def covers(model: Model) -> bool:
    """Any model that is not listed here is left to `fit_model`."""
    return model.is_plain(UNADJUSTED, ANCOVA, PROCOVA, WEIGHTED)


@dataclass(frozen=True)
class _Solution:
    coefficients: Array
    inverse: Array
    residuals: Array
    safe: Mask


class Refits:
    """Refits `trial` with other counts of its participants, or with other labels for the arm `relabelled`.

    A draw that is not `defined` here needs `fit_model`.
    """

    def __init__(self, trial: Trial, model: Model, relabelled: int | None = None) -> None:
        self._model, self._n = model, trial.n
        columns = design(trial, model)
        if relabelled:
            columns = np.delete(columns, relabelled - 1, axis=0)
        fit = least_squares(columns, trial.outcome)
        p, weighted = len(fit.basis), model.row.weights is not None
        lengths = np.linalg.norm(centred(columns), axis=-1) + _SAFE_SHARE * np.abs(fit.centre) * np.sqrt(trial.n)
        self.applies = bool(
            covers(model)
            and p * p * trial.n <= _MOST_PRODUCTS
            and not fit.aliased.any()
            and (lengths * np.diagonal(fit.inverse_triangle)[1:] * _SAFE_SHARE < 1).all()
            and fit.residual_squares > _SAFE_SHARE**2 * dot(trial.outcome, trial.outcome)
        )
        if not self.applies:
            return
        # What the fixed columns explain of the outcome is the same in every draw, so it is taken out first.
        self._basis, self._outcome = fit.basis * np.sqrt(trial.n), fit.residuals
        self._with_outcome = np.vstack([self._basis, self._outcome])
        rows, cols = np.triu_indices(p + 1)
        self._products = self._with_outcome[rows] * self._with_outcome[cols]
        self._product_at = np.empty((p + 1, p + 1), dtype=np.intp)
        self._product_at[rows, cols] = self._product_at[cols, rows] = np.arange(len(rows))
        arms = slice(1, 1 + trial.treatments)
        self._contrasts = np.eye(1, p + 1, p) if relabelled else fit.inverse_triangle[arms] * np.sqrt(trial.n)
        self._explained = np.zeros(1) if relabelled else fit.coefficients[arms]
        self._log_spread = spread(trial.log_variance) if weighted and trial.log_variance is not None else None

    def counted(self, counts: Array) -> Batch:
        """Every treatment's effect, where each participant occurs `counts` (draws, n) times, n in all."""
        return self._refit(counts, None)

    def relabelled(self, treated: Array) -> Batch:
        """The relabelled arm's effect, where its indicator is `treated` (draws, n)."""
        return self._refit(None, treated)

    def _refit(self, counts: Array | None, treated: Array | None) -> Batch:
        n, kind, q = self._n, self._model.standard_error, None
        with np.errstate(all="ignore"):
            weights = np.ones(n) if counts is None else counts
            fit = self._solve(weights, treated)
            safe = fit.safe
            if self._log_spread is not None:
                q, holds = self._weights(fit.residuals, weights, self._log_spread)
                weights = q if counts is None else counts * q
                fit = self._solve(weights, treated)
                safe = safe & holds & fit.safe
            df, directions = n - fit.inverse.shape[-1], self._contrasts @ fit.inverse
            squares = np.square(fit.residuals)
            squares *= weights
            variance = model_based = dot(directions, self._contrasts) * (squares.sum(axis=-1) / df)[:, None]
            if kind != "model":
                if q is not None:
                    squares *= q
                if kind in ("HC2", "HC3"):
                    room = 1 - self._quadratic(fit.inverse, treated) * (weights > 0) * (1.0 if q is None else q)
                    safe = safe & (room.min(axis=-1) > _SAFE_SHARE)
                    squares /= room * room if kind == "HC3" else room
                reach = self._fitted(directions, None if treated is None else treated[:, None])
                variance = dot(np.square(reach, out=reach), squares[:, None]) * (n / df if kind == "HC1" else 1.0)
            safe = safe & (variance > _SAFE_SHARE * model_based).all(axis=-1)
            return Batch(self._explained + np.matvec(self._contrasts, fit.coefficients), variance, df, safe)

    def _solve(self, weights: Array, treated: Array | None) -> _Solution:
        p = len(self._basis)
        sums = np.matvec(self._products, weights)[..., self._product_at]
        gram, moments = sums[..., :p, :p], sums[..., :p, p]
        if treated is not None:
            # The first row of the basis is all ones, and an indicator is its own square.
            arm = np.matvec(self._with_outcome, treated * weights)
            gram, moments = np.empty((len(arm), p + 1, p + 1)), np.empty((len(arm), p + 1))
            gram[:, :p, :p], gram[:, p, p] = sums[..., :p, :p], arm[:, 0]
            gram[:, p, :p] = gram[:, :p, p] = arm[:, :p]
            moments[:, :p], moments[:, p] = sums[..., :p, p], arm[:, p]
        try:
            inverse = np.asarray(np.linalg.inv(gram), dtype=np.float64)
        except np.linalg.LinAlgError:
            inverse = np.full_like(gram, np.nan)
        coefficients = np.matvec(inverse, moments)
        fitted = self._fitted(coefficients, treated)
        conditioned = np.abs(gram).max(axis=(-2, -1)) * np.abs(inverse).max(axis=(-2, -1)) * _SAFE_SHARE < 1
        imperfect = dot(coefficients, moments) < (1 - _SAFE_SHARE) * sums[..., p, p]
        return _Solution(coefficients, inverse, np.subtract(self._outcome, fitted, out=fitted), conditioned & imperfect)

    def _fitted(self, coefficients: Array, treated: Array | None) -> Array:
        fitted: Array = np.vecmat(coefficients[..., : len(self._basis)], self._basis)
        if treated is not None:
            fitted += coefficients[..., -1:] * treated
        return fitted

    def _quadratic(self, inverse: Array, treated: Array | None) -> Array:
        """v'Bv for each participant's row v."""
        p = len(self._basis)
        rows, cols = np.triu_indices(p)
        folded = np.zeros((len(inverse), len(self._products)))
        folded[:, self._product_at[rows, cols]] = inverse[:, rows, cols] * np.where(rows == cols, 1, 2)
        form: Array = np.vecmat(folded, self._products)
        if treated is not None:
            form += treated * (np.vecmat(2 * inverse[:, p, :p], self._basis) + inverse[:, p, p:])
        return form

    def _weights(self, residuals: Array, counts: Array, log_spread: Array) -> tuple[Array, Mask]:
        """q, up to a factor, from `residuals`, which are overwritten; and whether this route's variance model holds."""
        n, squares = self._n, np.square(residuals, out=residuals)
        total = dot(squares, counts)
        nobody_alone = squares.min(axis=-1) > _ZERO_SQUARE / n * total
        floor = self._model.weighting.residual_floor**2 / n * total
        logs = np.log(np.maximum(squares, floor[:, None], out=squares), out=squares)
        mean, second = dot(counts, log_spread) / n, dot(counts, log_spread * log_spread)
        scatter = second - n * mean * mean
        gamma1 = (dot(logs, counts * log_spread) - mean * dot(logs, counts)) / scatter
        q = np.exp(np.multiply(-gamma1[:, None], log_spread, out=logs), out=logs)
        return q, nobody_alone & (scatter > _SAFE_SHARE * second + n * _SAFE_SHARE**2)
