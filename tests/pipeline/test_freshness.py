"""Snakemake's flags, and each way in which it alone would serve an old result, on copies of one finished checkout."""

import os
import re
import shlex
import shutil
import zipfile
from contextlib import contextmanager

import pandas as pd
import pytest

from tests.conftest import CHECKOUT
from tests.pipeline.driving import contents, copy_checkout, environment, events, jobs, pdf_text, snakemake
from tests.studies import edit, trial_frame, write_study
from twinweight.pipeline.stages import STAGES

pytestmark = [pytest.mark.xdist_group("freshness"), pytest.mark.slow]

OWN_RULE = """
rule mine:
    input: "results/estimates.csv"
    output: "mine.csv"
    shell: "cp {input} {output}"
"""
EDITS = {
    "study/data/trial.csv": (",T,", ",C,"),
    "study/sap.yaml": ("HC3", "HC0"),
    "src/twinweight/stats/covariance.py": ('"HC3": 1}', '"HC3": 2}'),
    "reports/base.css": ('"Page "', '"Leaf "'),
    "results/estimates.csv": ("main,", "mein,"),
}


@contextmanager
def old_time(path):
    """Whatever happens to the file inside, it keeps its time, as after `cp -p` or unzip."""
    before = path.stat()
    yield path
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def backdate(checkout, name):
    with old_time(checkout / name) as path:
        edit(path, *EDITS[name])


def run(checkout, *arguments):
    return snakemake(checkout, *arguments, env=environment(checkout))


def estimate(checkout):
    return pd.read_csv(checkout / "mine.csv").iloc[-1]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A checkout with a rule of the user's, after `make run`, and what that printed."""
    checkout = copy_checkout(tmp_path_factory.mktemp("first") / "check out")
    write_study(checkout / "study")
    edit(checkout / "config/config.yaml", "examples/alzheimers", "study")
    with (checkout / "Snakefile").open("a") as snakefile:
        snakefile.write(OWN_RULE)
    flags = re.search(r'^run: setup\n\t"\S+/snakemake" (.*)', (CHECKOUT / "Makefile").read_text(), re.MULTILINE)[1]
    done = run(checkout, "study", "mine", *shlex.split(flags))
    assert done.returncode == 0, done.stderr
    return checkout, done.stderr


@pytest.fixture
def first_run(made):
    return made[0]


@pytest.fixture
def checkout(first_run, tmp_path):
    return shutil.copytree(first_run, tmp_path / "check out")


def test_make_run_ends_with_the_result_and_the_reports_path(made):
    checkout, said = made
    assert "Weighted PROCOVA" in said.splitlines()[-2] and said.endswith(f"Report: {checkout}/results/report.pdf\n")
    assert "Fitting..." in said and not re.search("jobid|Removing|jobs|Touching", said.partition("Reading the plan")[2])


@pytest.mark.parametrize("forgetful", [False, True])
def test_with_nothing_changed_only_the_verification_runs(checkout, forgetful):
    if forgetful:
        shutil.rmtree(checkout / ".snakemake")
    os.utime(checkout / "study/data/trial.csv")
    written = (checkout / "results/report.pdf").stat().st_mtime_ns
    done = run(checkout, "study", "mine")
    assert "nothing was refitted" in done.stderr and jobs(done) == {"verify", "study"}
    assert events(checkout / "study") == ["started", "finished", "up_to_date"]
    assert (checkout / "results/report.pdf").stat().st_mtime_ns == written


@pytest.mark.parametrize("name", EDITS)
def test_a_dry_run_sees_each_edit_under_its_old_time_and_size_and_changes_nothing(checkout, name):
    backdate(checkout, name)
    before = contents(checkout / "study") | contents(checkout / "results")
    assert jobs(run(checkout, "mine.csv", "--dry-run")) == {*STAGES, "mine"} - {"verify"}
    assert contents(checkout / "study") | contents(checkout / "results") == before


