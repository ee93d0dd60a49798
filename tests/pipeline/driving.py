"""Ways to drive the workflow from a test."""

import json
import os
import re
import shutil
import subprocess
import sys
from unittest import mock

from tests import warm
from tests.conftest import CHECKOUT
from twinweight.audit.folders import Folders
from twinweight.pipeline.run import Run
from twinweight.pipeline.stages import STAGES


def run_stages(study, until="verify", out=None):
    """The stages in order in this process, where a test can plant a fault. Returns the run."""
    run = Run.new(Folders.of(study, out))
    with mock.patch.object(sys, "executable", warm.python()):
        for name, stage in STAGES.items():
            stage(run, lambda _: None)
            if name == until:
                return run


def copy_checkout(target):
    """The product's files, for a test that edits them. `environment(target)` makes Python use the copy."""
    for name in ("src", "workflow", "schemas", "reports", "validation", "config", "profiles", "examples/alzheimers"):
        shutil.copytree(
            CHECKOUT / name, target / name, ignore=shutil.ignore_patterns("audit" * (name != "src"), "results")
        )
    shutil.copy(CHECKOUT / "Snakefile", target)
    return target


def environment(checkout):
    """Bytecode is cached, as it is for users, so that stale bytecode would show."""
    return {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"} | {
        "PYTHONPATH": str(checkout / "src")
    }


def snakemake(folder, *arguments, env=None):
    command = [warm.python(env), "-m", "snakemake", "--cores", "4", *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, check=False)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def jobs(done):
    """The rules whose jobs a run, or a dry run, listed."""
    assert done.returncode == 0, done.stderr
    return set(re.findall(r"^(?:local)?rule (\w+):$", done.stdout + done.stderr, flags=re.MULTILINE))


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def events(study):
    return [json.loads(line)["event"] for line in (study / "audit/run-log.jsonl").read_bytes().splitlines()]


def pdf_text(path, last_page=None):
    pages = ["-l", str(last_page)] if last_page else []
    text = subprocess.run(["pdftotext", *pages, path, "-"], capture_output=True, text=True, check=True).stdout
    return " ".join(text.split())
