"""The efficacy results as a reporting event of CDISC's Analysis Results Standard (ARS) 1.0."""

from collections.abc import Iterator

from twinweight.audit.record import Record
from twinweight.files import json_text
from twinweight.plan.analysis import Analysis
from twinweight.plan.sap import Participants
from twinweight.report import ars_terms as terms
from twinweight.report import wording
from twinweight.report.ars_tables import OPERATIONS, ArsAnalysis, tables
from twinweight.report.ars_terms import Node


def render_ars(record: Record) -> str:
    plan, event = record.plan, _Event(record)
    contents = [event.add(number, analysis) for number, analysis in enumerate(plan.analyses, start=1)]
    files = "; ".join(f"{name} is {source.path}" for name, source in plan.tables.items())
    stamp = "SYNTHETIC DATA. " if plan.study.synthetic else ""
    return json_text(
        {
            "id": plan.study.id,
            "name": plan.study.title,
            "description": f"{stamp}Datasets have the names that the plan gives them: {files}.",
            "mainListOfContents": {"name": "Planned analyses", "contentsList": {"listItems": contents}},
            "terminologyExtensions": [terms.PURPOSES],
            "analysisSets": event.sets,
            "dataSubsets": event.subsets,
            "analysisGroupings": event.groupings,
            "methods": event.methods,
            "analyses": event.analyses,
        }
    )


class _Event:
    """The lists of a reporting event, as they grow."""

    def __init__(self, record: Record) -> None:
        self.plan, self.results = record.plan, record.results
        self.sets: list[Node] = []
        self.subsets: list[Node] = []
        self.groupings = [terms.arm_grouping(record.plan.participants)]
        self.methods: list[Node] = []
        self.analyses: list[Node] = []

    def add(self, number: int, analysis: Analysis) -> Node:
        """Add one analysis of the plan, and return its item in the list of contents."""
        common, subgroupings = self._common(analysis), list(self._subgroupings(number, analysis))
        self.groupings += subgroupings
        items = []
        for order, table in enumerate(tables(analysis, self.results), start=1):
            id = f"AN{number}_{table.key}"
            within = None if table.subgroup is None else subgroupings[table.subgroup]
            self.methods.append(_method(f"MT_{id}", table))
            self.analyses.append(
                {
                    "id": id,
                    "name": f"{analysis.title}. {table.name}",
                    **common,
                    "orderedGroupings": _ordered_groupings(table, within),
                    "methodId": f"MT_{id}",
                    "results": list(_results(f"MT_{id}", table, self.plan.participants, within)),
                }
            )
            items.append({"name": table.name, "level": 2, "order": order, "analysisId": id})
        heading = {"name": analysis.title, "label": analysis.id, "level": 1, "order": number}
        return {**heading, "sublist": {"listItems": items}}

    def _common(self, analysis: Analysis) -> Node:
        roster, population, outcome = self.plan.participants.table, self.plan.population(analysis), analysis.outcome
        dataset = outcome.table or roster
        common = {
            "label": analysis.id,
            "reason": {"controlledTerm": "SPECIFIED IN SAP"},
            "purpose": terms.purpose(analysis.role),
            "dataset": dataset,
            "variable": outcome.column,
            "analysisSetId": _shared(self.sets, "AS", terms.selection(population.label, roster, population.where)),
        }
        if outcome.where:
            subset = terms.selection(f"{dataset}{wording.filters(outcome)}", dataset, outcome.where)
            common["dataSubsetId"] = _shared(self.subsets, "DS", subset)
        return common

    def _subgroupings(self, number: int, analysis: Analysis) -> Iterator[Node]:
        pairs = zip(analysis.subgroups, self.results.analysis(analysis.id).subgroups, strict=True)
        for position, (planned, found) in enumerate(pairs, start=1):
            table, labels = planned.table or self.plan.participants.table, [level.label for level in found.levels]
            yield terms.subgrouping(f"GR_AN{number}_SUBGROUP{position}", found.label, table, planned, labels)


def _shared(nodes: list[Node], prefix: str, node: Node) -> str:
    """The id of `node` among `nodes`, to which it is added unless its like is there."""
    for known in nodes:
        if known == {"id": known["id"], **node}:
            return str(known["id"])
    nodes.append({"id": (id := f"{prefix}{len(nodes) + 1}"), **node})
    return id


def _method(id: str, table: ArsAnalysis) -> Node:
    used = [key for key in OPERATIONS if any(row.values.get(key) is not None for row in table.rows)]
    operations = [
        {"id": f"{id}_{key}", "name": OPERATIONS[key], "label": key, "order": order}
        for order, key in enumerate(used, start=1)
    ]
    return {"id": id, "name": table.name, "description": table.method, "operations": operations}


def _ordered_groupings(table: ArsAnalysis, within: Node | None) -> list[Node]:
    groupings = [{"order": 1, "groupingId": terms.ARMS, "resultsByGroup": True}]
    if within:
        by_level = any(row.level is not None for row in table.rows)
        groupings.append({"order": 2, "groupingId": within["id"], "resultsByGroup": by_level})
    return groupings


def _results(method: str, table: ArsAnalysis, participants: Participants, within: Node | None) -> Iterator[Node]:
    for row in table.rows:
        groups: list[Node] = [{"groupingId": terms.ARMS, "groupId": terms.arm_id(participants, row.arm)}]
        if within:
            level = {"groupValue": row.level} if within["dataDriven"] else {"groupId": f"{within['id']}_{row.level}"}
            groups.append({"groupingId": within["id"], **({} if row.level is None else level)})
        for key in OPERATIONS:
            if (value := row.values.get(key)) is not None:
                yield {"operationId": f"{method}_{key}", "resultGroups": groups, "rawValue": str(value)}
