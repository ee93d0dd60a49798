"""From a variable of the plan to the record, and the value, that each participant of a population has."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from twinweight.data.checks import FINITE, PRESENT, UNIQUE, cell, failing
from twinweight.data.filters import narrowing
from twinweight.data.roster import UNKNOWN, Cohort, Roster
from twinweight.data.sets import Flow, Measurement
from twinweight.data.sources import Sources
from twinweight.data.tables import Table
from twinweight.errors import InputError, counted, listing
from twinweight.lookalikes import difference, hint, loosely
from twinweight.plan.variables import Records, Variable
from twinweight.stats.arrays import Array, Index, Mask

DERIVATION = "DTYPE"
MOST_LEVELS = 500
_EXPLAINED_RECORDS = 2000


@dataclass(frozen=True)
class Selection:
    """The records that a `where` keeps for a population."""

    table: Table
    records: Index
    member: Index
    """For each record, its participant's position in the population."""
    size: int
    flow: Flow

    def spread(self, values: Array) -> Array:
        """Values by record as values by participant, NaN for those without a record."""
        spread = np.full(self.size, np.nan)
        spread[self.member] = values
        return spread

    def flow_for(self, analysed: Mask) -> Flow:
        """The flow, with the count of derived records among the analysed."""
        if not self.table.has(DERIVATION):
            return self.flow
        kinds = pd.Series(self.table.text(DERIVATION)[self.records[analysed[self.member]]]).value_counts(sort=False)
        return replace(self.flow, derived={str(kind): int(count) for kind, count in kinds.items() if count})


