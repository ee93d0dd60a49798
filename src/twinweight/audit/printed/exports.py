"""`estimates.csv` and the ARS file, whose numbers are unrounded and must be the agreed ones exactly."""

import csv
import io
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

from twinweight.audit.compare import unescaped
from twinweight.audit.printed.agreed import Agreed, Values, method_words
from twinweight.audit.printed.efficacy import ERRORS_NOTE, null_note
from twinweight.audit.printed.text import Text, plain
from twinweight.plan.analysis import Analysis
from twinweight.plan.variables import Where

_EFFECT = "n estimate std_error df statistic p_value conf_low conf_high gamma0 gamma1"
_DRAWN = "p_randomization p_bootstrap bootstrap_low bootstrap_high p_adjusted verdict confidence"
_COLUMNS = f"{_EFFECT} {_DRAWN} variance_reduction power_boost p_estimand_check standard_error null_value alternative"
_INTERVAL = "estimate std_error df conf_low conf_high confidence"
_OPERATIONS = {
    "estimate": "Estimate",
    "std_error": "Standard error",
    "p_value": "p-value",
    "conf_low": "Lower confidence limit",
    "conf_high": "Upper confidence limit",
    "bootstrap_low": "Lower bootstrap limit",
    "bootstrap_high": "Upper bootstrap limit",
    "p_adjusted": "p-value adjusted for multiplicity",
}
_Cells = dict[tuple[str, ...], Any]


def _exported(agreed: Agreed, analysis: Analysis, method: str, arm: str) -> Values:
    effect, test = agreed.at(analysis, "effect", method, arm), agreed.at(analysis, "test")
    drawn, decision = agreed.at(analysis, "bootstrap", method, arm), agreed.at(analysis, "decision", method, arm)
    return (effect | test) | {
        "p_estimand_check": agreed.at(analysis, "estimand", method, arm).get("p_value"),
        "p_randomization": agreed.at(analysis, "randomization", method, arm).get("p_value"),
        "p_bootstrap": drawn.get("p_value"),
        "bootstrap_low": drawn.get("conf_low"),
        "bootstrap_high": drawn.get("conf_high"),
        "p_adjusted": decision.get("p_adjusted"),
        "verdict": decision.get("verdict"),
        "standard_error": analysis.standard_error,
        "alternative": analysis.hypothesis.benefit if analysis.hypothesis and test["sides"] == 1 else "two_sided",
    }


def _cells(place: tuple[str, ...], values: Values, names: str) -> _Cells:
    return {(*place, name): values[name] for name in names.split() if values.get(name) is not None}


def _differences(printed: Sequence[tuple[tuple[str, ...], str]], expected: _Cells) -> Iterator[str]:
    expected = dict(expected)
    for place, text in printed:
        if (value := expected.pop(place, None)) is None or not _equal(text, value):
            given = "nothing" if value is None else value
            yield f"{' '.join(filter(None, place))}: has {text}, where the cross-checked results give {given}."
    yield from (f"{' '.join(filter(None, place))}: is absent." for place in expected)


def _equal(text: str, value: str | float) -> bool:
    try:
        return text == value.replace(" ", "_") if isinstance(value, str) else float(text) == value
    except ValueError:
        return False


def in_estimates(agreed: Agreed, content: str) -> Iterator[str]:
    printed: list[tuple[tuple[str, ...], str]] = []
    expected: _Cells = {}
    for row in csv.DictReader(io.StringIO(content, newline="")):
        place = tuple(unescaped(row.pop(name, None) or "") for name in ("analysis", "method", "arm"))
        printed += [((*place, str(column)), str(text)) for column, text in row.items() if text]
    for analysis in agreed.plan.analyses:
        for method, arm in ((method, arm) for method in analysis.methods for arm in agreed.arms[1:]):
            expected |= _cells((analysis.id, method, arm), _exported(agreed, analysis, method, arm), _COLUMNS)
    return _differences(printed, expected)


def in_ars(agreed: Agreed, content: bytes) -> Iterator[str]:
    """Each result is placed by its analysis's label and name, and by its groups' conditions."""
    event = json.loads(content)
    groups = {group["id"]: group for grouping in event["analysisGroupings"] for group in grouping.get("groups", ())}
    operations = {operation["id"]: operation for method in event["methods"] for operation in method["operations"]}
    described = {method["id"]: method["description"] for method in event["methods"]}
    for operation in operations.values():
        if operation["name"] != _OPERATIONS.get(operation["label"], operation["name"]):
            yield f'{operation["id"]}: is named "{operation["name"]}".'
    for analysis in agreed.plan.analyses:
        tables, planned = [one for one in event["analyses"] if one["label"] == analysis.id], agreed.planned(analysis)
        called_for = list(_ars_tables(agreed, analysis))
        if len(tables) != len(called_for):
            yield f'"{analysis.id}": has {len(tables)} tables, where the plan calls for {len(called_for)}.'
        for table, (name, about, expected) in zip(tables, called_for, strict=False):
            yield from Text(f"{{title}}. {name.template}", planned | name.values).problem("name", plain(table["name"]))
            yield from _ars_subject(agreed, analysis, table, event)
            description = plain(described.get(table["methodId"], ""))
            for words in about:
                yield from Text(f"{{}}{words}{{}}", planned).problem(table["methodId"], description)
            printed = [
                ((*_groups(result, groups), operations[result["operationId"]]["label"]), result["rawValue"])
                for result in table["results"]
            ]
            yield from (f"{table['id']} {problem}" for problem in _differences(printed, expected))


