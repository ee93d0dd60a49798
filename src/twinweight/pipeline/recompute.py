"""Running a study again in a scratch folder, and comparing with the results in place."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from twinweight.audit.claims import FLOOR, RELATIVE
from twinweight.audit.compare import DUNNETT
from twinweight.audit.corrections import ADOPT, BEFORE_CORRECTIONS, corrections
from twinweight.audit.folders import RECORD, REPORT, Folders
from twinweight.audit.manifest import Manifest, read_manifest
from twinweight.audit.record import Record, read_record
from twinweight.audit.software import TYPESETTING
from twinweight.errors import CheckError, InputError, counted
from twinweight.pipeline.launch import run_study
from twinweight.pipeline.run import Say

_IN_UNITS = ("estimate", "difference", "std_error", "conf_low", "conf_high")
_NOT_RESULTS = ("format_version", "plan", "provenance", "cross_checks", "answer")
_WORDS_THAT_COUNT = ("verdict", "arm", "method", "rule")
_MOST_SHOWN = 20
_NOW_REFUSED = (
    "The release that made these results accepted this, and this one does not: see the manual's upgrade steps."
)
_UNLOCKED = "A new run adopts the corrections. This study is not locked, so it needs no `lock --amend`."


def recompute(folders: Folders, stored: Manifest, cores: int, say: Say = lambda _: None) -> str:
    """Say how the results were found equal, or raise with what differs."""
    with tempfile.TemporaryDirectory(prefix="twinweight-") as scratch:
        again = Folders(folders.study, Path(scratch).resolve() / "results", Path(scratch).resolve() / "audit")
        corrected = stored.code.get("validation/crosscheck.py") == BEFORE_CORRECTIONS
        try:
            run_study(again, cores, say)
        except InputError as error:
            raise CheckError(*error.problems, *[_NOW_REFUSED] * corrected) from None
        fresh, causes = read_manifest(again.results), []
        if _behind_numbers(fresh) == _behind_numbers(stored):
            how = "Recomputed with the same software and platform: every file has the same bytes."
            names = sorted(stored.outputs | fresh.outputs)
            if fresh.outputs[REPORT] != stored.outputs.get(REPORT) and (why := _typeset_apart(again, fresh, stored)):
                how = f"Recomputed: every file has the same bytes but {REPORT}, which is not compared, as {why}."
                names.remove(REPORT)
            problems = [
                f"{n}: recomputed with other bytes." for n in names if stored.outputs.get(n) != fresh.outputs.get(n)
            ]
        else:
            how = (
                f"Recomputed with other software or platform: numbers agree to a relative {RELATIVE:g}, "
                f"and adjusted p-values to an absolute {DUNNETT:g}."
            )
            before, after = (json.loads((place.results / RECORD).read_bytes()) for place in (folders, again))
            problems = list(unequal({k: v for k, v in before.items() if k not in _NOT_RESULTS}, after, RECORD))
            if problems and corrected:
                causes = _causes(read_record(again.results / RECORD), problems)
    if problems:
        raise CheckError(*problems[:_MOST_SHOWN], f"{counted(len(problems), 'difference')} in all.", *causes)
    return how


def _causes(record: Record, problems: list[str]) -> list[str]:
    def differs(id: str) -> bool:
        number = [analysis.id for analysis in record.plan.analyses].index(id)
        return any(problem.startswith(f"{RECORD}/results/analyses/{number}/") for problem in problems)

    adopt = ADOPT if record.provenance.lock.digest else _UNLOCKED
    return [
        "An earlier release made these results, and it has since been corrected.",
        *corrections(record.plan, record.results, differs),
        adopt,
    ]


def _behind_numbers(manifest: Manifest) -> tuple[dict[str, str], ...]:
    return manifest.code, manifest.versions, {k: v for k, v in manifest.platform.items() if k != TYPESETTING}


def _typeset_apart(again: Folders, fresh: Manifest, stored: Manifest) -> str | None:
    """Why the same results may give another PDF here."""
    from twinweight.render.pdf import unprintable

    if fresh.platform[TYPESETTING] != stored.platform.get(TYPESETTING):
        return "other libraries or fonts typeset it"
    if unprintable((again.results / RECORD).read_text(encoding="utf-8")):
        return "some of its characters are set in the system's fonts"
    return None


def unequal(before: Any, after: Any, place: str, floor: float = FLOOR) -> Iterator[str]:
    """Where stored numbers and verdicts differ. A later release may add keys and reword its sentences."""
    if isinstance(before, dict) and isinstance(after, dict):
        floors = dict.fromkeys(_IN_UNITS, FLOOR * _scale(before)) | {"p_adjusted": DUNNETT}
        for key, value in before.items():
            if not isinstance(value, str) or key in _WORDS_THAT_COUNT:
                yield from unequal(value, after.get(key), f"{place}/{key}", floors.get(key, FLOOR))
    elif isinstance(before, list) and isinstance(after, list):
        if all(isinstance(item, str) for item in before + after):
            return
        if len(before) != len(after):
            yield f"{place}: had {len(before)} items, and has {len(after)} when recomputed."
        for index, pair in enumerate(zip(before, after, strict=False)):
            yield from unequal(pair[0], pair[1], f"{place}/{index}")
    elif before != after:
        numbers = isinstance(before, float) and isinstance(after, float)
        if not numbers or abs(before - after) > max(RELATIVE * abs(before), floor):
            yield f"{place}: was {before}, and is {after} when recomputed."


def _scale(row: dict[str, Any]) -> float:
    """A row's standard error. A mapping by arm may have an arm of that name."""
    error = row.get("std_error")
    return error if isinstance(error, float) else 1.0
