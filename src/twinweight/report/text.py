"""Every analysis and fit as aligned plain text, for a terminal."""

from collections.abc import Iterator

from twinweight.analysis.results import AnalysisResult, StudyResults
from twinweight.plan.analysis import Analysis
from twinweight.plan.sap import Plan
from twinweight.render.numbers import count, percent
from twinweight.render.text import aligned
from twinweight.report import cells, supporting, wording
from twinweight.stats.methods import METHODS


def estimates_text(plan: Plan, results: StudyResults) -> str:
    synthetic = " (synthetic data)" if plan.study.synthetic else ""
    lines = [f"{plan.study.id}: {plan.study.title}{synthetic}", *(f"Warning: {text}" for text in results.warnings)]
    for analysis in plan.analyses:
        lines += ["", *_analysis(analysis, results)]
    return "\n".join([*lines, "", "* The fit that decides. Reduction: in variance, against the unadjusted fit.", ""])


def _analysis(analysis: Analysis, results: StudyResults) -> Iterator[str]:
    result = results.analysis(analysis.id)
    yield f"{result.label} ({result.role}, {result.id})" if analysis.label else f"{result.id} ({result.role})"
    sizes = ", ".join(f"{arm} {count(n)}" for arm, n in result.n_analysed.items())
    imputed = f"; {wording.imputed(result)}" if analysis.missing.imputes else ""
    yield f"{result.population}; n: {sizes}; {wording.errors(analysis)}{imputed}"
    for arm in results.treatments:
        yield f"  {arm} minus {results.control}"
        yield from aligned(_fits(analysis, result, arm), "  ")
        decision = results.decision(analysis.id, arm)
        adjusted = (
            "" if decision.p_adjusted is None else f", adjusted {cells.p_equals(decision.p_adjusted, result.alpha)}"
        )
        yield (
            f"  Hypothesis of {wording.claim(analysis)}: {cells.verdict(decision)}; "
            f"{wording.deciding_test(analysis)}, {cells.p_equals(decision.p_value, result.alpha)}{adjusted}"
        )
        if decision.wrong_side:
            yield f"  {wording.wrong_side(analysis)}"
    if result.tipping:
        yield f"  {supporting.tipping_sentence(analysis, result.tipping)}"
    yield from (f"  Warning: {text}" for text in result.warnings)


def _fits(analysis: Analysis, result: AnalysisResult, arm: str) -> list[list[str]]:
    scale = cells.detailed_scale(result)
    resampled = ["p, randomization"] * bool(analysis.randomization_test) + ["p, bootstrap"] * bool(analysis.bootstrap)
    rows = [["Fit", "Estimate", "SE", cells.confidence(result), "df", "p", *resampled, "Reduction"]]
    for fit in result.fits:
        effect = fit.effect(arm)
        tests = (test for test in (effect, effect.randomization, effect.bootstrap) if test)
        rows.append(
            [
                METHODS[fit.method].label + " *" * (fit.method == result.method),
                *map(scale, (effect.estimate, effect.std_error)),
                cells.interval(effect, scale),
                cells.degrees(effect.df),
                *(cells.p_value(test.p_value, result.alpha) for test in tests),
                "" if effect.variance_reduction is None else percent(effect.variance_reduction),
            ]
        )
    return rows
