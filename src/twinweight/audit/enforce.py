"""Locking a study before unblinding, amending the lock, and holding a run to it."""

import difflib
import shutil
from collections.abc import Iterator
from itertools import islice

from twinweight.audit import line_ends, run_log
from twinweight.audit.differences import differences
from twinweight.audit.folders import MANIFEST, Folders
from twinweight.audit.litter import names_in
from twinweight.audit.lock import LockVersion, damaged_copies, read_lock, write_lock
from twinweight.audit.manifest import hashes
from twinweight.audit.scripts import SCRIPTS, frozen_scripts
from twinweight.audit.verification import lost_locks
from twinweight.errors import CheckError, InputError
from twinweight.files import sha256, write_whole
from twinweight.plan import PLAN_FILE
from twinweight.plan.document import plan_text
from twinweight.plan.read import load_plan

TWINS = "twins.csv"
_MOST_LINES = 60
_ADVICE = 'Restore what was locked, or amend the lock: twinweight lock STUDY --amend "the reason"'


def lock_study(folders: Folders, reason: str | None, command: str) -> LockVersion:
    """Lock the study, or with a `reason` amend its lock. Locking an unchanged study again only confirms it."""
    from twinweight.data.frozen_twins import selected_twins, twin_only_files
    from twinweight.twins.frozen import FrozenModels

    plan = load_plan(folders.study)
    FrozenModels(plan, folders.study)  # a model that cannot be used is not frozen
    with folders.exclusive():
        versions, log = intact_lock(folders), run_log.require_intact(folders)
        if reason is not None and not (versions and reason.strip()):
            raise InputError("--amend takes a reason, and a study that is already locked.")
        changed = list(changes(folders, versions[-1])) if versions else []
        if changed and reason is None:
            raise CheckError(*changed, _ADVICE)
        if reason is not None and not changed and not has_other_scripts(versions[-1]):
            raise InputError("Nothing has changed since the study was locked, so there is nothing to amend.")
        if reason or not versions:
            copies = {path.name: path.read_bytes() for path in [folders.study / PLAN_FILE, *frozen_scripts().values()]}
            copies[TWINS] = selected_twins(plan, folders.study).encode()
            folder = folders.lock / str(len(versions) + 1)
            shutil.rmtree(folder, ignore_errors=True)  # left by a lock that was killed before it was recorded
            for name, content in copies.items():
                write_whole(folder / name, content)
            kept = (folders.results / MANIFEST).exists() or bool(names_in(folders.earlier))
            version = LockVersion(
                number=len(versions) + 1,
                previous=versions[-1].digest if versions else None,
                reason=reason,
                results_existed=kept or bool(log.events("started", "analyzed")),
                copies=hashes(folder, copies),
                inputs=hashes(folders.study, [PLAN_FILE, *plan.models, *twin_only_files(plan)]),
            )
            write_lock(folders, versions := [*versions, version])
        run_log.append(folders, "amended" if reason else "locked", command, lock=versions[-1].digest, reason=reason)
    return versions[-1]


def has_other_scripts(version: LockVersion) -> bool:
    """Whether the installed release's cross-check scripts differ from those that `version` froze."""
    return any(sha256(path) != version.copies[SCRIPTS[language]] for language, path in frozen_scripts().items())


def refuse_converted(folders: Folders) -> None:
    """Raise if what the lock froze has had its line ends converted, which is mended without a new run."""
    try:
        versions = read_lock(folders)
    except CheckError:  # named once the results have been set aside
        return
    problems = damaged_copies(folders, versions)
    for version in versions[-1:]:
        now = hashes(folders.study, version.inputs)
        problems += differences(version.inputs, now, "the study was locked", folder=folders.study)
    if line_ends.ADVICE in problems:
        raise CheckError(*line_ends.advice_last(problems))


def intact_lock(folders: Folders) -> list[LockVersion]:
    versions = read_lock(folders)
    if problems := damaged_copies(folders, versions) + lost_locks(run_log.read_log(folders), versions):
        raise CheckError(*line_ends.advice_last(problems))
    return versions


def hold_to_lock(folders: Folders) -> None:
    """Raise, showing the difference, if what a locked study froze has changed."""
    if (versions := intact_lock(folders)) and (changed := list(changes(folders, versions[-1]))):
        raise CheckError(*changed, _ADVICE)


def changes(folders: Folders, version: LockVersion) -> Iterator[str]:
    """How the study differs from what `version` froze."""
    from twinweight.data.frozen_twins import selected_twins, shares_files

    locked, now = version.folder(folders), hashes(folders.study, version.inputs)
    plan = load_plan(locked, stored=True)
    yield from differences(version.inputs, now, "the study was locked", folder=folders.study)
    if now.get(PLAN_FILE) != version.inputs[PLAN_FILE]:
        if PLAN_FILE in now:
            before, after = (plan_text((f / PLAN_FILE).read_bytes(), PLAN_FILE) for f in (locked, folders.study))
            yield _difference(PLAN_FILE, before, after)
    elif now.keys() == version.inputs.keys() and (now != version.inputs or shares_files(plan)):
        before, after = (locked / TWINS).read_text(encoding="utf-8"), selected_twins(plan, folders.study)
        if before != after:
            yield "The twins that the plan selects have changed since the study was locked."
            yield _difference("twins", before, after)


def _difference(name: str, before: str, after: str) -> str:
    lines = difflib.unified_diff(
        before.splitlines(), after.splitlines(), f"{name}, locked", f"{name}, now", n=0, lineterm=""
    )
    shown = list(islice(lines, _MOST_LINES + 1))
    shown[_MOST_LINES:] = ["..."] * len(shown[_MOST_LINES:])
    return "\n".join(shown) or f"{name}: only its line ends or its encoding differ."
