from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from tests.stats.definitions import close, random_trial, regress
from twinweight.stats import imputation
from twinweight.stats.imputation import ImputationError, impute
from twinweight.stats.trial import Trial


def blank(values, rows):
    values = values.copy()
    values[rows] = np.nan
    return values


def draws_of(trial, earlier=(), weights=None, imputations=3, seed=1):
    weights = np.ones(trial.n) if weights is None else weights
    return impute(trial, np.reshape(earlier, (-1, trial.n)), weights, imputations, seed).at(range(imputations))


def predictive(columns, y, q, fitted, row):
    """Student's t: the posterior predictive distribution under a flat prior in the coefficients and log σ²."""
    v = np.column_stack([np.ones(len(y)), *columns])
    fit = regress(v[fitted], y[fitted], q[fitted])
    variance = fit.q @ fit.e**2 / fit.df * (1 / q[row] + v[row] @ fit.bread @ v[row])
    return SimpleNamespace(df=fit.df, mean=v[row] @ fit.beta, scale=np.sqrt(variance), beta=fit.beta)


def test_imputed_outcomes_follow_their_own_arm_s_weighted_posterior():
    whole = random_trial(n=40, treatments=2, covariates=1)
    q, earlier = np.exp(-whole.log_variance), whole.outcome + np.random.default_rng(2).standard_normal(40)
    missing = [*np.flatnonzero(whole.arm == 0)[:9], *np.flatnonzero(whole.arm == 2)[:2]]
    trial = replace(whole, outcome=blank(5 * whole.outcome, missing))
    draws, seen = draws_of(trial, [earlier], q, 4000), ~np.isnan(trial.outcome)
    assert draws.shape == (4000, 40) and (draws[:, seen] == trial.outcome[seen]).all()
    for row in missing:
        t = predictive(
            [*trial.covariates, trial.score, earlier], trial.outcome, q, seen & (trial.arm == trial.arm[row]), row
        )
        assert stats.ks_1samp((draws[:, row] - t.mean) / t.scale, stats.t.cdf, (t.df,), method="asymp").pvalue > 1e-4


def test_an_early_dropout_carries_the_uncertainty_of_each_visit_forward():
    rng = np.random.default_rng(3)
    m, first, second = rng.standard_normal((3, 30))
    q = rng.lognormal(size=30)
    first = 4 + m + first / np.sqrt(q)
    second = first - 2 * m + second / np.sqrt(q)
    trial = Trial(blank(second, slice(6)), np.zeros(30, int), score=m)
    draws = draws_of(trial, [blank(first, 0)], q, 5000)[:, 0]
    one = predictive([m], first, q, slice(1, None), 0)
    firsts = one.mean + one.scale * rng.standard_t(one.df, 5000)
    v = np.column_stack([np.ones(5000), np.full(5000, m[0]), firsts])
    two = regress(np.column_stack([np.ones(30), m, first])[6:], second[6:], q[6:])
    scale = np.sqrt(two.q @ two.e**2 / two.df * (1 / q[0] + np.sum(v @ two.bread * v, axis=1)))
    assert stats.ks_2samp(draws, v @ two.beta + scale * rng.standard_t(two.df, 5000), method="asymp").pvalue > 1e-4


def test_gaps_that_depend_on_the_later_visit_do_not_bias_the_imputations():
    # All but participant 0 have an outcome, so the likelihood factors as outcome × (visit given outcome).
    rng, n = np.random.default_rng(4), 150
    q = rng.uniform(0.5, 2, n)
    y, noise = rng.standard_normal((2, n)) / np.sqrt(q)
    visit = blank(y + 0.7 * noise, y > 0.6)
    complete = ~np.isnan(visit) & (np.arange(n) > 0)
    margin = regress(np.ones((n - 1, 1)), y[1:], q[1:])
    line = regress(np.column_stack([np.ones(n), y])[complete], visit[complete], q[complete])
    variance, scatter = (np.mean(fit.q * fit.e**2) for fit in (margin, line))
    gain = line.beta[1] * variance / (line.beta[1] ** 2 * variance + scatter)
    at = line.beta @ [1, margin.beta[0]]
    visit[0], q[0] = at + 3, 0.1
    draws = draws_of(Trial(blank(y, 0), np.zeros(n, int)), [visit], q, 400)[:, 0]
    assert abs(draws.mean() - (margin.beta[0] + 3 * gain)) < 4 * draws.std() / np.sqrt(400)


