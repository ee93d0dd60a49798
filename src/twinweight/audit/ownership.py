"""Whose files a folder holds. A run may set aside its own study's results, however damaged, and nothing else."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from twinweight.audit import folders as names
from twinweight.audit.folders import CHECKSUMS, HINTS, MANIFEST, RECORD, REPORT, Folders
from twinweight.audit.litter import names_in
from twinweight.audit.manifest import hashes
from twinweight.audit.run_log import Entry, read_log
from twinweight.errors import InputError
from twinweight.plan import PLAN_FILE

_MARKS = {MANIFEST, CHECKSUMS, RECORD, HINTS, names.COMPARISON}
_OUTPUTS = re.compile(
    "|".join([*map(re.escape, [*_MARKS, REPORT, names.ESTIMATES, names.TABLES, names.ARS]), r"predictions-\d+\.csv"])
)
_ADVICE = "Name a new or empty folder for the results."


def check_destination(folders: Folders, inputs: tuple[str, ...] = ()) -> None:
    """Results replace their folder whole, so it must hold nothing but earlier results of this study."""
    out = folders.results
    held = [folders.study, Path.cwd(), *((folders.study / name).resolve() for name in (PLAN_FILE, *inputs))]
    if any(path.is_relative_to(out) for path in held) or out.is_relative_to(folders.audit.resolve()):
        raise InputError(f"{out}: it holds the study, an input or the working folder, or lies in audit/. {_ADVICE}")
    if out.is_file():
        raise InputError(f"{out}: this is a file. {_ADVICE}")
    if taken := reserved(folders, out):
        raise InputError(f"{out}: {taken}. {_ADVICE}")
    if not (present := names_in(out)):
        return
    if len(present & _MARKS) < 2 and not all(map(_OUTPUTS.fullmatch, present)):
        raise InputError(f"{out}: it holds files that are not twinweight's results. {_ADVICE}")
    if not is_own(folders):
        id = _stored(out / RECORD, "plan", "study", "id")
        what = f'results of a study "{id}"' if id else "files"
        raise InputError(
            f"{out}: it holds {what} that no run of {folders.study} is known to have made. They are left as they are. "
            "Move them away, or name a new or empty folder for the results."
        )
    if original := _original(folders):
        raise InputError(f"{out}: it holds the results of {original}, of which this study is a copy. {_ADVICE}")


def reserved(folders: Folders, out: Path) -> str | None:
    """Why nothing may be put at `out`: it would disturb some results, or another study."""
    for folder in (out, *out.parents):
        if folder != out and all((folder / name).is_file() for name in (MANIFEST, CHECKSUMS, RECORD)):
            return f"it lies among the results in {folder}"
        other = folder.parent
        kept_for_it = folder.name == "audit" or (folder.name == "results" and folder == out)
        if kept_for_it and other != folders.study and (other / PLAN_FILE).is_file():
            return f"this place belongs to another study, {other}"
    return None


def is_own(folders: Folders) -> bool:
    """Whether a run of this study made the results in place. One sign is enough, as the others may be damaged."""
    out, runs = folders.results, read_log(folders).events("finished")
    at_home = out == folders.study / "results"
    known = {run.get("manifest") for run in runs}
    known |= {digest for path in folders.logs.glob(f"*/{CHECKSUMS}") for digest in _listed(path).values()}
    stated = [_stored(out / MANIFEST, "inputs"), _stored(out / RECORD, "provenance", "inputs")]
    if any(stated) or _listed(out / CHECKSUMS):
        signs = [*hashes(out, (MANIFEST, RECORD, REPORT)).values(), _listed(out / CHECKSUMS).get(MANIFEST, "")]
        if known.intersection(signs) or any(run.get("inputs") in filter(None, stated) for run in runs):
            return True
        return at_home and not _of_another_plan(folders)  # the log may have been started anew
    if at_home:
        return bool(runs) or len(names_in(out) & _MARKS) >= 2
    published_here = any(run.get("results") == str(out) for run in runs)
    return published_here and not known.isdisjoint(hashes(out, names_in(out) - {HINTS}).values())


def _of_another_plan(folders: Folders) -> bool:
    from twinweight.plan.read import load_plan

    with suppress(InputError):
        return _stored(folders.results / RECORD, "plan", "study", "id") not in (None, load_plan(folders.study).study.id)
    return False


def _original(folders: Folders) -> Path | None:
    """The study that this one was copied from, if the results in place are still its own. A moved one has none."""
    here: list[Entry] = [r for r in read_log(folders).events("finished") if r.get("results") == str(folders.results)]
    if not here or folders.results.is_relative_to(folders.study):
        return None
    maker = Path(here[-1]["study"])
    with suppress(OSError):
        if not maker.samefile(folders.study) and here[-1] in read_log(Folders(maker, folders.results)).entries:
            return maker
    return None


def _stored(path: Path, *keys: str) -> Any:
    """A value in a JSON file, or None if the file is absent or too damaged to tell."""
    try:
        value = json.loads(path.read_bytes())
        for key in keys:
            value = value[key]
        return value
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _listed(checksums: Path) -> dict[str, str]:
    text = checksums.read_text(encoding="utf-8", errors="replace") if checksums.is_file() else ""
    return {name: digest for digest, name in re.findall(r"^([0-9a-f]{64})  (.+)$", text, re.MULTILINE)}
