"""The package's numbers in the rows that docs/contract.md lays down, each with how it must agree."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Literal, NamedTuple

from twinweight.analysis.evidence import sample_size
from twinweight.analysis.quantities import Place, Quantities, baseline_quantities, quantities
from twinweight.analysis.results import StudyResults
from twinweight.plan.analysis import Analysis
from twinweight.plan.sap import Plan

RELATIVE, FLOOR, P_FLOOR, MC_ERRORS = 1e-8, 1e-10, 1e-300, 6.0
VERDICTS = {"met": 1, "not_met": 0, "not_tested": -1}
_LONG_TAILS = 12
_NO_ERROR = 1e-6
"""An arm whose outcomes are all alike has a mean with no error, which comes out as the root of a rounding error."""
_LIMITS = ("estimate", "std_error", "conf_low", "conf_high")
_SUMMARY = ("mean", "sd", "median", "minimum", "maximum")
_LIMIT_ERRORS = ("conf_low_mc_error", "conf_high_mc_error")
_GAINS = ("variance_reduction", "variance_reduction_vs_procova", "power_boost")
_COUNTS = (
    *("population", "observed", "analysed", "n", "missing", "without_value"),
    *("floored", "refused", "wild", "sides", "numerator_df"),
)
_SHORT = {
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
_SHORT_IF_IMPUTED = {"effect": ("n", *_LIMITS), "estimand": ()}
_FURTHER = {
    "test": ("alpha", "sides", "null_value", "confidence"),
    "count": ("analysed",),
    "summary": ("n", "missing", *_SUMMARY),
    "baseline": ("n", "missing", *_SUMMARY),
    "effect": ("critical_value", *_GAINS, "missing_share", "mc_error"),
    "mean": ("df",),
    "randomization": ("p_mc_error", "refused"),
    "bootstrap": ("p_mc_error", *_LIMIT_ERRORS, "refused", "wild"),
    "tipping": ("df", "statistic", "p_value", "critical_value", "verdict"),
    "tipping_point": ("delta",),
    "level": ("analysed", "without_value"),
    "subgroup": ("critical_value", "statistic", "p_value"),
    "heterogeneity": ("numerator_df",),
    "decision": ("p_value",),
}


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
    rule: Literal["exact", "relative", "dunnett", "random", "random_p", "random_z"] = "relative"
    floor: float = FLOOR
    draws: int = 0
    sides: int = 1
    """A two-sided bootstrap p-value is twice a binomial share."""


def claims(plan: Plan, results: StudyResults) -> dict[Key, Claim]:
    """For a script that is not handed the draws, as the first release's cannot be."""
    found = {}
    for analysis in plan.analyses:
        rows = quantities(results, analysis.id)
        checked = _SHORT | (_SHORT_IF_IMPUTED if analysis.missing.imputes else {})
        for at, values in rows.items():
            if at.part == "decision" and rests_on_draws(plan, analysis, values.get("family")):
                continue
            for name in (name for name in checked.get(at.part, ()) if name in values):
                claim = _claim(plan, rows, at, name)
                if "draws" in values and name == "p_value":
                    sides = 2 if at.part == "bootstrap" and analysis.test.alternative == "two_sided" else 1
                    claim = Claim(claim.value, "random_p", draws=values["draws"], sides=sides)
                elif name in _LIMITS and (draws := values.get("draws") or analysis.missing.imputations):
                    floor = claim.floor + _allowance(rows, at, name, draws)
                    claim = replace(claim, rule="random", draws=draws, floor=floor)
                found[Key(analysis.id, *at, name)] = claim
    return found


def full_claims(plan: Plan, results: StudyResults) -> dict[Key, Claim]:
    """For a script that is handed the draws."""
    found: dict[Key, Claim] = {}
    for analysis in plan.analyses:
        rows = quantities(results, analysis.id) | (baseline_quantities(results) if analysis is plan.primary[0] else {})
        for at, values in rows.items():
            names = (name for name in (*_SHORT.get(at.part, ()), *_FURTHER.get(at.part, ())) if name in values)
            found |= {Key(analysis.id, *at, name): _claim(plan, rows, at, name) for name in names}
        found |= {Key(analysis.id, *at, name): claim for at, name, claim in _of_the_draws(plan, analysis, rows)}
    own = {key._replace(part=f"own_{key.part}"): claim for key, claim in claims(plan, results).items() if claim.draws}
    return found | own


