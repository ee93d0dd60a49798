"""The report's efficacy tables as RTF, a table a page and under the numbers that they have in the PDF.

The few control words are written here. rtflite takes longer to import than the tables take to build, and passes a
label's braces and backslashes through as markup.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import accumulate

from twinweight.audit.record import Record
from twinweight.report.study.blocks import Table
from twinweight.report.study.outline import outline

_WIDTH, _INDENT = 9360, 180
"""In twips: the 6.5 inches between the margins of US Letter, and one step of a row label."""
_PAGE = r"\paperw12240\paperh15840\margl1440\margr1440\margt1440\margb1440"
_TOP, _BOTTOM = r"\clbrdrt\brdrs\brdrw15", r"\clbrdrb\brdrs\brdrw15"
_NOT_PLAIN = re.compile(r"[^ -~]|[\\{}]")


def render_rtf(record: Record) -> bytes:
    study = record.plan.study
    tables = [b for section in outline(record) for b in section.blocks if isinstance(b, Table) and b.efficacy]
    stamp = r"\tab{\b SYNTHETIC DATA}" if study.synthetic else ""
    page, pages = (rf"{{\field{{\*\fldinst {name}}}{{\fldrslt 1}}}}" for name in ("PAGE", "NUMPAGES"))
    margin = rf"\pard\plain\fs18\tqr\tx{_WIDTH} "
    lines = [
        r"{\rtf1\ansi\ansicpg1252\deff0\uc1{\fonttbl{\f0\froman\fcharset0 Times New Roman;}}",
        _PAGE,
        rf"{{\header{margin}{_text(study.id)}: {_text(study.title)}{stamp}\par}}",
        rf"{{\footer{margin}twinweight\tab Page {page} of {pages}\par}}",
        *(line for number, table in enumerate(tables) for line in _table(table, on_new_page=number > 0)),
        "}\n",
    ]
    return "\n".join(lines).encode("ascii")


def _table(table: Table, on_new_page: bool) -> Iterator[str]:
    edges = [round(_WIDTH * share) for share in accumulate(table.shares())]
    page_break = r"\pagebb" if on_new_page else ""
    yield rf"\pard\plain{page_break}\keepn\qc\b\fs22 {_text(table.title)}\par"
    yield rf"\pard\plain\keepn\qc\sa120\fs20 {_text(table.subtitle)}\par"
    headings = [table.stub, *(column.heading for column in table.columns)]
    yield _row(headings, edges, rf"\clvertalb{_TOP}{_BOTTOM}", r"\b", repeated=True)
    for number, row in enumerate(table.rows, start=1):
        border = _BOTTOM if number == len(table.rows) else ""
        style = r"\keepn\b" if row.is_heading else ""
        yield _row([row.label, *table.cells(row)], [_WIDTH] if row.cells is None else edges, border, style, row.indent)
    yield rf"\pard\plain\sb80\fs18 {_text(' '.join(filter(None, table.notes)))}\par"


def _row(
    texts: Sequence[str], edges: Sequence[int], border: str, style: str, indent: int = 0, repeated: bool = False
) -> str:
    alignments = [rf"\ql\li{_INDENT * indent}", *[r"\qc"] * (len(texts) - 1)]
    return "".join(
        [
            r"\trowd\trgaph60\trkeep" + r"\trhdr" * repeated,
            *(rf"{border}\cellx{edge}" for edge in edges),
            *(
                rf"\pard\plain\intbl\sb20\sa20\fs20{alignment}{style} {_text(text)}\cell"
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
