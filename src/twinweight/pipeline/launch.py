"""Running the workflow from Python, passing on what its stages say and keeping Snakemake's own output in a log."""

import json
import os
import subprocess
import sys
from contextlib import nullcontext
from dataclasses import replace

from twinweight.audit.folders import Folders
from twinweight.audit.ownership import check_destination
from twinweight.audit.verification import is_current
from twinweight.errors import CheckError, InputError
from twinweight.files import write_whole
from twinweight.pipeline import finish, forks
from twinweight.pipeline.run import Run, Say
from twinweight.plan import PLAN_FILE
from twinweight.resources import WORKFLOW

STAGE = (sys.executable, "-P", "-m", "twinweight.cli.stage")
LAUNCHED = "TWINWEIGHT_RUN"
"""The variable through which `twinweight run` hands its run to the Snakefile."""
FORKS = "TWINWEIGHT_FORKS"
"""And the address of the process that its stages are forked from."""
RELAYED = "twinweight-stage "
"""Starts a line that a stage writes for the launcher: a JSON list of an exit code (0 for progress) and a message."""
SHARED_FILES = (
    "input-output",
    "persistence",
    "software-deployment",
    "software-deployment-cache",
    "sources",
    "storage-local-copies",
)
"""All but `source-cache`, which Snakemake would keep in the home folder, and stop if that cannot be written."""


def run_study(folders: Folders, cores: int, say: Say) -> None:
    if not (folders.study / PLAN_FILE).is_file() and not folders.audit.exists():
        raise InputError(f"{folders.study}: there is no {PLAN_FILE} here. Name a study, or see `twinweight init`.")
    _carry_out(Run.new(folders), cores, say)
    if not folders.scratch:  # a recomputation's results are not the study's
        finish.tell_answer(folders, say)


def verify(run: Run, say: Say) -> None:
    """Verifying"""
    # Only here can a deployed run compare the platform, and Snakemake's jobs are already fixed.
    if run.deployed and not run.events() and not is_current(run.folders, run.workflow):
        _carry_out(replace(Run.new(run.folders), command=run.command), 1, say)
    else:
        finish.verify(run, say)


def _carry_out(run: Run, cores: int, say: Say) -> None:
    folders = run.folders
    if run.current:
        finish.verify(run, say)
        return
    with folders.exclusive() if folders.work.is_dir() else nullcontext():  # another run may be publishing
        check_destination(folders)
    folders.work.mkdir(parents=True, exist_ok=True)
    command = [
        *(sys.executable, "-P", "-m", "snakemake", "--snakefile", str(WORKFLOW / "Snakefile"), "--cores", str(cores)),
        *("--scheduler", "greedy", "--nolock", "--drop-metadata", "--profile", "none", "--workflow-profile", "none"),
        *("--shared-fs-usage", *SHARED_FILES),
    ]
    failures: list[tuple[int, str]] = []
    output = []
    with (
        forks.started(STAGE) as address,
        subprocess.Popen(
            command,
            cwd=folders.work,
            env=os.environ | {LAUNCHED: run.to_json(), FORKS: address},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        ) as snakemake,
    ):
        assert snakemake.stdout is not None
        for line in snakemake.stdout:
            output.append(line)
            if RELAYED in line:
                exit_code, message = json.loads(line.partition(RELAYED)[2])
                if exit_code:
                    failures.append((exit_code, message))
                else:
                    say(message)
    if not failures:
        write_whole(run.logs / "snakemake.log", "".join(output))
    if snakemake.returncode:
        # Bad input explains any check that failed beside it.
        worst = max((code for code, _ in failures), default=1)
        messages = [message for code, message in failures if code == worst]
        kind = InputError if worst == InputError.exit_code else CheckError
        raise kind(*messages or [f"The workflow stopped before its end. See {run.logs / 'snakemake.log'}"])
