"""Whether the cross-check scripts read a study's files as the package does. No arms are compared."""

import csv
import tempfile
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from twinweight.audit.compare import unescaped
from twinweight.audit.scripts import HINTS_VERSION, Execution, Language, execute
from twinweight.data.assembly import Access
from twinweight.data.cell_summary import Cells, CellSummary, requests, summarize
from twinweight.data.tables import read_table
from twinweight.errors import counted
from twinweight.files import json_text, write_whole
from twinweight.plan.sap import Plan

_ROUNDING = 1e-11
"""For each unit of a sum's positions."""


@dataclass(frozen=True)
class Reading:
    execution: Execution
    differences: list[str]
    """The first in each file."""


def compare_readings(plan: Plan, study: Path, access: Access, scripts: Mapping[Language, Path]) -> list[Reading]:
    asked, layouts, ours = requests(plan, access), {}, {}
    for name, request in asked.items():
        table = read_table(plan.tables[name], study, {*request["text"], *request["numbers"]})
        layouts[name], ours[name] = table.layout, summarize(table, request)
    with tempfile.TemporaryDirectory(prefix="twinweight-") as scratch, ThreadPoolExecutor() as pool:
        hints = Path(scratch) / "hints.json"
        write_whole(hints, json_text({"format_version": HINTS_VERSION, "tables": layouts, "read": asked}))

        def reading(language: Language) -> Reading:
            output = hints.with_name(f"{language}.csv")
            execution = execute(language, scripts[language], study, output, hints, mode="--read")
            theirs = _summaries(output) if execution.state == "ran" else ours
            found = ((name, next(_differences(ours[name], theirs.get(name, {})), None)) for name in ours)
            return Reading(
                execution,
                [
                    f"{plan.tables[name].path}: the {language} cross-check reads this file differently: {what}. "
                    "Save it in another format, such as CSV in UTF-8, and please report this."
                    for name, what in found
                    if what
                ],
            )

        return list(pool.map(reading, scripts))


def _summaries(path: Path) -> dict[str, CellSummary]:
    found: dict[str, CellSummary] = {}
    with path.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            table, column, kind, value = (unescaped(row[name]) for name in ("table", "column", "kind", "value"))
            total = float(value) if kind == "numbers" else 0.0
            cells = Cells(int(float(row["cells"])), int(float(row["positions"])), total)
            found.setdefault(table, {})[column, kind, value if kind == "text" else ""] = cells
    return found


def _differences(ours: CellSummary, theirs: CellSummary) -> Iterator[str]:
    for key in ours | theirs:
        (column, kind, text), (mine, its) = key, (side.get(key, Cells(0, 0)) for side in (ours, theirs))
        noun = {"records": "record", "text": "cell", "numbers": "number", "missing": "missing value"}[kind]
        holding, place = f' of "{text}"' if text else "", f' in column "{column}"' if column else ""
        if mine.cells != its.cells:
            yield f"it finds {counted(its.cells, noun)}{holding}{place}, and twinweight finds {mine.cells:,}"
        elif mine.positions != its.positions or not abs(mine.total - its.total) <= _ROUNDING * mine.positions:
            yield f"its {noun}s{holding}{place} are not twinweight's"