def _ars_subject(agreed: Agreed, analysis: Analysis, table: Values, event: Values) -> Iterator[str]:
    """Whose numbers a table says it holds, of which variable, and in what role."""
    roster, outcome, population = agreed.plan.participants.table, analysis.outcome, agreed.plan.population(analysis)
    nodes = {node["id"]: node for node in (*event["analysisSets"], *event["dataSubsets"])}
    people, records = (nodes.get(table.get(key), {}) for key in ("analysisSetId", "dataSubsetId"))
    stated_and_planned = {
        "variable": ((table["dataset"], table["variable"]), (outcome.table or roster, outcome.column)),
        "population": (people.get("name"), population.label),
        "participants": (_clauses(people), _filters(roster, population.where)),
        "records": (_clauses(records), _filters(outcome.table or roster, outcome.where)),
        "role": (re.sub("TX_| OUTCOME MEASURE", "", " ".join(table["purpose"].values())), analysis.role.upper()),
    }
    for what, (stated, planned) in stated_and_planned.items():
        if stated != planned:
            yield f"{table['id']}, {what}: has {stated}, where the plan has {planned}."


def _clauses(node: Values) -> list[tuple[Any, ...]]:
    if compound := node.get("compoundExpression"):
        clauses = [clause for inner in compound["whereClauses"] for clause in _clauses(inner)]
        return clauses if compound["logicalOperator"] == "AND" else []
    return [tuple(node["condition"].values())] if "condition" in node else []


def _filters(table: str, where: Where) -> list[tuple[Any, ...]]:
    return [
        (
            table,
            column,
            "IN" if values[1:] else "EQ",
            [f"{v:.15g}" if isinstance(v, float) else v or "" for v in values],
        )
        for column, values in where.items()
    ]


def _groups(result: Mapping[str, Any], groups: Mapping[str, Any]) -> tuple[str, str]:
    """The arm, and the level or the bounds of the interval."""
    arm, *within = result["resultGroups"]
    if unknown := [one["groupId"] for one in (arm, *within) if "groupId" in one and one["groupId"] not in groups]:
        return f"the undefined group {unknown[0]}", ""
    group, level = groups[arm["groupId"]], within[0].get("groupValue", "") if within else ""
    if within and "groupId" in within[0]:
        bounds = re.findall(r'"comparator": "(\w+)", "value": \["(.*?)"\]', json.dumps(groups[within[0]["groupId"]]))
        level = " ".join(map(" ".join, bounds))
    return " ".join(dict.fromkeys([group["name"], *group["condition"]["value"]])), level


def _ars_tables(agreed: Agreed, analysis: Analysis) -> Iterator[tuple[Text, tuple[str, ...], _Cells]]:
    """The name of each, what its description must state, and its numbers."""
    arms, deciding, confidence = agreed.arms, analysis.method, agreed.at(analysis, "test")["confidence"]

    def rows(part: str, method: str, names: str, item: str = "", level: str = "") -> _Cells:
        found: _Cells = {}
        for arm in arms:
            if values := agreed.at(analysis, part, method, arm, item):
                counts = agreed.at(analysis, "count", arm=arm) if part == "summary" else values
                values |= {f"n_{name}": count for name, count in counts.items()} | {"confidence": confidence}
                found |= _cells(
                    (arm, level), _exported(agreed, analysis, method, arm) if part == "effect" else values, names
                )
        return found

    summary = "n_population n_analysed n_observed mean sd median minimum maximum"
    tested = f"{_INTERVAL} critical_value statistic p_value"
    stated = (ERRORS_NOTE, null_note(analysis))
    yield Text("Observed outcomes"), (), rows("summary", "", summary)
    for method in analysis.methods:
        named = {"method": method_words(method)}
        effects = rows("effect", method, f"{_EFFECT} {_DRAWN} critical_value")
        role = "The {sided} {test} decides." if method == deciding else "This fit does not decide."
        yield Text("{method:i}: difference from {control}", named), (*stated, role), effects
        yield Text("{method:i}: mean of each arm", named), (ERRORS_NOTE,), rows("mean", method, _INTERVAL)
    tipping = analysis.missing.tipping_point
    for number, delta in enumerate(tipping.deltas if tipping else (), start=1):
        steps = rows("tipping", deciding, f"{tested} verdict", str(number))
        yield Text("Tipping point: shift of {delta:=} in {}", {"delta": delta}), stated, steps
    for number, subgroup in enumerate(analysis.subgroups, start=1):
        keys, cells, label = agreed.levels(analysis, "level", str(number)), _Cells(), {"label": agreed.name(subgroup)}
        bounds = [
            " ".join(f"{side} {cut:.15g}" for side, cut in zip(("GE", "LT"), ends, strict=True) if cut is not None)
            for ends in pairwise([None, *subgroup.cuts, None])
        ]
        for key, level in zip(keys, bounds if subgroup.cuts else keys, strict=True):
            item = f"{number}:{key}"
            cells |= rows("level", "", "n_analysed", item, level) | rows("subgroup", deciding, tested, item, level)
        yield Text("Difference from {control} by {label}", label), stated, cells
        if tests := rows("heterogeneity", deciding, "statistic numerator_df df p_value", str(number)):
            yield Text("Interaction with {label}", label), (), tests
