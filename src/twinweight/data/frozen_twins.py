"""The twins that a plan selects, read without the participants' table, so that they can be frozen before unblinding."""

from pathlib import Path

import numpy as np

from twinweight.data.checks import Problems
from twinweight.data.roster import Roster
from twinweight.data.selection import Selector
from twinweight.data.sources import Sources
from twinweight.data.twins import delivered_twins
from twinweight.files import csv_text
from twinweight.plan.sap import Plan
from twinweight.plan.variables import Population, Twin


def selected_twins(plan: Plan, folder: Path) -> str:
    """A CSV of each analysis's identifiers, means and variances. Twins that a model predicts are not among them."""
    people, twins, problems = plan.participants.model_copy(update={"strata": ()}), _delivered(plan), Problems()
    wanted: dict[str, set[str]] = {}
    for twin in twins.values():
        wanted.setdefault(twin.table or people.table, set()).update(twin.columns, twin.where)
    sources = Sources(plan, folder, wanted)
    rows: list[tuple[str, str, float, float]] = []
    for id, twin in twins.items():
        with problems.gathering():
            roster = Roster(sources.open(twin.table, *twin.where), people, True, problems)
            cohort = roster.cohort(Population(where=twin.where), f'twin.where of analysis "{id}"')
            selector = Selector(sources, roster, cohort, f'analysis "{id}"')
            found = delivered_twins(selector, twin, np.zeros(len(cohort.members), dtype=bool))
            values = zip(roster.ids[cohort.members], found.mean.tolist(), found.variance.tolist(), strict=True)
            rows += [(id, who, mean, variance) for who, mean, variance in values if np.isfinite(mean + variance)]
    problems.raise_any()
    return csv_text(["analysis", "id", "mean", "variance"], rows)


def twin_only_files(plan: Plan) -> list[str]:
    """The twins' files from which the plan reads nothing else. They can be frozen whole."""
    tables = [plan.participants.table, *(variable.table for variable in plan.baseline)]
    tables += [variable.table for analysis in plan.analyses for _, variable in analysis.variables()]
    return sorted(_twin_files(plan) - {plan.tables[table].path for table in tables if table})


def shares_files(plan: Plan) -> bool:
    return len(twin_only_files(plan)) < len(_twin_files(plan))


def _twin_files(plan: Plan) -> set[str]:
    return {plan.tables[twin.table or plan.participants.table].path for twin in _delivered(plan).values()}


def _delivered(plan: Plan) -> dict[str, Twin]:
    return {analysis.id: analysis.twin for analysis in plan.analyses if analysis.twin and not analysis.twin.model}
