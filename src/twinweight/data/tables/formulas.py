"""Telling a sheet's computed formulas from those that a library wrote and nothing computed."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from twinweight.data.tables.contents import UnreadableError
from twinweight.data.tables.sheet_survey import Place
from twinweight.errors import counted

_PLACEHOLDER = re.compile(r"(0(\.0*)?)?")
_ADVICE = (
    "Open the workbook in a spreadsheet program, recalculate it all (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in "
    "LibreOffice) and save it again, or write values in place of formulas."
)


class Saved(NamedTuple):
    """What a workbook shows of how it was saved."""

    uncalculated: bool
    by_excel: bool


def check_formulas(
    formulas: Mapping[Place, str | None], header_row: int, names: Mapping[int, str], how: Saved
) -> list[str]:
    """Refuse formulas in the columns `names` that were never computed, and return warnings of those in doubt."""
    columns: dict[str, dict[int, str]] = defaultdict(dict)
    for (row, column), value in formulas.items():
        if row > header_row and column in names:
            if value is None:
                raise UnreadableError(
                    f'row {row}, column "{names[column]}" has a formula without a saved value. {_ADVICE}'
                )
            columns[names[column]][row] = value
    warnings = []
    for name, values in columns.items():
        if not (rows := [row for row, value in values.items() if _PLACEHOLDER.fullmatch(value)]):
            continue
        first, every = min(rows), len(rows) == len(values)
        place = f'row {first}, column "{name}" ({counted(len(rows), "cell")} in all)'
        saved = f"{place} has a formula whose saved value is {values[first] or 'blank'}"
        if every and (how.uncalculated or (not how.by_excel and all(values.values()))):
            raise UnreadableError(f"{saved}, a placeholder: the workbook was never computed. {_ADVICE}")
        if how.uncalculated:
            warnings.append(f"{saved}, as if it was never computed. That value was used. {_ADVICE}")
    return warnings
