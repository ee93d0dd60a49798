"""Staleness, the lock, the run log and verification."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from twinweight.audit.folders import Folders
from twinweight.pipeline.run import Run
from twinweight.qualification.cases import Check, case, equal

from .bench import Bench
from .studies import PLAN, change_one_byte, edit, replaced, trial, write_study

_MANUAL = "The manual's account of the lock, the log and verification."


def _sha256(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _log(study: Path) -> list[dict]:
    return [json.loads(line) for line in (study / "audit/run-log.jsonl").read_bytes().splitlines()]


@case("R19", "One byte changed, under the file's old time and size", source="The manual: contents decide.")
def staleness(bench: Bench) -> Iterator[Check]:
    study = bench.copy_of_finished()
    os.utime(study / "data/trial.csv")
    yield bench.command("run", study).ended("A run after only a time changed", 0, "nothing was refitted")
    for name in ("data/trial.csv", "sap.yaml", "results/estimates.csv"):
        path = (study := bench.copy_of_finished()) / name
        before = path.stat()
        change_one_byte(path)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
        yield equal(name, "stale", "current" if Run.new(Folders.of(study)).current else "stale")


@case("R20", "The stages run again in another folder, after a result was edited", source="The first run's files.")
def rerun(bench: Bench) -> Iterator[Check]:
    study, first = bench.copy_of_finished(), bench.finished / "results"
    change_one_byte(study / "results/estimates.csv")
    edited = _sha256(study / "results/estimates.csv")
    bench.stages(study)
    names = [path.name for path in first.iterdir()]
    same = sum(_sha256(first / name) == _sha256(study / "results" / name) for name in names)
    yield equal("Files with the same bytes", len(names), same)
    yield equal("SHA-256 of the edited file, as kept", edited, _sha256(study / "audit/earlier/0001/estimates.csv"))


@case("R21", "Locking before unblinding, then changing and amending", source=_MANUAL)
def lock(bench: Bench) -> Iterator[Check]:
    study = write_study(bench.folder())
    (study / "data/trial.csv").unlink()
    yield (done := bench.command("lock", study)).ended("Locking without outcomes", 0)
    digest = done.output.strip()
    yield bench.command("verify", study, "--digest", digest).ended("The lodged digest", 0)
    yield bench.command("verify", study, "--digest", "0" * 64).ended("Another digest", 1, "no version has")
    yield bench.command("analyze", write_study(study)).ended("Outcomes added", 0)
    write_study(study, frame=trial().assign(VARIANCE=1.0))
    yield bench.command("analyze", study).ended("Twins changed", 1, "twins.csv: changed")
    write_study(study, replaced(PLAN, "alpha: 0.05", "alpha: 0.1"))
    yield bench.command("analyze", study).ended("Plan changed", 1, "sap.yaml: changed", "+ alpha: 0.1")
    yield bench.command("lock", study, "--amend", "New level").ended("Amending", 0, "had been run or analysed")
    yield bench.command("verify", study, "--digest", digest).ended("The first digest now", 1, "amended", "New level")
    kept = (study / "audit/lock/1/sap.yaml").read_text(encoding="utf-8")
    yield equal("The first plan", "kept", "kept" if kept == PLAN else "changed")


@case("R22", "The log of a good run and then a refused one", source=f"{_MANUAL} Hashes are from hashlib.")
def run_log(bench: Bench) -> Iterator[Check]:
    study = bench.copy_of_finished()
    finished = _log(study)[-1]
    fields = ("time", "user", "host", "command")
    yield equal("Recorded", ", ".join(fields), ", ".join(name for name in fields if finished.get(name)))
    yield equal("SHA-256 of the data", _sha256(study / "data/trial.csv"), finished["inputs"]["data/trial.csv"])
    edit(study / "sap.yaml", "HC1", "HC0")
    yield bench.command("run", study).ended("A run against the lock", 1, "sap.yaml: changed")
    yield equal("Events", "locked, started, finished, started, failed", ", ".join(e["event"] for e in _log(study)))


@case("R22", "Entries altered", source=_MANUAL)
def altered_log(bench: Bench) -> Iterator[Check]:
    first, second, third = (bench.finished / "audit/run-log.jsonl").read_bytes().splitlines(keepends=True)
    for fault, lines in (
        ("One rewritten", [first, second.replace(b"started", b"analyzed"), third]),
        ("One deleted", [first, third]),
        ("The last deleted", [first, second]),
        ("Two reordered", [first, third, second]),
    ):
        study = bench.copy_of_finished()
        (study / "audit/run-log.jsonl").write_bytes(b"".join(lines))
        yield bench.command("verify", study).ended(fault, 1, "run-log.jsonl")


@case("R23", "One byte changed in each kind of file; a file lost; a file added", source=_MANUAL)
def verification(bench: Bench) -> Iterator[Check]:
    yield bench.command("verify", bench.copy_of_finished()).ended("Untouched", 0)
    results = (f"results/{name}" for name in ("report.pdf", "results.json", "manifest.json", "SHA256SUMS"))
    for name in ("sap.yaml", "data/trial.csv", *results, "audit/lock/1/crosscheck.py"):
        change_one_byte((study := bench.copy_of_finished()) / name)
        yield bench.command("verify", study).ended(name, 1, name)
    ((study := bench.copy_of_finished()) / "results/tables.rtf").unlink()
    yield bench.command("verify", study).ended("A result lost", 1, "tables.rtf: vanished")
    study = bench.copy_of_finished()
    shutil.copy(study / "data/trial.csv", study / "data/trial-2.csv")
    yield bench.command("verify", study).ended("An input added", 1, "trial-2.csv: appeared")
