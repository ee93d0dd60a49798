"""Each result against simulation, within four Monte Carlo errors, and against its definition."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from twinweight.errors import InputError
from twinweight.stats import theory
from twinweight.stats.fits import fit_model
from twinweight.stats.options import Model
from twinweight.stats.trial import Trial

ERRORS = 4
WEIGHTED = Model("weighted_procova", "HC1")


def errors_off(terms, expected):
    """How many Monte Carlo errors the mean of `terms` over trials lies from `expected`."""
    return np.abs(terms.mean(axis=0) - expected) / (terms.std(axis=0, ddof=1) / np.sqrt(len(terms)))


def products(draws):
    """Terms whose mean is the covariance matrix of `draws` (trials, k)."""
    deviations = draws - draws.mean(axis=0)
    return deviations[:, :, None] * deviations[:, None, :]


def participants(rng, shape, centre=0.0):
    """Columns (w, m), σ² and log s². The variance depends on m too, and the variance model is wrong."""
    score, noise, unseen = rng.standard_normal((3, *shape))
    arm = np.broadcast_to(np.arange(shape[-1]) % 2, shape)
    spread = 0.4 * score + 0.6 * noise
    return np.stack([arm, score], axis=-2), np.exp(0.3 + spread + 0.4 * unseen), centre + spread


def simulate(rng, columns, variance, log_variance, trials):
    arm, score = columns[..., 0, :].astype(np.intp), columns[..., 1, :]
    outcome = 0.4 * score + np.sqrt(variance) * rng.standard_normal((trials, variance.shape[-1]))
    return fit_model(Trial(outcome, arm, score=score, log_variance=log_variance), WEIGHTED)


def gammas(fit):
    return np.stack([fit.weights.gamma0, fit.weights.gamma1], axis=-1)


def test_residual_moments_match_simulated_residuals():
    rng = np.random.default_rng(1)
    columns, variance, log_variance = participants(rng, (7,))
    moments = theory.residual_moments(columns, variance)
    e = simulate(rng, columns, variance, log_variance, 100_000).unweighted.residuals
    assert errors_off(products(e), moments.covariance).max() < ERRORS
    assert errors_off(e**2, moments.squares_mean).max() < ERRORS
    assert errors_off(products(e**2), moments.squares_covariance).max() < ERRORS
    assert errors_off(np.log(e**2), moments.log_squares_mean).max() < ERRORS
    assert errors_off(products(np.log(e**2)), moments.log_squares_covariance).max() < ERRORS
    assert errors_off(products(np.log(e**2)), np.eye(7) * np.pi**2 / 2).max() > 10 * ERRORS


@pytest.mark.parametrize(("n", "centre"), [(10, 0.0), (10, 3.0), (60, -2.0)])
def test_gamma_moments_match_the_fitted_gammas(n, centre):
    rng = np.random.default_rng(2)
    given_ = participants(rng, (n,), centre)
    fitted = gammas(simulate(rng, *given_, 40_000))
    assert errors_off(fitted, theory.gamma_mean(*given_)).max() < ERRORS
    assert errors_off(products(fitted), theory.gamma_covariance(*given_)).max() < ERRORS


def test_the_intercepts_variance_does_not_vanish_as_printed():
    columns, variance, log_variance = participants(np.random.default_rng(3), (2500,))
    covariance = theory.gamma_covariance(columns, variance, log_variance - log_variance.mean())
    assert covariance[0, 0] == pytest.approx(np.pi**2 / (2 * 2500), rel=0.005)


def test_a_calibrated_twin_has_an_intercept_of_minus_1_27():
    log_variance = np.linspace(-1, 4, 9)
    assert theory.gamma_limit(np.exp(log_variance), log_variance) == pytest.approx([-1.2704, 1], abs=5e-5)


def test_gamma_limit_is_reached_in_large_trials():
    rng = np.random.default_rng(4)
    columns, variance, log_variance = participants(rng, (5000,), 1.0)
    rows = rng.integers(5000, size=(60, 20_000))
    fit = simulate(rng, np.moveaxis(columns[:, rows], 0, 1), variance[rows], log_variance[rows], 60)
    assert errors_off(gammas(fit), theory.gamma_limit(variance, log_variance)).max() < ERRORS


def test_asymptotic_covariances_match_simulated_coefficients():
    rng, n = np.random.default_rng(5), 1000
    columns, variance, log_variance = participants(rng, (n,))
    variance *= 1 + columns[0]  # only the full form allows a variance that depends on the arm
    fitted = np.exp(theory.gamma_limit(variance, log_variance)[1] * log_variance)
    expected = theory.asymptotic_covariances(columns, variance, fitted)
    draws = []
    for _ in range(12):
        fit = simulate(rng, columns, variance, log_variance, 500)
        draws.append(np.stack([fit.unweighted.coefficients, fit.regression.coefficients]))
    draws = np.concatenate(draws, axis=1)
    draws[..., 0] -= draws[..., 1:] @ columns.mean(axis=-1)
    procova, weighted = n * products(draws[0]), n * products(draws[1])
    assert errors_off(procova, expected.procova).max() < ERRORS
    assert errors_off(weighted, expected.weighted_procova).max() < ERRORS
    assert errors_off(weighted[:, 1, 1] - (1 - expected.variance_reduction) * procova[:, 1, 1], 0) < ERRORS


def test_the_corrected_reduction_matches_simulation_and_the_printed_one_does_not():
    rng, n, trials = np.random.default_rng(6), 1000, 400
    squares = []
    for _ in range(10):
        score, spread = rng.standard_normal((2, trials, n))
        log_variance = np.sqrt(0.5) * spread
        columns = np.stack([np.broadcast_to(np.arange(n) % 2, score.shape), score], axis=-2)
        fit = simulate(rng, columns, np.exp(log_variance), log_variance, trials)
        squares.append([fit.unweighted.coefficients[:, 1] ** 2, fit.effect[:, 0] ** 2])
    procova, weighted = np.concatenate(squares, axis=1)
    population = np.exp(log_variance).ravel()
    printed = 1 - np.mean(1 / population) / (np.mean(population**-2.0) * population.mean())
    for eta in (
        theory.simplified_variance_reduction(population, population),
        theory.lognormal_variance_reduction(1, np.sqrt(0.5)),
    ):
        assert errors_off(weighted - (1 - eta) * procova, 0) < ERRORS
    assert errors_off(weighted - (1 - printed) * procova, 0) > 3 * ERRORS


@given(seed=st.integers(0, 10**6), n=st.integers(8, 40), scale=st.sampled_from([1e-12, 1.0, 1e12]))
def test_results_equal_their_matrix_definitions(seed, n, scale):
    rng = np.random.default_rng(seed)
    columns, variance, log_variance = participants(rng, (n,), 2.0)
    variance, fitted = variance * scale, np.exp(log_variance)
    v = np.vstack([np.ones(n), columns]).T
    maker = np.eye(n) - v @ np.linalg.pinv(v)
    covariance = maker @ np.diag(variance) @ maker
    np.testing.assert_allclose(theory.residual_moments(columns, variance).covariance, covariance, atol=1e-11 * scale)
    bread = np.linalg.inv(v.T / fitted @ v / n)
    sandwich = bread @ (v.T * variance / fitted**2 @ v / n) @ bread
    found = theory.asymptotic_covariances(columns, variance, fitted).weighted_procova
    np.testing.assert_allclose(found, sandwich, atol=1e-10 * scale)


def test_gamma_covariance_made_in_blocks_equals_the_whole_matrix_form():
    columns, variance, log_variance = participants(np.random.default_rng(7), (1500,), 1.0)
    line = np.linalg.pinv(np.column_stack([np.ones(1500), log_variance]))
    whole = line @ theory.residual_moments(columns, variance).log_squares_covariance @ line.T
    np.testing.assert_allclose(theory.gamma_covariance(columns, variance, log_variance), whole, rtol=1e-10)


@given(seed=st.integers(0, 10**6), treated=st.integers(1, 3))
def test_randomization_alone_makes_the_simplified_reduction_exact(seed, treated):
    columns, variance, log_variance = participants(np.random.default_rng(seed), (30,))
    score, variance, fitted = (np.tile(x, 1 + treated) for x in (columns[1], variance, np.exp(log_variance)))
    full = theory.asymptotic_covariances([np.arange(score.size) >= 30, score], variance, fitted)
    assert theory.simplified_variance_reduction(variance, fitted) == pytest.approx(full.variance_reduction, abs=1e-12)


ARM, ONES, RAMP = [0, 1, 0, 1, 0, 1], [1.0] * 6, [1.0, 2, 4, 3, 6, 9]


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (theory.residual_moments, (np.arange(4001) % 2, np.ones(4001)), "at most 4,000"),
        (theory.residual_moments, (np.transpose([ARM, RAMP]), ONES), r"must be \(p, 6\)"),
        (theory.residual_moments, ([ONES, ARM], ONES), r"columns\[0\] is constant"),
        (theory.residual_moments, ([ARM, RAMP[:5]], ONES), "different lengths"),
        (theory.residual_moments, ([0, 0, 1, 0, 0, 0], ONES), "index 2 exactly"),
        (theory.residual_moments, (ARM, [1, 1, 0, 1, 1, 1]), "variance must be positive, but is 0 at index 2"),
        (theory.gamma_mean, (ARM, ONES, ONES), "log_variance is constant"),
        (theory.gamma_covariance, (ARM, ONES, RAMP[:4]), "each of 6 participants"),
        (theory.gamma_limit, (ONES, [np.nan, *RAMP[1:]]), "log_variance holds a missing"),
        (theory.gamma_limit, (["1", "2"], [1, 2]), "variance must hold real numbers"),
        (theory.gamma_limit, (2.0, 1.0), "two or more"),
        (theory.asymptotic_covariances, (ARM, ONES, [-1.0] * 6), "fitted_variance must be positive"),
        (theory.simplified_variance_reduction, ([0.0] * 6, ONES), "variance must be positive"),
        (theory.lognormal_variance_reduction, (np.inf, 1), "gamma1 must"),
        (theory.lognormal_variance_reduction, (1, -0.1), "log_variance_sd must"),
    ],
)
def test_bad_arguments_are_refused_by_name(function, arguments, message):
    with pytest.raises(InputError, match=message):
        function(*arguments)
