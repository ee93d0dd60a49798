"""One sheet of an Excel workbook, through Calamine."""

import datetime as dt
import zlib
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from xml.parsers.expat import ExpatError
from zipfile import BadZipFile, ZipFile

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from twinweight.data.tables import limits
from twinweight.data.tables.contents import Contents, Request, UnreadableError, compact
from twinweight.data.tables.formulas import Saved, check_formulas
from twinweight.data.tables.header import SAMPLED_ROWS, Line, find_header, skipped_rows
from twinweight.data.tables.sheet_survey import (
    SheetSurvey,
    awaits_calculation,
    saved_by_excel,
    shared_lengths,
    sheet_parts,
)
from twinweight.data.tables.spelling import SPACES, number_text
from twinweight.data.tables.times import iso_text
from twinweight.errors import counted, listing
from twinweight.lookalikes import hint


def read(request: Request) -> Contents:
    try:
        with ZipFile(request.path) as archive:
            sheet, survey, sheets = _choose_sheet(archive, request.source.sheet)
            saved = Saved(awaits_calculation(archive), saved_by_excel(archive))
        with request.path.open("rb") as file, CalamineWorkbook.from_filelike(file) as workbook:
            cells = workbook.get_sheet_by_name(sheet)
    except (
        *(BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
        *(ExpatError, LookupError, ValueError, CalamineError),
    ):
        raise UnreadableError(
            "the workbook is cut short, damaged or password-protected. Save it again as .xlsx, without a password."
        ) from None
    decimal = request.source.declared_decimal or "."
    rows = _rows(cells.iter_rows(), cells.start[1], survey, decimal) if cells.start else iter(())
    contents = _records(rows, survey, request, saved)
    contents.layout |= {"sheet": sheet, "decimal": decimal}
    if sheets > 1:
        contents.decisions.insert(0, f'Of the workbook\'s {sheets} sheets, "{sheet}" was read.')
    if decimal == ",":
        contents.decisions.append("Numbers stored as text were read with a decimal comma.")
    return contents


def _choose_sheet(archive: ZipFile, asked: str | None) -> tuple[str, SheetSurvey, int]:
    """The sheet to read, its survey, and the number of sheets."""
    if not any(name.replace("\\", "/").lower() == "xl/workbook.xml" for name in archive.namelist()):
        raise UnreadableError("this is a zip archive, but no .xlsx workbook. Unpack it, or save it as .xlsx.")
    limits.WORKBOOK_BYTES.check(sum(member.file_size for member in archive.infolist()))
    # Calamine does not compare the checksums of parts that it reads only in part.
    if archive.testzip():
        raise BadZipFile
    parts = sheet_parts(archive)
    if asked and asked not in parts:
        advice = f"Set sheet for this table to one of {listing([*parts])}.{hint(parts, [asked])}"
        raise UnreadableError(f'there is no sheet "{asked}". {advice}')
    lengths = shared_lengths(archive)
    candidates = [asked] if asked else [name for name, (_, visible) in parts.items() if visible]
    surveys = ((name, SheetSurvey(archive, parts[name][0], lengths)) for name in candidates)
    filled = list(islice(((name, survey) for name, survey in surveys if survey.height), 2))
    if not filled:
        raise UnreadableError(f"no cell is filled in {listing(candidates)}. Name another file, or set sheet.")
    if len(filled) > 1:
        raise UnreadableError(
            f"the workbook has several sheets: {listing(candidates)}. Set sheet for this table to the right one."
        )
    return *filled[0], len(parts)


def _rows(rows: Iterator[Sequence[object]], left: int, survey: SheetSurvey, decimal: str) -> Iterator[Line]:
    """Every row from the sheet's first, as text from column A. Calamine leaves out the `left` empty columns."""
    errors: dict[int, dict[int, str]] = {}
    for (row, column), error in survey.errors.items():
        errors.setdefault(row, {})[column - 1] = error
    for number, values in enumerate(rows, 1):
        cells = [""] * left + [value if isinstance(value, str) else _text(value, decimal) for value in values]
        cells += [""] * (survey.width - len(cells))
        for at, error in errors.get(number, {}).items():
            cells[at] = error
        yield Line(number, cells)


def _text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return number_text(value).replace(".", decimal)
    return iso_text(value) if isinstance(value, dt.date | dt.time | dt.timedelta) else str(value).lower()


def _records(rows: Iterator[Line], survey: SheetSurvey, request: Request, saved: Saved) -> Contents:
    start = list(islice(rows, SAMPLED_ROWS))
    header = find_header(start, request)
    names = [cell.strip(SPACES) for cell in header.cells]
    wanted = request.wanted(names)
    by_number = {at + 1: names[at] for at in wanted}
    warnings = check_formulas(survey.formulas, header.number, by_number, saved)
    _refuse_merged(survey, header.number, by_number)
    columns: dict[int, list[str]] = {at: [] for at in wanted}
    numbers = []
    for row in chain(start[header.number :], rows):
        if row.extent:
            numbers.append(row.number)
            for at, cells in columns.items():
                cells.append(row.cells[at])
    decisions = skipped_rows(header.number, numbers[-1] - header.number - len(numbers) if numbers else 0)
    if unnamed := names.count(""):
        decisions.append(f"{counted(unnamed, 'column')} without a name, such as row names, went unread.")
    return Contents(
        names,
        len(numbers),
        {names[at]: [compact(pa.array(cells, pa.string()))] for at, cells in columns.items()},
        rows=np.array(numbers, np.intp),
        layout={"header_row": header.number},
        decisions=decisions,
        warnings=warnings,
    )


def _refuse_merged(survey: SheetSurvey, header_row: int, names: dict[int, str]) -> None:
    """Refuse cells that look filled in Excel but would be read as missing."""
    for merged, ((_, left), (bottom, right)) in survey.merged.items():
        if bottom > header_row and any(left <= column <= right for column in names):
            raise UnreadableError(f"the cells {merged} are merged. Unmerge them, and fill in each one.")
