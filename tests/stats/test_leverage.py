"""Participants whose residual is zero by construction. Their fit is that of the trial without them."""

from dataclasses import astuple, replace

import numpy as np
import pytest

from tests.stats.definitions import batch_of, close, design_matrix, fit_of, random_trial, sandwich, variance_model
from twinweight.stats import diagnostics
from twinweight.stats.fit import fit_model
from twinweight.stats.options import Model, Weighting
from twinweight.stats.refits import Refits

RULES = [
    Weighting(),
    Weighting(residual_floor=0.3, iterations=3),
    Weighting(skedastic_fit="gamma_glm", iterations="converge"),
    Weighting(pretest_alpha=0.5, negative_slope="unweighted"),
]


def with_lone_sites(seed=1):
    """The first three are each alone at a site, with the trial's most extreme twins. Also the trial without them."""
    trial = random_trial(seed)
    trial.log_variance[:3] = -4, -3, 7
    return replace(trial, covariates=np.vstack([trial.covariates, np.eye(3, 60)])), trial.take(np.arange(3, 60))


@pytest.mark.parametrize("kind", ["model", "HC0", "HC2", "HC3"])
@pytest.mark.parametrize("seed", [1, 2])
def test_the_fit_is_the_definitions_without_them(kind, seed):
    trial, others = with_lone_sites(seed)
    fit, expected = fit_model(trial, Model("weighted_procova", kind)), fit_of(others, "weighted_procova")
    gammas = variance_model(fit_of(others, "procova").e, others.log_variance)
    assert fit.defined and fit.df == 60 - design_matrix(trial).shape[1] and not fit.unmeasured.any()
    assert [fit.effect[0], fit.variance[0]] == close([expected.beta[1], sandwich(expected, kind)[1, 1]])
    assert [fit.weights.gamma0, fit.weights.gamma1] == close(gammas)


@pytest.mark.parametrize("rule", RULES)
def test_they_change_no_option_and_no_diagnostic(rule):
    def summary(trial):
        fit = fit_model(trial, Model("weighted_procova", "HC3", weighting=rule))
        used, tests = fit.weights, diagnostics.heteroskedasticity(fit, trial.log_variance)
        quality = diagnostics.weight_quality(fit, trial.log_variance, used.q)
        numbers = [fit.effect, used.gamma0, used.gamma1, used.r_squared, used.pretest_p, used.floored]
        return np.hstack([*numbers, astuple(tests.koenker), astuple(tests.white), *astuple(quality)])

    trial, others = with_lone_sites()
    assert summary(trial) == close(summary(others))


def test_a_variance_that_differs_only_in_them_is_constant():
    trial, _ = with_lone_sites()
    trial.log_variance[3:] = 0.1
    assert fit_model(trial, Model("weighted_procova", "HC3")).weights.constant


def test_each_trial_of_a_batch_has_its_own():
    trials = [with_lone_sites()[0], random_trial(covariates=5)]
    model = Model("weighted_procova", "HC3", weighting=RULES[2])
    assert fit_model(batch_of(trials), model).variance == close([fit_model(one, model).variance for one in trials])


def test_the_quick_route_leaves_them_to_the_core():
    trial, _ = with_lone_sites()
    assert not Refits(trial, Model("weighted_procova", "HC1")).counted(np.ones((1, 60))).defined.any()


@pytest.mark.parametrize(("kind", "defined"), [("HC1", True), ("HC2", False), ("HC3", False)])
def test_one_on_whom_the_effect_rests_is_unmeasured(kind, defined):
    trial = replace(random_trial(), arm=np.arange(60) % 2, covariates=(np.arange(60) < 3)[None] * 1.0)
    fit = fit_model(trial, Model("ancova", kind, interactions=True))
    assert (np.flatnonzero(fit.unmeasured).tolist(), fit.defined) == ([1], defined)
