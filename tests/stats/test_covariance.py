import numpy as np
import pytest
import statsmodels.api as sm

from tests.stats.definitions import ERRORS, close, design_matrix, random_trial, regress
from twinweight.stats.covariance import covariance, full_leverage, influence
from twinweight.stats.least_squares import least_squares

CONTRASTS = np.array([[0.0, 1, 0, 0, 0], [1, -1, 2, 0, 3]])


def problem(seed):
    trial = random_trial(seed)
    return design_matrix(trial), trial.outcome, np.exp(-trial.log_variance)


def test_grunfeld_s_weighted_hc1_errors_are_stata_s():
    data = sm.datasets.grunfeld.load_pandas().data[:200]
    fit = least_squares(data[["value", "capital"]].to_numpy().T, data.invest.to_numpy(), 1 / data.value.to_numpy())
    assert fit.coefficients[1:] == close([0.11694307068, 0.10410756770], rel=1e-6)
    assert np.sqrt(np.diag(covariance(fit, np.eye(3), "HC1")))[1:] == close([0.00768545583, 0.00986959607], rel=1e-6)


def test_longley_s_model_errors_are_nist_s():
    data = sm.datasets.longley.load_pandas()
    fit = least_squares(data.exog.to_numpy().T, data.endog.to_numpy())
    errors = np.sqrt(np.diag(covariance(fit, np.eye(7), "model")))
    assert errors[[1, 6]] == close([84.9149257747669, 455.478499142212], rel=1e-11)


@pytest.mark.parametrize("kind", ERRORS)
def test_each_covariance_of_a_batch_is_statsmodels(kind):
    v, y, q = (np.array(part) for part in zip(*map(problem, range(3)), strict=True))
    found = covariance(least_squares(v.mT[:, 1:], y, q), CONTRASTS, kind)
    for i in range(3):
        about_centre = sm.add_constant(v[i, :, 1:] - v[i, :, 1:].mean(axis=0))
        expected = sm.WLS(y[i], about_centre, q[i]).fit(cov_type="nonrobust" if kind == "model" else kind)
        assert found[i] == close(expected.cov_params(CONTRASTS))


def test_influence_is_each_participant_s_term_in_the_sandwich():
    v, y, q = problem(1)
    assert influence(least_squares(v.T[1:], y, q), np.eye(5)[1:]) == close(regress(v, y, q).phi[1:])


@pytest.mark.parametrize("kind", ERRORS)
@pytest.mark.parametrize(("room", "full"), [(0, True), (0.9e-8, True), (1.1e-8, False)])
def test_a_leverage_within_1e_8_of_1_counts_as_1(kind, room, full):
    # In a weighted mean, a participant's leverage is their share of the weight.
    fit = least_squares(np.empty((0, 3)), np.array([1.0, 2, 4]), np.array([1, room / 2 + 1e-30, room / 2 + 1e-30]))
    flags = full_leverage(fit)
    assert flags.dtype == bool and flags.tolist() == [full, False, False]
    assert np.isfinite(covariance(fit, np.eye(1), kind)).all()