def test_a_users_rule_follows_backdated_edits_without_snakemakes_records_and_then_a_revert(checkout, first_run):
    before, earlier = estimate(checkout), contents(checkout / "results")
    with old_time(checkout / "study/data/trial.csv") as path:
        trial_frame().eval("y = y + (arm == 'T')").drop(columns=["mean", "variance"]).to_csv(path, index=False)
    backdate(checkout, "study/sap.yaml")
    backdate(checkout, "reports/base.css")
    shutil.rmtree(checkout / ".snakemake")
    assert run(checkout, "mine.csv").returncode == 0
    assert estimate(checkout)["estimate"] == pytest.approx(before["estimate"] + 1)
    assert estimate(checkout)["standard_error"] == "HC0"
    assert "Leaf 1 of" in pdf_text(checkout / "results/report.pdf")
    assert contents(checkout / "study/audit/earlier/0001") == earlier
    assert not any(checkout.glob("study/audit/work/run-*"))

    for name in ("study/data/trial.csv", "study/sap.yaml", "reports/base.css"):
        shutil.copy2(first_run / name, checkout / name)
    assert run(checkout, "mine.csv").returncode == 0
    assert (checkout / "mine.csv").read_bytes() == earlier["estimates.csv"]


def test_a_module_edited_under_its_old_time_and_size_is_run_and_its_error_caught(checkout):
    inputs = contents(checkout / "study/data")
    backdate(checkout, "src/twinweight/stats/covariance.py")
    done = run(checkout, "mine.csv")
    assert done.returncode == 1 and "The cross-checks disagree" in done.stderr
    assert not (checkout / "results").exists()
    assert (checkout / "study/audit/earlier/0001/report.pdf").exists()
    assert any(",NO" in path.read_text() for path in checkout.glob("study/audit/logs/*/cross-check.csv"))
    assert not any(checkout.glob("study/audit/work/run-*"))
    assert events(checkout / "study")[-1] == "failed"
    assert contents(checkout / "study/data") == inputs


def test_a_file_target_makes_an_output_again_that_was_edited_by_hand(checkout, first_run):
    backdate(checkout, "results/estimates.csv")
    assert run(checkout, "results/report.pdf").returncode == 0
    assert contents(checkout / "results") == contents(first_run / "results")


def test_a_changed_cross_check_is_refused_until_it_is_frozen_again(checkout, cli):
    with (checkout / "validation/crosscheck.R").open("a") as script:
        script.write("# a remark\n")
    assert "crosscheck.R: changed since it was frozen" in run(checkout).stderr
    assert not (checkout / "results").exists()
    assert cli("freeze-cross-checks", env=environment(checkout)).returncode == 0
    assert run(checkout, "--until", "cross_check_r").returncode == 0


def test_a_broken_plan_leaves_no_report_in_place_and_loses_none(checkout):
    earlier = contents(checkout / "results")
    edit(checkout / "study/sap.yaml", "alpha", "alpah")
    done = run(checkout)
    assert done.returncode != 0 and 'Did you mean "alpha"?' in done.stderr
    assert not (checkout / "results").exists()
    assert contents(checkout / "study/audit/earlier/0001") == earlier


def test_the_config_cannot_override_the_plan(first_run):
    done = run(first_run, "--config", "alpha=0.2")
    assert done.returncode != 0 and "All else is in sap.yaml" in done.stderr


def test_a_study_named_on_the_command_line_keeps_its_results_in_its_own_folder(checkout):
    before, other = contents(checkout / "results"), write_study(checkout / "other", frame=trial_frame(seed=2))
    assert run(checkout, "--config", "study=other").returncode == 0
    assert (other / "results/report.pdf").exists() and not (other / "audit/earlier").exists()
    done = run(checkout, "--config", "study=other", "results=results")
    assert done.returncode == 1 and "They are left as they are" in done.stderr
    assert contents(checkout / "results") == before


