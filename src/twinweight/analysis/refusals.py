"""Fitting a single trial, and saying which column or participant makes a fit impossible."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from twinweight.data.sets import AnalysisSet
from twinweight.errors import InputError, listing
from twinweight.stats.arrays import Mask
from twinweight.stats.fits import Fit, fit_model
from twinweight.stats.options import Model
from twinweight.stats.trial import Trial, adjusters, column_names, width

SCORE = "the twin's mean"


@dataclass(frozen=True)
class Names:
    """What a trial's arrays stand for."""

    outcome: str
    arms: Sequence[str]
    covariates: Sequence[str]
    participants: NDArray[np.str_]

    @classmethod
    def of(cls, data: AnalysisSet, rows: Mask) -> "Names":
        return cls(data.outcome.name, data.arms, [name for name, _ in data.covariate_columns(rows)], data.ids[rows])


def checked_fit(trial: Trial, model: Model, names: Names) -> Fit:
    """The fit of a trial, or of its completed sets. Raises unless it is defined."""
    for arm in np.flatnonzero(np.bincount(trial.arm, minlength=len(names.arms)) == 0).tolist():
        raise InputError(f'the arm "{names.arms[arm]}" has nobody to analyse. Check the arms and the filters.')
    if trial.n <= (k := width(trial, model)):
        raise InputError(
            f'{trial.n} participants have "{names.outcome}", and the model has {k} columns '
            f"({', '.join(_columns(trial, model, names)[:12])}). It needs more participants than columns: "
            "use fewer covariates or pool their levels."
        )
    fit = fit_model(trial, model)
    if not fit.defined.all():
        raise InputError(_reason(fit, names))
    return fit


def _columns(trial: Trial, model: Model, names: Names) -> list[str]:
    baseline = [*names.covariates, SCORE][: adjusters(trial, model.method).shape[-2]]
    return column_names([f'the arm "{arm}"' for arm in names.arms[1:]], baseline, model.interactions)


def _reason(fit: Fit, names: Names) -> str:
    def flagged(mask: Mask) -> list[int]:
        return np.flatnonzero(mask.reshape(-1, mask.shape[-1]).any(axis=0)).tolist()

    if aliased := flagged(fit.unweighted.aliased):
        columns = _columns(fit.trial, fit.model, names)
        return (
            f"the design is singular: {', '.join(columns[j] for j in aliased[:12])} is constant, or follows from "
            "the arm and the columns before it. Remove that term, or pool its levels."
        )
    if fit.unweighted.perfect.any():
        return (
            f'the model fits "{names.outcome}" exactly, which leaves no error to estimate. '
            "Check that the outcome varies, and that no covariate or twin is a copy of it."
        )
    if fit.weights is not None and not fit.weights.converged.all():
        return (
            "the weights did not converge. The log fit need not: use `skedastic_fit: gamma_glm`, "
            "or a fixed number of `iterations`."
        )
    if fit.weights is not None and (fit.regression.aliased.any() or fit.regression.perfect.any()):
        heaviest = names.participants[np.argmax(fit.weights.q) % fit.trial.n]
        return (
            f'the weights are so uneven that the design is singular; participant "{heaviest}" has the largest. '
            "Check the twins' variances."
        )
    if alone := flagged(fit.forbidden_leverage):
        who = listing(names.participants[alone].tolist())
        subject = f"participant {who} has" if len(alone) == 1 else f"participants {who} have"
        return (
            f"{subject} leverage 1 and the effect rests on them, so {fit.model.standard_error} is undefined. They are "
            "alone in an arm, or in one arm's part of a level: pool the level, or leave out the interactions."
        )
    arms = [names.arms[arm + 1] for arm in flagged(fit.vanishing_error)]
    return f'the standard error of {listing(arms)} is zero, as "{names.outcome}" does not vary there or in control.'
