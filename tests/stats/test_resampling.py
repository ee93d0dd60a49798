from dataclasses import astuple, replace
from itertools import combinations, product

import numpy as np
import pytest

from tests.stats.definitions import close, fit_of, random_trial, sandwich
from twinweight.stats import refits, resampling
from twinweight.stats.fit import fit_model
from twinweight.stats.options import Model, Test
from twinweight.stats.resampling import bootstrap, bootstrap_summary, randomization_test
from twinweight.stats.trial import Trial

WEIGHTED, UNADJUSTED = Model("weighted_procova", "HC1"), Model("unadjusted", "HC1")
TURNED = {"two_sided": np.abs, "lower": np.negative, "higher": np.positive}


@pytest.fixture(params=["quick route", "core"])
def route(request, monkeypatch):
    if request.param == "core":
        monkeypatch.setattr(refits, "_MOST_PRODUCTS", 0)


def effects(trial, method="weighted_procova"):
    fit, arms = fit_of(trial, method), slice(1, 1 + trial.treatments)
    return fit.beta[arms], np.sqrt(np.diag(sandwich(fit, "HC1")))[arms]


def generators(count, *seed):
    return [np.random.default_rng(child) for child in np.random.SeedSequence(seed).spawn(count)]


def test_the_randomization_test_agrees_with_exact_enumeration_within_strata():
    stratum, arm = np.tile([7, 3], 7), np.array([0, 0, 2, 2, 0, 0, 2, 2, 0, 1, 1, 1, 1, 0])
    trial = replace(random_trial(1, 14, covariates=0), arm=arm, treatments=2)
    trial = replace(trial, outcome=trial.outcome + 4 * stratum)
    under_null = replace(trial, outcome=trial.outcome - 0.7 * (arm == 2))
    statistics = []
    for chosen in product(*(combinations(np.flatnonzero((stratum == s) & (arm != 1)), 2) for s in (3, 7))):
        relabelled = np.where(np.isin(np.arange(14), chosen), 2, arm % 2)
        statistics.append(np.divide(*effects(replace(under_null, arm=relabelled)))[1])
    for alternative, turn in TURNED.items():
        exact = np.mean(turn(statistics) >= turn(np.divide(*effects(under_null))[1]))
        found = randomization_test(trial, stratum, WEIGHTED, Test(0.05, alternative, 0.7), 2, 3000, 1)
        assert abs(found.p_value - exact) <= 4 * np.sqrt(exact * (1 - exact) / 3000) + 1 / 3000


@pytest.mark.parametrize("treatment", [1, 2])
def test_a_seed_gives_the_same_permutations_in_every_release(route, treatment):
    trial, stratum = random_trial(2, 40, 2), np.arange(40) % 2
    trial = replace(trial, outcome=trial.outcome - 0.5 * trial.arm)
    (rng,), arms = generators(1, 5, 1, treatment), np.tile(trial.arm, (19, 1))
    for level in (0, 1):
        rows = (stratum == level) & np.isin(trial.arm, (0, treatment))
        arms[:, rows] = rng.permuted(arms[:, rows], axis=1)
    observed, *drawn = (np.divide(*effects(replace(trial, arm=arm)))[treatment - 1] for arm in [trial.arm, *arms])
    for alternative, turn in TURNED.items():
        p = (1 + np.sum(turn(drawn) >= turn(observed))) / 20
        found = randomization_test(trial, stratum, WEIGHTED, Test(0.05, alternative), treatment, 19, 5)
        assert astuple(found) == close([p, np.sqrt(p * (1 - p) / 19), 19, 0])


@pytest.mark.parametrize("effect", [0, 1e3])
def test_permutations_that_tie_with_the_observed_one_count(route, effect):
    # The second stratum holds one arm, so the two labellings differ only by swapping two equal outcomes.
    trial = Trial(np.array([0.1, 0.1, 0.3, -0.1, 0.1 + effect, 0.1 + effect]), np.array([0, 1, 0, 0, 1, 1]))
    for alternative in TURNED:
        assert (
            randomization_test(
                trial, np.array([0, 0, 1, 1, 2, 2]), UNADJUSTED, Test(0.05, alternative), 1, 30, 1
            ).p_value
            == 1
        )


