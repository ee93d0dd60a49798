"""The corrections of released numbers, and which of them touch a study. docs/upgrading.md lists them for users."""

from collections.abc import Callable, Iterator

from twinweight.analysis.results import AnalysisResult, StudyResults
from twinweight.audit.scripts import FIRST_RELEASE
from twinweight.errors import listing
from twinweight.plan.analysis import Analysis
from twinweight.plan.sap import Plan

BEFORE_CORRECTIONS = FIRST_RELEASE[0]
"""The hash of the Python cross-check that came before them. Both a lock and a manifest record it."""
ADOPT = 'To adopt the corrections, with the scripts that check them: twinweight lock STUDY --amend "the reason"'
READING = (
    'The correction "Reading files" may apply: a damaged byte no longer changes how the rest of a file is decoded, and '
    "the cross-checks now read rows that SAS deleted, SAS times and no-break spaces as twinweight does."
)


def _leverage(analysis: Analysis, result: AnalysisResult) -> bool:
    levels = [level for subgroup in result.subgroups for level in subgroup.levels]
    in_draws = analysis.bootstrap and any(covariate.categorical for covariate in analysis.covariates)
    return bool(in_draws) or any(fit.full_leverage for fit in result.fits) or any(one.full_leverage for one in levels)


def _small_cells(_analysis: Analysis, result: AnalysisResult) -> bool:
    return any(effect.bootstrap and effect.bootstrap.wild for effect in result.deciding.effects)


def _linked_gaps(analysis: Analysis, _result: AnalysisResult) -> bool:
    return len(analysis.missing.auxiliary) > 1


def _tipping(analysis: Analysis, _result: AnalysisResult) -> bool:
    deltas = list(analysis.missing.tipping_point.deltas) if analysis.missing.tipping_point else []
    return deltas != sorted(deltas, key=lambda delta: (abs(delta), delta))


_CORRECTIONS: dict[str, tuple[Callable[[Analysis, AnalysisResult], bool], str]] = {
    "Leverage of 1": (_leverage, "someone alone in a level no longer enters the variance model, or stops HC2 and HC3"),
    "Bootstrap in small cells": (_small_cells, "the wild bootstrap is used where a cell or a level is small"),
    "Linked gaps": (_linked_gaps, "the chain runs longer where missed visits nearly determine each other"),
    "Tipping point": (_tipping, "it is the change nearest to no shift, not the first in the plan's order"),
}


def corrections(plan: Plan, results: StudyResults, differing: Callable[[str], bool]) -> Iterator[str]:
    """Those that could explain a difference, given the corrected `results` and which analyses' numbers differ."""
    unexplained = {analysis.id for analysis in plan.analyses if differing(analysis.id)}
    for name, (touches, what) in _CORRECTIONS.items():
        if ids := [a.id for a in plan.analyses if differing(a.id) and touches(a, results.analysis(a.id))]:
            unexplained -= set(ids)
            yield f'The correction "{name}" applies to {listing(ids)}: {what}.'
    if unexplained:
        yield READING
