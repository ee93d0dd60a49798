"""How each file was read, and how many of its records are left after each filter."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from twinweight.analysis.results import AnalysisResult
from twinweight.data.sets import Flow, FlowStep, TableReading
from twinweight.errors import counted
from twinweight.render.blocks import Display, Heading, Paragraph, Row
from twinweight.render.numbers import count

_DEEPEST = 6
_SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", ".": "point", " ": "space", "'": "apostrophe"}


def reading_paragraph(reading: TableReading) -> Paragraph:
    layout = "; ".join(f"{key.replace('_', ' ')}: {_setting(key, value)}" for key, value in reading.layout.items())
    text = " ".join([f"{counted(reading.records, 'record')}; {layout}.", *reading.decisions])
    return Paragraph(text, f"{reading.file} (table {reading.name}):", "small")


def _setting(key: str, value: str | int) -> str:
    return _SEPARATORS.get(str(value), str(value)) if key in ("separator", "decimal", "thousands") else str(value)


@dataclass
class _Branch:
    """Filters that begin alike share their first steps."""

    steps: list[tuple[FlowStep, "_Branch"]] = field(default_factory=list)
    uses: dict[str, list[str]] = field(default_factory=dict)

    def add(self, flow: Flow, analysis: str) -> None:
        branch = self
        for step in flow.steps:
            if step.records is None:
                continue
            if not any(step == known for known, _ in branch.steps):
                branch.steps.append((step, _Branch()))
            branch = next(after for known, after in branch.steps if known == step)
        branch.uses.setdefault(f"{flow.subject}{_derived(flow)}", []).append(analysis)

    def rows(self, depth: int) -> Iterator[Row]:
        for step, after in self.steps:
            used = "; ".join(f"{subject} in {', '.join(dict.fromkeys(ids))}" for subject, ids in after.uses.items())
            arms = " / ".join(map(count, step.by_arm.values()))
            shown = {"records": count(step.records or 0), "participants": count(step.participants), "arms": arms}
            yield Row(f"{step.label}\n→ {used}" if used else step.label, shown, min(depth, _DEEPEST))
            yield from after.rows(depth + 1)


def _derived(flow: Flow) -> str:
    if flow.derived is None:
        return ""
    kinds = ", ".join(f"{count(number)} {kind}" for kind, number in flow.derived.items())
    return f" (derived records analysed: {kinds or 'none'})"


def records_table(analyses: list[AnalysisResult]) -> Display:
    first = analyses[0]
    population, files = _Branch(), dict[str, _Branch]()
    population.add(first.population_flow, "each analysis below")
    for result in analyses:
        for flow in result.variable_flows:
            files.setdefault(flow.file, _Branch()).add(flow, result.id)
    rows = [Row(f"{first.population_flow.file}, for the population"), *population.rows(1)]
    for file, branch in files.items():
        rows += [Row(file), *branch.rows(1)]
    columns = (Heading("records", "Records"), Heading("participants", "Participants"), Heading("arms", "By arm"))
    notes = (
        "A filter applies to what the less indented one above it left; → marks what the records were used for.",
        "Records are rows of the file, whoever they belong to. After the population's own filters, participants are "
        "those of the population with such a record.",
        f"By arm: {' / '.join(first.population_flow.steps[0].by_arm)}.",
    )
    subtitle = f"Population: {first.population}."
    return Display("Records after each filter", subtitle, columns, tuple(rows), notes, "File and filter", 0.55)
