"""An analysis's results, cut into the tables that become ARS analyses: one method and one set of groupings each."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from twinweight.analysis.results import AnalysisResult, Effect, FitResult, StudyResults
from twinweight.plan.analysis import Analysis
from twinweight.render.numbers import as_given
from twinweight.render.text import listed
from twinweight.report import wording
from twinweight.stats.options import METHOD_NAMES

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
class Row:
    arm: str
    values: Mapping[str, object]
    """Those that OPERATIONS names, and that are not None, are exported."""
    level: str | None = None
    """The key of a subgroup's level."""


@dataclass(frozen=True)
class Table:
    key: str
    name: str
    method: str
    """In words."""
    rows: list[Row]
    subgroup: int | None = None
    """Its position among the analysis's subgroups."""


def tables(analysis: Analysis, results: StudyResults) -> Iterator[Table]:
    result = results.analysis(analysis.id)
    yield Table(
        "SUMMARY", "Observed outcomes", "Summary statistics by arm, without imputed outcomes.", _summary(result)
    )
    level = {"confidence": result.confidence}
    for fit in result.fits:
        key, name, fitted = fit.method.upper(), METHOD_NAMES[fit.method], _fitted(analysis, fit)
        decides = fit.method == analysis.method
        rows = [Row(e.arm, level | _effect(fit, e) | _decision(results, analysis, e, decides)) for e in fit.effects]
        role = f"The {wording.deciding_test(analysis)} decides." if decides else "This fit does not decide."
        method = f"{_difference(analysis, fit, results.control)} {role}"
        yield Table(f"{key}_DIFFERENCE", f"{name}: difference from {results.control}", method, rows)
        rows = [Row(mean.arm, level | vars(mean)) for mean in fit.means]
        yield Table(f"{key}_MEAN", f"{name}: mean of each arm", f"Each arm's mean under the model. {fitted}", rows)
    difference = _difference(analysis, result.deciding, results.control)
    if tipping := result.tipping:
        for number, step in enumerate(tipping.steps, start=1):
            shift = f"{as_given(step.delta)} in {listed(tipping.shifted_arms)}"
            method = f"{difference} This step of the tipping-point analysis shifts them by {shift}."
            rows = [Row(effect.arm, level | vars(effect)) for effect in step.effects]
            yield Table(f"TIPPING{number}", f"Tipping point: shift of {shift}", method, rows)
    for position, subgroup in enumerate(result.subgroups):
        key = f"SUBGROUP{position + 1}"
        rows = [Row(arm, {"n_analysed": n}, each.key) for each in subgroup.levels for arm, n in each.n.items()]
        rows += [Row(e.arm, level | vars(e), each.key) for each in subgroup.levels for e in each.effects]
        method = (
            f"Refitted within each level that is large enough, without terms that are redundant there. {difference}"
        )
        yield Table(key, f"Difference from {results.control} by {subgroup.label}", method, rows, position)
        if rows := [Row(arm, vars(test)) for arm, test in subgroup.interaction.items()]:
            method = "Welch's F test that the fitted levels share one difference from control."
            yield Table(f"{key}_TEST", f"Interaction with {subgroup.label}", method, rows, position)


def _summary(result: AnalysisResult) -> list[Row]:
    rows = []
    for arm, summary in result.outcome.items():
        counts = {"n_population": result.n_population[arm], "n_analysed": result.n_analysed[arm]}
        rows.append(Row(arm, vars(summary) | counts | {"n_observed": summary.n, "n": None}))
    return rows


def _effect(fit: FitResult, effect: Effect) -> dict[str, object]:
    values = vars(effect) | {"n": fit.n, "gamma0": fit.gamma0, "gamma1": fit.gamma1}
    if effect.randomization:
        values["p_randomization"] = effect.randomization.p_value
    if drawn := effect.bootstrap:
        values |= {"p_bootstrap": drawn.p_value, "bootstrap_low": drawn.conf_low, "bootstrap_high": drawn.conf_high}
    return values


def _decision(results: StudyResults, analysis: Analysis, effect: Effect, decides: bool) -> dict[str, object]:
    decision = results.decision(analysis.id, effect.arm)
    return {"p_adjusted": decision.p_adjusted, "verdict": decision.verdict} if decides else {}


def _fitted(analysis: Analysis, fit: FitResult) -> str:
    return f"{wording.model(fit)} Student's t with {wording.errors(analysis)}. {wording.missing_data(analysis)}"


def _difference(analysis: Analysis, fit: FitResult, control: str) -> str:
    return f"Each treatment minus {control}; {wording.null_hypothesis(analysis)} {_fitted(analysis, fit)}"
