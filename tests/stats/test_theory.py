"""Each result against simulation, within four Monte Carlo errors, and against its definition."""

from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import digamma

from tests.stats.definitions import close
from twinweight.errors import InputError
from twinweight.stats import theory
from twinweight.stats.fit import fit_model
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


@pytest.mark.simulation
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
@pytest.mark.simulation
def test_gamma_moments_match_the_fitted_gammas(n, centre):
    rng = np.random.default_rng(2)
    given_ = participants(rng, (n,), centre)
    fitted = gammas(simulate(rng, *given_, 40_000))
    assert errors_off(fitted, theory.gamma_mean(*given_)).max() < ERRORS
    assert errors_off(products(fitted), theory.gamma_covariance(*given_)).max() < ERRORS


@pytest.mark.simulation
def test_the_intercepts_variance_does_not_vanish_as_printed():
    columns, variance, log_variance = participants(np.random.default_rng(3), (2500,))
    covariance = theory.gamma_covariance(columns, variance, log_variance - log_variance.mean())
    assert covariance[0, 0] == pytest.approx(np.pi**2 / (2 * 2500), rel=0.005)


def test_a_calibrated_twin_has_an_intercept_of_minus_1_27():
    log_variance = np.linspace(-1, 4, 9)
    assert theory.gamma_limit(np.exp(log_variance), log_variance) == pytest.approx([-1.2704, 1], abs=5e-5)


@pytest.mark.simulation
def test_gamma_limit_is_reached_in_large_trials():
    rng = np.random.default_rng(4)
    columns, variance, log_variance = participants(rng, (5000,), 1.0)
    rows = rng.integers(5000, size=(60, 20_000))
    fit = simulate(rng, np.moveaxis(columns[:, rows], 0, 1), variance[rows], log_variance[rows], 60)
    assert errors_off(gammas(fit), theory.gamma_limit(variance, log_variance)).max() < ERRORS


@pytest.mark.simulation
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


@pytest.mark.simulation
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


@pytest.mark.parametrize(("cells", "blocks"), [(1, [1] * 11), (50, [4, 4, 3]), (10**6, [11])])
def test_the_moments_equal_their_whole_matrix_forms_in_blocks_of_any_size(monkeypatch, cells, blocks):
    columns, variance, log_variance = participants(np.random.default_rng(7), (11,), 1.0)
    v, line = np.vstack([np.ones(11), columns]).T, np.linalg.pinv(np.column_stack([np.ones(11), log_variance]))
    maker = np.eye(11) - v @ np.linalg.pinv(v)
    covariance = maker * variance @ maker
    squares, log_chi2_mean = np.diag(covariance), digamma(0.5) + np.log(2)
    logs = 2 * np.arcsin(covariance / np.sqrt(np.outer(squares, squares))) ** 2
    expected = (covariance, squares, 2 * covariance**2, np.log(squares) + log_chi2_mean, logs)
    for found, matrix in zip(astuple(theory.residual_moments(columns, variance)), expected, strict=True):
        assert found == close(matrix)
    assert theory.gamma_mean(columns, variance, log_variance) == close(line @ expected[3])

    assert theory.gamma_covariance(columns, variance, log_variance) == close(line @ logs @ line.T)

    sizes, block = [], theory._Residuals.covariance
    monkeypatch.setattr(theory, "_BLOCK_CELLS", cells)
    monkeypatch.setattr(theory._Residuals, "covariance", lambda *given: sizes.append(len(b := block(*given))) or b)
    assert theory.gamma_covariance(columns, variance, log_variance) == close(line @ logs @ line.T)
    assert sizes == blocks


def test_the_two_residuals_of_a_pair_are_perfectly_correlated():
    for variance in np.random.default_rng(8).lognormal(size=(10, 4)):
        moments = theory.residual_moments([0, 0, 1, 1], variance)
        assert moments.log_squares_covariance == close(np.kron(np.eye(2), np.ones((2, 2))) * np.pi**2 / 2, rel=1e-6)


def test_with_one_degree_of_freedom_all_residuals_are_perfectly_correlated():
    for variance in np.random.default_rng(8).lognormal(size=(10, 4)):
        moments = theory.residual_moments([[0, 0, 1, 1], [0, 1, 0, 2]], variance)
        assert moments.log_squares_covariance == close(np.full((4, 4), np.pi**2 / 2), rel=1e-6)


def test_the_variance_reductions_equal_their_definitions_even_with_a_zero_square():
    columns, variance, log_variance = participants(np.random.default_rng(9), (20,))
    v, fitted, variance[0] = np.vstack([np.ones(20), columns]).T, np.exp(log_variance), 0
    plain, weighted = (
        (bread := np.linalg.inv(v.T / g @ v / 20)) @ (v.T * variance / g**2 @ v / 20) @ bread for g in (1, fitted)
    )
    found = theory.asymptotic_covariances(columns, variance, 1e200 * fitted)
    assert [found.procova, found.weighted_procova] == close([plain, weighted])
    assert found.variance_reduction == close(1 - weighted[1, 1] / plain[1, 1])
    simplified = 1 - np.mean(variance / fitted**2) / (np.mean(1 / fitted) ** 2 * variance.mean())
    assert theory.simplified_variance_reduction(variance, 1e200 * fitted) == close(simplified)
    assert theory.lognormal_variance_reduction(-1.5, 0.4) == close(1 - np.exp(-0.36))
    assert theory.lognormal_variance_reduction(1, 0) == 0


