"""What a released version stored must open, whole, in every later one. Add fixtures; never regenerate these."""

import json
import shutil

import pytest

from tests.conftest import CHECKOUT
from tests.pipeline.driving import events, pdf_text, run_stages
from tests.studies import PLAN, write_study
from twinweight.audit import scripts
from twinweight.audit.record import read_record, record_json
from twinweight.pipeline.recompute import unequal

pytestmark = pytest.mark.slow

RELEASED = CHECKOUT / "tests/fixtures/released/locked-study"
LODGED = "aa18461e3997894fa1e0ddef7592006f20f14701025acd0f5694017b4c577ae4"


@pytest.fixture
def study(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "study")


def test_a_released_study_verifies_and_recomputes(cli, study, rscript):
    done = cli("verify", study, "--digest", LODGED, "--recompute")
    assert done.returncode == 0, done.stderr
    assert "Recomputed" in done.stderr and "adjusted p-values to an absolute 0.0001" in done.stderr


def test_its_results_open_whole():
    stored = json.loads((RELEASED / "results/results.json").read_bytes())
    opened = json.loads(record_json(read_record(RELEASED / "results/results.json")))
    assert list(unequal(stored, opened, "")) == []
    assert opened["provenance"]["lock"]["amendments"][0]["reason"] == "HC3 for a small trial"


def test_its_log_grows_and_it_can_be_bundled(cli, study, tmp_path):
    assert cli("bundle", study, "--out", tmp_path / "bundle").returncode == 0
    assert cli("analyze", study).returncode == 0
    assert events(study) == ["locked", "amended", "started", "finished", "analyzed"]


def test_page_one_names_the_verdicts_that_its_scripts_leave_out(tmp_path, monkeypatch, rscript):
    locked = {language: RELEASED / "audit/lock/2" / name for language, name in scripts.SCRIPTS.items()}
    monkeypatch.setattr(scripts, "frozen_scripts", lambda _: locked)
    run_stages(write_study(tmp_path, PLAN + "    missing: {method: multiple_imputation, imputations: 5, seed: 1}"))
    page = pdf_text(tmp_path / "results/report.pdf", last_page=1)
    assert "passed, with gaps" in page
    assert 'Not cross-checked: the verdicts and any adjusted p-values of "main"' in page
