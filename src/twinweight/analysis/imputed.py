"""The fits of an analysis under multiple imputation, and its tipping-point analysis."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from twinweight.analysis.complete_cases import terms
from twinweight.analysis.decisions import succeeds
from twinweight.analysis.effort import Watch, nobody_watching
from twinweight.analysis.estimates import (
    Estimated,
    estimand_checks,
    fit_result,
    labelled,
    variance_model,
    with_leverages,
)
from twinweight.analysis.refusals import Names, checked_fit
from twinweight.analysis.results import Comparison, FitResult, Tipping, TippingStep, VarianceModel
from twinweight.data.sets import AnalysisSet
from twinweight.errors import InputError
from twinweight.plan.analysis import Analysis
from twinweight.stats.arrays import Array, Mask
from twinweight.stats.fits import Estimates, Fit
from twinweight.stats.imputation import ImputationError, impute
from twinweight.stats.pooling import pool
from twinweight.stats.skedastic import spread, weights
from twinweight.stats.trial import Trial, width


@dataclass
class _Completed:
    """One method's results in every completed set, gathered block by block."""

    effects: list[Estimates] = field(default_factory=list)
    means: list[Estimates] = field(default_factory=list)
    gaps: list[Estimates] = field(default_factory=list)
    gammas: list[Array] = field(default_factory=list)
    last: Fit | None = None

    def add(self, fit: Fit) -> None:
        self.last = fit
        self.effects.append(fit.effects)
        self.means.append(fit.adjusted_means())
        if fit.weights is not None:
            self.gaps.append(fit.estimand_gap())
            self.gammas.append(np.stack([fit.weights.gamma0, fit.weights.gamma1], axis=-1))


def fit_imputed(
    analysis: Analysis, data: AnalysisSet, watch: Watch = nobody_watching
) -> tuple[list[FitResult], Tipping | None]:
    trial, names = data.trial(data.analysed), Names.of(data, data.analysed)
    observed_model = _observed_variance_model(analysis, data)
    plan, deciding = analysis.missing.tipping_point, analysis.model(analysis.method)
    shifted_arms = (plan.arms or data.arms[1:]) if plan else ()
    unit_shift = _shift(data, dict.fromkeys(shifted_arms, 1.0))
    completed = {method: _Completed() for method in trial.methods}
    advance = {method: watch(method) for method in trial.methods}
    tipped: dict[int, list[Estimates]] = defaultdict(list)
    for outcome in _completed_outcomes(analysis, data, trial, observed_model):
        for method, gathered in completed.items():
            gathered.add(checked_fit(replace(trial, outcome=outcome), analysis.model(method), names))
            advance[method](len(outcome))
        for step, delta in enumerate(plan.deltas if plan else ()):
            shifted = replace(trial, outcome=outcome + delta * unit_shift)
            tipped[step].append(checked_fit(shifted, deciding, names).effects)
            advance[analysis.method](len(outcome))

    fits = {}
    for method, gathered in completed.items():
        model = analysis.model(method)
        df = trial.n - width(trial, model)
        effects, means = _pooled(gathered.effects, df), _pooled(gathered.means, df)
        result = fit_result(model, terms(data, method), trial.n, data.arms, effects, means, analysis.test)
        fits[method] = _with_imputation_details(result, gathered, df, observed_model)
    if plan is None:
        return list(fits.values()), None
    df = trial.n - width(trial, deciding)
    steps = []
    for step, delta in enumerate(plan.deltas):
        rows = labelled(Comparison, data.arms[1:], _pooled(tipped[step], df), analysis.test)
        steps.append(TippingStep(delta, rows, {row.arm: succeeds(analysis, row) for row in rows}))
    nearest_first = sorted(steps, key=lambda step: (abs(step.delta), step.delta))
    points = {
        effect.arm: next(
            (step.delta for step in nearest_first if step.met[effect.arm] != succeeds(analysis, effect)), None
        )
        for effect in fits[analysis.method].effects
    }
    return list(fits.values()), Tipping(tuple(shifted_arms), tuple(steps), points)


def observed_fit(analysis: Analysis, data: AnalysisSet) -> tuple[Fit, Mask]:
    """The weighted fit to the participants who have an outcome, and who they are."""
    rows = data.observed
    return checked_fit(data.trial(rows), analysis.model("weighted_procova"), Names.of(data, rows)), rows


def _observed_variance_model(analysis: Analysis, data: AnalysisSet) -> VarianceModel | None:
    fitted = observed_fit(analysis, data)[0].weights if analysis.twin else None
    return None if fitted is None else variance_model(fitted, analysis.weighting.rule)


def _completed_outcomes(
    analysis: Analysis, data: AnalysisSet, trial: Trial, model: VarianceModel | None
) -> Iterator[Array]:
    missing = analysis.missing
    assert missing.imputations is not None and missing.seed is not None
    q = np.ones(trial.n)
    if model is not None and trial.log_variance is not None:
        q = weights(np.array(model.gamma1), spread(trial.log_variance))
    earlier = np.array([column.values for column in data.auxiliary]).reshape(-1, trial.n)
    shift = _shift(data, missing.delta)
    try:
        for outcome in impute(trial, earlier, q, missing.imputations, missing.seed):
            yield outcome + shift
    except ImputationError as error:
        visit = f"missing.auxiliary[{error.visit + 1}]" if error.visit < len(data.auxiliary) else "the outcome"
        raise InputError(
            f'{visit} cannot be imputed in the arm "{data.arms[error.arm]}": {error}. '
            "Use fewer auxiliaries or covariates, or pool rare levels."
        ) from None


def _shift(data: AnalysisSet, by_arm: Mapping[str, float]) -> Array:
    return np.asarray(np.array([by_arm.get(arm, 0.0) for arm in data.arms])[data.arm] * ~data.observed)


def _pooled(blocks: Sequence[Estimates], df: int) -> Estimated:
    pooled = pool(blocks, df)
    return Estimated(pooled.estimates, pooled.df)


def _with_imputation_details(result: FitResult, sets: _Completed, df: int, model: VarianceModel | None) -> FitResult:
    assert sets.last is not None
    result, pooled = with_leverages(result, sets.last), pool(sets.effects, df)
    effects = tuple(
        replace(effect, missing_share=float(share), mc_error=float(error))
        for effect, share, error in zip(result.effects, pooled.missing_share, pooled.mc_error, strict=True)
    )
    if not sets.gammas:
        return replace(result, effects=effects)
    gamma0, gamma1 = np.concatenate(sets.gammas).T
    treatments = [effect.arm for effect in effects]
    return replace(
        result,
        effects=effects,
        gamma0=float(gamma0.mean()),
        gamma1=float(gamma1.mean()) + 0.0,
        variance_model=model,
        estimand_checks=estimand_checks(treatments, _pooled(sets.gaps, df)) if gamma1.any() else (),
        imputations_unweighted=int((gamma1 == 0).sum()),
    )
