"""A run sets aside its own study's results, however damaged, and touches nothing else."""

import os
import shutil
import socket
import subprocess

import pytest

from tests.pipeline.driving import contents, run_stages
from tests.studies import PLAN, edit, write_study
from tests.test_released import RELEASED
from twinweight.audit.folders import Folders
from twinweight.errors import InputError
from twinweight.pipeline.run import Run
from twinweight.submission.build import build_bundle

pytestmark = [pytest.mark.xdist_group("ownership"), pytest.mark.slow]
RECORDS = ["manifest.json", "SHA256SUMS", "results.json"]


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    root = tmp_path_factory.mktemp("ownership") / "root"
    run_stages(write_study(root / "a"), out=root / "out")
    return shutil.copytree(root, root.with_name("saved"))


@pytest.fixture
def root(first_run):
    """Study `a` and its results in `out`, at the paths that its log records."""
    shutil.rmtree(root := first_run.with_name("root"))
    return shutil.copytree(first_run, root)


def assert_refused(study, out, why):
    before = contents(out)
    with pytest.raises(InputError, match=why):
        run_stages(study, "plan", out)
    assert contents(out) == before and not (study / "audit/earlier").exists()


def assert_set_aside(study, out):
    (study / "sap.yaml").write_text((study / "sap.yaml").read_text() + "\n")
    before = contents(out)
    run_stages(study, "plan", out)
    assert not out.exists() and contents(study / "audit/earlier/0001") == before


def test_another_studys_results_stay_even_with_the_same_plan_and_data(root):
    assert_refused(write_study(root / "b"), root / "out", 'results of a study "TEST"')


def test_another_studys_results_stay_behind_a_link_or_in_the_default_place(root):
    (write_study(root / "b") / "results").symlink_to(root / "out")
    assert_refused(root / "b", root / "b/results", "no run of")
    other = write_study(root / "c", PLAN.replace("id: TEST", "id: OTHER"))
    assert_refused(other, shutil.copytree(root / "out", other / "results"), "no run of")


@pytest.mark.parametrize(("study", "out"), [("a", "papers"), ("a", "out"), ("b", "b/results")])
def test_a_folder_that_merely_has_a_report_stays(root, study, out):
    write_study(root / "b")
    shutil.rmtree(root / "out")
    (root / out).mkdir()
    (root / out / "report.pdf").write_text("the user's")
    assert_refused(root / study, root / out, "no run of")


@pytest.mark.parametrize("out", ["a/results", "a/audit/earlier/0009", "out/more"])
def test_nothing_is_put_in_another_studys_places(root, out):
    assert_refused(write_study(root / "b"), root / out, "another study|among the results")
    with pytest.raises(InputError, match=r"another study|among the results"):
        build_bundle(Folders.of(root / "b"), root / out)


@pytest.mark.parametrize("lost", [[], *([name] for name in RECORDS), RECORDS[:2], RECORDS[1:], RECORDS])
def test_own_results_are_set_aside_however_damaged(root, lost):
    (root / "out/report.pdf").write_text("edited")
    for name in lost:
        (root / "out" / name).write_text("{")
    assert_set_aside(root / "a", root / "out")


@pytest.mark.parametrize("left", RECORDS)
def test_results_of_the_first_release_are_known_by_any_one_record(tmp_path, left):
    study = shutil.copytree(RELEASED, tmp_path / "study")
    out = (study / "results").rename(tmp_path / "out")
    for name in {*RECORDS, "report.pdf"} - {left}:
        (out / name).unlink()
    before = contents(out)
    run_stages(study, "plan", out)
    assert contents(study / "audit/earlier/0001") == before


def test_results_that_a_killed_run_did_not_log_are_its_own(root):
    for path in root.glob("a/audit/run-log.*"):
        path.unlink()
    assert_set_aside(root / "a", root / "out")


def test_results_in_the_default_place_need_no_audit_folder(root):
    shutil.rmtree(root / "a/audit")
    assert_set_aside(root / "a", (root / "out").rename(root / "a/results"))


def test_a_moved_study_keeps_its_results_and_a_copy_leaves_its_originals(root):
    edit(shutil.copytree(root / "a", root / "copy") / "sap.yaml", "HC3", "HC2")
    assert_refused(root / "copy", root / "out", "of which this study is a copy")
    assert_set_aside((root / "a").rename(root / "moved"), root / "out")


def test_only_builds_that_died_here_are_swept(tmp_path, monkeypatch):
    folders = Folders.of(write_study(tmp_path))
    with subprocess.Popen(["true"]) as dead, monkeypatch.context() as patch:
        patch.setattr(os, "getpid", lambda: dead.pid)
        killed = Run.new(folders).build
        patch.setattr(socket, "gethostname", lambda: "another-host")
        elsewhere = Run.new(folders).build
    kept = {elsewhere, Run.new(folders).build, folders.work / f"run-20260101T000000Z-{dead.pid}-abcdef"}
    for build in (killed, *kept):
        build.mkdir(parents=True)
    Run.new(folders).sweep()
    assert set(folders.work.iterdir()) == kept
