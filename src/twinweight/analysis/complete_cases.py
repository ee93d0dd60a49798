"""The fits of an analysis that leaves out those without an outcome, with their resampling."""

from dataclasses import replace

from twinweight.analysis.estimates import complete_case_result
from twinweight.analysis.refusals import Names, checked_fit
from twinweight.analysis.results import FitResult
from twinweight.data.sets import AnalysisSet
from twinweight.errors import InputError, counted
from twinweight.plan.analysis import Analysis
from twinweight.stats.options import Method, Model
from twinweight.stats.resampling import bootstrap, randomization_test
from twinweight.stats.trial import Trial

MOST_REFUSED = 0.01


def terms(data: AnalysisSet, method: Method) -> list[str]:
    covariates = [c.label if c.levels is None else f"{c.label} (categorical)" for c in data.covariates]
    return {"unadjusted": [], "ancova": covariates}.get(method, [*covariates, "twin's mean"])


def fit_complete_cases(analysis: Analysis, data: AnalysisSet) -> list[FitResult]:
    trial, names = data.trial(data.analysed), Names.of(data, data.analysed)
    models = [analysis.model(method) for method in trial.methods]
    results = [
        complete_case_result(checked_fit(trial, model, names), terms(data, model.method), data.arms, analysis.test)
        for model in models
    ]
    return [_resampled(result, trial, model, analysis, data) for result, model in zip(results, models, strict=True)]


def _resampled(result: FitResult, trial: Trial, model: Model, analysis: Analysis, data: AnalysisSet) -> FitResult:
    effects, stratum = list(result.effects), data.stratum[data.analysed]
    if plan := analysis.randomization_test:
        for index, effect in enumerate(effects):
            tested = randomization_test(trial, stratum, model, analysis.test, index + 1, plan.draws, plan.seed)
            _check_refused("randomization test", tested.refused, plan.draws, data)
            effects[index] = replace(effect, randomization=tested)
    if plan := analysis.bootstrap:
        if len(set(zip(stratum.tolist(), trial.arm.tolist(), strict=True))) == trial.n:
            raise InputError("the bootstrap cannot vary: each arm has one participant a stratum. Pool the strata.")
        intervals = bootstrap(trial, stratum, model, analysis.test, plan.draws, plan.seed)
        _check_refused("bootstrap", intervals[0].refused if intervals else plan.draws, plan.draws, data)
        effects = [replace(effect, bootstrap=interval) for effect, interval in zip(effects, intervals, strict=True)]
    return replace(result, effects=tuple(effects))


def _check_refused(procedure: str, refused: int, draws: int, data: AnalysisSet) -> None:
    if refused <= MOST_REFUSED * draws:
        return
    levels = [
        (int((column.values[data.analysed] == code).sum()), column.name, level)
        for column in data.covariates
        for code, level in enumerate(column.levels or ())
    ]
    advice = "Use fewer covariates, or weights that need not converge."
    if rarest := min((level for level in levels if level[0]), default=None):
        size, name, level = rarest
        advice = f'The rarest level, with {counted(size, "participant")}, is "{name}" = "{level}": pool it.'
    raise InputError(
        f"{refused:,} of the {procedure}'s {draws:,} draws could not be fitted, and at most {MOST_REFUSED:.0%} "
        f"may fail. {advice}"
    )
