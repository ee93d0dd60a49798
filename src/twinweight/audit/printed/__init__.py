"""Reading back what a run would publish, and holding it to the numbers on which the cross-checks agreed.

This states a second time what each label means. The layers keep it from importing `report`.
"""

from collections.abc import Iterator
from pathlib import Path

from twinweight.audit.folders import ARS, ESTIMATES, RECORD, REPORT, TABLES
from twinweight.audit.printed import documents, exports, sentences, tables
from twinweight.audit.printed.agreed import Agreed
from twinweight.audit.record import read_record
from twinweight.errors import CheckError, counted

_MOST_SHOWN = 10


def read_back(agreed: Agreed, folder: Path, html: str) -> None:
    """`html` is what the PDF in `folder` was typeset from."""
    if problems := list(misprints(agreed, folder, html)):
        raise CheckError(
            f"What would be published differs from the cross-checked results in {counted(len(problems), 'place')}:",
            *(f"  {problem}" for problem in problems[:_MOST_SHOWN]),
            "No report was written. The cause lies in the installed software, not in the study: please report it.",
        )


def misprints(agreed: Agreed, folder: Path, html: str) -> Iterator[str]:
    page = documents.read_html(html)
    found = {
        ESTIMATES: exports.in_estimates(agreed, (folder / ESTIMATES).read_bytes().decode()),
        ARS: exports.in_ars(agreed, (folder / ARS).read_bytes()),
        TABLES: tables.in_tables(agreed, documents.read_rtf((folder / TABLES).read_bytes()), efficacy_only=True),
        RECORD: sentences.in_answer(agreed, read_record(folder / RECORD).answer),
        REPORT: (
            *sentences.in_paragraphs(agreed, page.paragraphs),
            *tables.in_tables(agreed, page.tables),
            *documents.not_typeset(page, (folder / REPORT).read_bytes()),
        ),
    }
    return (f"{name}, {problem}" for name, problems in found.items() for problem in problems)
