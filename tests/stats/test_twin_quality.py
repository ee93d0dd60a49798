from dataclasses import astuple

import numpy as np
import pytest
import statsmodels.api as sm

from tests.stats.definitions import close
from twinweight.stats.fit import fit_model
from twinweight.stats.options import Model, Weighting
from twinweight.stats.trial import Trial
from twinweight.stats.twin_quality import quality, twin_quality


def controls(rng, shape, gamma1=1.0, related=0.0):
    """The paper's setting 2. With `related`, the variance follows the mean and the twin's mean is bent."""
    mean, other, noise = rng.standard_normal((3, *shape))
    log_variance = np.sqrt(0.5) * (related * mean + np.sqrt(1 - related**2) * other)
    outcome = mean + 0.4 * related * mean**2 + np.exp(gamma1 * log_variance / 2) * noise
    return outcome, mean, log_variance


def test_figures_match_their_definitions():
    outcome, mean, log_variance = controls(np.random.default_rng(1), (300,), related=0.5)
    found = twin_quality(outcome, mean, np.exp(log_variance), draws=50)

    design = sm.add_constant(mean)
    plain = sm.OLS(outcome, design).fit()
    gamma1 = np.polyfit(log_variance, np.log(plain.resid**2), 1)[0]
    q = np.exp(-gamma1 * log_variance)
    scaled = sm.OLS(outcome * np.sqrt(q), design * np.sqrt(q)[:, None]).fit()
    meat = np.mean(q * scaled.resid**2 / (1 - scaled.get_influence().hat_matrix_diag))
    eta = 1 - meat / q.mean() ** 2 / np.mean(plain.resid**2 / (1 - plain.get_influence().hat_matrix_diag))
    rho = np.corrcoef(outcome, mean)[0, 1]
    expected = {
        "sd": outcome.std(ddof=1),
        "correlation": rho,
        "gamma1": gamma1,
        "log_variance_sd": log_variance.std(ddof=1),
        "adjusting": rho**2,
        "weighting": eta,
        "combined": 1 - (1 - rho**2) * (1 - eta),
    }
    assert {name: getattr(found, name).estimate for name in expected} == pytest.approx(expected, rel=1e-10)


@pytest.mark.simulation
def test_weighting_follows_the_corrected_formula_and_not_the_printed_one():
    figures = quality(*controls(np.random.default_rng(2), (200_000,)), Weighting())
    assert figures.weighting == pytest.approx(1 - np.exp(-0.5), abs=0.01)


@pytest.mark.simulation
def test_weighting_predicts_simulated_trials_when_the_variance_follows_the_mean():
    rng = np.random.default_rng(3)
    expected = quality(*controls(rng, (200_000,), related=0.8), Weighting()).weighting
    outcome, mean, log_variance = controls(rng, (2000, 400), related=0.8)
    trials = Trial(outcome, np.arange(400) % 2, score=mean, log_variance=log_variance)
    plain, weighted = (fit_model(trials, Model(name, "HC1")).effect.var() for name in ("procova", "weighted_procova"))
    assert 1 - weighted / plain == pytest.approx(expected, abs=0.06)  # 2.5 Monte Carlo standard errors


@pytest.mark.simulation
def test_intervals_cover_the_truth():
    rng = np.random.default_rng(4)
    truth = {"gamma1": 1.0, "weighting": 1 - np.exp(-0.5), "correlation": (1 + np.exp(0.25)) ** -0.5}
    covered = dict.fromkeys(truth, 0)
    for seed in range(60):
        outcome, mean, log_variance = controls(rng, (300,))
        found = twin_quality(outcome, mean, np.exp(log_variance), draws=200, seed=seed)
        for name, value in truth.items():
            covered[name] += getattr(found, name).low <= value <= getattr(found, name).high
    assert min(covered.values()) >= 51  # the 0.1% quantile at a coverage of 95%


@pytest.mark.parametrize("variance", [None, np.full(50, 2.5)])
def test_a_constant_variance_gains_exactly_nothing(variance):
    outcome, mean, _ = controls(np.random.default_rng(5), (50,))
    found = twin_quality(outcome, -mean, variance, draws=30)
    assert found.correlation.estimate < 0
    assert not np.any([found.draws.gamma1, found.draws.weighting, found.draws.log_variance_sd])


def test_a_constant_or_perfect_mean_gives_finite_figures():
    outcome, _, log_variance = controls(np.random.default_rng(6), (50,))
    assert twin_quality(outcome, np.full(50, 0.1), np.exp(log_variance), draws=30).correlation.high < 1e-7
    perfect = twin_quality(outcome, outcome, np.exp(log_variance), draws=30)
    assert (perfect.adjusting.low, perfect.weighting.high) == (pytest.approx(1), 0)
    assert not perfect.draws.gamma1.any()


def test_intervals_are_percentiles_of_seeded_resamples_under_the_given_rule():
    outcome, mean, log_variance = controls(np.random.default_rng(7), (20,))
    rule = Weighting(residual_floor=0.5)
    found = twin_quality(outcome, mean, np.exp(log_variance), rule=rule, draws=41, seed=3)
    resamples = np.random.default_rng(np.random.SeedSequence([3]).spawn(1)[0]).integers(20, size=(41, 20))
    expected = np.array([astuple(quality(outcome[rows], mean[rows], log_variance[rows], rule)) for rows in resamples])
    assert found.n == 20 and np.transpose(astuple(found.draws)) == close(expected)
    assert [found.weighting.low, found.weighting.high] == close(np.sort(expected[:, 5])[[1, 39]])
    assert found.gamma1.estimate != twin_quality(outcome, mean, np.exp(log_variance), draws=2).gamma1.estimate


def test_the_default_is_2000_draws_from_seed_1():
    outcome, mean, _ = controls(np.random.default_rng(8), (20,))
    resamples = np.random.default_rng(np.random.SeedSequence([1]).spawn(1)[0]).integers(20, size=(2000, 20))
    assert twin_quality(outcome, mean).draws.sd == close(outcome[resamples].std(axis=1, ddof=1))


LENGTHS = "outcome, mean and variance need one length, of at least 20"
VALUES = "outcomes and means must be finite, and variances finite and positive"


@pytest.mark.parametrize(
    ("n", "variance", "message"),
    [(30, np.zeros(30), VALUES), (30, np.full(30, np.inf), VALUES), (30, np.ones(29), LENGTHS), (19, None, LENGTHS)],
)
def test_unusable_arrays_are_refused(n, variance, message):
    with pytest.raises(ValueError, match=f"^{message}$"):
        twin_quality(np.arange(float(n)), np.ones(n), variance)
