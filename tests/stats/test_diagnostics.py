from dataclasses import astuple, replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.stats import spearmanr
from statsmodels.stats.diagnostic import het_breuschpagan, het_white

from tests.stats.definitions import close, design_matrix, random_trial, regress, variance_model
from twinweight.stats.diagnostics import heteroskedasticity, quartiles, slope, variance_spread, weight_quality
from twinweight.stats.fit import fit_model
from twinweight.stats.options import Model, Weighting

WEIGHTED = Model("weighted_procova", "HC1")
KINDS = ("log_ols", "gamma_glm")


def residuals_of(trial):
    return regress(design_matrix(trial), trial.outcome).e


def diagnose(trial):
    return heteroskedasticity(fit_model(trial, WEIGHTED), trial.log_variance)


def changes_by_brute_force(e, log_variance, kind, floor=1e-6):
    e = np.sqrt(np.maximum(e**2, floor**2 * np.mean(e**2)))
    without = [variance_model(np.delete(e, i), np.delete(log_variance, i), kind, 0)[1] for i in range(len(e))]
    return np.array(without) - variance_model(e, log_variance, kind, 0)[1]


@pytest.mark.parametrize("unit", [1, 1e-90])
@pytest.mark.parametrize(("treatments", "covariates", "df"), [(1, 0, 4), (1, 2, 13), (2, 1, 11)])
def test_koenker_s_and_white_s_tests_are_statsmodels(treatments, covariates, df, unit):
    trial = random_trial(1, 90, treatments, covariates)
    e, found = residuals_of(trial), diagnose(replace(trial, outcome=unit * trial.outcome))
    statistic, p, *_ = het_breuschpagan(e, sm.add_constant(trial.log_variance), robust=True)
    assert astuple(found.koenker) == close([statistic, 1, p])
    products = [a * b for i, a in enumerate(design_matrix(trial).T) for b in design_matrix(trial).T[i:]]
    left, size, _ = np.linalg.svd(np.transpose(products), full_matrices=False)
    independent = left[:, size > 1e-9]
    statistic = 90 * (1 - np.var(regress(independent, e**2).e) / np.var(e**2))
    assert (found.white.statistic, found.white.df) == close([statistic, df]) and independent.shape[1] == 1 + df
    assert found.white_on_fitted is False


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize(
    ("n", "covariates", "on_fitted"), [(25, 0, False), (24, 0, True), (135, 4, False), (134, 4, True), (300, 5, True)]
)
def test_white_s_test_takes_the_fitted_value_when_terms_are_too_many(n, covariates, on_fitted):
    trial = random_trial(2, n, covariates=covariates)
    e, found = residuals_of(trial), diagnose(trial)
    expected = het_white(e, sm.add_constant(trial.outcome - e) if on_fitted else design_matrix(trial))
    assert found.white_on_fitted == on_fitted
    assert (found.white.statistic, found.white.p_value) == close(expected[:2])


