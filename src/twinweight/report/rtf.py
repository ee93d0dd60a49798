"""The report's efficacy tables as RTF, a table a page and under the numbers that they have in the PDF.

The few control words are written here. rtflite takes longer to import than the tables take to build, and passes a
label's braces and backslashes through as markup.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from textwrap import TextWrapper

from twinweight.audit.record import Record
from twinweight.render.blocks import Display
from twinweight.report.outline import outline

_WIDTH, _INDENT = 9360, 180
"""In twips: the 6.5 inches between the margins of US Letter, and one step of a row label."""
_CHARACTER, _LINES_A_PAGE = 98, 47
"""An average character of 9 points in twips, and the lines of a page, with room for a wider font than Times."""
_PAGE = r"\paperw12240\paperh15840\margl1440\margr1440\margt1440\margb1440"
_TOP, _BOTTOM = r"\clbrdrt\brdrs\brdrw15", r"\clbrdrb\brdrs\brdrw15"
_NOT_PLAIN = re.compile(r"[^ -~]|[\\{}]")


def render_rtf(record: Record) -> bytes:
    study = record.plan.study
    tables = [b for section in outline(record) for b in section.blocks if isinstance(b, Display) and b.efficacy]
    parts = [part for table in tables for part in _pages(table)]
    stamp = r"\tab{\b SYNTHETIC DATA}" if study.synthetic else ""
    page, pages = (rf"{{\field{{\*\fldinst {name}}}{{\fldrslt 1}}}}" for name in ("PAGE", "NUMPAGES"))
    margin = rf"\pard\plain\fs18\tqr\tx{_WIDTH} "
    lines = [
        r"{\rtf1\ansi\ansicpg1252\deff0\uc1{\fonttbl{\f0\froman\fcharset0 Times New Roman;}}",
        _PAGE,
        rf"{{\header{margin}{_text(study.id)}: {_text(study.title)}{stamp}\par}}",
        rf"{{\footer{margin}twinweight\tab Page {page} of {pages}\par}}",
        *(line for number, part in enumerate(parts) for line in _page(part, first=not number)),
        "}\n",
    ]
    return "\n".join(lines).encode("ascii")


def _pages(table: Display) -> Iterator[Display]:
    """A long table in pages, each with its own title, header and notes. Not every reader repeats a header row."""
    widths, joined = [_WIDTH * share for share in table.shares()], table.joined_rows()
    text = (table.title, table.subtitle, " ".join(table.notes))
    header = max(len(_lines(column.heading, width)) for column, width in zip(table.columns, widths[1:], strict=True))
    room = _LINES_A_PAGE - header - sum(len(_lines(paragraph, _WIDTH)) for paragraph in text)
    heights = [
        max(map(len, map(_lines, [row.label, *table.cells(row)], widths if row.cells else [_WIDTH])))
        for row in table.rows
    ]
    start = end = 0
    for stop in (number + 1 for number in range(len(table.rows)) if number not in joined):
        if end > start and sum(heights[start:stop]) > room:
            yield replace(table, rows=table.rows[start:end])
            start = end
        end = stop
    yield replace(table, rows=table.rows[start:])


def _lines(text: str, twips: float) -> list[str]:
    """Broken at spaces only: left to itself, a word processor may part a minus sign from its number."""
    columns = max(1, int(twips / _CHARACTER) - 1)
    wrapper = TextWrapper(columns, break_on_hyphens=False, break_long_words=False)
    return [line for paragraph in text.split("\n") for line in wrapper.wrap(paragraph) or [""]]


def _page(table: Display, first: bool) -> Iterator[str]:
    widths = [_WIDTH * share for share in table.shares()]
    edges = list(map(round, accumulate(widths)))
    page_break = "" if first else r"\pagebb"
    yield rf"\pard\plain{page_break}\keepn\qc\b\fs20 {_text(table.title)}\par"
    yield rf"\pard\plain\keepn\qc\sa120\fs18 {_text(table.subtitle)}\par"
    headings = [table.stub, *(column.heading for column in table.columns)]
    yield _row(headings, edges, rf"\clvertalb{_TOP}{_BOTTOM}", r"\b", repeated=True)
    for number, row in enumerate(table.rows, start=1):
        border = _BOTTOM if number == len(table.rows) else ""
        values = map("\n".join, map(_lines, table.cells(row), widths[1:]))
        yield _row([row.label, *values], edges if row.cells else [_WIDTH], border, r"\b" * row.is_heading, row.indent)
    yield rf"\pard\plain\sb80\fs18 {_text(' '.join(filter(None, table.notes)))}\par"


def _row(
    texts: Sequence[str], edges: Sequence[int], border: str, style: str, indent: int = 0, repeated: bool = False
) -> str:
    alignments = [rf"\ql\li{_INDENT * indent}", *[r"\qc"] * (len(texts) - 1)]
    return "".join(
        [
            r"\trowd\trgaph30\trkeep" + r"\trhdr" * repeated,
            *(rf"{border}\cellx{edge}" for edge in edges),
            *(
                rf"\pard\plain\intbl\sb20\sa20\fs18{alignment}{style} {_text(text)}\cell"
                for alignment, text in zip(alignments, texts, strict=True)
            ),
            r"\row",
        ]
    )


def _text(text: str) -> str:
    return _NOT_PLAIN.sub(lambda match: _character(match[0]), text)


def _character(character: str) -> str:
    if character in "\\{}":
        return f"\\{character}"
    if character < " ":
        return r"\line " if character == "\n" else " "
    encoded = character.encode("utf-16-be", "replace")
    units = (int.from_bytes(encoded[start : start + 2], signed=True) for start in range(0, len(encoded), 2))
    return "".join(rf"\u{unit}?" for unit in units)
