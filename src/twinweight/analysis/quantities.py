"""An analysis's results as flat rows. `estimates.csv`, the ARS file and the cross-check each select from these."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

from twinweight.analysis.results import AnalysisResult, FitResult, StudyResults


class Place(NamedTuple):
    """The parts and items are those of docs/contract.md."""

    part: str
    method: str = ""
    arm: str = ""
    item: str = ""


Values = dict[str, Any]
"""By the quantity's name. One that does not apply is absent."""
Quantities = dict[Place, Values]
_Rows = Iterator[tuple[Place, Values]]


def quantities(results: StudyResults, id: str) -> Quantities:
    result = results.analysis(id)
    found = _gathered(_counts(result))
    for fit in result.fits:
        found |= fit_quantities(fit)
    decisions = ((Place("decision", result.method, d.arm), vars(d)) for d in results.decisions if d.analysis == id)
    return found | _gathered(_supporting(result)) | _gathered(decisions)


def fit_quantities(fit: FitResult) -> Quantities:
    return _gathered(_fit(fit))


def baseline_quantities(results: StudyResults) -> Quantities:
    found = {}
    for row in results.baseline:
        for item, arm in product(row.items, (results.control, *results.treatments)):
            at, missing = Place("baseline", arm=arm, item=item), row.missing[arm].count if row.missing else 0
            found[at] = (vars(row.summaries[arm]) if row.summaries else {}) | {"missing": missing}
            found |= {at._replace(item=f"{item}:{k}"): {"n": n[arm].count} for k, n in (row.levels or {}).items()}
    return _gathered(iter(found.items()))


def _gathered(rows: _Rows) -> Quantities:
    return {place: {name: value for name, value in values.items() if value is not None} for place, values in rows}


def _counts(result: AnalysisResult) -> _Rows:
    planned = {name: getattr(result, name) for name in ("alpha", "null_value", "confidence")}
    yield Place("test"), planned | {"sides": 2 if result.alternative == "two_sided" else 1}
    *auxiliaries, outcome = result.missingness
    for arm, summary in result.outcome.items():
        sizes = {"population": result.n_population[arm], "analysed": result.n_analysed[arm]}
        yield Place("count", arm=arm), sizes | {"observed": outcome.observed[arm]}
        yield Place("summary", arm=arm), vars(summary)
        for number, visit in enumerate(auxiliaries, start=1):
            yield Place("count", arm=arm, item=str(number)), {"observed": visit.observed[arm]}


def _fit(fit: FitResult) -> _Rows:
    for effect in fit.effects:
        at = Place("effect", fit.method, effect.arm)
        yield at, vars(effect) | {"n": fit.n, "gamma0": fit.gamma0, "gamma1": fit.gamma1}
        for part, drawn in (("randomization", effect.randomization), ("bootstrap", effect.bootstrap)):
            if drawn:
                yield at._replace(part=part), vars(drawn)
    yield from ((Place("mean", fit.method, mean.arm), vars(mean)) for mean in fit.means)
    if fit.variance_model:
        yield Place("weights", fit.method), vars(fit.variance_model)
    for check in fit.estimand_checks:
        yield Place("estimand", fit.method, check.arm), vars(check) | {"estimate": check.difference}


def _supporting(result: AnalysisResult) -> _Rows:
    for number, step in enumerate(result.tipping.steps if result.tipping else (), start=1):
        for effect in step.effects:
            verdict = {"verdict": "met" if step.met[effect.arm] else "not_met"}
            yield Place("tipping", result.method, effect.arm, str(number)), vars(effect) | verdict
    for arm, delta in result.tipping.tipping_point.items() if result.tipping else ():
        yield Place("tipping_point", result.method, arm), {"delta": delta}
    for number, subgroup in enumerate(result.subgroups, start=1):
        yield Place("level", item=str(number)), {"without_value": subgroup.without_value}
        for level in subgroup.levels:
            item, n = f"{number}:{level.key}", {"n": sum(level.n.values())}
            yield from ((Place("level", arm=arm, item=item), {"analysed": count}) for arm, count in level.n.items())
            yield from ((Place("subgroup", result.method, e.arm, item), vars(e) | n) for e in level.effects)
        for arm, test in subgroup.interaction.items():
            yield Place("heterogeneity", result.method, arm, str(number)), vars(test)


def effect_values(found: Quantities, at: Place) -> Values:
    """An effect with all that stands beside it in an export, under the exports' names."""
    beside = {name: found.get(at._replace(part=part), {}).get(its) for name, (part, its) in _BESIDE.items()}
    return found[at] | {name: value for name, value in beside.items() if value is not None}


_BESIDE = {
    "p_estimand_check": ("estimand", "p_value"),
    "p_randomization": ("randomization", "p_value"),
    "p_bootstrap": ("bootstrap", "p_value"),
    "bootstrap_low": ("bootstrap", "conf_low"),
    "bootstrap_high": ("bootstrap", "conf_high"),
    "p_adjusted": ("decision", "p_adjusted"),
    "verdict": ("decision", "verdict"),
}