def test_squared_residuals_that_do_not_vary_have_no_test():
    pairs = random_trial(n=20).take(np.arange(40) // 2)
    found = diagnose(replace(pairs, outcome=pairs.score + (-1.0) ** np.arange(40)))
    assert found.koenker is None and found.white is None


def test_a_constant_variance_leaves_its_statistics_undefined():
    trial = replace(random_trial(), log_variance=np.full(60, 0.3))
    fit = fit_model(trial, WEIGHTED)
    assert diagnose(trial).koenker is None and diagnose(trial).white is not None
    assert astuple(variance_spread(trial.log_variance)) == (0, 0.3, 0.3, 0.3, 0.3, 0.3, True)
    quality = weight_quality(fit, trial.log_variance, fit.weights.q)
    assert astuple(quality)[:3] == (None, None, None) and quality.effective_n == close([40, 20])
    assert slope(fit.unweighted.residuals, trial.log_variance, Weighting()) is None


def test_the_spread_has_sas_s_quartiles():
    # Where n × p is whole, SAS averages that value and the next; otherwise it rounds n × p up.
    assert astuple(variance_spread(np.array([9.0, 1, 4, 2]))) == close([np.sqrt(38 / 3), 1, 1.5, 3, 6.5, 9, False])
    assert quartiles(np.array([1.0, 2, 4, 8, 16, 32])) == [1, 2, 6, 16, 32]


@pytest.mark.parametrize("gamma1", [1.0, -1.0])
def test_weight_quality_is_scipy_s_spearman_and_kish_s_size(gamma1):
    trial = random_trial(treatments=2)
    trial = replace(trial, log_variance=trial.log_variance.round())
    q, precision, squares = np.exp(-gamma1 * trial.log_variance), np.exp(-trial.log_variance), residuals_of(trial) ** 2
    fit = fit_model(trial, WEIGHTED)
    found = weight_quality(fit, trial.log_variance, q)
    correlations = [spearmanr(*pair).statistic for pair in [(q, squares), (precision, squares), (q, precision)]]
    assert astuple(found)[:4] == close([*correlations, q.max() / q.sum()])
    assert found.effective_n == close([q[rows].sum() ** 2 / (q[rows] ** 2).sum() for rows in trial.arm == np.c_[:3]])
    assert astuple(weight_quality(fit, trial.log_variance, np.ones(60)))[:3] == (None, close(correlations[1]), None)


def test_the_log_slope_s_interval_is_statsmodels_hc3():
    trial = random_trial()
    e = residuals_of(trial)
    line = sm.OLS(np.log(e**2), sm.add_constant(trial.log_variance)).fit(cov_type="HC3", use_t=True)
    found = slope(e, trial.log_variance, Weighting())
    assert astuple(found)[:4] == close([line.params[1], *line.conf_int()[1], line.rsquared])


def test_the_gamma_slope_s_interval_is_hc3_on_the_working_response():
    trial = random_trial()
    e, u = residuals_of(trial), sm.add_constant(trial.log_variance)
    predictor = u @ variance_model(e, trial.log_variance, "gamma_glm")
    line = sm.OLS(predictor + e**2 / np.exp(predictor) - 1, u).fit(cov_type="HC3", use_t=True)
    found = slope(e, trial.log_variance, Weighting(skedastic_fit="gamma_glm"))
    assert astuple(found)[:3] == close([line.params[1], *line.conf_int()[1]])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("seed", "floor"), [(1, 1e-6), (2, 1e-9), (3, 0.5)])
def test_the_largest_change_is_that_of_leaving_out_everyone_in_turn(kind, seed, floor):
    trial = random_trial(seed, 40)
    e = residuals_of(trial)
    e[:2] *= floor
    changes = changes_by_brute_force(e, trial.log_variance, kind, floor)
    found = slope(e, trial.log_variance, Weighting(floor, kind))
    assert found.most_influential == np.abs(changes).argmax()
    assert found.largest_change == close(changes[found.most_influential])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("others", [0, 1e-7, 1e-3])
def test_a_slope_that_rests_on_one_participant_names_that_participant(kind, others):
    e, noise = np.random.default_rng(4).standard_normal((2, 40))
    e[17], log_variance = 5, np.eye(40)[17] + others * noise
    found = slope(e, log_variance, Weighting(skedastic_fit=kind))
    without = variance_model(np.delete(e, 17), np.delete(noise, 17), kind)[1] / others if others else 0
    assert found.most_influential == 17
    assert found.largest_change == close(without - variance_model(e, log_variance, kind)[1], rel=1e-6)
    assert (found.conf_low is None) == (found.conf_high is None) == (others < 1e-3)


def test_a_perfect_variance_model_has_no_interval():
    log_variance = np.linspace(0, 2, 12)
    found = slope(np.exp(log_variance), log_variance, Weighting())
    assert astuple(found)[:3] == (close(2), None, None)