class Selector:
    """Selects for one population on behalf of `asker`, such as `analysis "adas-w24"`."""

    def __init__(self, sources: Sources, roster: Roster, cohort: Cohort, asker: str) -> None:
        self.sources, self.roster, self.cohort, self.asker = sources, roster, cohort, asker
        self.problems = roster.problems
        self.warnings: list[str] = []
        self._member = np.full(len(roster.ids) + 1, UNKNOWN, dtype=np.intp)
        self._member[cohort.members] = np.arange(len(cohort.members))

    def who(self, member: int) -> str:
        return f'participant "{self.roster.ids[self.cohort.members[member]]}"'

    def select(self, source: Records, columns: tuple[str, ...], key: str, title: str, many: bool = False) -> Selection:
        """`key` is the plan's name for `source`. Unless `many`, a participant may have one record at most."""
        table = self.sources.open(source.table, *source.where, *columns)
        steps = []
        for label, kept in narrowing(table, source.where, f"{key}.where of {self.asker}", self.warnings):
            people = self.cohort.members[self.roster.having(table, kept)[self.cohort.members]]
            steps.append(self.roster.step(label, kept, people))
        self.roster.check_identified(table, kept)
        self._check_strangers(table, kept)
        member = self._member[self.roster.owners(table)]
        records = np.flatnonzero(kept & (member != UNKNOWN))
        flow = Flow(title, table.name, tuple(steps))
        selection = Selection(table, records, member[records], len(self.cohort.members), flow)
        if not len(records):
            raise InputError(
                f"{table.name}: {key} of {self.asker} has no record for anyone in the population, whose identifiers "
                f"look like {listing(list(self.roster.ids[self.cohort.members[:3]]))}. Check the id column and where."
            )
        if not many and len(repeated := failing(UNIQUE, selection.member)):
            self.problems.add(self._repeats(source, selection, repeated, key))
        return selection

    def numbers(self, selection: Selection, column: str) -> tuple[Array, Mask]:
        """The values by record, and which records have been reported as bad."""
        table = selection.table
        values, bad = table.numbers(column, selection.records)
        self.problems.each(f'{table.name}, column "{column}"', bad, lambda c: f"{cell(table, column, c[0])}: {c[1]}")
        huge = selection.records[failing(FINITE, values)]
        self.problems.cells(table, column, huge, lambda _: "the number is too large. If it means missing, blank it.")
        return values, np.isin(selection.records, [record for record, _ in bad])

    def column(
        self, selection: Selection, variable: Variable, categorical: bool, needed: Mask | None = None
    ) -> Measurement:
        """The variable's values. The participants in `needed` must have one."""
        table, name = selection.table, variable.column
        levels, reported = None, np.zeros(len(selection.records), dtype=bool)
        if categorical:
            cells = table.text(name)[selection.records].remove_unused_categories()
            values, levels = np.where(cells.codes < 0, np.nan, cells.codes), tuple(cells.categories)
            if len(levels) > MOST_LEVELS:
                raise InputError(
                    f'{table.name}, column "{name}": {len(levels):,} levels are more than the {MOST_LEVELS} '
                    "that a categorical variable may have. Pool them, or treat it as a number."
                )
            self.warnings += table.doubts(name, levels)
        else:
            values, reported = self.numbers(selection, name)
        if needed is not None:
            self.require(selection, name, np.where(reported, 0.0, values), needed)
        return Measurement(name, variable.label or table.label(name) or name, selection.spread(values), levels)

    def require(self, selection: Selection, column: str, values: Array, needed: Mask) -> None:
        """Report the blank cells of the participants in `needed`, and those of them who have no record."""
        table, advice = selection.table, "Everyone analysed needs one: supply it, or narrow the population."
        blank = failing(PRESENT, np.where(needed[selection.member], values, 0.0))
        self.problems.each(
            f'{table.name}, column "{column}"',
            blank,
            lambda at: (
                f"{cell(table, column, selection.records[at])}: {self.who(selection.member[at])} has no value. {advice}"
            ),
        )
        absent = np.flatnonzero(needed & (np.bincount(selection.member, minlength=selection.size) == 0))
        conditions = " and ".join(step.label for step in selection.flow.steps[1:])
        where = f" where {conditions}" if conditions else ""
        self.problems.each(table.name, absent, lambda at: f"{table.name}: {self.who(at)} has no row{where}. {advice}")

    def _check_strangers(self, table: Table, kept: Mask) -> None:
        """An identifier that is not in the roster may be a participant's, misspelt; that would lose a value."""
        column = self.roster.plan.id
        records = np.flatnonzero(kept & (self.roster.owners(table) == UNKNOWN))
        strangers = pd.Series(table.text(column)[records], index=records).dropna().drop_duplicates().astype(str)
        if strangers.empty:
            return
        lacking = self.roster.ids[self.cohort.members[~self.roster.having(table, kept)[self.cohort.members]]]
        resembled = dict(zip(_stripped(lacking), lacking, strict=True))
        near = pd.Series(_stripped(pd.Index(strangers)), index=strangers.index).map(resembled).dropna()
        self.problems.cells(
            table,
            column,
            near.index.to_numpy(),
            lambda at: (
                f'"{strangers[at]}" is not a participant, but "{near[at]}" is, and has no row here. '
                f"Identifiers are text: write them alike in every table ({difference(strangers[at], near[at])})."
            ),
        )
        self.warnings.append(
            f"{table.name}: the records of {counted(len(strangers), 'identifier')} not in {self.roster.table.name} "
            f"are not used: {listing(sorted(strangers), most=3)}.{hint(strangers.tolist(), self.roster.ids.tolist())}"
        )

    def _repeats(self, source: Records, selection: Selection, repeated: Index, key: str) -> str:
        table, members = selection.table, selection.member[repeated]
        first = members.min()
        rows = [table.place(int(record)) for record in selection.records[selection.member == first]]
        sample = repeated[np.argsort(members, kind="stable")[:_EXPLAINED_RECORDS]]
        telling = _telling_columns(
            self.sources.again(source.table, None), selection.records[sample], selection.member[sample]
        )
        advice = (
            f"They differ in {listing(telling, most=10)}. Add the one that picks the right row to {key}.where."
            if telling
            else "They are copies of one another. Remove the repeats."
        )
        return (
            f"{table.name}: {key} of {self.asker} finds more than one row for "
            f"{counted(len(np.unique(members)), 'participant')} "
            f"(first: {self.who(first)}, on {', '.join(rows[:4])}). {advice}"
        )


def _stripped(ids: "pd.Index[str]") -> "pd.Index[str]":
    """Identifiers without what a spreadsheet or a typist changes: look-alikes, punctuation and leading zeros."""
    return (
        ids.map(loosely)
        .astype("str")
        .str.replace(r"(^|\D)0+(\d)", r"\1\2", regex=True)
        .str.replace(r"[-_./ ]", "", regex=True)
    )


def _telling_columns(table: Table, records: Index, member: Index) -> list[str]:
    """The columns that differ within participants; first those that do so for most of them, with fewest values."""
    ranked = []
    for column in dict.fromkeys(table.header):
        try:
            codes = pd.Series(table.text(column).codes[records])
        except InputError:
            continue  # a column that the plan does not use need not be readable
        if torn := int((codes.groupby(member).nunique() > 1).sum()):
            ranked.append((-torn, codes.nunique(), column))
    return [column for *_, column in sorted(ranked)]