@pytest.mark.parametrize("effect", [0, 5])
@pytest.mark.parametrize(("factor", "tied"), [(0.9, True), (1.1, False)])
def test_a_permutation_within_1e_9_of_the_observed_statistic_is_tied(effect, factor, tied):
    # Only the first pair can be swapped, which lowers t in proportion to the gap between their outcomes.
    arm, swapped = np.tile([0, 1], 10), np.r_[1, 0, np.tile([0, 1], 9)]

    def trial(gap):
        return Trial(np.r_[effect / 2, effect / 2 + gap, np.repeat(np.linspace(-1, 1, 9), 2) + effect * arm[2:]], arm)

    t, lower = (np.divide(*effects(replace(trial(1e-5), arm=labels), "unadjusted"))[0] for labels in (arm, swapped))
    gap = factor * 1e-9 * max(1, t) * 1e-5 / (t - lower)
    found = randomization_test(trial(gap), np.r_[2, 2, arm[2:]], UNADJUSTED, Test(0.05, "higher"), 1, 30, 1)
    assert (found.p_value == 1) == tied


def test_an_ordinary_trial_s_draws_take_the_quick_route(monkeypatch):
    fitted, stratum = [], np.zeros(60, int)
    monkeypatch.setattr(resampling, "fit_model", lambda trial, model: fitted.append(trial) or fit_model(trial, model))
    randomization_test(random_trial(), stratum, WEIGHTED, Test(0.1), 1, 19, 1)
    bootstrap(random_trial(), stratum, WEIGHTED, Test(0.1), 19, 1)
    assert [(trial.outcome.shape, trial.arm.shape) for trial in fitted] == [((60,), (60,))] * 2


def test_a_refused_permutation_counts_as_extreme_in_every_block(route, monkeypatch):
    # Two of the six labellings fit perfectly, and the other four tie at t = 0, which is below the null value.
    trial = Trial(np.array([0.0, 0, 1, 1]), np.array([0, 1, 0, 1]))
    monkeypatch.setattr("twinweight.stats.arrays._BLOCK_CELLS", 12 * 20)
    arms = np.vstack([rng.permuted(np.tile(trial.arm, (20, 1)), axis=1) for rng in generators(3, 1, 1, 1)])
    with np.errstate(all="raise"):
        found = randomization_test(trial, np.zeros(4, int), UNADJUSTED, Test(0.05, "higher"), 1, 60, 1)
    assert (found.p_value, found.refused) == (1, np.sum(arms[:, 0] == arms[:, 1]))


@pytest.mark.parametrize(("covariates", "block"), [(0, 15), (2, 15), (3, 12)])
def test_the_bootstrap_redoes_every_step_within_arm_and_stratum(route, monkeypatch, covariates, block):
    trial, stratum = replace(random_trial(3, 60, 2, covariates), arm=np.arange(60) % 3), np.arange(60) % 2
    monkeypatch.setattr("twinweight.stats.arrays._BLOCK_CELLS", 60 * 60)
    cells = [np.flatnonzero((stratum == level) & (trial.arm == arm)) for level in (0, 1) for arm in (0, 1, 2)]
    homes, (estimate, error), pivots = [cell for cell in cells for _ in cell], effects(trial), []
    for size, rng in zip([block, 19 - block], generators(2, 9, 2), strict=True):
        for picks in rng.integers([len(home) for home in homes], size=(size, 60)):
            drawn, its_error = effects(trial.take(np.array([home[i] for home, i in zip(homes, picks, strict=True)])))
            pivots.append((drawn - estimate) / its_error)
    pivots = np.sort(pivots, axis=0) / np.sqrt(1 - 6 / 60)
    found = bootstrap(trial, stratum, WEIGHTED, Test(0.2), 19, 9)
    assert [arm.conf_low for arm in found] == close(estimate - error * pivots[17])
    assert [arm.conf_high for arm in found] == close(estimate - error * pivots[1])
    above = np.sum(pivots >= estimate / error, axis=0)
    assert [arm.p_value for arm in found] == close(np.minimum(1, 2 * (1 + np.minimum(above, 19 - above)) / 20))


def test_refused_resamples_are_left_out_and_counted(route):
    trial = Trial(np.random.default_rng(4).normal(size=20), np.repeat([0, 1], 10), covariates=np.eye(1, 20))
    picks = generators(1, 1, 2)[0].integers(np.full(20, 10), size=(99, 20))
    (found,) = bootstrap(trial, np.zeros(20, int), Model("ancova", "HC1"), Test(0.1), 99, 1)
    assert (found.draws, found.refused) == (99, np.sum((picks[:, :10] != 0).all(axis=1)))


@pytest.mark.parametrize(("draws", "results"), [(38, 0), (39, 1)])
def test_a_95_percent_interval_needs_39_draws(draws, results):
    assert len(bootstrap(random_trial(), np.zeros(60, int), UNADJUSTED, Test(0.05), draws, 1)) == results


