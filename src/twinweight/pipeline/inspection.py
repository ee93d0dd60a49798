"""`twinweight check`: validation with no comparison of arms, which can run before unblinding."""

from collections.abc import Iterator
from pathlib import Path

from twinweight.analysis.validating import UNBLINDED, WITHOUT_ARMS, validate_study
from twinweight.data.sets import Flow, StudyData
from twinweight.data.tables import read_table
from twinweight.errors import InputError, listing
from twinweight.plan.sap import Plan


def inspect_study(plan: Plan, folder: Path, blind: bool) -> tuple[StudyData, str | None]:
    """The validated data, and why the arms were not read, if they were not."""
    reason = "as asked" if blind else _why_blind(plan, folder)
    return validate_study(plan, folder, WITHOUT_ARMS if reason else UNBLINDED), reason


def flow_lines(plan: Plan, data: StudyData) -> Iterator[str]:
    arms = () if data.blind else plan.participants.arms
    for table in data.tables:
        yield f"{table.file}: {table.records:,} records"
        yield from (f"  {decision}" for decision in table.decisions)
    for analysis in plan.analyses:
        found = data.sets[analysis.id]
        rows = [["", "Records", "Participants", *arms]]
        for flow in found.flows:
            rows += _flow_rows(flow, arms)
        widths = [max(len(row[column]) for row in rows if len(row) > 1) for column in range(len(rows[0]))]
        yield f'\nAnalysis "{analysis.id}": {plan.population(analysis).label}'
        for first, *rest in rows:
            yield "  ".join(["", first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        fate = "imputed" if analysis.missing.imputes else "left out"
        yield f"  {found.analysed.sum():,} to be analysed; {(~found.observed).sum():,} {fate} for a missing outcome."
        yield from (f"  Warning: {warning}" for warning in found.warnings)
    yield from (f"Warning: {warning}" for warning in data.warnings)


def _flow_rows(flow: Flow, arms: tuple[str, ...]) -> Iterator[list[str]]:
    yield [f"{flow.subject}, from {flow.file}"]
    for step in flow.steps:
        counts = [step.records, step.participants, *(step.by_arm[arm] for arm in arms)]
        yield [f"  {step.label}", *("" if count is None else f"{count:,}" for count in counts)]
    for kind, count in (flow.derived or {}).items():
        yield [f"  Derived among the analysed: {kind}", f"{count:,}"]


def _why_blind(plan: Plan, folder: Path) -> str | None:
    people = plan.participants
    try:
        table = read_table(plan.tables[people.table], folder, [people.id, people.arm])
    except InputError:
        return None  # validation reports it, with all else
    if not table.has(people.arm):
        return f'as {table.name} has no column "{people.arm}"'
    if not any(table.matches(people.arm, arm).any() for arm in people.arms):
        values = list(table.text(people.arm).categories)
        return f'as "{people.arm}" holds {listing(values) or "nothing"}, no arm of the plan, and is taken for a dummy'
    return None
