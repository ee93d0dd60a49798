from dataclasses import fields

import numpy as np
import pytest
from scipy.stats import chi2, linregress

from tests.stats.definitions import close, design_matrix, random_trial, regress, weighted_procova
from twinweight.stats import skedastic, weighted
from twinweight.stats.least_squares import least_squares
from twinweight.stats.options import Weighting
from twinweight.stats.weighted import fit_weighted_procova

KINDS = ("log_ols", "gamma_glm")


def problem(seed=1, **options):
    trial = random_trial(seed, **options)
    return design_matrix(trial), trial.outcome, trial.log_variance


def run(v, y, log_variance, **rule):
    columns = v.mT[..., 1:, :]
    return fit_weighted_procova(columns, y, least_squares(columns, y), log_variance, Weighting(**rule))


def flat_intercept(e, kind):
    return np.log(np.mean(e**2)) if kind == "gamma_glm" else np.mean(np.log(e**2))


def first_problem(wanted, rounds, **options):
    """The first seeded problem whose slopes, by the definition, are of the wanted kind."""
    problems = (problem(seed, **options) for seed in range(200))
    return next(given for given in problems if wanted(weighted_procova(*given, rounds)[1][:, 1]))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("rounds", "floor"), [(1, 1e-6), (1, 0.3), (3, 0.3)])
def test_rounds_follow_the_definition(kind, rounds, floor):
    v, y, log_variance = problem()
    expected, gammas = weighted_procova(v, y, log_variance, rounds, kind=kind, floor=floor)
    fit, used = run(v, y, log_variance, iterations=rounds, skedastic_fit=kind, residual_floor=floor)
    assert fit.coefficients[1:] == close(expected.beta[1:])
    assert used.q == close(expected.q)
    assert [used.gamma0, used.gamma1, used.first_gamma1] == close([*gammas[-1], gammas[0, 1]])
    assert used.last_change == close(abs(np.diff([0, *gammas[:, 1]])[-1]))
    squares = regress(v, y).e ** 2
    least = floor**2 * squares.mean()
    assert used.floored == np.sum(squares < least)
    assert used.r_squared == close(linregress(log_variance, np.log(np.maximum(squares, least))).rvalue ** 2)
    flags = [used.converged, used.constant, used.failed_pretest, used.dropped_negative]
    assert flags == [True, False, False, False] and {flag.dtype for flag in flags} == {np.dtype(bool)}