@pytest.mark.parametrize("z", [0.0, 1.0])
@pytest.mark.parametrize("gap", [0, 1])
@pytest.mark.parametrize("last", [2, 3])
def test_a_gap_is_drawn_from_its_normal_distribution_given_the_other_visits(last, gap, z):
    rng, variances = np.random.default_rng(5), np.array([0.5, 2.0, 3.0, 0.7])
    x, q, values = rng.standard_normal((2, 20)), rng.lognormal(size=20), rng.standard_normal((4, 20))
    level, on_x, on_earlier = rng.standard_normal(4), rng.standard_normal((4, 2)), np.tril(rng.normal(size=(4, 4)), -1)
    regressions = [
        imputation._Regression(np.r_[level[j], on_x[j], on_earlier[j, :j]][None], np.zeros(2 + j), variances[[j]])
        for j in range(4)
    ]
    arm = imputation._arm(0, x, blank(values, ([gap, *range(last + 1, 4)], 7)), q)
    filled = values[None].copy()
    imputation._draw_gaps(arm, filled, regressions, SimpleNamespace(standard_normal=lambda shape: np.full(shape, z)))

    total = np.linalg.inv(np.eye(4) - on_earlier)
    mean, joint = total @ (level + on_x @ x[:, 7]), total * variances @ total.T / q[7]
    seen = [visit for visit in range(last + 1) if visit != gap]
    gain = np.linalg.solve(joint[np.ix_(seen, seen)], joint[seen, gap])
    values[gap, 7] = (
        mean[gap] + gain @ (values[seen, 7] - mean[seen]) + z * np.sqrt(joint[gap, gap] - gain @ joint[seen, gap])
    )
    assert filled[0] == close(values)


@pytest.mark.parametrize(("gaps", "rounds"), [(0, 0), (1, 10), (50, 20), (90, 132), (95, 200), (100, 200)])
def test_a_chain_runs_until_a_millionth_of_its_start_is_left(gaps, rounds):
    visits = np.ones((3, 120))
    visits[2, 100:] = visits[0, : min(gaps, 60)] = visits[1, 60 : max(gaps, 60)] = np.nan
    assert imputation._rounds(imputation._arm(0, np.empty((0, 120)), visits, np.ones(120))) == rounds


def test_gaps_that_nearly_determine_each_other_do_not_widen_the_imputations():
    # Values are missing at random, so the complete cases estimate the outcome's spread given both visits.
    first, step, noise = np.random.default_rng(9).standard_normal((3, 400))
    visits, y = np.array([first, first + 0.1 * step]), first + 0.3 * noise
    complete = regress(np.column_stack([np.ones(400), *visits])[180:], y[180:], np.ones(220))
    trial = Trial(blank(y, slice(80, 180)), np.zeros(400, int))
    draws = draws_of(trial, blank(visits, np.s_[:, :80]), imputations=20)[:, 80:180]
    assert np.sqrt(draws.var(axis=0, ddof=1).mean()) == pytest.approx(complete.e.std(), rel=0.1)


def test_a_seed_gives_the_same_draws_in_every_release():
    y = np.r_[np.nan, np.random.default_rng(6).standard_normal(999)]
    trial = Trial(y, np.zeros(1000, int), covariates=np.ones((2, 1000)))
    expected = []
    for size, child in zip([50, 2], np.random.SeedSequence([8, 3]).spawn(2), strict=True):
        rng = np.random.default_rng(child)
        sigma = np.sqrt(y[1:].var() * 999 / rng.chisquare(998, size))
        expected += list(y[1:].mean() + sigma * (rng.standard_normal(size) / np.sqrt(999) + rng.standard_normal(size)))
    assert draws_of(trial, imputations=52, seed=8)[:, 0] == close(expected)


def refusal(trial, earlier=()):
    with pytest.raises(ImputationError) as caught:
        draws_of(trial, earlier)
    return caught.value.arm, caught.value.visit, str(caught.value)


def test_each_regression_needs_three_more_values_than_columns():
    trial, earlier = random_trial(covariates=1), np.random.default_rng(7).standard_normal(60)
    treated = np.flatnonzero(trial.arm == 1)
    enough = replace(trial, outcome=blank(trial.outcome, treated[7:]))
    assert np.isfinite(draws_of(enough, [earlier])).all()
    too_few = replace(trial, outcome=blank(trial.outcome, treated[6:]))
    assert refusal(too_few, [earlier]) == (1, 1, "it has 6 observed values and needs 7")
    assert refusal(enough, [blank(earlier, treated[5:])]) == (1, 0, "it has 5 observed values and needs 6")
    assert np.isfinite(draws_of(enough, [blank(earlier, trial.arm == 0)])).all()  # control needs no imputing


def test_collinear_or_exact_predictors_are_refused_with_their_arm_and_visit():
    trial = random_trial()
    row = np.flatnonzero(trial.arm == 1)[0]
    trial = replace(trial, outcome=blank(trial.outcome, row))
    lone_level = replace(trial, covariates=np.eye(60)[[row]])
    assert refusal(lone_level) == (1, 0, "its predictors are collinear among those who have a value")
    assert refusal(trial, [2 * trial.outcome]) == (1, 1, "its predictors determine it exactly")
