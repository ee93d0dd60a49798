"""The fits of an analysis under multiple imputation, and its tipping-point analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from twinweight.analysis.decisions import succeeds
from twinweight.analysis.effort import Workload, fits_a_draw
from twinweight.analysis.estimates import (
    estimand_checks,
    fit_result,
    labelled,
    leverages,
    variance_model,
)
from twinweight.analysis.evidence import Evidence
from twinweight.analysis.refusals import Names, checked_fit
from twinweight.analysis.results import Comparison, FitResult, Tipping, TippingStep, VarianceModel
from twinweight.data.sets import AnalysisSet
from twinweight.errors import InputError
from twinweight.plan.analysis import Analysis
from twinweight.stats.arrays import Array, Draws, in_threads
from twinweight.stats.fit import Fit
from twinweight.stats.imputation import ImputationError, impute
from twinweight.stats.inference import Estimates, pool
from twinweight.stats.linear import LinearFit
from twinweight.stats.methods import WEIGHTED, MethodName
from twinweight.stats.skedastic import spread, weights
from twinweight.stats.trial import Trial


@dataclass(frozen=True)
class _Completed:
    """One method's results in a block of completed sets."""

    effects: Estimates
    means: Estimates
    alone: tuple[int, int]
    gaps: Estimates | None = None
    gammas: Array | None = None

    @classmethod
    def of(cls, fit: Fit) -> "_Completed":
        if not isinstance(fit, LinearFit) or fit.weights is None:
            return cls(fit.effects, fit.means, leverages(fit))
        gammas = np.stack([fit.weights.gamma0, fit.weights.gamma1], axis=-1)
        return cls(fit.effects, fit.means, leverages(fit), fit.estimand_gap(), gammas)


_Sets = Sequence[_Completed]


def fit_imputed(
    analysis: Analysis, data: AnalysisSet, work: Workload | None = None
) -> tuple[list[FitResult], Tipping | None]:
    trial, names, missing = data.trial(data.analysed), Names.of(data, data.analysed), analysis.missing
    assert missing.imputations is not None and missing.seed is not None
    observed_model, tipping = _observed_variance_model(analysis, data), missing.tipping_point
    deltas, shifted_arms = (tipping.deltas, tipping.arms or data.arms[1:]) if tipping else ((), ())
    shift, unit_shift = _shift(data, missing.delta), _shift(data, dict.fromkeys(shifted_arms, 1.0))
    auxiliary = np.array([column.values for column in data.auxiliary]).reshape(-1, trial.n)

    def fitted(method: MethodName, outcome: Array) -> _Completed:
        return _Completed.of(checked_fit(replace(trial, outcome=outcome), analysis.model(method), names))

    def complete(size: int, rng: np.random.Generator) -> list[_Completed]:
        outcome = draws.make(size, rng) + shift
        by_method = [fitted(method, outcome) for method in analysis.methods]
        return by_method + [fitted(analysis.method, outcome + delta * unit_shift) for delta in deltas]

    each = work.blocks(analysis, fits_a_draw(analysis)) if work else in_threads
    try:
        draws = impute(trial, auxiliary, _imputation_weights(trial, observed_model), missing.imputations, missing.seed)
        by_fit = list(zip(*each(complete, draws.blocks()), strict=True))
    except ImputationError as error:
        visit = f"missing.auxiliary[{error.visit + 1}]" if error.visit < len(data.auxiliary) else "the outcome"
        raise InputError(
            f'{visit} cannot be imputed in the arm "{data.arms[error.arm]}": {error}. '
            "Use fewer auxiliaries or covariates, or pool rare levels."
        ) from None
    by_method, by_delta = dict(zip(analysis.methods, by_fit, strict=False)), by_fit[len(analysis.methods) :]
    if work:
        work.evidence["imputation"] = _evidence(draws, data, by_method, analysis.method, by_delta)
    fits = {method: _pooled(method, sets, analysis, data, observed_model) for method, sets in by_method.items()}
    if tipping is None:
        return list(fits.values()), None
    steps = []
    for delta, sets in zip(deltas, by_delta, strict=True):
        rows = labelled(Comparison, data.arms[1:], pool([one.effects for one in sets]).estimates, analysis.test)
        steps.append(TippingStep(delta, rows, {row.arm: succeeds(analysis, row) for row in rows}))
    nearest_first = sorted(steps, key=lambda step: (abs(step.delta), step.delta))
    points = {
        effect.arm: next((s.delta for s in nearest_first if s.met[effect.arm] != succeeds(analysis, effect)), None)
        for effect in fits[analysis.method].effects
    }
    return list(fits.values()), Tipping(tuple(shifted_arms), tuple(steps), points)


