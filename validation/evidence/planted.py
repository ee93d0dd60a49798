"""Plant each error of planted-errors.toml in a copy of the package, run a study, and see whether the run is stopped.

    python validation/evidence/planted.py [--only NAME...] [--jobs 1]

A NAME is any part of an error's name. The exit code is 1 if a deciding error is not stopped, or any has no effect.
"""

import argparse
import compileall
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from py_compile import PycInvalidationMode
from threading import Lock

import pypdfium2
from planted_studies import write_study

from twinweight.audit.folders import ARS, REPORT, TABLES, Folders
from twinweight.audit.run_log import read_log

HERE = Path(__file__).resolve().parent
CHECKOUT = HERE.parent.parent
FOLDERS = ("src", "workflow", "reports", "schemas", "validation", "config")
FILES = ("Snakefile", "pyproject.toml", "requirements.txt", "environment.yml")
GATE = {"cross_check_python", "cross_check_r", "compare", "read_back"}
"""The workflow's stages that cross-check or read back."""
FAULT = re.compile("met a fault in twinweight|Traceback")
STOPPED, CRASHED, PASSED, NO_EFFECT = VERDICTS = ("stopped", "crashed/refused", "passed", "no effect")
_PDFIUM = Lock()  # it is not safe in threads


@dataclass(frozen=True)
class Error:
    name: str
    stage: str
    file: str
    old: str
    new: str
    study: str
    deciding: bool
    ci: bool = False

    def planted(self, root: Path) -> str:
        """The text of its file under `root`, with the error in it."""
        text = (root / self.file).read_text(encoding="utf-8")
        if (count := text.count(self.old)) != 1:
            raise ValueError(f'{self.file} has the old text of "{self.name}" {count} times, and not once')
        return text.replace(self.old, self.new)


@dataclass(frozen=True)
class Outcome:
    verdict: str
    message: str = ""
    published: dict[str, str] = field(default_factory=dict)


def load_errors() -> list[Error]:
    return [Error(**entry) for entry in tomllib.loads((HERE / "planted-errors.toml").read_text("utf-8"))["error"]]


def clean_copy(root: Path) -> Path:
    """Its bytecode is checked against the source's hash at each import, so a planted file is never passed over."""
    for name in FOLDERS:
        shutil.copytree(CHECKOUT / name, root / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in FILES:
        shutil.copy(CHECKOUT / name, root)
    compileall.compile_dir(root / "src", quiet=1, invalidation_mode=PycInvalidationMode.CHECKED_HASH)
    return root


def run(clean: Path, study: str, error: Error | None = None) -> Outcome:
    """Run `study` on a copy of `clean`. Whatever is published has `PASSED`, until it is compared."""
    with tempfile.TemporaryDirectory() as scratch:
        root, folder = Path(scratch).resolve() / "package", Path(scratch).resolve() / "study"
        shutil.copytree(clean, root)
        if error:
            (root / error.file).write_text(error.planted(root), encoding="utf-8")

        def python(*arguments: str | Path) -> subprocess.CompletedProcess[str]:
            env = os.environ | {"PYTHONPATH": str(root / "src")}
            command = [sys.executable, *arguments]
            return subprocess.run(command, cwd=scratch, env=env, capture_output=True, text=True, check=False)

        found = python("-c", "from twinweight.resources import ROOT; print(ROOT)")
        if found.stdout.strip() != str(root):
            raise RuntimeError(f"the copy is not what gets imported: {found.stdout}{found.stderr}")
        done = python("-m", "twinweight", "run", write_study(study, folder), "--cores", "1")
        return _outcome(done, Folders.of(folder))


def _outcome(done: subprocess.CompletedProcess[str], folders: Folders) -> Outcome:
    if done.returncode == 0:
        return Outcome(PASSED, published=_published(folders.results))
    failures = [entry for entry in read_log(folders).entries if entry["event"] == "failed"]
    message = "\n".join(f"[{entry['stage']}] {entry['message']}" for entry in failures)
    by_gate = bool(failures) and all(entry["stage"] in GATE for entry in failures) and not FAULT.search(done.stderr)
    if done.returncode == 1 and by_gate and not (folders.results / REPORT).exists():
        return Outcome(STOPPED, message)
    return Outcome(CRASHED, message or done.stderr)


def _published(results: Path) -> dict[str, str]:
    with _PDFIUM, pypdfium2.PdfDocument(results / REPORT) as pdf:
        text = "".join(page.get_textpage().get_text_range() for page in pdf)
    files = {name: (results / name).read_text(encoding="utf-8") for name in ("estimates.csv", ARS, TABLES)}
    return files | {REPORT: re.sub("[0-9a-f]{64,}", "", "".join(text.split()))}


def compared(outcome: Outcome, unplanted: Outcome) -> Outcome:
    if outcome.verdict != PASSED:
        return outcome
    changed = [name for name, text in outcome.published.items() if text != unplanted.published[name]]
    return Outcome(PASSED, f"Changed: {', '.join(changed)}") if changed else Outcome(NO_EFFECT)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", metavar="NAME", default=[""])
    parser.add_argument("--jobs", type=int, default=1)
    options, errors = parser.parse_args(), load_errors()
    if unknown := [part for part in options.only if not any(part in error.name for error in errors)]:
        parser.error(f"no error's name holds {unknown}")
    errors = [error for error in errors if any(part in error.name for part in options.only)]
    studies, tally = sorted({error.study for error in errors}), Counter[tuple[bool, str]]()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(options.jobs) as pool:
        clean = clean_copy(Path(folder))
        unplanted = dict(zip(studies, pool.map(lambda study: run(clean, study), studies), strict=True))
        for study, outcome in unplanted.items():
            if outcome.verdict != PASSED:
                sys.exit(f'The study "{study}" does not pass with no error planted:\n{outcome.message}')
        outcomes = pool.map(lambda error: compared(run(clean, error.study, error), unplanted[error.study]), errors)
        for error, outcome in zip(errors, outcomes, strict=True):
            tally[error.deciding, outcome.verdict] += 1
            kind, message = "deciding" if error.deciding else "other", " ".join(outcome.message.split())[:400]
            print(f"{outcome.verdict:15} {kind:8} {error.stage:9} {error.name}. {message}", flush=True)
    for deciding, title in ((True, "Deciding errors"), (False, "Other errors")):
        print(f"{title}: {', '.join(f'{tally[deciding, verdict]} {verdict}' for verdict in VERDICTS)}.")
    return int(any(verdict == NO_EFFECT or (deciding and verdict != STOPPED) for deciding, verdict in tally))


if __name__ == "__main__":
    sys.exit(main())
