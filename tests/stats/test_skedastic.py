import numpy as np
import pytest
import statsmodels.api as sm
from scipy.stats import linregress

from tests.stats.definitions import close, variance_model
from twinweight.stats import skedastic
from twinweight.stats.options import Weighting
from twinweight.stats.skedastic import fit_skedastic, intercept, spread, weights

GAMMA = Weighting(skedastic_fit="gamma_glm")


def sample(seed, n=50, gamma1=1.0):
    u, noise = np.random.default_rng(seed).standard_normal((2, n))
    return 3 * np.exp(gamma1 * u / 4) * noise, 2 + u / 2


def awkward(seed):
    """Few participants, with skewed variances and residuals of many sizes: Newton's method alone overshoots."""
    rng = np.random.default_rng(seed)
    return np.exp(3 * rng.standard_normal(8)), rng.exponential(size=8) ** 2 * rng.choice([-1, 1])


def test_the_log_fit_is_scipy_s_line():
    e, log_variance = sample(1)
    fit, line = fit_skedastic(e, spread(log_variance), Weighting()), linregress(log_variance, np.log(e**2))
    gamma0 = intercept(fit.squares, log_variance, fit.gamma1, "log_ols")
    assert [gamma0, fit.gamma1, fit.r_squared] == close([line.intercept, line.slope, line.rvalue**2])
    assert fit.floored == 0 and fit.converged and fit.converged.dtype == bool


@pytest.mark.parametrize("gamma1", [-2, 0, 1, 4])
def test_the_gamma_fit_is_statsmodels_glm(gamma1):
    e, log_variance = sample(2, gamma1=gamma1)
    family = sm.families.Gamma(sm.families.links.Log())
    glm = sm.GLM(e**2, sm.add_constant(log_variance), family).fit(tol=1e-12, tol_criterion="params")
    fit = fit_skedastic(e, spread(log_variance), GAMMA)
    assert [intercept(fit.squares, log_variance, fit.gamma1, "gamma_glm"), fit.gamma1] == close(glm.params)
    assert fit.r_squared == close(linregress(log_variance, np.log(e**2)).rvalue ** 2)
    assert fit.converged


@pytest.mark.parametrize("kind", ["log_ols", "gamma_glm"])
def test_a_batch_of_awkward_samples_equals_the_definition_of_each(kind):
    samples = [awkward(seed) for seed in range(60)]
    e, log_variance = np.moveaxis(np.reshape(samples, (2, 30, 2, 8)), 2, 0)
    log_variance = log_variance / log_variance.std(axis=-1, keepdims=True)
    fit = fit_skedastic(e, spread(log_variance), Weighting(0.001, kind))
    found = np.stack([intercept(fit.squares, log_variance, fit.gamma1, kind), fit.gamma1], axis=-1)
    pairs = zip(e.reshape(-1, 8), log_variance.reshape(-1, 8), strict=True)
    assert found.reshape(-1, 2) == close([variance_model(*pair, kind, 0.001) for pair in pairs])
    assert fit.converged.shape == (2, 30) and fit.converged.all()
    assert np.array_equal(fit.floored, (e**2 < 1e-6 * np.mean(e**2, axis=-1, keepdims=True)).sum(axis=-1))


def test_the_gamma_fit_converges_however_wide_each_trial_s_variances_are():
    (e, log_variance), units = sample(3), np.array([1e-6, -1e-6, 1e6, -1e6])
    fit = fit_skedastic(e, spread(np.outer(units, log_variance)), GAMMA)
    assert fit.converged.all()
    assert fit.gamma1 * units == close(np.full(4, variance_model(e, log_variance, "gamma_glm")[1]))


def test_the_gamma_fit_bisects_where_newton_s_steps_would_cycle(monkeypatch):
    # Two participants hold all the spread of s², so the slope joins their squares and the likelihood bends sharply.
    u, slopes = np.r_[-10.0, 10, np.zeros(198)], np.linspace(-2.97, 2.97, 61)
    e = np.exp(np.outer(slopes, u) / 2) * np.where(u, 1, 1e-3)
    monkeypatch.setattr(skedastic, "_NEWTON_STEPS", 14)
    fit = fit_skedastic(e, u, Weighting(0.0, "gamma_glm"))
    assert fit.converged.all() and fit.gamma1 == close(slopes)


def test_the_gamma_fit_takes_few_steps_and_says_when_it_runs_out(monkeypatch):
    e, log_variance = sample(4)
    both = np.array([e, np.ones(50)])
    monkeypatch.setattr(skedastic, "_NEWTON_STEPS", 6)
    assert fit_skedastic(both, spread(log_variance), GAMMA).converged.tolist() == [True, True]
    monkeypatch.setattr(skedastic, "_NEWTON_STEPS", 2)
    assert fit_skedastic(both, spread(log_variance), GAMMA).converged.tolist() == [False, True]


def test_a_slope_beyond_the_gamma_fit_s_reach_is_not_called_converged():
    u = np.array([-1.0, -1, 1, 1])
    fit = fit_skedastic(np.exp(np.outer([90.5, 100.5, -100.5], u) / 2), u, Weighting(0.0, "gamma_glm"))
    assert fit.converged.tolist() == [True, False, False] and fit.gamma1[0] == close(90.5)


def test_residuals_below_the_floor_are_raised_and_counted():
    e = np.array([0.0, 0.5, -1, 1, -1.5, 1.5, 2.5, 4])
    fit = fit_skedastic(e * np.sqrt(4 / np.mean(e**2)), spread(np.arange(8.0)), Weighting(residual_floor=0.5))
    assert fit.floored == 2 and fit.squares[:3] == close([1, 1, 4 / np.mean(e**2)])
    at_the_floor = fit_skedastic(np.array([1.0, 1, 1, 1, 4]), spread(np.arange(5.0)), Weighting(residual_floor=0.5))
    assert at_the_floor.floored == 0


@pytest.mark.parametrize("rule", [Weighting(), GAMMA])
def test_zero_residuals_or_a_constant_variance_give_a_zero_slope(rule):
    e, log_variance = sample(5)
    assert fit_skedastic(0 * e, spread(log_variance), rule).gamma1 == close(0)
    fit = fit_skedastic(e, spread(np.full(50, 0.1)), rule)
    assert fit.gamma1 == 0 and fit.r_squared == 0 and fit.converged


def test_a_range_of_at_most_1e_10_is_constant():
    found = spread(np.array([[[0, 0, 1e-10], [0, 0, 1.2e-10]]]))
    assert found[0] == close([[0, 0, 0], [-4e-11, -4e-11, 8e-11]], absolute=0)


def test_weights_follow_the_formula_and_their_squares_stay_finite():
    assert weights(np.array([1.0, -2]), np.log([0.5, 2])) == close([[2, 0.5], [0.25, 4]])
    assert np.log(weights(np.array(1e4), np.array([-1.0, 1]))) == close([300, -300])
