"""Cases that need a cross-check: those that `check` passed and `run` did not, and corrections under a lock."""

import json
import shutil

import pytest

from tests.pipeline.driving import run_stages
from tests.studies import PLAN, edit, trial_frame, write_study
from tests.test_released import RELEASED
from twinweight.audit import enforce
from twinweight.audit.folders import Folders
from twinweight.audit.record import read_record
from twinweight.data.assembly import Access
from twinweight.errors import CheckError
from twinweight.pipeline.check import check_scripts
from twinweight.pipeline.recompute import _causes
from twinweight.plan.read import load_plan

pytestmark = pytest.mark.slow


@pytest.fixture
def case(shared, tmp_path, rscript):
    def copy(name):
        study = shutil.copytree(shared / "cases" / name, tmp_path / "study", copy_function=shutil.copyfile)
        for path in [study, *study.rglob("*")]:
            path.chmod(0o755)
        return study

    return copy


def checked(study):
    return list(check_scripts(load_plan(study), Folders.of(study), Access(arms=False)))


def recorded(study):
    return read_record(run_stages(study, until="compare").outputs / "results.json")


@pytest.mark.parametrize(
    ("name", "estimate"),
    [
        ("sas-deleted-rows", -1.954363),
        ("no-break-thousands", -0.154083),
        ("xpt-cut-label", -1.964155),
        ("sas7bdat-cut-label", -1.934883),
        ("xpt-time-outcome", -116.092963),
        ("lone-site-hc3", -2.166964),
    ],
)
def test_both_scripts_confirm_the_right_value(case, name, estimate):
    record = recorded(case(name))
    assert [script.not_run for script in record.cross_checks.scripts] == [None, None]
    assert round(record.results.analyses[0].deciding.effects[0].estimate, 6) == estimate


def lock_as_released(study, monkeypatch):
    released = {"Python": RELEASED / "audit/lock/2/crosscheck.py", "R": RELEASED / "audit/lock/2/crosscheck.R"}
    with monkeypatch.context() as patch:
        patch.setattr(enforce, "frozen_scripts", lambda: released)
        enforce.lock_study(Folders.of(study), None, "lock")


@pytest.mark.parametrize(
    ("name", "correction"),
    [("lone-site-weights", "Leverage of 1"), ("bootstrap-unequal-allocation", "Bootstrap in small cells")],
)
def test_released_scripts_name_the_correction_and_an_amendment_adopts_it(case, monkeypatch, name, correction):
    lock_as_released(study := case(name), monkeypatch)
    assert "earlier release" in checked(study)[0]
    with pytest.raises(CheckError, match=f'(?s)disagree.*correction "{correction}" applies to.*lock STUDY --amend'):
        recorded(study)
    enforce.lock_study(Folders.of(study), "Adopt the corrections", "lock")
    record = recorded(study)
    assert record.results.decisions[0].verdict == "not_met"
    assert correction in _causes(record, ["results.json/results/analyses/0/fits/1/gamma1: was 1"])[1]


def test_a_locked_plan_that_is_now_refused_can_be_amended(tmp_path, monkeypatch):
    study = write_study(tmp_path, f"{PLAN}    covariates: [{{column: Y}}]\n")
    with monkeypatch.context() as patch:
        patch.setattr("twinweight.plan.read.objections", lambda _: [])
        lock_as_released(study, monkeypatch)
    edit(study / "sap.yaml", "column: Y", "column: age")
    assert enforce.lock_study(Folders.of(study), "A baseline covariate", "lock").number == 2


def test_check_says_before_unblinding_that_r_cannot_read_a_file(tmp_path, rscript):
    study = write_study(tmp_path, PLAN.replace("twins.csv", "twins.parquet"))
    trial_frame().to_parquet(study / "data/twins.parquet")
    (warning,) = checked(study)
    assert "The R cross-check will not run" in warning and "twins.parquet" in warning
    edit(study / "sap.yaml", "analyses:", f"cross_check: {json.dumps({'require_r': True})}\nanalyses:")
    with pytest.raises(CheckError, match="requires the R cross-check"):
        checked(study)


def test_a_misread_file_is_named_and_is_no_disagreement(tmp_path, monkeypatch, rscript):
    study = write_study(tmp_path)
    monkeypatch.setattr("twinweight.data.tables.table.Table.numbers", _doubled("y"))
    for attempt in (checked, recorded):
        with pytest.raises(CheckError, match=r'data/trial.csv: the Python cross-check reads .* column "y"') as caught:
            attempt(study)
        assert "disagree" not in str(caught.value)


def _doubled(name):
    from twinweight.data.tables.table import Table

    numbers = Table.numbers

    def misread(table, column, positions):
        cells = numbers(table, column, positions)
        return cells._replace(values=cells.values * (2 if column == name else 1))

    return misread
