"""A commented plan drafted from ADaM files. It states what the files say, and leaves every choice open."""

import json
import os
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path

from twinweight.data.adam import ID, AdamFile, Survey
from twinweight.plan.document import OPEN_CHOICE

_MOST_LISTED = 40


def draft_plan(found: Survey, study: Path) -> str:
    subjects = found.subjects
    ids = [id for (id,) in subjects.counts("STUDYID")] if "STUDYID" in subjects.columns else []
    lines = [
        "#",
        f"# A draft. Replace each {OPEN_CHOICE} with what the protocol prespecifies; until then the plan is refused.",
        "sap_version: 1",
        "study:",
        f"  id: {_quoted(ids[0]) if len(ids) == 1 and ids[0] else OPEN_CHOICE}",
        f"  title: {OPEN_CHOICE}",
        "tables:",
        *(
            f"  {_quoted(d.name)}: {_quoted(Path(os.path.relpath(d.path.resolve(), study.resolve())).as_posix())}"
            for d in [subjects, *found.findings]
        ),
        "  # twins: data/twins.csv",
        *_participants(subjects),
        *(line for dataset in found.findings for line in _contents(dataset)),
        *_analysis(found),
    ]
    return "\n".join(lines) + "\n"


def _participants(subjects: AdamFile) -> Iterator[str]:
    yield from ("participants:", f"  table: {_quoted(subjects.name)}", f"  id: {ID}")
    for column in subjects.arms:
        yield from _comment(f"{_titled(subjects, column)}: {_tally(subjects, column)}", 2)
    yield f"  arm: {OPEN_CHOICE} # {' or '.join(subjects.arms) or 'the column, once it is there'}"
    yield from (f"  control: {OPEN_CHOICE}", f"  treatments: [{OPEN_CHOICE}]", "  population:")
    yield f"    label: {OPEN_CHOICE}"
    for column in subjects.flags:
        yield from _comment(f"{_titled(subjects, column)}: {_tally(subjects, column)}", 4)
    example = next((flag for flag in ("ITTFL", "FASFL", *subjects.flags) if flag in subjects.flags), "ITTFL")
    yield f"    where: {OPEN_CHOICE} # such as {{{_quoted(example)}: Y}}, or {{}} for everyone"
    yield "  # strata: [COLUMN] # if the randomization was stratified"


def _contents(dataset: AdamFile) -> Iterator[str]:
    yield from ("", *_comment(f"In {_quoted(dataset.name)}, with the number of records:", 0))
    for pair in (("PARAMCD", "PARAM"), ("AVISITN", "AVISIT")):
        if columns := [column for column in pair if column in dataset.columns]:
            yield f"#   {', '.join(columns)}"
            counts = sorted(dataset.counts(*columns).items(), key=lambda item: _natural(item[0][0]))
            for line in _limited([f"{', '.join(map(_value, values))} ({count:,})" for values, count in counts]):
                yield from _comment(f"    {line}", 0)
    for column in dataset.record_filters:
        yield from _comment(f"  {_titled(dataset, column)}: {_tally(dataset, column)}", 0)


def _analysis(found: Survey) -> Iterator[str]:
    columns = [column for dataset in found.findings for column in dataset.columns]
    measures = " or ".join(name for name in ("AVAL", "CHG", "PCHG") if name in columns) or "a numeric column"
    visit = next((name for name in ("AVISITN", "AVISIT") if name in columns), None)
    filters = ["PARAMCD"] * bool(columns) + [visit] * bool(visit)
    filters += sorted({column for dataset in found.findings for column in dataset.record_filters})
    tables = [_quoted(dataset.name) for dataset in found.findings or [found.subjects]]
    yield from ("", "analyses:", "  - id: primary", "    role: primary", f"    label: {OPEN_CHOICE}", "    outcome:")
    yield f"      table: {tables[0]}" if len(tables) == 1 else f"      table: {OPEN_CHOICE} # {' or '.join(tables)}"
    yield f"      column: {OPEN_CHOICE} # {measures}"
    if filters:
        yield "      where: &record # must leave one row a participant; null means blank; delete a filter not wanted"
        yield from (f"        {column}: {OPEN_CHOICE}" for column in filters)
    base = f"[{{table: {tables[0]}, column: BASE, where: *record}}]" if "BASE" in columns else "[{column: AGE}]"
    yield f"    covariates: {OPEN_CHOICE} # such as {base}, or []"
    yield "    # twin: {table: twins, mean: mean, variance: variance} # needed by the two PROCOVA methods"
    yield f"    method: {OPEN_CHOICE} # unadjusted, ancova, procova or weighted_procova"
    yield f"    standard_error: {OPEN_CHOICE} # model, HC0, HC1, HC2 or HC3"
    yield f"    alpha: {OPEN_CHOICE} # two-sided, such as 0.05"


def _quoted(text: str) -> str:
    """Text from a file as one YAML scalar on one line, whatever it holds."""
    return json.dumps(text, ensure_ascii=not text.isprintable())


def _value(text: str) -> str:
    return "null" if not text else text if text.isdecimal() else _quoted(text)


def _natural(text: str) -> tuple[int, str]:
    return (len(text), text) if text.isdecimal() else (1000, text)


def _titled(dataset: AdamFile, column: str) -> str:
    label = dataset.table.label(column)
    return f"{column} ({label})" if label else column


def _tally(dataset: AdamFile, column: str) -> str:
    return ", ".join(
        _limited([f"{_value(value)} ({count:,})" for (value,), count in sorted(dataset.counts(column).items())])
    )


def _limited(items: list[str]) -> Iterable[str]:
    return items if len(items) <= _MOST_LISTED else [*items[:_MOST_LISTED], f"and {len(items) - _MOST_LISTED:,} more"]


def _comment(text: str, indent: int) -> list[str]:
    plain, start = "".join(c if c.isprintable() else " " for c in text), " " * indent + "# "
    return textwrap.wrap(plain, 118, initial_indent=start, subsequent_indent=f"{start}    ")
