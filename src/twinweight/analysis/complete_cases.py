"""The fits of an analysis that leaves out those without an outcome, with their resampling."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from twinweight.analysis.effort import Workload
from twinweight.analysis.estimates import complete_case_result
from twinweight.analysis.evidence import Evidence
from twinweight.analysis.refusals import Names, checked_fit
from twinweight.analysis.results import FitResult
from twinweight.data.sets import AnalysisSet
from twinweight.errors import InputError, counted, listing
from twinweight.plan.analysis import Analysis
from twinweight.stats.arrays import Array, Draws, in_threads
from twinweight.stats.fit import Fit
from twinweight.stats.linear import LinearFit
from twinweight.stats.methods import MethodName
from twinweight.stats.resampling import LARGE_CELL, bootstrap, randomization_test
from twinweight.stats.trial import Trial

MOST_REFUSED = {"randomization test": 0.01, "bootstrap": 0.05}
_MOST_LOST = 0.01
"""Well below the bootstrap's limit, so that the luck of the draws does not stop a run."""


def fit_complete_cases(analysis: Analysis, data: AnalysisSet, work: Workload | None = None) -> list[FitResult]:
    trial, names = data.trial(data.analysed), Names.of(data, data.analysed)

    def fitted(method: MethodName) -> FitResult:
        fit = checked_fit(trial, analysis.model(method), names)
        check_bootstrap(analysis, data, fit)
        return complete_case_result(fit, data, analysis.test)

    results = [fitted(method) for method in analysis.methods]
    return [_resampled(result, trial, analysis, data, work) for result in results]


def check_bootstrap(analysis: Analysis, data: AnalysisSet, fit: Fit) -> None:
    """Refuse a design in which a planned bootstrap would not hold its level. No outcome has a part in this."""
    if not analysis.bootstrap:
        return
    instead = "Remove `bootstrap`; a randomization test is exact in any design."
    sizes = np.bincount(fit.trial.arm)
    if len(sizes) == 1 and fit.trial.n < LARGE_CELL * len(data.arms):
        raise InputError(
            f"the bootstrap needs {LARGE_CELL} analysed in each arm, and all have {fit.trial.n}. {instead}"
        )
    if sizes.min() < LARGE_CELL:
        arm = data.arms[sizes.argmin()]
        raise InputError(
            f'the bootstrap needs {LARGE_CELL} analysed in each arm, and "{arm}" has {sizes.min()}. {instead}'
        )
    if isinstance(fit, LinearFit) and fit.unmeasured.any():
        raise InputError(
            f"the effect rests on {listing(data.ids[data.analysed][fit.unmeasured].tolist())}, whose leverage of 1 "
            f"leaves the bootstrap no residual to draw. Pool their levels, or leave out the interactions. Or: {instead}"
        )


def _resampled(
    result: FitResult, trial: Trial, analysis: Analysis, data: AnalysisSet, work: Workload | None
) -> FitResult:
    effects, stratum = list(result.effects), data.stratum[data.analysed]
    model, test = analysis.model(result.method), analysis.test
    each, evidence = (work.blocks(analysis, [result.method]), work.evidence) if work else (in_threads, {})

    def witness(procedure: str, stem: str, first_arm: int, draws: Draws, statistics: Array) -> None:
        kept = evidence.setdefault(stem, Evidence(procedure, draws, data.ids[data.analysed]))
        kept.add(procedure, result.method, "statistic", statistics, first_arm)

    if plan := analysis.randomization_test:
        for index, effect in enumerate(effects):
            shown = partial(witness, "randomization", f"randomization-{index + 1}", index + 1)
            tested = randomization_test(trial, stratum, model, test, index + 1, plan.draws, plan.seed, each, shown)
            _check_refused("randomization test", tested.refused, plan.draws, analysis, data)
            effects[index] = replace(effect, randomization=tested)
    if plan := analysis.bootstrap:
        rare = _chance_of_losing_a_level(analysis, data) > _MOST_LOST
        shown = partial(witness, "bootstrap", "bootstrap", 1)
        intervals = bootstrap(trial, stratum, model, test, plan.draws, plan.seed, rare, each, shown)
        _check_refused("bootstrap", intervals[0].refused if intervals else plan.draws, plan.draws, analysis, data)
        effects = [replace(effect, bootstrap=interval) for effect, interval in zip(effects, intervals, strict=True)]
    return replace(result, effects=tuple(effects))


def _chance_of_losing_a_level(analysis: Analysis, data: AnalysisSet) -> float:
    """An upper bound, for a draw of participants: c of them are all missed with a chance below exp(-c)."""
    groups = [data.arm == arm for arm in range(len(data.arms))] if analysis.interactions else [data.analysed]
    chance = 0.0
    for column, rows in product(data.covariates, groups):
        counts = np.unique(column.values[data.analysed & rows], return_counts=True)[1]
        chance += float(np.exp(-counts if column.levels else counts.max() - counts.sum()).sum())
    return chance


def _check_refused(procedure: str, refused: int, draws: int, analysis: Analysis, data: AnalysisSet) -> None:
    if refused <= MOST_REFUSED[procedure] * draws:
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
        if analysis.interactions:
            advice += " Or leave out the interactions, which need every level in every arm of each draw."
    raise InputError(
        f"{refused:,} of the {procedure}'s {draws:,} draws could not be fitted, and at most "
        f"{MOST_REFUSED[procedure]:.0%} may fail. {advice}"
    )
