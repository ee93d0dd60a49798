from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from twinweight.operating.trials import Recruits, draw, randomize, simulate_cohort
from twinweight.operating.truths import truths
from twinweight.stats.arrays import seeded_blocks
from twinweight.stats.fit import fit_model
from twinweight.stats.inference import infer
from twinweight.stats.methods import methods_for
from twinweight.stats.options import Model, Test, Weighting
from twinweight.stats.trial import Trial


def cohort_of(n, shares, analysed=None, covariates=0):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(covariates, n)) if covariates else None
    baseline = Trial(np.zeros(n), np.zeros(n, int), len(shares) - 1, x, rng.normal(size=n), rng.normal(size=n))
    return Recruits(baseline, np.arange(n) % 3, np.array(shares), analysed or n)


@given(st.lists(st.integers(0, 4), min_size=1, max_size=40), st.lists(st.integers(1, 5), min_size=2, max_size=4))
def test_each_stratum_is_split_to_within_one_participant(labels, ratio):
    stratum, shares = np.array(labels) * 7, np.array(ratio) / sum(ratio)
    arm = randomize(stratum, shares, 20, np.random.default_rng(1))
    for label in set(stratum):
        counts = (arm[:, stratum == label, None] == np.arange(len(ratio))).sum(axis=1)
        assert (np.abs(counts - shares * (stratum == label).sum()) < 1).all()


def test_everyone_has_the_planned_chance_of_each_arm_even_alone_in_a_stratum():
    shares, trials = np.array([0.5, 0.3, 0.2]), 20_000
    arm = randomize(np.array([2, 0, 2, 1, 1, 2, 2]), shares, trials, np.random.default_rng(1))
    seen = (arm[..., None] == np.arange(3)).mean(axis=0)
    assert (np.abs(seen - shares) < 4 * np.sqrt(shares * (1 - shares) / trials)).all()


def test_the_cases_are_as_defined():
    variance = np.array([3.0, 1, 2, 4, 5, 6, 7, 8, 9, 20])
    cases = truths(variance, np.log(variance), -2.0)
    assert cases["right"].sd ** 2 == pytest.approx(variance)
    assert cases["useless"].sd ** 2 == pytest.approx(np.full(10, 6.5))
    assert cases["reversed"].sd ** 2 == pytest.approx([8, 20, 9, 7, 6, 5, 4, 3, 2, 1])
    assert cases["overconfident"].sd ** 2 == pytest.approx(np.array([3, 20, 2, 4, 5, 6, 7, 8, 9, 20]) * 65 / 84)
    assert cases["benefit_rises"].modification == pytest.approx(-2 * stats.zscore(np.log(variance)))
    assert cases["benefit_falls"].modification == pytest.approx(2 * stats.zscore(np.log(variance)))


def test_those_who_stay_keep_their_own_twin_and_truth():
    cohort = cohort_of(60, [0.5, 0.5], analysed=45)
    twins = cohort.baseline
    truth = truths(np.exp(twins.log_variance), twins.log_variance, 3.0)["benefit_rises"]
    trial = draw(cohort, [truth], 400, np.random.default_rng(1))
    effect = 3 * (trial.log_variance - twins.log_variance.mean()) / twins.log_variance.std()
    errors = (trial.outcome[0] - trial.score - effect * trial.arm) / np.exp(trial.log_variance / 2)
    assert errors.shape == (400, 45)
    assert stats.kstest(errors.ravel(), "norm").pvalue > 0.001
    assert stats.chisquare(np.unique(trial.score, return_counts=True)[1], np.full(60, 300)).pvalue > 0.001


@pytest.mark.parametrize(
    ("interactions", "weighting", "test"),
    [
        (False, Weighting(), Test(0.05)),
        (True, Weighting(skedastic_fit="gamma_glm", iterations=3), Test(0.025, "higher", -0.4)),
        (False, Weighting(pretest_alpha=0.1, negative_slope="unweighted"), Test(0.1, "lower", 0.2)),
    ],
)
def test_shifting_the_estimates_equals_refitting_at_each_effect(interactions, weighting, test):
    cohort, effects = cohort_of(90, [0.4, 0.4, 0.2], analysed=80, covariates=2), np.array([test.null_value, -0.6, 0.5])
    cases = truths(np.exp(cohort.baseline.log_variance), cohort.baseline.score, 0.5)
    models = [
        Model(m, "HC3", interactions and m != "unadjusted", weighting) for m in methods_for(cohort.baseline.inputs)
    ]
    curves = simulate_cohort(cohort, cases, models, test, effects, 100, 7)
    ((size, rng),) = seeded_blocks(100, 12 * 90, 7, 4)
    trial = draw(cohort, list(cases.values()), size, rng)
    for model in models:
        for column, effect in enumerate(effects):
            fit = fit_model(replace(trial, outcome=trial.outcome + effect * (trial.arm > 0)), model)
            rejected = (infer(fit.effects, test).p_value < test.alpha).mean(axis=1)
            found = [
                [curves[c, arm].rates(model.method, test.alternative)[column].value for arm in (0, 1)] for c in cases
            ]
            assert found == pytest.approx(rejected)
            if not column:
                tallied = curves["right", 1].tally.performance(model.method).rejection_rate.value
                assert tallied == pytest.approx(rejected[0, 1])


def test_power_is_the_noncentral_t_s_where_that_is_exact():
    cohort = cohort_of(60, [0.5, 0.5])
    cohort = replace(cohort, baseline=replace(cohort.baseline, score=cohort.baseline.score * 1e-4))
    cases = {"useless": truths(np.full(60, 4.0), None, 0.0)["useless"]}
    models = [Model(method, "model") for method in methods_for(cohort.baseline.inputs)]
    effects = np.array([0.0, 0.7, 1.5])
    curve = simulate_cohort(cohort, cases, models, Test(0.025, "higher"), effects, 10_000, 1)["useless", 0]
    exact = [sm.stats.TTestIndPower().power(effect / 2, 30, 0.025, alternative="larger") for effect in effects]
    for rate, power in zip(curve.rates("unadjusted", "higher"), exact, strict=True):
        assert abs(rate.value - power) < 3.5 * rate.error
        assert rate.error == pytest.approx(np.sqrt(power * (1 - power) / 10_000), rel=0.15)
