"""The linear model of a continuous outcome at one visit, under any method of the table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twinweight.stats.arrays import Array, Mask, centred
from twinweight.stats.covariance import covariance, full_leverage, influence, reach
from twinweight.stats.inference import Estimates, Refusal
from twinweight.stats.least_squares import PERFECT, LeastSquares, least_squares
from twinweight.stats.options import Model
from twinweight.stats.trial import Trial, adjusters, design
from twinweight.stats.weighted import WEIGHTS, Weights

_NO_REACH = 1e-12
"""A participant with less than this share of an effect's model-based variance has none, but for rounding."""


@dataclass(frozen=True)
class LinearFit:
    """A `Fit`. Only the weights' diagnostics and the wild bootstrap look at its regressions."""

    trial: Trial
    model: Model
    regression: LeastSquares
    unweighted: LeastSquares
    """The same columns with equal weights; `regression` itself, unless the method is weighted."""
    weights: Weights | None

    @property
    def df(self) -> int:
        return self.regression.df

    @property
    def effect(self) -> Array:
        """(treatments,). Each arm minus control."""
        return self.regression.coefficients[..., 1 : 1 + self.trial.treatments]

    @cached_property
    def given_the_centre(self) -> Array:
        """(treatments, treatments). The effects' covariance if the adjusters' means were known."""
        return covariance(self.regression, self._arms, self.model.standard_error)

    @cached_property
    def covariance(self) -> Array:
        """(treatments, treatments)."""
        return self.given_the_centre + self._centre_covariance() if self.model.interactions else self.given_the_centre

    @property
    def variance(self) -> Array:
        return np.asarray(np.diagonal(self.covariance, axis1=-2, axis2=-1))

    @property
    def effects(self) -> Estimates:
        return Estimates(self.effect, self.variance, self.df)

    @property
    def vanishing_error(self) -> Mask:
        """(treatments,). Comparisons whose participants are all fitted exactly, although others are not."""
        model_based = np.diagonal(covariance(self.regression, self._arms, "model"), axis1=-2, axis2=-1)
        return np.asarray(~(self.variance > PERFECT**2 * model_based))

    @property
    def unmeasured(self) -> Mask:
        """(n,). Those whose outcome moves an effect, although a leverage of 1 hides its variance from a sandwich."""
        if not (full := full_leverage(self.regression)).any():
            return full
        moves = np.square(reach(self.regression, self._arms))
        matters = (moves > _NO_REACH * moves.sum(axis=-1, keepdims=True)).any(axis=-2)
        return np.asarray(full & (matters | ~full_leverage(self.unweighted)))

    @property
    def forbidden_leverage(self) -> Mask:
        """(n,). The unmeasured, under the errors that promise to allow for leverage."""
        return self.unmeasured if self.model.standard_error in ("HC2", "HC3") else np.zeros(self.trial.n, dtype=bool)

    @property
    def defined(self) -> Mask:
        """(). No aliased column, perfect fit, forbidden leverage, vanishing error or unconverged weights."""
        broken = (
            self.regression.aliased.any(axis=-1)
            | self.unweighted.aliased.any(axis=-1)
            | self.regression.perfect
            | self.unweighted.perfect
            | self.forbidden_leverage.any(axis=-1)
            | self.vanishing_error.any(axis=-1)
        )
        return np.asarray(~broken if self.weights is None else ~broken & self.weights.converged)

    def refusal(self) -> Refusal:
        if aliased := _flagged(self.unweighted.aliased):
            return Refusal("singular", aliased)
        if self.unweighted.perfect.any():
            return Refusal("perfect")
        if self.weights is not None and not self.weights.converged.all():
            return Refusal("unconverged")
        if self.regression.aliased.any() or self.regression.perfect.any():
            return Refusal("uneven_weights", [int(np.argmax(self.regression.basis[..., 0, :])) % self.trial.n])
        if alone := _flagged(self.forbidden_leverage):
            return Refusal("leverage", alone)
        return Refusal("no_error", _flagged(self.vanishing_error))

    @property
    def means(self) -> Estimates:
        """(1 + treatments,). Each arm's fitted mean at the unweighted means of the adjusters, control first."""
        arms, centre = self.trial.treatments, self.regression.centre
        products = 1 + arms + adjusters(self.trial, self.model.method).shape[-2]
        contrasts = np.zeros((*centre.shape[:-1], 1 + arms, centre.shape[-1] + 1))
        contrasts[..., 0] = 1
        contrasts[..., 1 : 1 + arms] = np.eye(1 + arms)[:, 1:] - centre[..., None, :arms]
        contrasts[..., products:] = -centre[..., None, products - 1 :]
        matrix = covariance(self.regression, contrasts, self.model.standard_error)
        return Estimates(
            np.matvec(contrasts, self.regression.coefficients), np.diagonal(matrix, axis1=-2, axis2=-1), self.df
        )

    def estimand_gap(self) -> Estimates:
        """(treatments,). The weighted minus the unweighted effect, with variance Σ(φ weighted - φ unweighted)²."""
        gap = influence(self.regression, self._arms) - influence(self.unweighted, self._arms)
        unweighted_effect = self.unweighted.coefficients[..., 1 : 1 + self.trial.treatments]
        return Estimates(self.effect - unweighted_effect, np.vecdot(gap, gap), self.df)

    @property
    def _arms(self) -> Array:
        return np.eye(self.trial.treatments, self.regression.coefficients.shape[-1], 1)

    def _centre_covariance(self) -> Array:
        """b'Sb/n: the price of centring the adjusters at their sample means."""
        baseline = centred(adjusters(self.trial, self.model.method))
        arms, p, n = self.trial.treatments, baseline.shape[-2], self.trial.n
        coefficients = self.regression.coefficients
        slopes = coefficients[..., 1 + arms + p :].reshape(*coefficients.shape[:-1], arms, p)
        modification = slopes @ baseline
        return np.asarray(modification @ modification.mT / ((n - 1) * n))


def fit_linear(trial: Trial, model: Model) -> LinearFit:
    if not set(model.row.needs) <= trial.inputs.keys():
        raise ValueError(f"the trial lacks the inputs of {model.method}")
    columns = design(trial, model)
    unweighted = least_squares(columns, trial.outcome)
    if model.row.weights is None:
        return LinearFit(trial, model, unweighted, unweighted, None)
    assert trial.log_variance is not None
    refit = WEIGHTS[model.row.weights]
    weighted, weights = refit(columns, trial.outcome, unweighted, trial.log_variance, model.weighting)
    return LinearFit(trial, model, weighted, unweighted, weights)


def _flagged(mask: Mask) -> list[int]:
    return np.flatnonzero(mask.reshape(-1, mask.shape[-1]).any(axis=0)).tolist()