def test_forcing_the_fit_refits_on_the_cores_given_and_publishes(checkout, first_run):
    assert jobs(run(checkout, "--forceall", "--dry-run")) == {*STAGES, "study"}
    done = run(checkout, "--forcerun", "fit", "--printshellcmds")
    assert "manifest" in jobs(done) and "nothing was refitted" not in done.stderr
    assert re.search(r" fit 4 \S+/fit\.log", done.stderr)
    assert events(checkout / "study") == ["started", "finished"] * 2
    assert contents(checkout / "results") == contents(checkout / "study/audit/earlier/0001")
    assert contents(checkout / "results") == contents(first_run / "results")


def test_until_stops_there_and_the_log_says_so(checkout, first_run):
    assert jobs(run(checkout, "--until", "fit")) == {"plan", "validate", "fit"}
    assert events(checkout / "study")[2:] == ["started", "stopped"]
    assert any(checkout.glob("study/audit/work/run-*/results.pickle"))
    assert contents(checkout / "results") == contents(first_run / "results")


@pytest.mark.parametrize("flag", ["--rulegraph", "--dag"])
def test_the_graph_is_whole_after_a_run(first_run, flag):
    assert set(re.findall(r'label = "(\w+)', run(first_run, flag).stdout)) == {*STAGES, "study"}


def test_the_summary_names_the_real_files_and_says_what_is_pending(checkout):
    def summary():
        head, *rows = (line.split("\t") for line in run(checkout, "--detailed-summary").stdout.splitlines())
        return pd.DataFrame(rows, columns=head).set_index("output_file")

    found = summary()
    assert set(found.index) >= {f"results/{name}" for name in contents(checkout / "results")}
    assert found.loc["results/report.pdf", ["rule", "status", "plan"]].tolist() == ["manifest", "ok", "no update"]
    reads = {rule: set(names.split(",")) for rule, names in zip(found["rule"], found["input-file(s)"], strict=True)}
    assert reads["plan"] == {"study/sap.yaml"} and reads["validate"] > {"study/data/trial.csv", "study/data/twins.csv"}
    assert any(name.endswith("validation/crosscheck.R") for name in reads["cross_check_r"])
    backdate(checkout, "study/data/trial.csv")
    assert summary().loc["results/report.pdf", "plan"] == "update pending"


def test_snakemakes_report_holds_the_results(checkout):
    done = run(checkout, "results/report.pdf", "--report", "run.zip")
    assert done.returncode == 0 and "Missing metadata" not in done.stderr, done.stderr
    with zipfile.ZipFile(checkout / "run.zip") as archive:
        (name,) = (name for name in archive.namelist() if name.endswith("report.pdf"))
        assert archive.read(name) == (checkout / "results/report.pdf").read_bytes()
    backdate(checkout, "study/data/trial.csv")
    done = run(checkout, "--report", "stale.zip")
    assert done.returncode and "--report-after-run" in done.stderr and not (checkout / "stale.zip").exists()


def test_data_that_a_users_rule_is_about_to_make_again_are_refitted_and_lost_ones_refused(checkout):
    (checkout / "raw.csv").write_text("newer")
    with (checkout / "Snakefile").open("a") as snakefile:
        snakefile.write('rule derive:\n    input: "raw.csv"\n    output: "study/data/trial.csv"\n    shell: "false"\n')
    assert jobs(run(checkout, "mine.csv", "--dry-run", "--rerun-triggers", "mtime")) > {"derive", "fit", "mine"}
    for name in ("raw.csv", "study/data/trial.csv"):
        (checkout / name).unlink()
    done = run(checkout, "mine.csv")
    assert done.returncode == 1 and "may be stale" in done.stderr


@pytest.mark.parametrize("name", ["predictions-1.csv", "draws-1-bootstrap-sample.csv"])
def test_a_file_that_the_plan_no_longer_makes_is_not_served(checkout, name):
    (checkout / "results" / name).write_text("old")
    assert jobs(run(checkout, f"results/{name}", "--dry-run")) > {"manifest", "evidence"}
