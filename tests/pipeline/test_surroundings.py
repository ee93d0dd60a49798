"""The workflow without a home folder, and with another R in its rules than around them."""

import os

import pytest

from tests.conftest import CHECKOUT
from tests.pipeline.driving import events, run_stages, snakemake
from tests.studies import write_study
from twinweight.audit import software
from twinweight.audit.folders import Folders
from twinweight.audit.manifest import read_manifest
from twinweight.pipeline.run import Run
from twinweight.pipeline.stages import STAGES

pytestmark = pytest.mark.slow


@pytest.fixture
def homeless(tmp_path):
    (tmp_path / "file").touch()
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "MPL"))}
    return kept | {"HOME": str(tmp_path / "file/home")}


def test_snakemake_needs_no_home_folder_in_the_checkout_or_a_new_study(cli, tmp_path, homeless):
    cli("init", tmp_path / "study")
    assert (tmp_path / "study/.gitattributes").exists()
    assert snakemake(tmp_path / "study", "--dry-run", env=homeless).returncode == 0
    assert snakemake(CHECKOUT, "--dry-run", "--config", f"study={tmp_path / 'study'}", env=homeless).returncode == 0


def test_under_conda_the_rules_own_r_decides_whether_results_are_current(tmp_path, monkeypatch):
    def verify_as_a_rule():
        with monkeypatch.context() as outside:
            outside.setattr(software, "_r_versions", lambda: "the R outside")
            run = Run.new(Folders.of(tmp_path), deployed=True)
        STAGES["verify"](Run.from_json(run.to_json()), print)

    run_stages(write_study(tmp_path))
    verify_as_a_rule()
    assert events(tmp_path) == ["started", "finished", "up_to_date"]

    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/Rscript").write_text("#!/bin/sh\nexit 3\n")
    (tmp_path / "bin/Rscript").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    verify_as_a_rule()
    assert events(tmp_path)[3:] == ["started", "finished"]
    assert read_manifest(tmp_path / "results").platform["R"] == "does not start"