@pytest.mark.parametrize(
    ("alternative", "rank", "reach", "count"),
    [("two_sided", 25, 10, 100), ("higher", 50, 14, 100), ("lower", 50, 14, 899)],
)
def test_limits_and_p_values_are_order_statistics(alternative, rank, reach, count):
    def t(order):
        return (order / 500) ** 2 - 1

    # Two binomial SDs of the rank are 9.9 for a tail of 2.5%, and 13.8 for 5%.
    found = bootstrap_summary(t(np.arange(1, 1000)), 7 + 3 * t(899.5), 3.0, Test(0.05, alternative, 7), 1002)
    sides, tail = 2 if alternative == "two_sided" else 1, (1 + count) / 1000
    limits = [7 + 3 * t(899.5) - 3 * t(order) for order in (1000 - rank, rank)]
    errors = [3 * (t(order + reach) - t(order - reach)) / 4 for order in (1000 - rank, rank)]
    assert astuple(found) == close(
        [sides * tail, sides * np.sqrt(tail * (1 - tail) / 999), *limits, *errors, 1002, 3, False]
    )


def test_the_ends_of_the_draws_bound_the_monte_carlo_error_and_p_is_at_most_1():
    found = bootstrap_summary(np.arange(-19.0, 20), 0.0, 1.0, Test(0.05), 39)
    assert (found.p_value, found.conf_low, found.conf_high) == (1, -19, 19)
    assert found.conf_low_mc_error == found.conf_high_mc_error == 2 / 4


@pytest.mark.parametrize(("alternative", "estimate"), [("higher", -99.0), ("lower", 99.0)])
def test_an_estimate_on_the_wrong_side_has_a_one_sided_p_of_1(alternative, estimate):
    assert bootstrap_summary(np.arange(-19.0, 20), estimate, 1.0, Test(0.05, alternative), 39).p_value == 1


def test_a_rank_is_not_lost_to_rounding():
    assert 100 * 0.29 < 29
    assert bootstrap_summary(np.arange(1.0, 100), 0.0, 1.0, Test(0.29, "lower"), 99).conf_high == -29


@pytest.mark.parametrize(("observed", "tie"), [(0.0, 1e-9), (-100.0, 1e-7)])
@pytest.mark.parametrize("alternative", ["lower", "higher"])
def test_statistics_within_1e_9_are_tied(alternative, observed, tie):
    pivots = observed + tie * np.array([-1.1, -1, 0, 1, 1.1])
    assert bootstrap_summary(pivots, observed, 1.0, Test(0.2, alternative), 5).p_value == 5 / 6


@pytest.mark.simulation
def test_the_bootstrap_holds_its_level_with_two_participants_a_cell():
    rng, trials, rejections = np.random.default_rng(1), 600, 0
    for seed in range(trials):
        trial = Trial(rng.standard_normal(120), np.arange(120) % 2)
        rejections += bootstrap(trial, np.arange(120) // 4, UNADJUSTED, Test(0.05), 199, seed)[0].p_value <= 0.05
    assert rejections / trials == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / trials))


@pytest.mark.parametrize("interactions", [False, True])
@pytest.mark.parametrize(("stratum", "rare_levels"), [(np.arange(60) // 2, False), (np.zeros(60, int), True)])
def test_the_wild_bootstrap_redoes_every_step_on_signed_residuals(stratum, rare_levels, interactions):
    trial, model = random_trial(3, 60, 2), replace(WEIGHTED, interactions=interactions)
    fit, pivots = fit_of(trial, model.method, interactions), []
    for signs in 2 * generators(1, 9, 2)[0].integers(2, size=(19, 60)) - 1:
        drawn = fit_of(replace(trial, outcome=signs * fit.e / (1 - fit.h)), model.method, interactions)
        pivots.append(drawn.beta[1:3] / np.sqrt(np.diag(sandwich(drawn, "HC1")))[1:3])
    found, error = (
        bootstrap(trial, stratum, model, Test(0.2), 19, 9, rare_levels),
        fit_model(trial, model).variance ** 0.5,
    )
    assert [arm.conf_low for arm in found] == close(fit.beta[1:3] - error * np.sort(pivots, axis=0)[17])
    assert [arm.conf_high for arm in found] == close(fit.beta[1:3] - error * np.sort(pivots, axis=0)[1])


@pytest.mark.parametrize(("smallest", "wild"), [(9, True), (10, False)])
def test_signs_are_drawn_when_a_cell_holds_fewer_than_ten(smallest, wild):
    trial = replace(random_trial(), arm=np.arange(60) % 2)
    (found,) = bootstrap(trial, (np.arange(60) < 2 * smallest) * 1, UNADJUSTED, Test(0.05), 39, 1)
    assert found.wild == wild
