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
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from twinweight.audit import run_log, software
from twinweight.audit.folders import Folders
from twinweight.audit.verification import is_current

Say = Callable[[str], None]


@dataclass(frozen=True)
class Run:
    folders: Folders
    id: str
    command: str
    current: bool
    """The results were up to date when the run began."""
    code: str
    """The digest of the installed code when the run began."""
    workflow: dict[str, str]
    """The hashes of the workflow files that Snakemake read. A module may bring its own copy."""
    deployed: bool = False
    """Snakemake gives the rules an environment of their own, so only a rule can see its platform, such as its R."""
    cores: int = 1
    """Those of the stage at work."""

    @classmethod
    def new(
        cls, folders: Folders, id: str = "", workflow: dict[str, str] | None = None, deployed: bool = False
    ) -> Self:
        software.distrust_file_times()
        code, current = software.digest(software.code_hashes()), is_current(folders, workflow, platform=not deployed)
        return cls(folders, id or new_id(), command_line(), current, code, workflow or {}, deployed)

    @classmethod
    def from_json(cls, text: str) -> Self:
        paths, *rest = json.loads(text)
        return cls(Folders(*map(Path, filter(None, paths))), *rest)

    def to_json(self) -> str:
        return json.dumps(astuple(self), default=str)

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

    def events(self) -> list[run_log.Event]:
        """The events of this run in the log so far."""
        return [entry["event"] for entry in run_log.read_log(self.folders).entries if entry.get("run") == self.id]

    def sweep(self) -> None:
        """Remove the builds of runs that were killed here. Whether a run elsewhere is alive cannot be told."""
        import psutil

        for build in self.folders.work.glob(f"run-*-*at{_process_space()}-*"):
            owner = build.name.split("-")[2].partition("at")[0]
            if owner.isdigit() and not psutil.pid_exists(int(owner)):
                shutil.rmtree(build, ignore_errors=True)


def new_id() -> str:
    return f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}-{os.getpid()}at{_process_space()}-{secrets.token_hex(3)}"


def _process_space() -> str:
    """Names the host and the container within which a process id means one process."""
    marks = [socket.gethostname()]
    with suppress(OSError):  # Linux alone has these
        marks += [Path("/proc/sys/kernel/random/boot_id").read_text(), str(Path("/proc/self/ns/pid").readlink())]
    return hashlib.sha256(repr(marks).encode()).hexdigest()[:10]


def command_line() -> str:
    program = Path(sys.argv[0])
    return shlex.join([program.parent.name if program.name == "__main__.py" else program.name, *sys.argv[1:]])
