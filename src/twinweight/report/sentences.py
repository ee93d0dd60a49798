"""Each result in a sentence: direction, size, interval, participants, hypothesis, deciding test and verdict."""

from twinweight.analysis.results import AnalysisResult, Decision, Effect, StudyResults
from twinweight.plan.analysis import Analysis
from twinweight.plan.sap import Plan
from twinweight.render.numbers import as_given, count
from twinweight.render.text import listed
from twinweight.report import cells, wording
from twinweight.stats.methods import METHODS

_ROOM = 900
"""The characters that page one can hold beside the primary table."""


def primary_sentences(plan: Plan, results: StudyResults) -> list[str]:
    """A sentence for each primary comparison or, where there are many, the verdicts of each primary analysis."""
    full = every_primary_sentence(plan, results)
    return full if _fits(full) else [_titled(analysis, _verdicts(analysis, results)) for analysis in plan.primary]


def every_primary_sentence(plan: Plan, results: StudyResults) -> list[str]:
    return [_titled(analysis, sentence) for analysis in plan.primary for sentence in _comparisons(analysis, results)]


def _titled(analysis: Analysis, sentence: str) -> str:
    return f"{analysis.title}: {sentence[0].lower()}{sentence[1:]}"


def analysis_sentences(analysis: Analysis, results: StudyResults) -> list[str]:
    full = _comparisons(analysis, results)
    return full if _fits(full) else [_verdicts(analysis, results)]


def _fits(sentences: list[str]) -> bool:
    return len(sentences) <= 2 or sum(map(len, sentences)) <= _ROOM


def _comparisons(analysis: Analysis, results: StudyResults) -> list[str]:
    result = results.analysis(analysis.id)
    return [
        f"{_finding(analysis, result, effect, results.control)} "
        f"{_test(analysis, results.decision(analysis.id, effect.arm))}"
        for effect in result.deciding.effects
    ]


def _finding(analysis: Analysis, result: AnalysisResult, effect: Effect, control: str) -> str:
    scale = cells.brief_scale(result)
    mean = "adjusted mean" if METHODS[result.method].terms else "mean"
    size = scale(abs(effect.estimate))
    if size == scale(0.0):
        comparison = f"about the same with {effect.arm} as with {control}"
    else:
        comparison = f"{size} {'lower' if effect.estimate < 0 else 'higher'} with {effect.arm} than with {control}"
    low, high = map(scale, cells.deciding_limits(analysis, effect))
    return (
        f"The {mean} was {comparison} (difference {scale(effect.estimate)}, "
        f"{cells.deciding_confidence(analysis, result)} {low} to {high}; {_basis(analysis, result)})."
    )


def _basis(analysis: Analysis, result: AnalysisResult) -> str:
    arms = f" in {len(result.n_analysed)} arms" if len(result.n_analysed) > 2 else ""
    imputed = f", with {wording.imputed(result)}" if analysis.missing.imputes else ""
    return f"{METHODS[result.method].label}, n = {count(result.deciding.n)}{arms}{imputed}"


def _test(analysis: Analysis, decision: Decision) -> str:
    hypothesis = f"The hypothesis of {wording.claim(analysis)} is {cells.verdict(decision)}"
    evidence = f"{wording.deciding_test(analysis)}, {cells.p_equals(decision.p_value, analysis.alpha)}"
    if decision.verdict == "not_tested":
        return f"{hypothesis}, because an earlier one was not met (nominal {evidence})."
    if decision.p_adjusted is not None and decision.p_adjusted != decision.p_value:
        evidence += f", adjusted {cells.p_equals(decision.p_adjusted, analysis.alpha)}"
    against = f" {wording.wrong_side(analysis)}" if decision.wrong_side else ""
    return f"{hypothesis}: {evidence}, at α = {as_given(analysis.alpha)}.{against}"


def _verdicts(analysis: Analysis, results: StudyResults) -> str:
    arms_by_verdict: dict[str, list[str]] = {}
    for arm in results.treatments:
        arms_by_verdict.setdefault(cells.verdict(results.decision(analysis.id, arm)), []).append(arm)
    verdicts = "; ".join(f"{verdict} for {listed(arms)}" for verdict, arms in sorted(arms_by_verdict.items()))
    return (
        f"Against {results.control}, the hypothesis of {wording.claim(analysis)} is {verdicts} "
        f"({_basis(analysis, results.analysis(analysis.id))}; {wording.deciding_test(analysis)} "
        f"at α = {as_given(analysis.alpha)})."
    )
