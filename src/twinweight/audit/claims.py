"""The package's numbers in the rows that docs/cross-checks.md lays down, each with how it must agree."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from twinweight.analysis.quantities import Place, Quantities, Values, quantities
from twinweight.analysis.results import StudyResults
from twinweight.plan.analysis import Analysis
from twinweight.plan.sap import Plan

FLOOR, P_FLOOR = 1e-10, 1e-300
_NO_ERROR = 1e-6
"""An arm whose outcomes are all alike has a mean with no error, which comes out as the root of a rounding error."""
_LIMITS = ("estimate", "std_error", "conf_low", "conf_high")
_COUNTS = ("population", "observed", "n", "floored")
_CHECKED = {
    "count": ("population", "observed"),
    "effect": ("n", *_LIMITS, "df", "statistic", "p_value", "gamma0", "gamma1"),
    "mean": _LIMITS,
    "weights": ("gamma1", "first_gamma1", "r_squared", "floored"),
    "estimand": ("estimate", "std_error", "p_value"),
    "randomization": ("p_value",),
    "bootstrap": ("p_value", "conf_low", "conf_high"),
    "tipping": _LIMITS,
    "subgroup": ("n", *_LIMITS, "df"),
    "heterogeneity": ("statistic", "df", "p_value"),
    "decision": ("verdict", "p_adjusted"),
}
_CHECKED_IF_IMPUTED = {"effect": ("n", *_LIMITS), "estimand": ()}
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


def claims(plan: Plan, results: StudyResults) -> dict[Key, Claim]:
    found = {}
    for analysis in plan.analyses:
        rows = quantities(results, analysis.id)
        checked = _CHECKED | (_CHECKED_IF_IMPUTED if analysis.missing.imputes else {})
        for at, values in rows.items():
            for name in checked.get(at.part, ()):
                if name in values and (claim := _claim(plan, analysis, rows, at, name)):
                    found[Key(analysis.id, *at, name)] = claim
    return found


def _claim(plan: Plan, analysis: Analysis, rows: Quantities, at: Place, name: str) -> Claim | None:
    values = rows[at]
    if at.part == "decision":
        return _decision(plan, analysis, values, name)
    if name in _COUNTS:
        return Claim(values[name], "exact")
    if name == "p_value" and "draws" in values:
        sides = 2 if at.part == "bootstrap" and analysis.test.alternative == "two_sided" else 1
        return Claim(values[name], "random_p", draws=values["draws"], sides=sides)
    if name not in _LIMITS:
        return Claim(values[name], floor=P_FLOOR if name == "p_value" else FLOOR)
    scale = rows[at._replace(part="effect")] if at.part in ("estimand", "bootstrap") else values
    floor = FLOOR * scale["std_error"]
    if at.part == "mean":
        noise = _NO_ERROR * max(rows[at._replace(arm=arm)]["std_error"] for arm in plan.participants.arms)
        floor = noise if values["std_error"] < noise else floor
    draws = values.get("draws") or analysis.missing.imputations or 0
    return Claim(values[name], "random" if draws else "relative", floor, draws)


def _decision(plan: Plan, analysis: Analysis, values: Values, name: str) -> Claim | None:
    """None if it rests on random draws."""
    families = plan.multiplicity[: values.get("family", 0)]
    rests_on = [analysis, *(plan.analysis(id) for family in families for id in family.analyses)]
    if any(other.missing.imputes or other.decided_by != "t_test" for other in rests_on):
        return None
    if name == "verdict":
        return Claim(_VERDICTS[values[name]], "exact")
    integrated = any(family.method == "dunnett" for family in families)
    return Claim(values[name], "dunnett" if integrated else "relative", P_FLOOR)
