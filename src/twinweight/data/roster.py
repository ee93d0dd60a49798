"""Everyone in the participants' table, and the populations that the plan draws from them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from twinweight.data.checks import CONSISTENT, PLANNED_ARM, PRESENT, Problems, failing
from twinweight.data.filters import narrowing
from twinweight.data.sets import Flow, FlowStep
from twinweight.data.tables import Table
from twinweight.data.totals import totals_rows
from twinweight.errors import listing
from twinweight.lookalikes import resemblances
from twinweight.plan.sap import Participants
from twinweight.plan.variables import Population
from twinweight.stats.arrays import Index, Mask

UNKNOWN = -1


@dataclass(frozen=True)
class Cohort:
    """A population, as positions in the roster."""

    members: Index
    stratum: Index
    flow: Flow
    warnings: tuple[str, ...]


class Roster:
    """Participants are numbered in the order of their identifiers, so the order of rows changes nothing."""

    def __init__(self, table: Table, plan: Participants, blind: bool, problems: Problems) -> None:
        self.table, self.plan, self.blind, self.problems = table, plan, blind, problems
        self.ids = pd.Index(table.text(plan.id).categories).sort_values()
        self._owners: dict[int, Index] = {}
        people, first = np.unique(self.owners(table), return_index=True)
        self._first_record = first[people != UNKNOWN]
        self.arm = np.zeros(len(self.ids), dtype=np.intp)
        if not blind:
            named = [table.matches(plan.arm, arm)[self._first_record] for arm in plan.arms]
            self.arm = np.select(named, list(range(len(named))), UNKNOWN)

    def owners(self, table: Table) -> Index:
        """Whose each record of `table` is; `UNKNOWN` if its identifier is blank or not in the roster."""
        if id(table) not in self._owners:
            self._owners[id(table)] = _positions(table.text(self.plan.id), self.ids)
        return self._owners[id(table)]

    def having(self, table: Table, records: Mask) -> Mask:
        """Which participants own one of `records`."""
        found = np.zeros(len(self.ids) + 1, dtype=bool)
        found[self.owners(table)[records]] = True
        return found[:UNKNOWN]

    def step(self, label: str, records: Mask | None, people: Index) -> FlowStep:
        arm = self.arm[people]
        by_arm = {} if self.blind else {name: int((arm == number).sum()) for number, name in enumerate(self.plan.arms)}
        return FlowStep(label, None if records is None else int(records.sum()), len(people), by_arm)

    def check_identified(self, table: Table, records: Mask) -> None:
        ownerless = np.flatnonzero(records & (self.owners(table) == UNKNOWN))
        blank = ownerless[failing(PRESENT, table.text(self.plan.id)[ownerless])]
        self.problems.cells(
            table,
            self.plan.id,
            blank,
            lambda _: "the identifier is blank. Fill it in or, if the row holds totals or a note, delete it.",
        )

    def cohort(self, population: Population, subject: str) -> Cohort:
        where = dict(population.where)
        warnings: list[str] = []
        if self.blind and self.plan.arm in where:
            del where[self.plan.arm]
            warnings.append(f"{subject} filters on the arm. That filter is not applied, as no arm is read here.")
        steps = []
        for label, kept in narrowing(self.table, where, subject, warnings):
            inside = self.having(self.table, kept)
            steps.append(self.step(label, kept, np.flatnonzero(inside)))
        self.check_identified(self.table, kept)
        members = np.flatnonzero(inside)
        if not self.blind:
            self._check_arms(members)
        stratum = self._strata(members, warnings)
        return Cohort(members, stratum, Flow("Population", self.table.name, tuple(steps)), (*warnings,))

    def doubts(self, cohorts: Iterable[Cohort]) -> list[str]:
        """Warnings on who is a participant. A row of totals in a population is a problem."""
        inside = np.zeros(len(self.ids) + 1, dtype=bool)
        for cohort in cohorts:
            inside[cohort.members] = True
        warnings = self.table.doubts(self.plan.id, self.ids.tolist(), "participants")
        for row in totals_rows(self.table, self.plan.id, np.arange(len(self.table))):
            if not row.sure:
                warnings.append(row.message)
            elif inside[self.owners(self.table)[row.record]]:
                self.problems.add(row.message)
            else:
                warnings.append(f"{row.message} No population has it, but it is counted among all records.")
        return warnings

    def _check_arms(self, members: Index) -> None:
        cells, records = self._one_value_each(self.plan.arm, members), self._first_record[members]
        advice = (
            f"The plan's arms are {listing(self.plan.arms)}. Mend it, or leave them out with the population's where."
        )

        def what(record: int) -> str:
            found = "no arm" if pd.isna(cells[record]) else f'the arm "{cells[record]}"'
            if alike := resemblances([] if pd.isna(cells[record]) else [str(cells[record])], self.plan.arms):
                return f"{self._who(record)} has {found}, which only looks like the plan's: {alike}. Write them alike."
            return f"{self._who(record)} has {found}. {advice}"

        unplanned = records[failing(PLANNED_ARM, self.arm[members])]
        self.problems.cells(self.table, self.plan.arm, np.sort(unplanned), what)

    def _strata(self, members: Index, warnings: list[str]) -> Index:
        stratum = np.zeros(len(members), dtype=np.intp)
        records = self._first_record[members]
        for column in self.plan.strata:
            cells = self._one_value_each(column, members)[records]
            warnings += self.table.doubts(column, cells.remove_unused_categories().categories.tolist())
            blank = np.sort(records[failing(PRESENT, cells)])
            self.problems.cells(self.table, column, blank, lambda at: f"{self._who(at)} has no stratum. Fill it in.")
            stratum = np.unique(stratum * (len(cells.categories) + 1) + cells.codes + 1, return_inverse=True)[1]
        return stratum

    def _one_value_each(self, column: str, members: Index) -> pd.Categorical:
        cells, owners = self.table.text(column), self.owners(self.table)
        if len(self.table) == len(self.ids):
            return cells
        pairs = pd.DataFrame({"owner": owners, "value": cells.codes}).drop_duplicates().query("owner >= 0")
        torn = members[failing(CONSISTENT, np.bincount(pairs["owner"], minlength=len(self.ids))[members])]
        others = pairs[pairs["owner"].isin(torn) & pairs["owner"].duplicated()].index.to_numpy()

        def what(record: int) -> str:
            first = self.table.place(int(self._first_record[owners[record]]))
            return f"{self._who(record)} has another value on {first}. Make a participant's rows agree."

        self.problems.cells(self.table, column, others, what)
        return cells

    def _who(self, record: int) -> str:
        return f'participant "{self.ids[self.owners(self.table)[record]]}"'


def _positions(cells: pd.Categorical, names: "pd.Index[str]") -> Index:
    lookup = np.append(names.get_indexer(cells.categories), UNKNOWN)
    return np.asarray(lookup[cells.codes], dtype=np.intp)
