from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.stats.definitions import ERRORS, METHODS, design_matrix, orthonormal, regress
from twinweight.stats import refits
from twinweight.stats.fit import fit_model
from twinweight.stats.options import Model, Test, Weighting
from twinweight.stats.refits import Refits
from twinweight.stats.resampling import bootstrap, bootstrap_summary, randomization_test
from twinweight.stats.trial import Trial

A, B, C = orthonormal(40, 3)
ARM, ONCE = np.repeat([0, 1], 20), np.ones((1, 40))
EITHER_SIDE = pytest.mark.parametrize(("factor", "safe"), [(0.9, False), (1.1, True)])


def trial_of(n, treatments=1, covariates=2, scale=1.0, seed=1):
    rng, arm = np.random.default_rng(seed), np.arange(n) % (treatments + 1)
    score, log_variance, error = rng.standard_normal((3, n))
    outcome = scale * (20 + 0.3 * arm + score + np.exp(log_variance / 2) * error)
    return Trial(outcome, arm, treatments, 70 + rng.standard_normal((covariates, n)), scale * score, log_variance + 3)


@settings(max_examples=120)
@given(
    n=st.integers(40, 150),
    treatments=st.integers(1, 3),
    covariates=st.integers(0, 4),
    scale=st.sampled_from([1e-6, 1.0, 1e6]),
    method=st.sampled_from([*METHODS, "weighted_procova"]),
    kind=st.sampled_from(ERRORS),
    floor=st.sampled_from([1e-6, 0.3]),
)
def test_each_draw_equals_the_core_s_fit(n, treatments, covariates, scale, method, kind, floor):
    assert_equal_to_the_core(n, treatments, covariates, scale, method, kind, floor)


@pytest.mark.parametrize("kind", ERRORS)
@pytest.mark.parametrize(("method", "treatments", "scale"), [("weighted_procova", 2, 1e3), ("procova", 1, 1e-3)])
def test_each_kind_of_error_equals_the_core_s(method, treatments, scale, kind):
    assert_equal_to_the_core(60, treatments, 2, scale, method, kind, 0.3)


def assert_equal_to_the_core(n, treatments, covariates, scale, method, kind, floor):
    trial, rng = trial_of(n, treatments, covariates, scale, seed=n), np.random.default_rng(n)
    model = Model(method, kind, weighting=Weighting(residual_floor=floor))
    rows = rng.integers(n, size=(20, n))
    counts = np.array([np.bincount(draw, minlength=n) for draw in rows], dtype=float)
    arm, swapped = np.tile(trial.arm, (20, 1)), np.isin(trial.arm, (0, treatments))
    arm[:, swapped] = rng.permuted(arm[:, swapped], axis=-1)
    relabelled = Refits(trial, model, treatments).relabelled((arm == treatments) * 1.0)
    for quick, fit, arms in (
        (Refits(trial, model).counted(counts), fit_model(trial.take(rows), model), slice(None)),
        (relabelled, fit_model(replace(trial, arm=arm), model), slice(treatments - 1, None)),
    ):
        assert quick.defined.mean() > 0.7 and fit.defined[quick.defined].all()
        assert quick.estimate[quick.defined] == pytest.approx(fit.effect[quick.defined, arms], rel=0, abs=1e-10 * scale)
        assert quick.variance[quick.defined] == pytest.approx(fit.variance[quick.defined, arms], rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("model", "applies"),
    [
        (Model("procova", "HC1", interactions=True), False),
        (Model("weighted_procova", "HC1", weighting=Weighting(iterations=2)), False),
        (Model("weighted_procova", "HC1", weighting=Weighting(residual_floor=0.1)), True),
        (Model("procova", "HC1", weighting=Weighting(iterations=2)), True),
    ],
)
def test_the_route_takes_only_the_models_that_it_knows(model, applies):
    assert Refits(trial_of(40), model).applies is applies


@pytest.mark.parametrize(("n", "applies"), [(10_000, True), (10_001, False)])
def test_the_stored_products_are_bounded(n, applies):
    assert Refits(trial_of(n, covariates=18), Model("ancova", "HC1")).applies is applies


@EITHER_SIDE
@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_trial_that_would_lose_four_digits_is_left_to_the_core(factor, safe, unit):
    def applies(outcome, *columns):
        trial = Trial(unit * outcome, ARM, covariates=unit * np.array(columns))
        return Refits(trial, Model("ancova", "HC1")).applies

    a, b, c = np.tile(orthonormal(20, 3), 2) / np.sqrt(2)
    assert applies(c, a, a + factor * 1e-4 * b) == safe
    assert applies(c, a, 1 / np.sqrt(40) + factor * 1e-8 * b) == safe
    assert applies(a + factor * 1e-4 * c, a) == safe
    assert not applies(c, a, 2 * a) and not applies(0 * c, a)


@EITHER_SIDE
def test_a_draw_that_all_but_loses_an_arm_is_unsafe(factor, safe):
    little = factor * 1e-4 / 2  # the normal equations' condition is 1 / (2 × little)
    counts = np.array([np.where(ARM, 2 - little, little), ONCE[0]])
    assert Refits(Trial(A, ARM), Model("unadjusted", "model")).counted(counts).defined.tolist() == [safe, True]


