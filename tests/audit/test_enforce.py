import json

import pytest

from tests.pipeline.driving import copy_checkout, environment, events, pdf_text, run_stages
from tests.studies import PLAN, analyse, edit, trial_frame, write_study
from twinweight.audit.enforce import lock_study
from twinweight.audit.folders import Folders
from twinweight.audit.verification import verify
from twinweight.errors import CheckError, InputError

ONE_TABLE = PLAN.replace(", twins: data/twins.csv", "").replace("table: twins, ", "")


def lock(study, reason=None):
    return lock_study(Folders.of(study), reason, "lock")


@pytest.mark.slow
def test_a_lock_needs_no_outcomes_and_prints_one_digest(cli, tmp_path):
    (write_study(tmp_path) / "data/trial.csv").unlink()
    digest = cli("lock", tmp_path).stdout.strip()
    assert len(digest) == 64
    assert cli("verify", tmp_path, "--digest", digest).returncode == 0
    assert cli("verify", tmp_path, "--digest", "0" * 64).returncode == 1
    assert lock(write_study(tmp_path)).digest == lock(write_study(tmp_path / "elsewhere")).digest == digest


@pytest.mark.slow
def test_a_changed_plan_is_refused_with_the_difference(cli, tmp_path):
    lock(write_study(tmp_path))
    edit(tmp_path / "sap.yaml", "alpha: 0.05", "alpha: 0.1")
    for command in ("run", "analyze", "check", "lock"):
        done = cli(command, tmp_path)
        assert done.returncode == 1 and "-    alpha: 0.05\n+    alpha: 0.1" in done.stderr
    assert not (tmp_path / "results").exists()


def test_changed_twins_are_refused_with_the_difference(tmp_path):
    frame = trial_frame()
    lock(write_study(tmp_path, frame=frame))
    frame.loc[6, "variance"] = 2.5
    with pytest.raises(CheckError, match=r"(?s)data/twins.csv: changed.*\+main,007,.*,2\.5"):
        analyse(write_study(tmp_path, frame=frame))


def test_twins_that_share_a_file_with_outcomes_are_frozen_by_value(cli, tmp_path):
    frame, path = trial_frame(), write_study(tmp_path, ONE_TABLE) / "data/trial.csv"
    frame.drop(columns=["y", "arm"]).to_csv(path, index=False)
    lock(tmp_path)
    frame.sample(frac=1, random_state=1).to_csv(path, index=False)
    assert analyse(tmp_path)[1].analyses[0].deciding.n == frame["y"].count()
    frame.assign(mean=frame["mean"].where(frame.index != 3, 9.0)).to_csv(path, index=False)
    with pytest.raises(CheckError, match=r"\+main,004,9\.0"):
        analyse(tmp_path)
    assert cli("verify", tmp_path).returncode == 1


@pytest.mark.slow
def test_an_amendment_keeps_the_earlier_plan_and_says_whether_results_existed(tmp_path):
    with pytest.raises(InputError, match="already locked"):
        lock(write_study(tmp_path), "too early")
    first = lock(tmp_path)
    with pytest.raises(InputError, match="nothing to amend"):
        lock(tmp_path, "no change")
    edit(tmp_path / "sap.yaml", "HC3", "HC2")
    assert not lock(tmp_path, "Advice from the agency").results_existed
    analyse(tmp_path)
    edit(tmp_path / "sap.yaml", "HC2", "HC1")
    last = lock(tmp_path, "Second thoughts")
    assert last.results_existed
    assert (tmp_path / "audit/lock/1/sap.yaml").read_text() == PLAN
    run_stages(tmp_path)
    page = pdf_text(tmp_path / "results/report.pdf", last_page=1)
    assert "amended" in page.lower() and "Second thoughts" in page
    assert events(tmp_path) == ["locked", "amended", "analyzed", "amended", "started", "finished"]
    assert not verify(Folders.of(tmp_path), last.digest).problems
    assert "which was amended" in verify(Folders.of(tmp_path), first.digest).problems[0]


def test_removing_the_lock_does_not_unlock(tmp_path):
    lock(write_study(tmp_path))
    (tmp_path / "audit/lock/lock.json").unlink()
    with pytest.raises(CheckError, match="vanished or was replaced"):
        analyse(tmp_path)


@pytest.mark.slow
def test_an_upgrade_does_not_block_a_locked_study_but_an_unknown_script_does(cli, tmp_path):
    study, upgraded = write_study(tmp_path / "study"), copy_checkout(tmp_path / "upgraded")
    locked = lock(study).copies["crosscheck.py"]
    (upgraded / "validation/crosscheck.py").write_text("raise SystemExit('not the locked copy')\n")
    cli("freeze-cross-checks", env=environment(upgraded))
    assert cli("run", study, env=environment(upgraded)).returncode == 0
    assert json.loads((study / "results/results.json").read_bytes())["cross_checks"]["scripts"][0]["sha256"] == locked
    assert cli("lock", study, "--amend", "Corrected scripts", env=environment(upgraded)).returncode == 0
    assert (study / "audit/lock/2/crosscheck.py").read_bytes() == (upgraded / "validation/crosscheck.py").read_bytes()
    assert events(study)[-1] == "amended"

    cli("lock", other := write_study(tmp_path / "other"), env=environment(upgraded))
    done = cli("run", other)
    assert done.returncode == 1 and "no release known here has this script" in done.stderr
