"""The plan in words. Titles, footnotes and sentences are all built from these, and so from what was executed."""

from collections.abc import Iterable

from twinweight.analysis.results import AnalysisResult, FitResult
from twinweight.errors import counted
from twinweight.plan.analysis import Analysis
from twinweight.plan.variables import Records, condition
from twinweight.render.numbers import as_given, count
from twinweight.render.text import listed
from twinweight.stats.methods import METHODS

TEST_NAMES = {"t_test": "t test", "randomization_test": "randomization test", "bootstrap": "bootstrap test"}
FAMILY_NAMES = {"co_primary": "co-primary", "fixed_sequence": "fixed sequence", "holm": "Holm", "dunnett": "Dunnett"}


def filters(records: Records) -> str:
    return where(condition(column, values) for column, values in records.where.items())


def where(conditions: Iterable[str]) -> str:
    joined = " and ".join(conditions)
    return f", where {joined}" if joined else ""


def claim(analysis: Analysis) -> str:
    """What the test would show, with its margin and direction."""
    if (hypothesis := analysis.hypothesis) is None:
        return "a difference in either direction"
    better = f"({hypothesis.benefit} is better)"
    if hypothesis.type == "non_inferiority":
        return f"non-inferiority within a margin of {as_given(hypothesis.margin)} {better}"
    return (
        f"superiority by more than {as_given(hypothesis.margin)} {better}"
        if hypothesis.margin
        else f"superiority {better}"
    )


def sides(analysis: Analysis) -> str:
    return "two-sided" if analysis.test.alternative == "two_sided" else "one-sided"


def deciding_test(analysis: Analysis) -> str:
    return f"{sides(analysis)} {TEST_NAMES[analysis.decided_by]}"


def errors(analysis: Analysis) -> str:
    kind = analysis.standard_error
    return "model-based standard errors" if kind == "model" else f"{kind} robust standard errors"


def model(*fits: FitResult) -> str:
    names: dict[str, list[str]] = {}
    for fit in fits:
        interactions = ["the arm's interactions with each centred term"] * fit.interactions
        names.setdefault(listed(("arm", *fit.terms, *interactions)), []).append(METHODS[fit.method].label)
    models = "; ".join(f"{listed(methods)} on {terms}" for terms, methods in names.items())
    return f"Model{'s' * (len(fits) > 1)}: {models}."


def null_hypothesis(analysis: Analysis) -> str:
    bound = {"two_sided": "of", "lower": "of at least", "higher": "of at most"}[analysis.test.alternative]
    return f"p-values are {sides(analysis)}, against a difference {bound} {as_given(analysis.test.null_value)}."


def shifts(analysis: Analysis) -> str:
    return listed(f"{as_given(delta)} in {arm}" for arm, delta in analysis.missing.delta.items())


def missing_data(analysis: Analysis) -> str:
    missing = analysis.missing
    if not missing.imputes:
        return "Missing outcomes are left out."
    shifted = f", then shifted by {shifts(analysis)}" if missing.delta else ""
    return (
        f"Missing outcomes are imputed {count(missing.imputations or 0)} times under missing at random (seed "
        f"{missing.seed}){shifted}, and pooled by Rubin's rules with Barnard-Rubin degrees of freedom."
    )


def imputed(result: AnalysisResult) -> str:
    return f"multiple imputation of {counted(sum(arm.missing for arm in result.outcome.values()), 'missing outcome')}"


def wrong_side(analysis: Analysis) -> str:
    against = (
        " On that wrong side, a small p-value counts against the treatment." if sides(analysis) == "two-sided" else ""
    )
    return f"The estimate lies on the unfavourable side of the null value.{against}"


def setting(result: AnalysisResult) -> str:
    """A table's subtitle."""
    return f"Population: {result.population}. Outcome: {result.outcome_label}."


def derived_records(result: AnalysisResult) -> str:
    derived = result.outcome_flow.derived
    if not derived:
        return ""
    kinds = listed(f"{count(number)} {kind}" for kind, number in derived.items())
    return f"Derived records (DTYPE) among the analysed outcomes: {kinds}."