@EITHER_SIDE
def test_a_draw_with_an_almost_perfect_fit_or_constant_variance_is_unsafe(factor, safe):
    cluster, within = np.tile([1, 1, -1, -1], 10), np.tile([1, -1], 20)
    tight, counts = cluster + factor * 1e-2 * within, 1.0 + cluster[None]
    assert Refits(Trial(tight, ARM), Model("unadjusted", "model")).counted(counts).defined.tolist() == [safe]
    for log_variance, drawn in [(tight, counts), (factor * 1e-4 * within, ONCE)]:
        even = np.repeat(np.random.default_rng(1).normal(size=20), 2)  # so that γ₁ is 0
        trial = Trial(even, ARM, score=np.repeat(A[:20], 2), log_variance=log_variance)
        assert Refits(trial, Model("weighted_procova", "model")).counted(drawn).defined.tolist() == [safe]


@EITHER_SIDE
def test_a_draw_with_a_leverage_near_1_is_unsafe(factor, safe):
    def trial(size):
        return Trial(A, ARM, covariates=np.eye(1, 40) + size * B)

    room = 1 - regress(design_matrix(trial(1e-2), "ancova"), A).h[0]  # grows with the square of the size
    counts = np.array([ONCE[0], [2, 0, *ONCE[0, 2:]]])
    quick = Refits(trial(1e-2 * np.sqrt(factor * 1e-4 / room)), Model("ancova", "HC2"))
    assert quick.counted(counts).defined.tolist() == [safe, True]


def test_the_leverage_of_a_participant_who_was_not_drawn_does_not_matter():
    trial, counts = Trial(A, ARM, covariates=2 * np.eye(1, 40) + B), np.array([[0, 2, *ONCE[0, 2:]]])
    assert Refits(trial, Model("ancova", "HC3")).counted(counts).defined.all()


@EITHER_SIDE
def test_a_draw_whose_error_all_but_vanishes_is_unsafe(factor, safe):
    # With three equal arms whose residuals have lengths a, a and 1, HC1 is 3a² / (1 + 2a²) of the model's variance.
    a = np.sqrt(factor * 1e-4 / 3)
    trial = Trial(np.concatenate([a * A, a * B, C]), np.repeat([0, 1, 2], 40), 2)
    counts = np.repeat([[1, 1, 1], [0.5, 1, 1.5], [1.8, 1, 0.2]], 40, axis=1)
    found = Refits(trial, Model("unadjusted", "HC1")).counted(counts).defined
    assert found.tolist() == [safe, False, True]


def test_a_singular_draw_is_unsafe_and_raises_nothing():
    with np.errstate(all="raise"):
        assert not Refits(Trial(A, ARM), Model("unadjusted", "HC3"), 1).relabelled(0 * ONCE).defined.any()
        weighted = Refits(Trial(A, ARM, score=B, log_variance=np.ones(40)), Model("weighted_procova", "HC3"))
        assert not weighted.counted(ONCE).defined.any()


def awkward_trials():
    plain = trial_of(24)
    rare = np.vstack([plain.covariates[0], np.arange(24) < 3])
    return {
        "plain": plain,
        "three arms": trial_of(45, treatments=2),
        "tiny, with tied permutations": trial_of(8, covariates=0),
        "a rare level": replace(plain, covariates=rare),
        "constant variance": replace(plain, log_variance=np.ones(24)),
        "one variance differs": replace(plain, log_variance=np.eye(24)[0]),
        "wild variances": replace(plain, log_variance=np.where(np.arange(24) == 5, -60, plain.log_variance)),
        "nearly collinear": replace(plain, covariates=np.array([plain.score + 3e-7 * plain.covariates[0]])),
        "few outcomes differ": replace(plain, outcome=(np.arange(24) < 2) * 1.0),
        "a huge effect": replace(plain, outcome=plain.outcome + 1e7 * plain.arm),
    }


@pytest.mark.parametrize("name", awkward_trials())
@pytest.mark.parametrize(
    "model",
    [
        Model("weighted_procova", "HC1"),
        Model("weighted_procova", "HC3"),
        Model("unadjusted", "HC2"),
        Model("procova", "HC1", interactions=True),
        Model("weighted_procova", "HC1", weighting=Weighting(negative_slope="unweighted")),
    ],
)
@pytest.mark.simulation
def test_both_procedures_give_what_the_core_alone_gives(monkeypatch, name, model):
    trial, test = awkward_trials()[name], Test(0.1, null_value=0.0 if "few" in name else 0.2)
    stratum = np.arange(trial.n) // 12

    def figures():
        tested = randomization_test(trial, stratum, model, test, trial.treatments, 199, 1)
        return np.hstack([astuple(result) for result in (tested, *bootstrap(trial, stratum, model, test, 199, 1))])

    quick = figures()
    monkeypatch.setattr(refits, "_MOST_PRODUCTS", 0)
    assert not Refits(trial, model).applies
    assert quick == pytest.approx(figures(), rel=1e-9)


@pytest.mark.parametrize("alternative", ["lower", "higher"])
def test_a_bootstrap_draw_that_ties_but_for_rounding_counts_on_both_sides(alternative):
    pivots = np.array([*[-1.0] * 8, -1e-16, 0.0, 1e-16, *[1.0] * 8])
    assert bootstrap_summary(pivots, 0.0, 1.0, Test(0.05, alternative), 19).p_value == 12 / 20
