"""The workflow inside a user's: included as the released `init` wrote it, as a module, and from the catalog."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys

import pytest

from tests.conftest import CHECKOUT
from tests.pipeline.driving import events, jobs, snakemake
from tests.studies import edit, write_study
from twinweight.audit.folders import Folders
from twinweight.audit.manifest import read_manifest
from twinweight.audit.verification import verify
from twinweight.files import sha256
from twinweight.pipeline.stages import STAGES

pytestmark = pytest.mark.slow

RELEASED = """\
from twinweight.resources import WORKFLOW
include: str(WORKFLOW / "Snakefile")
rule study:
    input: rules.all.input,
"""
TWO_STUDIES = """\
module a:
    snakefile: "copy/Snakefile"
    prefix: "trials"
    config: {"study": "a", "results": "out"}
use rule * from a as a_*
use rule fit from a as a_fit with:
    threads: 3
module b:
    snakefile: "copy/Snakefile"
    prefix: "trials/b"
use rule * from b as b_*
"""
FAILING = """\
rule failing:
    input: rules.plan.output
    output: replaced(published())
    shell: "echo another run published > results/estimates.csv; false"
"""
DEPLOYED = f"""\
configfile: "config/config.yaml"
module twinweight:
    snakefile: {str(CHECKOUT / "workflow/Snakefile")!r}
    config: config
use rule * from twinweight
"""


def test_the_released_snakefile_needs_no_unlocking_after_a_kill_while_it_publishes(tmp_path):
    (write_study(tmp_path) / "Snakefile").write_text(RELEASED)
    command = [sys.executable, "-m", "snakemake", "--cores", "4"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, process_group=0) as run:
        assert any(line.startswith("Writing the manifest") for line in run.stderr)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)
    assert any(tmp_path.glob(".snakemake/locks/*"))
    assert "verify" in jobs(snakemake(tmp_path))
    assert not verify(Folders.of(tmp_path)).problems and not any(tmp_path.glob("audit/work/run-*"))


def test_a_module_takes_a_prefix_a_config_and_new_names_and_its_own_files_are_hashed(tmp_path):
    study, other = write_study(tmp_path / "trials/a"), write_study(tmp_path / "trials/b")
    rules = shutil.copytree(CHECKOUT / "workflow", tmp_path / "copy") / "rules/report.smk"
    edit(rules, "The PDF.", "Our PDF.")
    (tmp_path / "Snakefile").write_text(TWO_STUDIES)
    done = snakemake(tmp_path, "a_all")
    assert jobs(done) == {f"a_{name}" for name in [*STAGES, "all"]} and "threads: 3" in done.stderr
    assert read_manifest(tmp_path / "trials/out").code["workflow/rules/report.smk"] == sha256(rules)
    assert events(study) == ["started", "finished"] and not (other / "audit").exists()
    both = ("trials/out/report.pdf", "trials/b/results/report.pdf", "--dry-run")
    assert jobs(snakemake(tmp_path, *both)) == {f"b_{name}" for name in STAGES} - {"b_verify"}
    edit(rules, "Our PDF.", "The PDF.")
    assert "a_fit" in jobs(snakemake(tmp_path, *both))


def test_the_catalogs_deployment_runs_in_the_directory_that_is_named(tmp_path):
    project = write_study(tmp_path / "project/trial").parent
    edit(shutil.copytree(CHECKOUT / "config", project / "config") / "config.yaml", "examples/alzheimers", "trial")
    (project / "workflow").mkdir()
    (project / "workflow/Snakefile").write_text(DEPLOYED)
    done = snakemake(tmp_path, "--snakefile", project / "workflow/Snakefile", "--directory", project)
    assert done.returncode == 0 and done.stderr.endswith(f"Report: {project}/results/report.pdf\n"), done.stderr
    assert not verify(Folders.of(project / "trial", project / "results")).problems


def test_the_checkout_takes_a_directory_without_a_config_for_the_study(tmp_path):
    assert "fit" in jobs(snakemake(CHECKOUT, "results/report.pdf", "--dry-run", "--directory", write_study(tmp_path)))


def test_a_failure_while_publishing_puts_no_old_file_back(tmp_path):
    (write_study(tmp_path) / "Snakefile").write_text(f"{RELEASED}ruleorder: failing > manifest\n{FAILING}")
    (tmp_path / "results").mkdir()
    (tmp_path / ".snakemake/backups/results").mkdir(parents=True)
    (tmp_path / ".snakemake/backups/results/report.pdf").write_text("left by a killed run")
    done = snakemake(tmp_path, "results/report.pdf")
    assert done.returncode == 1 and "Restored" not in done.stderr
    assert [path.name for path in (tmp_path / "results").iterdir()] == ["estimates.csv"]
    assert events(tmp_path) == ["started", "failed"]
