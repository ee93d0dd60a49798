import math
import tracemalloc
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from twinweight.errors import InputError
from twinweight.simulation.engine import SIMULATED, Analysis, fit_trials, fitted_chunks, simulate
from twinweight.simulation.scenario import Scenario
from twinweight.simulation.two_arms import fit_two_arms
from twinweight.stats.fit import fit_model
from twinweight.stats.options import StandardError, Test, Weighting
from twinweight.stats.trial import Trial

HC1 = Analysis("HC1")


def assert_equal_to_primary_analysis(trial, analysis, batches):
    """Trial by trial: the variance to 1e-10, and the estimate to 1e-10 of itself or of its standard error."""
    for method in SIMULATED:
        fit, batch = fit_model(trial, analysis.model(method)), batches[method]
        assert batch.df == fit.df
        np.testing.assert_array_equal(batch.defined, fit.defined)
        effect, variance = fit.effect[fit.defined, 0], fit.variance[fit.defined, 0]
        np.testing.assert_allclose(batch.variance[fit.defined], variance, rtol=1e-10)
        assert np.all(np.abs(batch.estimate[fit.defined] - effect) <= 1e-10 * np.maximum(np.abs(effect), variance**0.5))


def assert_near(measured, expected):
    assert abs(measured.value - expected) < 4 * measured.error


