"""The frozen cross-check scripts: which copies a run uses, and running them."""

import hashlib
import json
import platform
import subprocess
import sys
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Literal

from twinweight.audit.folders import Folders
from twinweight.audit.lock import read_lock
from twinweight.audit.rscript import run_r
from twinweight.errors import CheckError
from twinweight.files import json_text, sha256, write_whole
from twinweight.resources import VALIDATION

FORMAT_VERSION = HINTS_VERSION = 1
Language = Literal["Python", "R"]
SCRIPTS: dict[Language, str] = {"Python": "crosscheck.py", "R": "crosscheck.R"}
FROZEN = VALIDATION / "frozen.json"
FIRST_RELEASE = (
    "e1ca0d69e68da18b17a6256e184d83cad2bd00f0a93577c9d54638c9aae9398f",
    "d1feca2dbd669334f278d26d2cac32e97f4fb6fb622313581fc06a7e57e39585",
)
"""The hashes of its scripts, which studies locked then still use. They take no draws."""
_CANNOT_RUN = 3


@dataclass(frozen=True)
class Execution:
    language: Language
    sha256: str
    state: Literal["ran", "cannot_run", "failed"]
    detail: str
    """The software that ran, or what went wrong."""

    @property
    def in_full(self) -> bool:
        return self.sha256 not in FIRST_RELEASE


def frozen_scripts(folders: Folders | None = None) -> dict[Language, Path]:
    """A locked study's own copies, which must be those of some release; otherwise this release's."""
    frozen = json.loads(FROZEN.read_bytes())
    locked = read_lock(folders) if folders else []
    folder = locked[-1].folder(folders) if folders and locked else VALIDATION
    problems = []
    for name in SCRIPTS.values():
        accepted = [frozen["current"][name], *(frozen["earlier"][name] if locked else [])]
        if not (folder / name).is_file() or sha256(folder / name) not in accepted:
            problems.append(
                f"{folder / name}: no release known here has this script. Restore it, or upgrade twinweight."
                if locked
                else f"validation/{name}: changed since it was frozen. Restore it, or if the change is meant, "
                "run `twinweight freeze-cross-checks`."
            )
    if problems:
        raise CheckError(*problems)
    return {language: folder / name for language, name in SCRIPTS.items()}


def freeze() -> dict[str, str]:
    """Join each script from its parts, and record it. The hashes that this replaces stay valid for locked studies."""
    frozen = json.loads(FROZEN.read_bytes())
    for language, name in SCRIPTS.items():
        parts = sorted((VALIDATION / "parts" / language.lower()).glob(f"*{Path(name).suffix}"))
        joined, was = b"\n\n".join(part.read_bytes() for part in parts), frozen["current"][name]
        if not parts or (digest := hashlib.sha256(joined).hexdigest()) == was:
            continue  # a change to the script itself is recorded as it stands
        if sha256(VALIDATION / name) not in (was, digest):
            raise CheckError(f"validation/{name}: it and its parts have both changed. Move its change into the parts.")
        write_whole(VALIDATION / name, joined)
    current = {name: sha256(VALIDATION / name) for name in SCRIPTS.values()}
    earlier = {name: sorted({*frozen["earlier"][name], frozen["current"][name]} - {current[name]}) for name in current}
    write_whole(FROZEN, json_text({"format_version": FORMAT_VERSION, "current": current, "earlier": earlier}))
    return current


def execute(language: Language, script: Path, study: Path, *arguments: Path, mode: str | None = None) -> Execution:
    """Run one script on a study. What a full run writes to standard error is passed on, for the job's log."""
    digest, words = sha256(script), [str(word) for word in (script, mode, study, *arguments) if word]
    done = run_r(*words) if language == "R" else _run_python(*words)
    if done is None:
        return Execution(language, digest, "cannot_run", "R is not installed.")
    if mode is None:
        sys.stderr.write(done.stderr)
    if done.returncode == 0:
        python = f"Python {platform.python_version()}, statsmodels {metadata.version('statsmodels')}"
        return Execution(language, digest, "ran", done.stdout.strip().partition("\n")[0] if language == "R" else python)
    reason = done.stderr.strip().rpartition("\n")[2].replace(f"{study}/", "") or f"exit code {done.returncode}"
    optional = language == "R" and done.returncode == _CANNOT_RUN
    return Execution(language, digest, "cannot_run" if optional else "failed", reason)


def _run_python(*arguments: str) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-P", *arguments]
    return subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace", check=False)