def test_the_smallest_and_largest_arguments_are_taken(monkeypatch):
    assert theory.gamma_limit(np.float32([1, 4]), [False, True]) == close([digamma(0.5) + np.log(2), np.log(4)])
    assert theory.gamma_limit(np.uint8([1, 4]), [0, 1.1e-10])[1] == close(np.log(4) / 1.1e-10)
    monkeypatch.setattr(theory, "MOST_RESIDUALS", 6)
    assert theory.residual_moments(ARM, ONES).squares_mean == close([2 / 3] * 6)


@given(seed=st.integers(0, 10**6), treated=st.integers(1, 3))
def test_randomization_alone_makes_the_simplified_reduction_exact(seed, treated):
    columns, variance, log_variance = participants(np.random.default_rng(seed), (30,))
    score, variance, fitted = (np.tile(x, 1 + treated) for x in (columns[1], variance, np.exp(log_variance)))
    full = theory.asymptotic_covariances([np.arange(score.size) >= 30, score], variance, fitted)
    assert theory.simplified_variance_reduction(variance, fitted) == pytest.approx(full.variance_reduction, abs=1e-12)


ARM, ONES, RAMP = [0, 1, 0, 1, 0, 1], [1.0] * 6, [1.0, 2, 4, 3, 6, 9]
SHAPE = ": a row for each column of the design, the arm first, and an entry for each participant."
CONSTANT = "log_variance is constant, so γ₁ is not defined. Give twins whose variances differ."
REDUNDANT = " is constant or follows from the columns before it. Leave it out; the intercept is added for you."


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (
            theory.residual_moments,
            (np.arange(4001) % 2, np.ones(4001)),
            "residual_moments returns n × n matrices and takes at most 4,000 participants, not 4,001. "
            "gamma_mean and gamma_covariance take any number.",
        ),
        (
            theory.residual_moments,
            (np.transpose([ARM, RAMP]), ONES),
            "columns has shape (6, 2), but must be (p, 6)" + SHAPE,
        ),
        (theory.residual_moments, (np.empty((0, 6)), ONES), "columns has shape (0, 6), but must be (p, 6)" + SHAPE),
        (
            theory.residual_moments,
            (np.ones((1, 6, 6)), ONES),
            "columns has shape (1, 6, 6), but must be (p, 6)" + SHAPE,
        ),
        (theory.residual_moments, ([ONES, ARM], ONES), "columns[0]" + REDUNDANT),
        (
            theory.residual_moments,
            ([ARM, RAMP[:5]], ONES),
            "columns has rows of different lengths. Give an entry for each participant.",
        ),
        (
            theory.residual_moments,
            ([0, 0, 1, 0, 0, 0], ONES),
            "columns fit the participant at index 2 exactly, so that residual is zero and has no logarithm. "
            "Give more participants or fewer columns.",
        ),
        (theory.residual_moments, (ARM, [1, 1, 0, 1, 1, 1]), "variance must be positive, but is 0 at index 2."),
        (theory.gamma_mean, (ARM, ONES, ONES), CONSTANT),
        (theory.gamma_limit, ([1, 2], [0, 1e-10]), CONSTANT),
        (
            theory.gamma_covariance,
            (ARM, ONES, RAMP[:4]),
            "log_variance has shape (4,). Give one number for each of 6 participants.",
        ),
        (
            theory.gamma_limit,
            (ONES, [np.nan, *RAMP[1:]]),
            "log_variance holds a missing or infinite value. Leave that participant out of every argument.",
        ),
        (theory.gamma_limit, (["1", "2"], [1, 2]), "variance must hold real numbers only, with none missing."),
        (
            theory.gamma_limit,
            (2.0, 1.0),
            "variance has shape (). Give one number for each of two or more participants.",
        ),
        (
            theory.gamma_limit,
            ([2.0], [1.0]),
            "variance has shape (1,). Give one number for each of two or more participants.",
        ),
        (
            theory.gamma_limit,
            ([ONES], ONES),
            "variance has shape (1, 6). Give one number for each of two or more participants.",
        ),
        (theory.lognormal_variance_reduction, (np.inf, 1), "gamma1 must be a finite number, not inf."),
        *(
            (
                theory.lognormal_variance_reduction,
                (1, sd),
                f"log_variance_sd must be a finite number, zero or more, not {sd}.",
            )
            for sd in (-0.1, np.inf)
        ),
        *(
            (function, arguments, message)
            for function in (
                lambda *rest: theory.asymptotic_covariances(ARM, *rest),
                theory.simplified_variance_reduction,
            )
            for arguments, message in [
                ((ONES, [-1.0] * 6), "fitted_variance must be positive, but is -1 at index 0."),
                ((ONES, RAMP[:4]), "fitted_variance has shape (4,). Give one number for each of 6 participants."),
                (([0.0] * 6, ONES), "variance must be positive, but is 0 at index 0."),
            ]
        ),
    ],
)
def test_bad_arguments_are_refused_by_name(function, arguments, message):
    with pytest.raises(InputError) as caught:
        function(*arguments)
    assert str(caught.value) == message
