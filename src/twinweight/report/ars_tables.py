"""An analysis's results, cut into the tables that become ARS analyses: one method and one set of groupings each."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from twinweight.analysis.quantities import Place, Quantities, Values, effect_values, quantities
from twinweight.analysis.results import FitResult, StudyResults
from twinweight.plan.analysis import Analysis
from twinweight.render.numbers import as_given
from twinweight.render.text import listed
from twinweight.report import wording
from twinweight.stats.methods import METHODS

OPERATIONS = {
    "n_population": "Participants in the population",
    "n_analysed": "Participants analysed",
    "n_observed": "Participants with an outcome",
    "mean": "Mean",
    "sd": "Standard deviation",
    "median": "Median",
    "minimum": "Minimum",
    "maximum": "Maximum",
    "n": "Participants in the fit, in all arms",
    "estimate": "Estimate",
    "std_error": "Standard error",
    "numerator_df": "Numerator degrees of freedom",
    "df": "Degrees of freedom",
    "statistic": "Test statistic",
    "p_value": "p-value",
    "confidence": "Confidence level",
    "critical_value": "Critical value of t",
    "conf_low": "Lower confidence limit",
    "conf_high": "Upper confidence limit",
    "gamma0": "Intercept of the variance model",
    "gamma1": "Slope of the variance model",
    "p_randomization": "p-value of the randomization test",
    "p_bootstrap": "p-value of the bootstrap test",
    "bootstrap_low": "Lower bootstrap limit",
    "bootstrap_high": "Upper bootstrap limit",
    "p_adjusted": "p-value adjusted for multiplicity",
    "verdict": "Verdict: met, not_met or not_tested",
}


@dataclass(frozen=True)
class ArsResult:
    arm: str
    values: Mapping[str, object]
    """Those that OPERATIONS names, and that are not None, are exported."""
    level: str | None = None
    """The key of a subgroup's level."""


@dataclass(frozen=True)
class ArsAnalysis:
    key: str
    name: str
    method: str
    """In words."""
    rows: list[ArsResult]
    subgroup: int | None = None
    """Its position among the analysis's subgroups."""


def tables(analysis: Analysis, results: StudyResults) -> Iterator[ArsAnalysis]:
    result, found = results.analysis(analysis.id), quantities(results, analysis.id)

    def rows(part: str, method: str = analysis.method, item: str = "") -> list[ArsResult]:
        """`item` is a step's or a subgroup's number. A subgroup's level follows it."""
        chosen = (at for at in found if (at.part, at.method, at.item.partition(":")[0]) == (part, method, item))
        return [
            ArsResult(at.arm, _values(found, at, result.confidence), at.item.partition(":")[2] or None)
            for at in chosen
            if at.arm
        ]

    about = "Summary statistics by arm, without imputed outcomes."
    yield ArsAnalysis("SUMMARY", "Observed outcomes", about, rows("summary", ""))
    for fit in result.fits:
        key, name, fitted = fit.method.upper(), METHODS[fit.method].label, _fitted(analysis, fit)
        decides = fit.method == analysis.method
        role = f"The {wording.deciding_test(analysis)} decides." if decides else "This fit does not decide."
        about = f"{_difference(analysis, fit, results.control)} {role}"
        yield ArsAnalysis(
            f"{key}_DIFFERENCE", f"{name}: difference from {results.control}", about, rows("effect", fit.method)
        )
        about = f"Each arm's mean under the model. {fitted}"
        yield ArsAnalysis(f"{key}_MEAN", f"{name}: mean of each arm", about, rows("mean", fit.method))
    difference = _difference(analysis, result.deciding, results.control)
    if tipping := result.tipping:
        for number, step in enumerate(tipping.steps, start=1):
            shift = f"{as_given(step.delta)} in {listed(tipping.shifted_arms)}"
            about = (
                f"{difference} This step of the tipping-point analysis shifts them by {shift}. Its verdict is nominal."
            )
            yield ArsAnalysis(
                f"TIPPING{number}", f"Tipping point: shift of {shift}", about, rows("tipping", item=str(number))
            )
    for position, subgroup in enumerate(result.subgroups):
        key, item = f"SUBGROUP{position + 1}", str(position + 1)
        about = f"Refitted within each level that is large enough, without terms that are redundant there. {difference}"
        levels = rows("level", "", item) + rows("subgroup", item=item)
        yield ArsAnalysis(key, f"Difference from {results.control} by {subgroup.label}", about, levels, position)
        if tests := rows("heterogeneity", item=item):
            about = "Welch's F test that the fitted levels share one difference from control."
            yield ArsAnalysis(f"{key}_TEST", f"Interaction with {subgroup.label}", about, tests, position)


def _values(found: Quantities, at: Place, confidence: float) -> Values:
    """Under the names of OPERATIONS, where n is that of a whole fit alone."""
    values = effect_values(found, at) if at.part == "effect" else found[at] | {"n": None}
    if at.part in ("summary", "level"):
        counts = found[at._replace(part="count")] if at.part == "summary" else found[at]
        return values | {f"n_{name}": count for name, count in counts.items()}
    return values | {"confidence": confidence if "conf_low" in values else None}


def _fitted(analysis: Analysis, fit: FitResult) -> str:
    return f"{wording.model(fit)} Student's t with {wording.errors(analysis)}. {wording.missing_data(analysis)}"


def _difference(analysis: Analysis, fit: FitResult, control: str) -> str:
    return f"Each treatment minus {control}; {wording.null_hypothesis(analysis)} {_fitted(analysis, fit)}"