@pytest.mark.parametrize("kind", get_args(StandardError))
@pytest.mark.parametrize(("setting", "n", "share"), [(1, 51, 0.5), (2, 90, 2 / 3), (3, 300, 0.5), (3, 30_000, 0.5)])
def test_the_closed_form_alone_equals_the_primary_analysis(kind, setting, n, share):
    scenario = Scenario.of_setting(setting, n=n, gamma1=1, beta1=0.4, treated_share=share)
    trial = scenario.draw(60_000 // n, np.random.default_rng(n))
    batches = fit_two_arms(trial, kind, 1e-6)
    kept = batches["weighted_procova"].defined
    assert kept.mean() > 0.99
    trial = Trial(trial.outcome[kept], trial.arm, score=trial.score[kept], log_variance=trial.log_variance[kept])
    assert_equal_to_primary_analysis(trial, Analysis(kind), fit_two_arms(trial, kind, 1e-6))


@settings(max_examples=200)
@given(
    scenario=st.builds(
        Scenario,
        n=st.integers(8, 40),
        treated_share=st.sampled_from([0.25, 0.5, 0.75]),
        beta0=st.sampled_from([0, 30, 1e6]),
        beta1=st.sampled_from([0, -20]),
        beta2=st.sampled_from([0, 0.4, 50]),
        gamma0=st.sampled_from([-70, -6, 0, 30]),
        gamma1=st.floats(-2, 2),
        psi_squared=st.floats(0, 4),
        tau2_squared=st.sampled_from([0, 1e-24, 1e-7, 0.5, 2]),
        score_mean=st.sampled_from([0, 40, 1e9]),
        errors=st.sampled_from(["normal", "t", "skewed"]),
    ),
    kind=st.sampled_from(get_args(StandardError)),
    floor=st.sampled_from([1e-6, 0.3]),
)
def test_awkward_trials_equal_the_primary_analysis(scenario, kind, floor):
    trial, analysis = scenario.draw(100, np.random.default_rng(1)), Analysis(kind, weighting=Weighting(floor))
    assert_equal_to_primary_analysis(trial, analysis, fit_trials(trial, analysis))


@pytest.mark.parametrize(
    "analysis",
    [
        Analysis("HC3", interactions=True),
        Analysis("HC1", weighting=Weighting(skedastic_fit="gamma_glm")),
        Analysis("HC1", weighting=Weighting(iterations=3)),
        Analysis("HC1", weighting=Weighting(pretest_alpha=0.1)),
        Analysis("HC1", weighting=Weighting(negative_slope="unweighted")),
    ],
)
def test_each_option_of_the_fits_is_applied(analysis):
    trial = Scenario(n=40, gamma1=0.5).draw(200, np.random.default_rng(1))
    batches = fit_trials(trial, analysis)
    assert_equal_to_primary_analysis(trial, analysis, batches)
    assert not np.allclose(batches["weighted_procova"].estimate, fit_trials(trial, HC1)["weighted_procova"].estimate)


def test_the_t_test_has_its_exact_size_power_and_variance():
    scenario = Scenario(n=12, beta1=1.2, beta2=0.75, treated_share=1 / 3)
    variance = (1 + 0.75**2) * (1 / 4 + 1 / 8)
    found = simulate(scenario, Analysis("model", test=Test(0.05, "higher")), trials=60_000, seed=1).performance
    assert_near(found["unadjusted"].rejection_rate, stats.nct.sf(stats.t.isf(0.05, 10), 10, 1.2 / variance**0.5))
    assert_near(found["unadjusted"].variance, variance)
    assert_near(found["unadjusted"].estimated_variance, variance)
    assert_near(found["procova"].coverage, 0.9)
    assert_near(found["procova"].variance, (1 / 4 + 1 / 8) * (12 - 3) / (12 - 4))  # the price of one normal covariate
    assert_near(found["weighted_procova"].bias, 0)


def test_variance_reduction_approaches_its_limit():
    result = simulate(Scenario.of_setting(2, n=2000, gamma1=1), HC1, trials=8000, seed=1)
    assert_near(result.reduction_from_procova["weighted_procova"], 1 - math.exp(-0.5))
    assert_near(result.reduction_from_unadjusted["procova"], 0.16 / (0.16 + math.exp(0.25)))


def test_a_seed_gives_the_same_numbers_on_any_number_of_cores():
    scenario, seen = Scenario.of_setting(3, n=12_000, gamma1=1), []
    alone = simulate(scenario, HC1, trials=150, seed=7, progress=lambda done, total: seen.append((done, total)))
    assert seen == [(64, 150), (128, 150), (150, 150)]
    assert simulate(scenario, HC1, trials=150, seed=7, cores=2) == alone
    assert simulate(scenario, HC1, trials=150, seed=8) != alone


@pytest.mark.parametrize(
    ("setting", "parameters", "kind", "rejections", "figures"),
    [
        (3, {"n": 300}, "HC1", 107, (0.004686053374638928, 0.01806553399605083, 0.0172505510260477)),
        (
            1,
            {"n": 51, "beta1": 0.4, "treated_share": 2 / 3},
            "HC3",
            857,
            (-0.0013936181125141038, 0.09142385472318816, 0.09356485992068021),
        ),
    ],
)
def test_a_seed_gives_the_released_figures(setting, parameters, kind, rejections, figures):
    scenario = Scenario.of_setting(setting, gamma1=1, **parameters)
    found = simulate(scenario, Analysis(kind), trials=2001, seed=1).performance["weighted_procova"]
    assert found.rejection_rate.value == rejections / 2001
    assert (found.bias.value, found.variance.value, found.estimated_variance.value) == pytest.approx(figures, rel=1e-9)


def test_a_score_in_exact_balance_equals_the_primary_analysis():
    outcome, log_variance = np.random.default_rng(1).standard_normal((2, 20, 8))
    trial = Trial(outcome, np.arange(8) // 4, score=np.tile([0.0, 1, 2, 5], (20, 2)), log_variance=log_variance)
    assert_equal_to_primary_analysis(trial, HC1, fit_trials(trial, HC1))


def test_no_trial_repeats_within_or_across_seeds():
    seeds = [np.random.SeedSequence(1), np.random.SeedSequence(2), np.random.SeedSequence(1, spawn_key=(1,))]
    chunks = [chunk for seed in seeds for chunk in fitted_chunks(Scenario(n=10), HC1, 20_000, seed)]
    assert np.unique(np.concatenate([chunk["procova"].estimate for chunk in chunks])).size == 60_000


def test_memory_does_not_grow_with_the_number_of_trials():
    def peak(trials):
        tracemalloc.start()
        simulate(Scenario(n=20), HC1, trials=trials, seed=1)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(200_000) < peak(40_000) + 500_000  # keeping one number a trial would add 1.3 MB


def test_undefined_fits_are_counted():
    analysis = Analysis("HC1", weighting=Weighting(iterations="converge"))
    found = simulate(Scenario(n=20, gamma1=1), analysis, trials=200, seed=1).performance
    assert found["procova"].undefined == 0
    assert 0 < found["weighted_procova"].undefined < found["weighted_procova"].trials == 200


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("standard_error", {"standard_error": "HC4"}),
        ("alpha", {"test": Test(0.6, "lower")}),
        ("alternative", {"test": Test(0.05, "less")}),
        ("null_value", {"test": Test(0.05, null_value=math.nan)}),
        ("iterations", {"weighting": Weighting(iterations=0)}),
        ("pretest_alpha", {"weighting": Weighting(pretest_alpha=0)}),
        ("residual_floor", {"weighting": Weighting(residual_floor=math.nan)}),
        ("skedastic_fit", {"weighting": Weighting(skedastic_fit="glm")}),
    ],
)
def test_impossible_analyses_are_refused_by_name(name, changes):
    with pytest.raises(InputError, match=f"^{name}"):
        replace(HC1, **changes)


def test_impossible_runs_are_refused_by_name():
    with pytest.raises(InputError) as refusal:
        simulate(Scenario(n=5), Analysis("HC1", interactions=True), trials=1, seed=-1, cores=0)
    assert [problem.split()[0] for problem in refusal.value.problems] == ["trials", "seed", "cores", "n"]
