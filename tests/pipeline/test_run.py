import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pandas as pd
import pytest

from tests.conftest import CHECKOUT
from tests.pipeline.driving import contents, events, pdf_text, run_stages
from tests.studies import PLAN, edit, trial_frame, write_study
from twinweight.audit.folders import Folders
from twinweight.errors import CheckError
from twinweight.pipeline import handover
from twinweight.pipeline.run import Run
from twinweight.pipeline.stages import STAGES
from twinweight.simulation.example_trial import example_tables


@pytest.mark.slow
@pytest.mark.parametrize("name", ["opt", "cdisc-pilot"])
def test_a_real_trial_runs_to_a_report(cli, copy_study, rscript, tmp_path, name):
    study = copy_study(name, tmp_path / "a {trial's} $copy")
    done = cli("run", study)
    assert done.returncode == 0, done.stderr
    assert "Fitting" in done.stderr and done.stderr.endswith(f"Report: {study}/results/report.pdf\n")
    expected = pd.read_csv(study / "expected.csv")
    found = pd.read_csv(study / "results/estimates.csv")[expected.columns]
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9, atol=0)
    assert cli("analyze", study, "--csv").stdout == (study / "results/estimates.csv").read_text()
    scripts = json.loads((study / "results/results.json").read_bytes())["cross_checks"]["scripts"]
    assert [(script["language"], script["not_run"]) for script in scripts] == [("Python", None), ("R", None)]
    subprocess.run(["sha256sum", "--check", "--quiet", "SHA256SUMS"], cwd=study / "results", check=True)
    assert cli("verify", study).returncode == 0


@pytest.fixture(scope="module")
def run_twice_at_once(cli, tmp_path_factory):
    study = write_study(tmp_path_factory.mktemp("twice"))
    with ThreadPoolExecutor() as pool:
        assert [done.returncode for done in pool.map(lambda _: cli("run", study), range(2))] == [0, 0]
    return study


@pytest.mark.slow
@pytest.mark.xdist_group("twice")
def test_two_runs_at_once_do_not_mix(cli, run_twice_at_once):
    study = run_twice_at_once
    assert events(study).count("finished") == 2
    assert contents(study / "audit/earlier/0001") == contents(study / "results")
    assert cli("verify", study).returncode == 0


@pytest.mark.slow
@pytest.mark.xdist_group("twice")
def test_another_folder_day_and_number_of_cores_and_no_home_give_the_same_bytes(cli, run_twice_at_once, tmp_path):
    other, out = write_study(tmp_path / "else/where"), tmp_path / "out {put}"
    elsewhen = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "MPL"))}
    elsewhen |= {"TZ": "Pacific/Kiritimati", "SOURCE_DATE_EPOCH": "9999999", "LC_ALL": "C", "USER": "b"}
    done = cli("run", other, "--out", out, "--cores", 1, env=elsewhen | {"HOME": str(other / "sap.yaml/home")})
    assert done.returncode == 0, done.stderr
    assert contents(run_twice_at_once / "results") == contents(out)
    assert cli("verify", other, "--out", out).returncode == 0


def test_the_fit_is_given_its_jobs_cores(tmp_path, monkeypatch):
    run = replace(run_stages(write_study(tmp_path), until="validate"), cores=3)
    monkeypatch.setattr("twinweight.analysis.fit.fit_study", lambda _plan, _data, _say, cores, _keep: cores)
    STAGES["fit"](run, print)
    assert handover.RESULTS.get(run) == 3


def test_code_that_changes_before_the_first_stage_stops_the_run(tmp_path):
    with pytest.raises(CheckError, match="code changed since the run began"):
        STAGES["plan"](replace(Run.new(Folders.of(write_study(tmp_path))), code="other"), print)


@pytest.mark.slow
def test_bad_data_exit_2_with_the_problems_alone(cli, tmp_path):
    done = cli("run", write_study(tmp_path, frame=trial_frame().replace({"arm": {"T": "\x1b[2J"}}).head(4)))
    assert done.returncode == 2
    assert 'row 3, column "arm"' in done.stderr and "\x1b" not in done.stderr and "Error in rule" not in done.stderr
    assert events(tmp_path) == ["started", "failed"]


@pytest.mark.parametrize("out", [".", "data", "notes", "sap.yaml", "audit/results"])
def test_results_never_replace_a_folder_of_the_users(cli, tmp_path, out):
    write_study(tmp_path)
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes/todo.txt").write_text("keep")
    before = contents(tmp_path)
    assert cli("run", tmp_path, "--out", tmp_path / out).returncode == 2
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_without_r_the_run_goes_on_and_says_so_unless_the_plan_requires_it(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "which", lambda _: None)
        run_stages(write_study(tmp_path))
        with pytest.raises(CheckError, match="requires the R cross-check"):
            run_stages(write_study(tmp_path / "strict", f"{PLAN}cross_check: {{require_r: true}}"))
    assert "R is not installed" in pdf_text(tmp_path / "results/report.pdf", last_page=1)


@pytest.mark.slow
def test_a_change_before_the_cross_checks_is_not_blamed_on_them(tmp_path):
    run = run_stages(write_study(tmp_path), until="operating")
    edit(tmp_path / "data/twins.csv", "002,", "002,1e-1,1\n999,")
    for name in ("cross_check_python", "cross_check_r"):
        STAGES[name](run, print)
    with pytest.raises(CheckError, match=r"data/twins\.csv: changed since the run began"):
        STAGES["compare"](run, print)


def test_analyze_needs_neither_snakemake_nor_weasyprint_and_writes_nothing(tmp_path):
    before = contents(write_study(tmp_path))
    program = "import sys; sys.modules.update(snakemake=None, weasyprint=None, matplotlib=None)\n"
    program += "from twinweight.cli.main import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", program, "analyze", tmp_path], capture_output=True, text=True, check=True
    )
    assert "Weighted PROCOVA" in done.stdout
    assert contents(tmp_path) == before


def test_the_examples_data_are_what_its_generator_makes():
    stored = contents(CHECKOUT / "examples/alzheimers/data")
    assert stored == {name: text.encode() for name, text in example_tables().items()}
    people = pd.read_csv(CHECKOUT / "examples/alzheimers/data/participants.csv")
    assert dict(people["ARM"].value_counts()) == {"Active": 238, "Placebo": 164}
