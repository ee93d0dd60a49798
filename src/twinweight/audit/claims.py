"""The package's numbers in the rows that docs/cross-checks.md lays down, each with how it must agree."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from twinweight.analysis.results import AnalysisResult, FitResult, Interval, StudyResults
from twinweight.plan.analysis import Analysis
from twinweight.plan.sap import Plan

FLOOR, P_FLOOR = 1e-10, 1e-300
_NO_ERROR = 1e-6
"""An arm whose outcomes are all alike has a mean with no error, which comes out as the root of a rounding error."""
_LIMITS = ("estimate", "std_error", "conf_low", "conf_high")
_VERDICTS = {"met": 1, "not_met": 0, "not_tested": -1}


class Key(NamedTuple):
    analysis: str
    part: str
    method: str
    arm: str
    item: str
    quantity: str


@dataclass(frozen=True)
class Claim:
    value: float
    rule: Literal["exact", "relative", "dunnett", "random", "random_p"] = "relative"
    floor: float = FLOOR
    draws: int = 0
    sides: int = 1
    """A two-sided bootstrap p-value is twice a binomial share."""


Claims = Iterator[tuple[Key, Claim]]


def claims(plan: Plan, results: StudyResults) -> dict[Key, Claim]:
    found = dict(_decisions(plan, results))
    for analysis in plan.analyses:
        result = results.analysis(analysis.id)
        found.update(_counts(result))
        found.update(_supporting(analysis, result))
        for fit in result.fits:
            found.update(_fit(analysis, fit))
            found.update(_resampling(analysis, fit))
    return found


def _interval(at: Key, row: Interval, imputations: int | None, *unit_free: str) -> Claims:
    at = at._replace(arm=row.arm)
    for name in _LIMITS:
        claim = Claim(getattr(row, name), floor=FLOOR * row.std_error)
        yield at._replace(quantity=name), replace(claim, rule="random", draws=imputations) if imputations else claim
    for name in () if imputations else unit_free:
        yield at._replace(quantity=name), Claim(getattr(row, name), floor=P_FLOOR if name == "p_value" else FLOOR)


def _counts(result: AnalysisResult) -> Claims:
    *auxiliaries, outcome = result.missingness
    columns = [("", "population", result.n_population), ("", "observed", outcome.observed)]
    columns += [(str(number), "observed", visit.observed) for number, visit in enumerate(auxiliaries, start=1)]
    for item, quantity, by_arm in columns:
        for arm, count in by_arm.items():
            yield Key(result.id, "count", "", arm, item, quantity), Claim(count, "exact")


def _fit(analysis: Analysis, fit: FitResult) -> Claims:
    imputations = analysis.missing.imputations
    at = Key(analysis.id, "effect", fit.method, "", "", "")
    for effect in fit.effects:
        yield at._replace(arm=effect.arm, quantity="n"), Claim(fit.n, "exact")
        yield from _interval(at, effect, imputations, "df", "statistic", "p_value")
        for name, gamma in (("gamma0", fit.gamma0), ("gamma1", fit.gamma1)):
            if gamma is not None and not imputations:
                yield at._replace(arm=effect.arm, quantity=name), Claim(gamma)
    noise = _NO_ERROR * max(mean.std_error for mean in fit.means)
    for mean in fit.means:
        for key, claim in _interval(at._replace(part="mean"), mean, imputations):
            yield key, replace(claim, floor=noise) if mean.std_error < noise else claim
    if model := fit.variance_model:
        for name in ("gamma1", "first_gamma1", "r_squared"):
            yield at._replace(part="weights", quantity=name), Claim(getattr(model, name))
        yield at._replace(part="weights", quantity="floored"), Claim(model.floored, "exact")
    for check in () if imputations else fit.estimand_checks:
        here, floor = at._replace(part="estimand", arm=check.arm), FLOOR * fit.effect(check.arm).std_error
        yield here._replace(quantity="estimate"), Claim(check.difference, floor=floor)
        yield here._replace(quantity="std_error"), Claim(check.std_error, floor=floor)
        yield here._replace(quantity="p_value"), Claim(check.p_value, floor=P_FLOOR)


def _resampling(analysis: Analysis, fit: FitResult) -> Claims:
    for effect in fit.effects:
        at = Key(analysis.id, "randomization", fit.method, effect.arm, "", "p_value")
        if test := effect.randomization:
            yield at, Claim(test.p_value, "random_p", draws=test.draws)
        if boot := effect.bootstrap:
            at, sides = at._replace(part="bootstrap"), 2 if analysis.test.alternative == "two_sided" else 1
            yield at, Claim(boot.p_value, "random_p", draws=boot.draws, sides=sides)
            for name in ("conf_low", "conf_high"):
                yield (
                    at._replace(quantity=name),
                    Claim(getattr(boot, name), "random", FLOOR * effect.std_error, boot.draws),
                )


def _supporting(analysis: Analysis, result: AnalysisResult) -> Claims:
    at = Key(analysis.id, "tipping", analysis.method, "", "", "")
    for number, step in enumerate(result.tipping.steps if result.tipping else (), start=1):
        for effect in step.effects:
            yield from _interval(at._replace(item=str(number)), effect, analysis.missing.imputations)
    for number, subgroup in enumerate(result.subgroups, start=1):
        for level in subgroup.levels:
            here = at._replace(part="subgroup", item=f"{number}:{level.key}")
            for effect in level.effects:
                yield here._replace(arm=effect.arm, quantity="n"), Claim(sum(level.n.values()), "exact")
                yield from _interval(here, effect, None, "df")
        for arm, test in subgroup.interaction.items():
            here = at._replace(part="heterogeneity", arm=arm, item=str(number))
            yield here._replace(quantity="statistic"), Claim(test.statistic)
            yield here._replace(quantity="df"), Claim(test.df)
            yield here._replace(quantity="p_value"), Claim(test.p_value, floor=P_FLOOR)


def _decisions(plan: Plan, results: StudyResults) -> Claims:
    for decision in results.decisions:
        analysis, families = plan.analysis(decision.analysis), plan.multiplicity[: decision.family or 0]
        rests_on = [analysis, *(plan.analysis(id) for family in families for id in family.analyses)]
        if any(other.missing.imputes or other.decided_by != "t_test" for other in rests_on):
            continue
        at = Key(analysis.id, "decision", analysis.method, decision.arm, "", "verdict")
        yield at, Claim(_VERDICTS[decision.verdict], "exact")
        if decision.p_adjusted is not None:
            integrated = any(family.method == "dunnett" for family in families)
            claim = Claim(decision.p_adjusted, "dunnett" if integrated else "relative", P_FLOOR)
            yield at._replace(quantity="p_adjusted"), claim
