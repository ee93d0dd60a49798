"""The shared cases in which the statistics, or their wording, gave a wrong verdict."""

import shutil

import pandas as pd
import pytest

from tests.studies import analyse, edit
from twinweight.errors import InputError
from twinweight.report.sentences import every_primary_sentence
from twinweight.report.text import estimates_text


@pytest.fixture
def case(shared):
    return lambda name: analyse(shared / "cases" / name)


def test_a_lone_participant_does_not_tilt_the_weights(case):
    _, results = case("lone-site-weights")
    fit = results.analyses[0].deciding
    assert (round(fit.gamma1, 3), round(fit.effects[0].estimate, 6)) == (0.695, -0.829505)
    assert results.decisions[0].verdict == "not_met"


def test_hc3_with_a_one_person_site_is_estimatrs(case):
    (effect,) = case("lone-site-hc3")[1].analyses[0].deciding.effects
    assert (effect.estimate, effect.std_error) == pytest.approx((-2.166964, 1.004201), abs=5e-7)


def test_the_bootstrap_at_unequal_allocation_agrees_with_the_exact_test(case):
    _, results = case("bootstrap-unequal-allocation")
    (effect,) = results.analyses[0].deciding.effects
    assert effect.bootstrap.p_value == pytest.approx(effect.randomization.p_value, abs=0.05)
    assert results.decisions[0].verdict == "not_met"


def test_a_small_site_does_not_stop_the_bootstrap(case):
    (effect,) = case("bootstrap-small-site")[1].analyses[0].deciding.effects
    assert (effect.estimate, effect.std_error) == pytest.approx((-1.533165, 0.351733), abs=5e-7)


def test_a_twin_model_may_not_read_the_arm(shared, tmp_path):
    study = shutil.copytree(shared / "cases/twin-reads-the-arm", tmp_path / "study", copy_function=shutil.copyfile)
    with pytest.raises(InputError, match='reads "ARM", which is the arm itself'):
        analyse(study)
    edit(study / "sap.yaml", "arm: ARM", "arm: group")
    with pytest.raises(InputError, match='reads "ARM", which is the arm under another name'):
        analyse(study)
    trial = pd.read_csv(study / "trial.csv")
    trial.assign(group=(trial["ARM"] == "Active") * 1).to_csv(study / "trial.csv", index=False)
    edit(study / "sap.yaml", "control: Placebo, treatments: [Active]", "control: 0, treatments: [1]")
    with pytest.raises(InputError, match='reads "ARM", whose values tell control from treatment'):
        analyse(study)
    edit(study / "sap.yaml", "model.json", "model-without-arm.json")
    assert round(analyse(study)[1].analyses[0].deciding.effects[0].estimate, 3) == 0.012
    edit(study / "sap.yaml", "outcome: {column: CHG}", "outcome: {column: BASE}")
    with pytest.raises(InputError, match='reads "BASE", which is the outcome of analysis "primary"'):
        analyse(study)


def test_the_tipping_point_is_nearest_to_no_shift_and_the_sentence_says_imputed(case):
    plan, results = case("tipping-point-order")
    assert [result.tipping.tipping_point["Active"] for result in results.analyses] == [-1, -1, None]
    warned = [
        any('No delta of the tipping-point analysis works against "Active"' in w for w in r.warnings)
        for r in results.analyses
    ]
    assert warned == [False, False, True]
    assert "multiple imputation of 22 missing outcomes" in every_primary_sentence(plan, results)[0]


def test_a_small_p_value_on_the_wrong_side_is_explained(case):
    assert "wrong side" in estimates_text(*case("ni-two-sided-p"))


def test_an_endpoint_without_a_visit_is_warned_of(case):
    assert 'Analysis "main" gives `endpoint` without `visit`' in case("endpoint-ignored")[1].warnings[0]
