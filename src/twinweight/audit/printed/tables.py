"""Printed tables against those that the plan calls for: every heading, label and cell, and what the notes state."""

import re
from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from twinweight.audit.printed.agreed import Agreed
from twinweight.audit.printed.descriptive import descriptive_tables
from twinweight.audit.printed.documents import PrintedTable
from twinweight.audit.printed.efficacy import analysis_tables, hypotheses_table, primary_table
from twinweight.audit.printed.expected import Expected, Line
from twinweight.audit.printed.text import plain


def in_tables(agreed: Agreed, printed: Sequence[PrintedTable], efficacy_only: bool = False) -> Iterator[str]:
    called_for = [
        *(primary_table(agreed, analysis) for analysis in agreed.plan.primary),
        *descriptive_tables(agreed, efficacy_only),
        hypotheses_table(agreed),
        *(table for analysis in agreed.plan.analyses for table in analysis_tables(agreed, analysis)),
    ]
    waiting: dict[str, deque[Expected]] = defaultdict(deque)
    for expected in called_for:
        waiting[plain(expected.title)].append(expected)
    for number, table in _whole(printed, set(waiting)).items():
        if waiting[table.title]:
            yield from _compared(number, table, waiting[table.title].popleft())
        elif efficacy_only:
            yield f'{number}: the plan calls for no table "{table.title}".'
    yield from (f'the table "{title}" is absent.' for title, left in waiting.items() if left)


def _whole(pieces: Sequence[PrintedTable], titles: Collection[str]) -> dict[str, PrintedTable]:
    """By number. A long table comes in pages, and a wide one in parts."""
    paged: dict[str, PrintedTable] = {}
    for piece in pieces:
        number, _, title = piece.title.partition(". ")
        table = paged.setdefault(number, replace(piece, title=title, rows=piece.rows[:1]))
        alike = (table.title, table.rows[:1], table.notes) == (title, piece.rows[:1], piece.notes)
        table.rows += piece.rows[1:] if alike else piece.rows
    whole: dict[str, PrintedTable] = {}
    for number, table in paged.items():
        part = None if table.title in titles else re.fullmatch(r"(.*) \(part (\d+) of \d+\)", table.title)
        first = next(reversed(whole.values()), table)
        labels = [[row[0] for row in one.rows] for one in (first, table)]
        if part and part[2] != "1" and (first.title, labels[0]) == (part[1], labels[1]):
            first.rows = [[*left, *right[1:]] for left, right in zip(first.rows, table.rows, strict=True)]
        else:
            whole[number] = replace(table, title=part[1] if part else table.title)
    return whole


def _compared(number: str, table: PrintedTable, expected: Expected) -> Iterator[str]:
    headings, *rows = table.rows
    around = " ".join(cell for row in rows for cell in row[1:])
    yield from expected.subtitle.problem(f"{number}, subtitle", table.subtitle)
    for note in expected.notes:
        if not replace(note, template=f"{{}}{note.template}{{}}").holds(table.notes):
            yield f'{number}: its notes do not say "{note}".'
    lines: list[Line] = [expected.headings, *expected.lines(rows)]
    if len(lines) != len(table.rows):
        yield f"{number}: has {len(rows)} rows, where the plan calls for {len(lines) - 1}."
        return
    for row, line in zip(table.rows, lines, strict=True):
        place = f"{number}, {'headings' if row is headings else f'row {row[0]!r}'}"
        if len(row) != len(line):
            yield f"{place}: has {len(row) - 1} cells, where the plan calls for {len(line) - 1}."
            continue
        for heading, cell, text in zip(headings, row, line, strict=False):
            yield from text.problem(place if cell is row[0] else f"{place}, column {heading!r}", cell, around)
