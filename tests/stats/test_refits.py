from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from twinweight.stats import refits
from twinweight.stats.fits import fit_model
from twinweight.stats.options import Model, Test, Weighting
from twinweight.stats.refits import Refits
from twinweight.stats.resampling import bootstrap, bootstrap_summary, randomization_test
from twinweight.stats.trial import Trial

METHODS = ("unadjusted", "ancova", "procova", "weighted_procova")
ERRORS = ("model", "HC0", "HC1", "HC2", "HC3")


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
        assert quick.safe.mean() > 0.7 and fit.defined[quick.safe].all()
        assert quick.effect[quick.safe] == pytest.approx(fit.effect[quick.safe, arms], rel=0, abs=1e-10 * scale)
        assert quick.variance[quick.safe] == pytest.approx(fit.variance[quick.safe, arms], rel=1e-10, abs=0)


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
