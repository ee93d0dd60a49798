"""The limit on a model's size, and the progress of long work."""

import queue
import re
import threading

import numpy as np
import pytest

from tests.studies import PLAN, analyse, trial_frame, write_every_option, write_study
from twinweight import progress
from twinweight.analysis import imputed
from twinweight.analysis.fit import fit_study
from twinweight.analysis.refusals import checked_fit
from twinweight.analysis.validate import validate_study
from twinweight.audit.folders import Folders
from twinweight.data.assembly import Access
from twinweight.errors import InputError
from twinweight.pipeline.analyze import analyze_study
from twinweight.pipeline.check import inspect_study
from twinweight.plan.read import load_plan


def test_a_model_past_the_limit_is_refused_before_its_columns_are_made(tmp_path, monkeypatch):
    frame = trial_frame(20_000).fillna({"y": 0.0}).assign(site=np.arange(20_000) // 40)
    plan = f"{PLAN}    covariates: [{{column: site, categorical: true}}]\n    interactions: true"
    monkeypatch.delattr("twinweight.data.sets.Measurement.design_columns")
    with pytest.raises(InputError, match=r"20,000 participants and 1,002 columns.*Leave out the interactions"):
        analyse(write_study(tmp_path, plan, frame))


def test_the_draws_that_are_reported_add_up_to_the_plans(tmp_path, monkeypatch):
    shares = []
    monkeypatch.setattr(progress.Meter, "report", lambda _self, _text, share: shares.append(share))
    analyze_study(Folders.of(write_every_option(tmp_path)))
    assert shares == sorted(shares) and shares[0] < 0.1 and shares[-1] == 1


def test_long_work_speaks_early_then_each_minute_with_the_time_left(monkeypatch):
    now, said = [0], []
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    advance = progress.Meter(lambda text: said.append((now[0], text))).counting("Draws")
    for now[0] in range(1, 7201):
        advance(now[0], 7200)
    assert said[0] == (3, "Draws: 3 of 7,200; about 2.0 hours left")
    assert max(np.diff([time for time, _ in said])) <= 61 and len(said) < 130
    assert re.search(r"about \d+ s left", said[-2][1])


def test_work_that_cannot_count_says_that_it_goes_on(monkeypatch):
    monkeypatch.setattr(progress, "_LONGEST_SILENCE", 0.001)
    said = queue.Queue()
    with progress.heartbeat(said.put, "Cross-checking in R"):
        assert said.get(timeout=30).startswith("Cross-checking in R: still at work after")


@pytest.mark.parametrize(
    ("change", "keys", "blind", "reason"),
    [
        (lambda f: f.head(19), "bootstrap: {draws: 99, seed: 1}", False, '10 analysed in each arm, and "T" has 9'),
        (lambda f: f.head(19), "bootstrap: {draws: 99, seed: 1}", True, "10 analysed in each arm, and all have 19"),
        (lambda f: f.assign(y=3 * f["mean"]), "", True, 'fits "y" exactly'),
        (
            lambda f: f.assign(y=f["y"].where((f["arm"] == "C") | (f.index < 8))),
            "missing: {method: multiple_imputation, imputations: 5, seed: 1}",
            False,
            "cannot be imputed",
        ),
    ],
)
def test_check_refuses_what_a_run_would(tmp_path, change, keys, blind, reason):
    study = write_study(tmp_path, f"{PLAN}    {keys}", change(trial_frame().fillna({"y": 0.5})))
    with pytest.raises(InputError, match=reason):
        inspect_study(load_plan(study), study, Access(arms=not blind))


def test_the_number_of_cores_changes_no_byte(tmp_path, monkeypatch):
    plan, threads = load_plan(write_every_option(tmp_path)), set()
    data = validate_study(plan, tmp_path)
    alone = fit_study(plan, data)
    monkeypatch.setattr(
        imputed, "checked_fit", lambda *given: threads.add(threading.get_ident()) or checked_fit(*given)
    )
    assert fit_study(plan, data, cores=3) == alone and len(threads) > 1
