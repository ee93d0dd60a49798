"""One run of the workflow. The Snakefile imports this, so it imports nothing heavy.

Snakemake judges freshness by file times, and would serve stale results. So it is never asked: results are current
only if every hash in their manifest holds, and otherwise every stage runs, in a folder that no other run has used.
"""

import hashlib
import json
import os
import secrets
import shlex
import shutil
import socket
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from twinweight.audit import run_log
from twinweight.audit.folders import Folders
from twinweight.audit.software import distrust_file_times
from twinweight.audit.verification import is_current
from twinweight.errors import InputError, listing

LAUNCHED = "TWINWEIGHT_RUN"
"""The variable through which `twinweight run` hands its run to the Snakefile."""


@dataclass(frozen=True)
class Run:
    folders: Folders
    id: str
    command: str
    current: bool
    """The results were up to date when the run began."""
    deployed: bool = False
    """Snakemake gives the rules an environment of their own, so only a rule can see its platform, such as its R."""

    @classmethod
    def new(cls, folders: Folders, deployed: bool = False) -> Self:
        distrust_file_times()
        id = f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}-{os.getpid()}at{_process_space()}-{secrets.token_hex(3)}"
        return cls(folders, id, command_line(), is_current(folders, platform=not deployed), deployed)

    @classmethod
    def from_config(cls, config: Mapping[str, Any], deployed: bool = False) -> Self:
        """The run that a Snakefile is asked for. The config says where the study is, and never what is done to it."""
        if LAUNCHED in os.environ:
            return cls.from_json(os.environ[LAUNCHED])
        if unknown := [key for key in config if key not in ("study", "results") and not key.startswith("paper_")]:
            raise InputError(f"The config has {listing(unknown)}; it takes study and results. All else is in sap.yaml.")
        results = Path(str(config["results"])) if "results" in config else None
        return cls.new(Folders.of(Path(str(config.get("study", "."))), results), deployed)

    @classmethod
    def from_json(cls, text: str) -> Self:
        paths, *rest = json.loads(text)
        return cls(Folders(*map(Path, paths)), *rest)

    def to_json(self) -> str:
        paths = [str(path) for path in (self.folders.study, self.folders.results, self.folders.scratch) if path]
        return json.dumps([paths, self.id, self.command, self.current, self.deployed])

    @property
    def build(self) -> Path:
        return self.folders.work / f"run-{self.id}"

    @property
    def outputs(self) -> Path:
        """The folder that becomes the results."""
        return self.build / "results"

    @property
    def logs(self) -> Path:
        return self.folders.logs / self.id

    def log(self, event: run_log.Event, **facts: object) -> None:
        run_log.append(self.folders, event, self.command, run=self.id, **facts)

    def stage_command(self) -> str:
        return shlex.join([sys.executable, "-P", "-m", "twinweight.cli.stage", self.to_json()])

    def abandon(self) -> None:
        """After a failure: remove the build, and log the failure if no stage lived to do so."""
        shutil.rmtree(self.build, ignore_errors=True)
        log = run_log.read_log(self.folders)
        events = {entry["event"] for entry in log.entries if entry.get("run") == self.id}
        if events == {"started"} and not log.problems:
            self.log("failed", message="interrupted")

    def sweep(self) -> None:
        """Remove the builds of runs that were killed here. Whether a run elsewhere is alive cannot be told."""
        import psutil

        for build in self.folders.work.glob(f"run-*-*at{_process_space()}-*"):
            owner = build.name.split("-")[2].partition("at")[0]
            if owner.isdigit() and not psutil.pid_exists(int(owner)):
                shutil.rmtree(build, ignore_errors=True)


def _process_space() -> str:
    """Names the host and the container within which a process id means one process."""
    marks = [socket.gethostname()]
    with suppress(OSError):  # Linux alone has these
        marks += [Path("/proc/sys/kernel/random/boot_id").read_text(), str(Path("/proc/self/ns/pid").readlink())]
    return hashlib.sha256(repr(marks).encode()).hexdigest()[:10]


def command_line() -> str:
    program = Path(sys.argv[0])
    return shlex.join([program.parent.name if program.name == "__main__.py" else program.name, *sys.argv[1:]])
