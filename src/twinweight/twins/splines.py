"""Penalized linear and spline models. Each term has its own penalty, chosen by marginal likelihood."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.linalg import lapack
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import GammaRegressor, Ridge

from twinweight.stats.arrays import Array, Index, centred
from twinweight.twins.predictor import Predictor, Spline, blend, corners

Loss = Literal["squared_error", "gamma"]
"""Squared error predicts the target. Gamma predicts the logarithm of its mean, for a target whose mean is near 1."""

MOST_KNOTS, SURFACE_KNOTS, MOST_SURFACES = 14, 6, 12
_BASIS_BUDGET = 450
"""With many covariates each gets fewer knots, so that all bends together take about this many coefficients."""
_ROUNDS, _NEGLIGIBLE_DF = 15, 0.02


@dataclass(frozen=True)
class Term:
    """Shapes on one grid of knots. Terms of the same `family` share a penalty."""

    family: tuple[object, ...]
    columns: tuple[int, ...]
    knots: tuple[tuple[float, ...], ...]
    shapes: Array
    """(shapes, grid points)."""

    def basis(self, columns: Array) -> Array:
        return sum(
            (self.shapes[:, at] * share for at, share in corners(columns, self.columns, self.knots)), np.zeros(1)
        )


def fit_linear(columns: Array, target: Array, loss: Loss) -> Predictor:
    """A ridge regression, with one penalty for all columns."""
    grids = {column: _knots(values, 2) for column, values in enumerate(columns)}
    terms = [Term(("line",), (column,), (grid,), _shapes(grid)) for column, grid in grids.items() if len(grid) > 1]
    return _fit(terms, columns, target, loss)


def fit_splines(columns: Array, target: Array, loss: Loss, owners: Sequence[int]) -> Predictor:
    """A curve for each column, and a surface for each pair that interacts. `owners` gives each column's covariate."""
    count = max(3, min(MOST_KNOTS, len(target) // 20, 2 + _BASIS_BUDGET // len(set(owners))))
    terms = []
    for column, values in enumerate(columns):
        if len(grid := _knots(values, count)) > 1:
            shapes = _shapes(grid)
            family = ("line", column) if len(grid) > 2 else ("levels", owners[column])
            terms.append(Term(family, (column,), (grid,), shapes[:1]))
            if len(grid) > 2:
                terms.append(Term(("bends", column), (column,), (grid,), shapes[1:]))
    if not terms:
        return _fit(terms, columns, target, loss)
    terms, _, residuals = _choose_penalties(terms, columns, _symmetric(target, loss))
    for pair in _interacting_pairs(columns, residuals, owners):
        grids = tuple(_knots(columns[column], min(count, SURFACE_KNOTS)) for column in pair)
        shapes = np.asarray(np.kron(*map(_shapes, grids)), dtype=np.float64)
        terms.append(Term(("product", pair), pair, grids, shapes[:1]))
        if len(shapes) > 1:
            terms.append(Term(("surface", pair), pair, grids, shapes[1:]))
    return _fit(terms, columns, target, loss)


def _fit(terms: list[Term], columns: Array, target: Array, loss: Loss) -> Predictor:
    if not terms:
        return Predictor(float(np.log(target.mean()) if loss == "gamma" else target.mean()))
    terms, penalties, _ = _choose_penalties(terms, columns, _symmetric(target, loss))
    terms = [
        Term(term.family, term.columns, term.knots, term.shapes / np.sqrt(penalty))
        for term, penalty in zip(terms, penalties, strict=True)
    ]
    return export_regression(fit_regression(terms, columns, target, loss), terms)


def fit_regression(terms: Sequence[Term], columns: Array, target: Array, loss: Loss) -> Any:
    """The scikit-learn fit with a penalty of 1 on each shape."""
    design = basis(terms, columns).T
    if loss == "squared_error":
        return Ridge(alpha=1.0, solver="cholesky", copy_X=False).fit(design, target)
    with warnings.catch_warnings():
        # A fit that stops short is judged like any other, by how it predicts out of fold.
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", RuntimeWarning)
        return GammaRegressor(alpha=1 / len(target), solver="newton-cholesky", tol=1e-6).fit(design, target)


def export_regression(regression: Any, terms: Sequence[Term]) -> Predictor:
    ends = np.cumsum([len(term.shapes) for term in terms])
    splines = tuple(
        Spline(term.columns, term.knots, tuple((coefficients @ term.shapes).tolist()))
        for term, coefficients in zip(terms, np.split(regression.coef_, ends[:-1]), strict=True)
    )
    return blend([Predictor(float(regression.intercept_), splines)], [1.0])


def basis(terms: Sequence[Term], columns: Array) -> Array:
    """(shapes, n)."""
    return np.concatenate([term.basis(columns) for term in terms])


def _knots(values: Array, count: int) -> tuple[float, ...]:
    """Both ends and quantiles between them. Only the ends for an indicator, and one knot for a constant."""
    low, high = float(values.min()), float(values.max())
    if high - low < 1e-9:
        return (low,)
    inside = values[(values > low) & (values < high)]
    if count == 2 or not len(inside):
        return (low, high)
    # Evenly spaced quantiles leave the tails, where curves often bend most, to a single straight piece.
    shares = (1 - np.cos(np.linspace(0, np.pi, count)[1:-1])) / 4 + np.linspace(0, 0.5, count)[1:-1]
    return (low, *np.unique(np.quantile(inside, shares, method="nearest")).tolist(), high)


def _shapes(knots: Sequence[float]) -> Array:
    """A line, then a bend at each inner knot, opening away from the middle one. Each is given at the knots."""
    grid, middle = np.array(knots), len(knots) // 2
    bends = [np.maximum((grid - grid[at]) * (1 if at >= middle else -1), 0) for at in range(1, len(grid) - 1)]
    return np.array([grid - (grid[middle] if len(grid) > 2 else grid.mean()), *bends])


def _symmetric(target: Array, loss: Loss) -> Array:
    """A target on which least squares picks sound penalties.

    A squared residual is too skewed. Its logarithm, eased away from zero, has much the ratio of signal to noise
    that the gamma fit sees, and so calls for the same penalties.
    """
    return np.log(target + 0.1 * target.mean()) if loss == "gamma" else target


def _choose_penalties(terms: list[Term], columns: Array, target: Array) -> tuple[list[Term], Array, Array]:
    """MacKay's updates: λ = σ² df / |β|² for each family. Return the terms that matter, their λ, and the residuals.

    Lines always stay, so that the mean differs between participants and PROCOVA can be fitted.
    """
    design, response, n = basis(terms, columns), centred(target), len(target)
    design -= design.mean(axis=1, keepdims=True)
    gram, moments, total = design @ design.T, design @ response, float(response @ response)
    numbers: dict[tuple[object, ...], int] = {}
    of_term = np.array([numbers.setdefault(term.family, len(numbers)) for term in terms])
    of_shape: Index = np.repeat(of_term, [len(term.shapes) for term in terms])
    kept = np.ones(len(numbers), dtype=bool)
    always = np.array([family[0] in ("line", "levels") for family in numbers])
    penalty = np.full(len(numbers), np.sqrt(n))
    for _ in range(_ROUNDS):
        active = np.flatnonzero(kept[of_shape])
        family, inner = of_shape[active], gram[np.ix_(active, active)]
        root, _ = lapack.dtrtri(np.linalg.cholesky(inner + np.diag(penalty[family])), lower=1)
        coefficients = root.T @ (root @ moments[active])
        df = np.bincount(family, 1 - penalty[family] * (root * root).sum(axis=0), len(numbers))
        size = np.bincount(family, coefficients**2, len(numbers))
        squares = total - coefficients @ (2 * moments[active] - inner @ coefficients)
        noise = max(squares, 0.0) / max(n - 1 - df.sum(), 1.0)
        penalty = np.clip(noise * np.maximum(df, 1e-12) / np.maximum(size, 1e-100), 1e-7 * n, 1e3 * n)
        kept &= always | (df > _NEGLIGIBLE_DF)
    everywhere = np.zeros(len(design))
    everywhere[active] = coefficients
    chosen = [term for term, number in zip(terms, of_term, strict=True) if kept[number]]
    return chosen, penalty[of_term[kept[of_term]]], response - everywhere @ design


def _interacting_pairs(columns: Array, residuals: Array, owners: Sequence[int]) -> list[tuple[int, int]]:
    """The pairs whose products, of values or of distances from the mean, follow the residuals beyond chance."""
    p = len(columns)
    deviations = np.clip(centred(columns), -3, 3)
    probes = centred(np.concatenate([deviations, np.abs(deviations)]))
    weighted = probes * residuals
    score = (weighted @ probes.T) ** 2 / np.maximum(weighted**2 @ (probes**2).T, 1e-12)
    strongest = score.reshape(2, p, 2, p).max(axis=(0, 2))
    varies = np.ptp(columns, axis=1) >= 1e-9
    eligible = np.triu(np.not_equal.outer(owners, owners) & np.outer(varies, varies))
    first, second = np.nonzero(eligible & (strongest > 2 * np.log(4 * max(eligible.sum(), 4))))
    order = np.argsort(-strongest[first, second], kind="stable")[:MOST_SURFACES]
    return [(int(first[at]), int(second[at])) for at in order]
