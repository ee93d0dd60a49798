import math

import numpy as np
import pytest
from scipy import stats

from twinweight.errors import InputError
from twinweight.simulation.normals import normals
from twinweight.simulation.scenario import Scenario


def drawn(scenario, trials=400):
    trial = scenario.draw(trials, np.random.default_rng(1))
    arm = np.broadcast_to(trial.arm, trial.outcome.shape)
    return trial.outcome.ravel(), arm.ravel(), trial.score.ravel(), trial.log_variance.ravel()


def assert_line(response, columns, expected):
    """Least squares recovers `expected` within four robust standard errors. Returns the residuals."""
    design = np.column_stack([np.ones_like(response), *columns])
    loadings = np.linalg.pinv(design)
    residuals = response - design @ (loadings @ response)
    assert np.all(np.abs(loadings @ response - expected) < 4 * np.sqrt(loadings**2 @ residuals**2))
    return residuals


def test_normals_are_normal_into_the_tails_and_independent_in_pairs():
    first, second = normals(np.random.default_rng(1), 2, 1_000_000)
    edges = np.array([-np.inf, *np.arange(-4, 4.1, 0.25), np.inf])
    for half in (first, second):
        assert stats.chisquare(np.histogram(half, edges)[0], half.size * np.diff(stats.norm.cdf(edges))).pvalue > 1e-3
    deciles = np.linspace(0, 1, 11)
    cells = np.histogram2d(stats.norm.cdf(first), stats.norm.cdf(second), [deciles, deciles])[0]
    assert stats.chisquare(cells.ravel()).pvalue > 1e-3
    assert np.unique(normals(np.random.default_rng(1), 3, 5)).size == 15


@pytest.mark.parametrize("bits", [np.random.SFC64, np.random.PCG64, np.random.MT19937])
def test_normals_take_the_generator_s_own_uniforms_whatever_was_drawn_before(bits):
    rng, plain = np.random.Generator(bits(1)), np.random.Generator(bits(1))
    for pairs in (100, 3, 100, 5, 100):  # an odd count leaves half a word for the next draw
        radius = np.sqrt(-2 * np.log(1 - plain.random(pairs)))
        angle = plain.random(pairs, dtype=np.float32) * np.float32(2 * np.pi)
        np.testing.assert_array_equal(normals(rng, 2, pairs), [radius * np.cos(angle), radius * np.sin(angle)])


@pytest.mark.parametrize(("setting", "gamma0", "psi_squared"), [(1, -1.75, 4 - 1.2**2 / 2), (2, 0, 0), (3, 0, 1)])
def test_the_settings_are_the_papers(setting, gamma0, psi_squared):
    scenario = Scenario.of_setting(setting, n=50, gamma1=1.2)
    assert (scenario.gamma0, scenario.psi_squared) == pytest.approx((gamma0, psi_squared))
    assert (scenario.beta2, scenario.gamma2, scenario.tau2_squared) == (0.4, 0, 0.5)
    assert Scenario.of_setting(setting, n=50, gamma1=3, gamma0=2, psi_squared=0.5).psi_squared == 0.5


@pytest.mark.parametrize(("n", "share", "treated"), [(50, 0.5, 25), (51, 0.5, 25), (90, 2 / 3, 60), (100, 0.29, 29)])
def test_allocation_is_exact(n, share, treated):
    assert Scenario(n=n, treated_share=share).draw(1, np.random.default_rng(1)).arm.sum() == treated


def test_every_parameter_of_the_papers_model_acts():
    y, w, m, v = drawn(
        Scenario(
            n=500, beta0=3, beta1=-1, beta2=0.7, gamma0=-0.5, gamma1=0.8, gamma2=0.5,
            tau1_squared=4, tau2_squared=0.3, tau3_squared=2, psi_squared=0.25,
        )
    )  # fmt: skip
    assert (m.var(), v.var()) == pytest.approx((4, 0.3), rel=0.015)
    assert_line(y, [w, m], [3, -1, 0.7])
    log_chi2_mean = -np.euler_gamma - math.log(2)
    left = assert_line(np.log((y - 3 + w - 0.7 * m) ** 2), [v], [-0.5 + log_chi2_mean, 0.8])
    assert left.var() == pytest.approx(math.pi**2 / 2 + 0.5**2 * 2 + 0.25, rel=0.02)


@pytest.mark.parametrize(
    ("options", "law"),
    [
        ({}, stats.norm()),
        ({"errors": "t", "error_df": 3}, stats.t(3, scale=3**-0.5)),
        ({"errors": "skewed"}, stats.expon(-1)),
        ({"errors": "skewed", "error_skewness": -1}, stats.pearson3(-1)),
    ],
)
def test_errors_follow_their_law_with_unit_variance(options, law):
    assert law.stats() == pytest.approx((0, 1))
    assert stats.kstest(drawn(Scenario(n=100, beta2=0, **options))[0], law.cdf).pvalue > 1e-3


def test_a_varying_effect_averages_to_beta1():
    y, w, m, v = drawn(
        Scenario(n=500, beta1=1, score_mean=5, effect_by_score=-0.3, effect_by_log_variance=0.2, effect_sd=2)
    )
    left = assert_line(y, [w, m, w * (m - 5), w * v], [0, 1, 0.4, -0.3, 0.2])
    assert (left[w == 0].var(), left[w == 1].var()) == pytest.approx((1, 5), rel=0.02)


def test_lognormal_scores_have_the_stated_moments_and_correlation():
    _, _, m, v = drawn(Scenario(n=500, scores="lognormal", score_mean=6, tau1_squared=9, score_correlation=0.8))
    assert (m.mean(), m.var(), v.var(), np.corrcoef(np.log(m), v)[0, 1]) == pytest.approx((6, 9, 0.5, 0.8), rel=0.03)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n", 3), ("n", 50.5), ("n", True), ("n", 10**9), ("beta1", math.nan), ("beta2", math.inf), ("beta0", "1"),
        ("beta0", 10**400), ("gamma1", 3), ("gamma0", 500), ("gamma2", 40), ("tau1_squared", 0), ("tau2_squared", -1),
        ("tau3_squared", -1), ("psi_squared", -0.1), ("effect_sd", -1), ("treated_share", 1), ("treated_share", 0.01),
        ("errors", "cauchy"), ("error_df", 2), ("error_df", 8), ("error_skewness", 1), ("scores", "uniform"),
        ("score_correlation", 1.1),
    ],
)  # fmt: skip
def test_impossible_parameters_are_refused_by_name(name, value):
    with pytest.raises(InputError, match=rf"\b{name}\b"):
        Scenario.of_setting(1, **{"n": 50, name: value})


def test_all_problems_are_listed_at_once():
    with pytest.raises(InputError) as refusal:
        Scenario(n=50, scores="lognormal", psi_squared=-1)
    assert [problem.split()[0] for problem in refusal.value.problems] == ["psi_squared", "score_mean"]
