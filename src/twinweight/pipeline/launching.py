"""Running the workflow from Python, passing on what its stages say and keeping Snakemake's own output in a log."""

import json
import os
import subprocess
import sys

from twinweight.audit.folders import Folders
from twinweight.audit.publishing import check_destination
from twinweight.errors import CheckError, InputError
from twinweight.files import write_whole
from twinweight.pipeline import sealing
from twinweight.pipeline.analysing import Say
from twinweight.pipeline.run import LAUNCHED, Run
from twinweight.plan import PLAN_FILE
from twinweight.resources import WORKFLOW

RELAYED = "twinweight-stage "
"""Starts a line that a stage writes for the launcher: a JSON list of an exit code (0 for progress) and a message."""


def run_study(folders: Folders, cores: int, say: Say) -> None:
    if not (folders.study / PLAN_FILE).is_file() and not folders.audit.exists():
        raise InputError(f"{folders.study}: there is no {PLAN_FILE} here. Name a study, or see `twinweight init`.")
    check_destination(folders)
    run = Run.new(folders)
    if run.current:
        sealing.verify(run, say)
        return
    folders.work.mkdir(parents=True, exist_ok=True)
    command = [
        sys.executable,
        "-P",
        "-m",
        "snakemake",
        "--snakefile",
        str(WORKFLOW / "Snakefile"),
        "--cores",
        str(cores),
    ]
    command += [
        "--scheduler",
        "greedy",
        "--nolock",
        "--drop-metadata",
        "--profile",
        "none",
        "--workflow-profile",
        "none",
    ]
    failures: list[tuple[int, str]] = []
    output = []
    with subprocess.Popen(
        command,
        cwd=folders.work,
        env=os.environ | {LAUNCHED: run.to_json()},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
    ) as snakemake:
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
