"""Building a submission folder: verify the run, build elsewhere, and put the folder in place whole."""

import secrets
import shutil
from pathlib import Path

from twinweight.audit import ownership, verification
from twinweight.audit.folders import RECORD, Folders
from twinweight.audit.line_ends import advice_last
from twinweight.audit.litter import names_in, remove_empty
from twinweight.audit.record import read_record
from twinweight.errors import CheckError, InputError
from twinweight.submission import needs
from twinweight.submission.bundle import Bundle
from twinweight.submission.guide import render_guide


def build_bundle(folders: Folders, out: Path) -> tuple[Path, list[str]]:
    """Returns the reviewer's guide and the warnings. Nothing in the study is written to."""
    _check_destination(folders, out := out.resolve())
    found = verification.verify(folders)
    if found.problems or found.manifest is None:
        problems = advice_last(found.problems) or ["There are no results. Run the study."]
        raise CheckError(*problems, "No bundle was written.")
    record = read_record(folders.results / RECORD)
    build = out.with_name(f".{out.name}.{secrets.token_hex(4)}.partial")
    build.mkdir(parents=True)
    try:
        bundle = Bundle(folders, record, found.manifest, found.lock, build)
        bundle.fill()
        guide = bundle.seal(render_guide(bundle))
        _check_destination(folders, out)
        if out.is_dir():
            remove_empty(out)
        build.rename(out)  # this and the removal both fail on a folder that has been filled meanwhile
    finally:
        shutil.rmtree(build, ignore_errors=True)
    warnings = [f"{fact} {advice}" for fact, advice in needs.cautions(bundle)]
    if not found.lock:
        warnings.append("The study is not locked, so nothing shows that the plan was fixed before unblinding.")
    return out / guide, warnings


def _check_destination(folders: Folders, out: Path) -> None:
    advice = "Name a new or empty folder for the bundle."
    if out.is_relative_to(folders.results) or out.is_relative_to(folders.audit.resolve()):
        raise InputError(f"{out}: it lies in the study's results or audit folder. {advice}")
    if taken := ownership.reserved(folders, out):
        raise InputError(f"{out}: {taken}. {advice}")
    if out.exists() and (not out.is_dir() or names_in(out)):
        raise InputError(f"{out}: it {'already holds files' if out.is_dir() else 'is a file'}. {advice}")
    if out == Path.cwd():
        raise InputError(f"{out}: this is the working folder, which cannot be replaced. {advice}")