def _evidence(
    draws: Draws, data: AnalysisSet, by_method: Mapping[MethodName, _Sets], deciding: str, by_delta: Sequence[_Sets]
) -> Evidence:
    imputed = replace(draws, make=lambda size, rng: draws.make(size, rng)[:, ~data.observed])
    evidence = Evidence("imputation", imputed, data.ids[~data.observed])

    def add(part: str, method: str, blocks: Sequence[Estimates], first_arm: int = 1, item: str = "") -> None:
        for name in ("estimate", "variance") if blocks else ():
            evidence.add(part, method, name, np.concatenate([getattr(one, name) for one in blocks]), first_arm, item)

    for method, sets in by_method.items():
        add("effect", method, [one.effects for one in sets])
        add("mean", method, [one.means for one in sets], first_arm=0)
        add("estimand", method, [one.gaps for one in sets if one.gaps])
        if gammas := [one.gammas for one in sets if one.gammas is not None]:
            for number, gamma in enumerate(np.concatenate(gammas).T):
                evidence.add("weights", method, f"gamma{number}", gamma)
    for number, sets in enumerate(by_delta, start=1):
        add("tipping", deciding, [one.effects for one in sets], item=str(number))
    return evidence


def observed_fit(analysis: Analysis, data: AnalysisSet) -> LinearFit:
    """The weighted fit to the participants who have an outcome."""
    fit = checked_fit(data.trial(data.observed), analysis.model(WEIGHTED.name), Names.of(data, data.observed))
    assert isinstance(fit, LinearFit)
    return fit


def _observed_variance_model(analysis: Analysis, data: AnalysisSet) -> VarianceModel | None:
    fitted = observed_fit(analysis, data).weights if analysis.twin else None
    return None if fitted is None else variance_model(fitted, analysis.weighting.rule)


def _imputation_weights(trial: Trial, model: VarianceModel | None) -> Array:
    if model is None or trial.log_variance is None:
        return np.ones(trial.n)
    return weights(np.array(model.gamma1), spread(trial.log_variance))


def _shift(data: AnalysisSet, by_arm: Mapping[str, float]) -> Array:
    return np.asarray(np.array([by_arm.get(arm, 0.0) for arm in data.arms])[data.arm] * ~data.observed)


def _pooled(
    method: MethodName, sets: _Sets, analysis: Analysis, data: AnalysisSet, model: VarianceModel | None
) -> FitResult:
    pooled, means = pool([one.effects for one in sets]), pool([one.means for one in sets]).estimates
    result = fit_result(analysis.model(method), data, pooled.estimates, means, analysis.test, sets[0].alone)
    effects = tuple(
        replace(effect, missing_share=float(share), mc_error=float(error))
        for effect, share, error in zip(result.effects, pooled.missing_share, pooled.mc_error, strict=True)
    )
    if not (gaps := [one.gaps for one in sets if one.gaps]):
        return replace(result, effects=effects)
    gamma0, gamma1 = np.concatenate([one.gammas for one in sets if one.gammas is not None]).T
    return replace(
        result,
        effects=effects,
        gamma0=float(gamma0.mean()),
        gamma1=float(gamma1.mean()) + 0.0,
        variance_model=model,
        estimand_checks=estimand_checks(data.arms[1:], pool(gaps).estimates) if gamma1.any() else (),
        imputations_unweighted=int((gamma1 == 0).sum()),
    )
