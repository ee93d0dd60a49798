"""One outcome's twin: candidate models stacked by cross-validation, first for the mean and then for the variance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize, nnls

from twinweight.stats.arrays import Array, Index, Mask, centred
from twinweight.twins.boosting import boost
from twinweight.twins.predictor import Moments, Predictor, blend
from twinweight.twins.splines import Loss, fit_linear, fit_splines

FOLDS = 5
CANDIDATES = ("linear", "splines", "boosted")
FEWEST_FOR_TREES = 400
_SMALLEST_SQUARE = 1e-6
"""As a share of the mean squared residual. The gamma loss cannot take a zero."""
_TAIL, _WIDEST = 0.005, 7.0
"""log s² is held within these quantiles of the controls', and this near its level, so that no weight is absurd."""


@dataclass(frozen=True)
class Stacked:
    twin: Moments
    mean_weights: dict[str, float]
    variance_weights: dict[str, float]
    """Empty if the variance is constant."""
    residual_variance: float
    """The mean squared residual out of fold."""


class Stacker:
    """Fits twins to the controls of one outcome, with or without one of the folds.

    A twin without a fold chooses its penalties, its stacking weights and whether its variance is constant from
    the other folds alone. Its predictions for that fold are therefore out of sample in every respect.
    """

    def __init__(
        self, columns: Array, owners: Sequence[int], outcome: Array, seed: int, tick: Callable[[], None] = lambda: None
    ) -> None:
        self.columns, self.owners, self.outcome, self.seed, self.tick = columns, owners, outcome, seed, tick
        self.fold: Index = np.random.default_rng(seed).permutation(len(outcome)) % FOLDS
        self._means: dict[frozenset[int], list[Predictor]] = {}

    def fit(self, without: int | None = None) -> Stacked:
        """Call `tick` once for each fold used, and once more, for the mean and again for the variance."""
        aside = frozenset(() if without is None else (without,))
        rows = self._outside(aside)
        columns, outcome, fold = self.columns[:, rows], self.outcome[rows], self.fold[rows]

        means = _out_of_fold(columns, fold, lambda k: self._mean_candidates(aside | {k}))
        mean_weights = _convex_weights(outcome - means)
        mean = blend(self._mean_candidates(aside), mean_weights.tolist())

        predicted = mean_weights @ means
        squares = (outcome - predicted) ** 2
        level = max(float(squares.mean()), 1e-12 * float(self.outcome.var()))
        ratios = np.maximum(squares / level, _SMALLEST_SQUARE)
        named = dict(zip(CANDIDATES, mean_weights.tolist(), strict=False))

        centre, scale = float(outcome.mean()), float(predicted.std()) or 1.0
        extended = np.vstack([columns, (predicted - centre) / scale])
        owners = [*self.owners, -1]

        def variance_candidates(k: int | None) -> list[Predictor]:
            candidates = self._candidates(extended[:, fold != k], owners, ratios[fold != k], "gamma")
            self.tick()
            return candidates

        logs = np.clip(_out_of_fold(extended, fold, variance_candidates), -_WIDEST, _WIDEST)
        weights, shift = _gamma_weights(ratios, logs)
        if not _gains(ratios, shift + weights @ logs):
            self.tick()
            return Stacked(Moments(mean, level, None, (0.0, 0.0), (0.0, 1.0)), named, {}, level)
        log_ratio = blend(variance_candidates(None), weights.tolist(), shift)
        low, high = np.clip(np.quantile(log_ratio(extended), [_TAIL, 1 - _TAIL]), -_WIDEST, _WIDEST).tolist()
        twin = Moments(mean, level, log_ratio, (low, high), (centre, scale))
        return Stacked(twin, named, dict(zip(CANDIDATES, weights.tolist(), strict=False)), level)

    def _outside(self, folds: frozenset[int]) -> Mask:
        return ~np.isin(self.fold, list(folds))

    def _mean_candidates(self, aside: frozenset[int]) -> list[Predictor]:
        """Kept, because the fit without folds j and k serves both the twin without j and the twin without k."""
        if aside not in self._means:
            rows = self._outside(aside)
            outcome = self.outcome[rows]
            centre, scale = float(outcome.mean()), float(outcome.std()) or 1.0
            fits = self._candidates(self.columns[:, rows], self.owners, (outcome - centre) / scale, "squared_error")
            self._means[aside] = [blend([fit], [scale], centre) for fit in fits]
        self.tick()
        return self._means[aside]

    def _candidates(self, columns: Array, owners: Sequence[int], target: Array, loss: Loss) -> list[Predictor]:
        columns = np.ascontiguousarray(columns)
        linear, splines = fit_linear(columns, target, loss), fit_splines(columns, target, loss, owners)
        if len(self.outcome) < FEWEST_FOR_TREES:
            return [linear, splines]
        return [linear, splines, boost(columns, target, loss, self.seed)]


def _out_of_fold(columns: Array, fold: Index, fit_without: Callable[[int], list[Predictor]]) -> Array:
    """(candidates, n). Each control's predictions from the candidates that were fitted without its fold."""
    blocks = [
        [candidate(np.ascontiguousarray(columns[:, fold == k])) for candidate in fit_without(k)]
        for k in np.unique(fold).tolist()
    ]
    predictions = np.empty((len(blocks[0]), len(fold)))
    predictions[:, np.argsort(fold, kind="stable")] = np.concatenate(blocks, axis=1)
    return predictions


def _convex_weights(errors: Array) -> Array:
    """The weights, none negative and 1 in sum, that minimize the squares of the candidates' blended `errors`."""
    scaled = errors.T / (np.linalg.norm(errors, axis=1).min() or 1.0)
    weights, _ = nnls(np.vstack([scaled, np.ones(len(errors))]), np.r_[np.zeros(len(scaled)), 1.0])
    return np.asarray(weights / weights.sum())


def _gamma_weights(squares: Array, logs: Array) -> tuple[Array, float]:
    """The weights between 0 and 1, and the shift, that give the candidates' `logs` the least gamma loss."""
    deviations = centred(logs)

    def profile(weights: Array) -> tuple[float, Array]:
        tilted = squares * np.exp(-weights @ deviations)
        return float(np.log(tilted.mean())), -deviations @ tilted / tilted.sum()

    weights = minimize(profile, np.zeros(len(logs)), jac=True, method="L-BFGS-B", bounds=[(0, 1)] * len(logs)).x
    return weights, float(np.log((squares * np.exp(-weights @ logs)).mean()))


def gamma_loss(squares: Array, log_variance: Array) -> Array:
    """Twice the negative normal log likelihood of each residual, but for a constant."""
    return squares * np.exp(-log_variance) + log_variance


def _gains(squares: Array, log_variance: Array) -> bool:
    """Whether the loss out of fold beats that of a constant variance by more than its standard error."""
    gain = gamma_loss(squares, np.log(squares.mean())) - gamma_loss(squares, log_variance)
    return bool(gain.mean() > max(gain.std() / np.sqrt(len(gain)), 1e-9))
