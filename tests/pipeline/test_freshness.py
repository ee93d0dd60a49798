"""Each way in which Snakemake alone would serve an old result, tried through `snakemake --cores 4` itself."""

import os
import shutil
from contextlib import contextmanager

import pandas as pd
import pytest

from tests.pipeline.driving import contents, copy_checkout, environment, events, pdf_text, snakemake
from tests.studies import edit, trial_frame, write_study

pytestmark = pytest.mark.xdist_group("freshness")


@contextmanager
def old_time(path):
    """Whatever happens to the file inside, it keeps its time, as after `cp -p` or unzip."""
    before = path.stat()
    yield path
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def run(checkout):
    return snakemake(checkout, env=environment(checkout))


def estimate(checkout):
    return pd.read_csv(checkout / "results/estimates.csv").iloc[-1]


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    checkout = copy_checkout(tmp_path_factory.mktemp("first") / "check out")
    write_study(checkout / "study")
    edit(checkout / "config/config.yaml", "examples/alzheimers", "study")
    done = run(checkout)
    assert done.returncode == 0, done.stderr
    return checkout


@pytest.fixture
def checkout(first_run, tmp_path):
    return shutil.copytree(first_run, tmp_path / "check out")


@pytest.mark.parametrize("forgetful", [False, True])
def test_with_nothing_changed_only_the_verification_runs(checkout, forgetful):
    if forgetful:
        shutil.rmtree(checkout / ".snakemake")
    os.utime(checkout / "study/data/trial.csv")
    written = (checkout / "results/report.pdf").stat().st_mtime_ns
    assert "nothing was refitted" in run(checkout).stderr
    assert events(checkout / "study") == ["started", "finished", "up_to_date"]
    assert (checkout / "results/report.pdf").stat().st_mtime_ns == written


@pytest.mark.parametrize("forgetful", [False, True])
def test_an_input_replaced_under_its_old_time_is_refitted(checkout, forgetful):
    before, earlier = estimate(checkout), contents(checkout / "results")
    with old_time(checkout / "study/data/trial.csv") as path:
        trial_frame().eval("y = y + (arm == 'T')").drop(columns=["mean", "variance"]).to_csv(path, index=False)
    if forgetful:
        shutil.rmtree(checkout / ".snakemake")
    assert run(checkout).returncode == 0
    assert estimate(checkout)["estimate"] == pytest.approx(before["estimate"] + 1)
    assert contents(checkout / "study/audit/earlier/0001") == earlier


def test_a_plan_edited_under_its_old_time_and_size_is_refitted(checkout):
    with old_time(checkout / "study/sap.yaml") as path:
        edit(path, "HC3", "HC0")
    assert run(checkout).returncode == 0
    assert estimate(checkout)["standard_error"] == "HC0"


def test_a_module_edited_under_its_old_time_and_size_is_run_and_its_error_caught(checkout):
    inputs = contents(checkout / "study/data")
    with old_time(checkout / "src/twinweight/stats/covariance.py") as path:
        edit(path, 'room if kind == "HC3"', 'room if kind == "HC2"')
    done = run(checkout)
    assert done.returncode == 1 and "The cross-checks disagree" in done.stderr
    assert not (checkout / "results").exists()
    assert (checkout / "study/audit/earlier/0001/report.pdf").exists()
    assert any(",NO" in path.read_text() for path in checkout.glob("study/audit/logs/*/cross-check.csv"))
    assert not any(checkout.glob("study/audit/work/run-*"))
    assert events(checkout / "study")[-1] == "failed"
    assert contents(checkout / "study/data") == inputs


def test_an_edited_template_is_rendered(checkout):
    with old_time(checkout / "reports/base.css") as path:
        edit(path, '"Page "', '"Leaf "')
    assert run(checkout).returncode == 0
    assert "Leaf 1 of" in pdf_text(checkout / "results/report.pdf")


def test_an_output_edited_by_hand_is_made_again(checkout, first_run):
    with old_time(checkout / "results/estimates.csv") as path:
        edit(path, "main,", "mein,")
    assert run(checkout).returncode == 0
    assert contents(checkout / "results") == contents(first_run / "results")


def test_a_changed_cross_check_is_refused_until_it_is_frozen_again(checkout, cli):
    with (checkout / "validation/crosscheck.R").open("a") as script:
        script.write("# a remark\n")
    assert "crosscheck.R: changed since it was frozen" in run(checkout).stderr
    assert not (checkout / "results").exists()
    assert cli("freeze-cross-checks", env=environment(checkout)).returncode == 0
    assert run(checkout).returncode == 0


def test_a_broken_plan_leaves_no_report_in_place_and_loses_none(checkout):
    earlier = contents(checkout / "results")
    edit(checkout / "study/sap.yaml", "alpha", "alpah")
    done = run(checkout)
    assert done.returncode != 0 and 'Did you mean "alpha"?' in done.stderr
    assert not (checkout / "results").exists()
    assert contents(checkout / "study/audit/earlier/0001") == earlier


def test_the_config_cannot_override_the_plan(checkout):
    done = snakemake(checkout, "--config", "alpha=0.2", env=environment(checkout))
    assert done.returncode != 0 and "All else is in sap.yaml" in done.stderr


def test_a_study_named_on_the_command_line_keeps_its_results_in_its_own_folder(checkout):
    before, other = contents(checkout / "results"), write_study(checkout / "other", frame=trial_frame(seed=2))
    assert snakemake(checkout, "--config", "study=other", env=environment(checkout)).returncode == 0
    assert (other / "results/report.pdf").exists() and not (other / "audit/earlier").exists()
    done = snakemake(checkout, "--config", "study=other", "results=results", env=environment(checkout))
    assert done.returncode == 1 and "They are left as they are" in done.stderr
    assert contents(checkout / "results") == before


def test_a_dry_run_changes_nothing(checkout):
    edit(checkout / "study/sap.yaml", "HC3", "HC0")
    before = contents(checkout / "study") | contents(checkout / "results")
    assert "cross_check_r" in snakemake(checkout, "--dry-run", env=environment(checkout)).stdout
    assert contents(checkout / "study") | contents(checkout / "results") == before
