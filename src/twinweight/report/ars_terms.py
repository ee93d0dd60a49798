"""The plan in the terms of CDISC's Analysis Results Standard: where clauses, groupings and purposes."""

from itertools import pairwise
from typing import Any

from twinweight.plan.analysis import Role
from twinweight.plan.sap import Participants
from twinweight.plan.variables import Subgroup, Value, Where
from twinweight.report import wording

Node = dict[str, Any]
ARMS = "GR_ARM"
_SPONSOR_ROLES = ("sensitivity", "supplementary")
PURPOSES: Node = {
    "id": "TX_PURPOSE",
    "enumeration": "AnalysisPurposeEnum",
    "sponsorTerms": [
        {"id": f"TX_{role.upper()}", "submissionValue": f"{role.upper()} ANALYSIS"} for role in _SPONSOR_ROLES
    ],
}


def purpose(role: Role) -> Node:
    if role in _SPONSOR_ROLES:
        return {"sponsorTermId": f"TX_{role.upper()}"}
    return {"controlledTerm": f"{role.upper()} OUTCOME MEASURE"}


def selection(name: str, table: str, where: Where) -> Node:
    """An analysis set or a data subset, without its id."""
    conditions = [_condition(table, column, "IN" if values[1:] else "EQ", *values) for column, values in where.items()]
    return {"name": name, "level": 1, "order": 1, **_all_of(conditions)}


def arm_id(participants: Participants, arm: str) -> str:
    return f"{ARMS}_{participants.arms.index(arm) + 1}"


def arm_grouping(participants: Participants) -> Node:
    table, column = participants.table, participants.arm
    return {
        "id": ARMS,
        "name": "Arm",
        "description": f"The control arm is {participants.control}.",
        "dataDriven": False,
        "groupingDataset": table,
        "groupingVariable": column,
        "groups": [
            {"id": arm_id(participants, arm), "name": arm, "level": 1, "order": order}
            | _all_of([_condition(table, column, "EQ", arm)])
            for order, arm in enumerate(participants.arms, start=1)
        ],
    }


def subgrouping(id: str, name: str, table: str, subgroup: Subgroup, labels: list[str]) -> Node:
    """The levels that the data hold or, with cuts, the intervals that `labels` names in rising order."""
    grouping = {
        "id": id,
        "name": name,
        "description": f"{subgroup.column} of {table}{wording.filters(subgroup)}.",
        "dataDriven": not subgroup.cuts,
        "groupingDataset": table,
        "groupingVariable": subgroup.column,
    }
    if not subgroup.cuts:
        return grouping
    groups = []
    for order, (label, ends) in enumerate(zip(labels, pairwise([None, *subgroup.cuts, None]), strict=True), start=1):
        bounds = zip(("GE", "LT"), ends, strict=True)
        conditions = [_condition(table, subgroup.column, side, cut) for side, cut in bounds if cut is not None]
        groups.append({"id": f"{id}_{order}", "name": label, "level": 1, "order": order, **_all_of(conditions)})
    return {**grouping, "groups": groups}


def _condition(table: str, column: str, comparator: str, *values: Value) -> Node:
    texts = [f"{value:.15g}" if isinstance(value, float) else value or "" for value in values]
    return {"dataset": table, "variable": column, "comparator": comparator, "value": texts}


def _all_of(conditions: list[Node]) -> Node:
    if len(conditions) < 2:
        return {"condition": conditions[0]} if conditions else {}
    clauses = [{"level": 2, "order": order, "condition": each} for order, each in enumerate(conditions, start=1)]
    return {"compoundExpression": {"logicalOperator": "AND", "whereClauses": clauses}}