@pytest.mark.parametrize("kind", KINDS)
def test_the_pretest_sets_the_weights_aside_only_above_its_level(kind):
    v, y, log_variance = problem(gamma1=0.5)
    plain, gamma1 = regress(v, y), weighted_procova(v, y, log_variance, kind=kind)[1][0, 1]
    p = chi2.sf(60 * linregress(log_variance, np.log(plain.e**2)).rvalue ** 2, 1)
    fit, used = run(v, y, log_variance, skedastic_fit=kind, pretest_alpha=0.999 * p, iterations=3)
    assert used.failed_pretest and used.converged and (used.q == 1).all()
    assert fit.coefficients[1:] == close(plain.beta[1:])
    assert [used.pretest_p, used.gamma1, used.first_gamma1, used.last_change] == close([p, 0, gamma1, 0])
    assert used.gamma0 == close(flat_intercept(plain.e, kind))
    _, used = run(v, y, log_variance, skedastic_fit=kind, pretest_alpha=float(used.pretest_p))
    assert not used.failed_pretest and used.gamma1 == close(gamma1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_negative_slope_is_kept_unless_the_plan_sets_it_aside(kind):
    given = problem(gamma1=-1)
    gamma1 = weighted_procova(*given, kind=kind)[1][0, 1]
    assert gamma1 < 0 and run(*given, skedastic_fit=kind)[1].gamma1 == close(gamma1)
    _, used = run(*given, skedastic_fit=kind, negative_slope="unweighted", iterations="converge")
    assert used.dropped_negative and used.converged and (used.q == 1).all()
    assert [used.gamma0, used.gamma1, used.first_gamma1] == close(
        [flat_intercept(regress(*given[:2]).e, kind), 0, gamma1]
    )
    assert not run(*given, negative_slope="unweighted", pretest_alpha=1e-30)[1].dropped_negative


def test_a_slope_that_turns_negative_in_a_later_round_is_set_aside_for_good():
    given = first_problem(lambda slopes: slopes[0] > 0 > slopes[1], 2, n=16, gamma1=0)
    first, gammas = weighted_procova(*given)
    assert run(*given, negative_slope="unweighted")[1].gamma1 == close(gammas[0, 1])
    _, used = run(*given, negative_slope="unweighted", iterations=3)
    assert used.dropped_negative and used.gamma1 == 0
    assert used.gamma0 == close(flat_intercept(first.e, "log_ols"))


@pytest.mark.parametrize("kind", KINDS)
def test_a_constant_variance_gives_equal_weights_and_trips_no_rule(kind):
    v, y, _ = problem()
    _, used = run(v, y, np.full(60, 0.7), skedastic_fit=kind, pretest_alpha=0.05, negative_slope="unweighted")
    assert used.constant and not used.failed_pretest and not used.dropped_negative and used.converged
    assert (used.q == 1).all() and used.gamma0 == close(flat_intercept(regress(v, y).e, kind))
    assert run(v, np.array([y, -y]), np.full(60, 0.7))[1].constant.tolist() == [True, True]


def test_converging_ends_at_a_fixed_point():
    given = problem()
    _, used = run(*given, skedastic_fit="gamma_glm", iterations="converge")
    slopes = weighted_procova(*given, 20, kind="gamma_glm")[1][:, 1]
    changes = np.abs(np.diff(slopes))
    assert used.converged and used.gamma1 == close(slopes[-1])
    assert used.last_change == close(changes[changes < 1e-11][0], absolute=1e-13)


def test_a_log_fit_that_never_settles_is_unconverged_after_200_rounds(monkeypatch):
    given, calls = problem(4, n=16), []
    assert np.ptp(weighted_procova(*given, 40)[1][-10:, 1]) > 0.1
    monkeypatch.setattr(weighted, "least_squares", lambda *arguments: calls.append(1) or least_squares(*arguments))
    assert not run(*given, iterations="converge")[1].converged
    assert len(calls) == 200


def test_an_unconverged_gamma_fit_matters_only_where_its_weights_are_used(monkeypatch):
    monkeypatch.setattr(skedastic, "_NEWTON_STEPS", 1)
    assert not run(*problem(), skedastic_fit="gamma_glm")[1].converged
    assert run(*problem(), skedastic_fit="gamma_glm", pretest_alpha=1e-30)[1].converged


@pytest.mark.parametrize(
    "rule",
    [
        {},
        {"iterations": 3, "negative_slope": "unweighted"},
        {"iterations": 2, "pretest_alpha": 0.2},
        {"iterations": "converge", "skedastic_fit": "gamma_glm", "negative_slope": "unweighted"},
    ],
)
def test_a_batch_equals_its_trials_one_by_one(rule):
    problems = [problem(seed, gamma1=gamma1) for seed, gamma1 in enumerate([1, -1, 0])]
    problems.append(first_problem(lambda slopes: slopes[0] > 0 > slopes[1], 2, gamma1=0))
    problems.append((*problem()[:2], np.ones(60)))
    fit, used = run(*(np.array(part)[None] for part in zip(*problems, strict=True)), **rule)
    for i, given in enumerate(problems):
        one_fit, one = run(*given, **rule)
        assert fit.coefficients[0, i] == close(one_fit.coefficients)
        for name in {"gamma0", *(field.name for field in fields(one))} - {"kind", "rows"}:
            np.testing.assert_allclose(getattr(used, name)[0, i], getattr(one, name), 1e-9, 1e-12, err_msg=name)
