"""Fitting a single trial, and saying which column or participant makes a fit impossible."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from twinweight.data.sets import AnalysisSet
from twinweight.errors import InputError, listing
from twinweight.stats.arrays import Mask
from twinweight.stats.fit import Fit, fit_model
from twinweight.stats.options import Model
from twinweight.stats.trial import Trial, column_names, width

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
    by_term = {"covariates": names.covariates, "twin_mean": [SCORE], "twin_variance": ["the twin's log variance"]}
    baseline = [name for term in model.row.terms for name in by_term[term]]
    return column_names([f'the arm "{arm}"' for arm in names.arms[1:]], baseline, model.interactions)


def _reason(fit: Fit, names: Names) -> str:
    at = list((refusal := fit.refusal()).at)
    match refusal.cause:
        case "singular":
            columns = _columns(fit.trial, fit.model, names)
            return (
                f"the design is singular: {', '.join(columns[j] for j in at[:12])} is constant, or follows from "
                "the arm and the columns before it. Remove that term, or pool its levels."
            )
        case "perfect":
            return (
                f'the model fits "{names.outcome}" exactly, which leaves no error to estimate. '
                "Check that the outcome varies, and that no covariate or twin is a copy of it."
            )
        case "unconverged":
            return (
                "the weights did not converge. The log fit need not: use `skedastic_fit: gamma_glm`, "
                "or a fixed number of `iterations`."
            )
        case "uneven_weights":
            return (
                f'the weights are so uneven that the design is singular; participant "{names.participants[at[0]]}" '
                "has the largest. Check the twins' variances."
            )
        case "leverage":
            who = listing(names.participants[at].tolist())
            subject = f"participant {who} has" if len(at) == 1 else f"participants {who} have"
            return (
                f"{subject} leverage 1 and the effect rests on them, so {fit.model.standard_error} is undefined. They "
                "are alone in an arm, or in one arm's part of a level: pool the level, or leave out the interactions."
            )
        case "no_error":
            arms = listing([names.arms[arm + 1] for arm in at])
            return f'the standard error of {arms} is zero, as "{names.outcome}" does not vary there or in control.'