def rests_on_draws(plan: Plan, analysis: Analysis, family: int | None) -> bool:
    """Whether the verdicts of `analysis` do, through its own p-values or those of the families up to its own."""
    others = (plan.analysis(id) for earlier in plan.multiplicity[: family or 0] for id in earlier.analyses)
    return any(one.missing.imputes or one.decided_by != "t_test" for one in (analysis, *others))


def _allowance(rows: Quantities, at: Place, name: str, draws: int) -> float:
    """For long tails, which a script's Monte Carlo error does not show: see docs/cross-checks.md."""
    values = rows[at]
    if at.part == "bootstrap":
        return float(MC_ERRORS * values[f"{name}_mc_error"])
    error, fewest = values["std_error"], min(row["n"] for place, row in rows.items() if place.part == "summary")
    most_missing = min(1, math.sqrt((draws - 1) / values["df"]))
    share = most_missing * min(1, _LONG_TAILS / min(draws, fewest))
    if name in ("estimate", "std_error"):
        return float(share * error)
    normal = NormalDist().inv_cdf((1 + rows[Place("test")]["confidence"]) / 2)
    return float((1 + share) * abs(values[name] - values["estimate"]) - normal * error)


def _claim(plan: Plan, rows: Quantities, at: Place, name: str) -> Claim:
    values = rows[at]
    if name == "verdict" or name in _COUNTS:
        return Claim(VERDICTS[values[name]] if name == "verdict" else int(values[name]), "exact")
    if name == "p_adjusted":
        integrated = any(family.method == "dunnett" for family in plan.multiplicity[: values["family"]])
        return Claim(values[name], "dunnett" if integrated else "relative", P_FLOOR)
    if name in _SUMMARY:
        return Claim(values[name], floor=FLOOR * max(abs(values["minimum"]), abs(values["maximum"])))
    if name not in (*_LIMITS, *_LIMIT_ERRORS, "mc_error"):
        return Claim(values[name], floor=P_FLOOR if name == "p_value" else RELATIVE if name in _GAINS else FLOOR)
    scale = rows[at._replace(part="effect")] if at.part in ("estimand", "bootstrap") else values
    floor = FLOOR * scale["std_error"]
    if at.part == "mean":
        noise = _NO_ERROR * max(rows[at._replace(arm=arm)]["std_error"] for arm in plan.participants.arms)
        floor = noise if values["std_error"] < noise else floor
    return Claim(values[name], floor=floor)


def _of_the_draws(plan: Plan, analysis: Analysis, rows: Quantities) -> Iterator[tuple[Place, str, Claim]]:
    """What a script must find when it refits its sample, replays an imputation, and tests the drawing."""
    planned: dict[Place, int] = {}
    if test := analysis.randomization_test:
        planned |= {Place("draws", "", arm, "randomization"): test.draws for arm in plan.participants.treatments}
    if analysis.bootstrap:
        planned[Place("draws", item="bootstrap")] = analysis.bootstrap.draws
    if imputations := analysis.missing.imputations:
        planned[Place("draws", item="imputation")] = imputations
        yield Place("draws", item="imputation"), "replay_difference", Claim(0, floor=RELATIVE)
        for arm in (arm for arm in plan.participants.arms if rows[Place("summary", arm=arm)]["missing"]):
            for name in ("z_location", "z_spread"):
                yield Place("imputed", arm=arm), name, Claim(0, "random_z", draws=imputations)
    for at, draws in planned.items():
        yield at, "statistics", Claim(draws, "exact")
        yield at, "refitted", Claim(sample_size(at.item, draws), "exact")
        yield at, "invalid", Claim(0, "exact")
        yield at, "largest_difference", Claim(0, floor=RELATIVE)
        if at.item != "imputation":
            yield at, "uneven", Claim(0, "exact")
            yield at, "z_repeats", Claim(0, "random_z", draws=draws)
