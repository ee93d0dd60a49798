import numpy as np
import pytest
import statsmodels.api as sm

from tests.stats.definitions import close, orthonormal
from twinweight.stats.least_squares import least_squares

A, B, C = orthonormal(40, 3)
WEIGHTS = [None, np.full(40, 1e-6), np.full(40, 1e6)]


def problem(seed=1, n=30):
    rng = np.random.default_rng(seed)
    return 4 + rng.standard_normal((3, n)), 7 + 3 * rng.standard_normal(n), rng.lognormal(size=n)


def test_longley_s_coefficients_are_nist_s():
    data = sm.datasets.longley.load_pandas()
    fit = least_squares(data.exog.to_numpy().T, data.endog.to_numpy())
    assert fit.coefficients[[1, 6]] == close([15.0618722713733, 1829.15146461355], rel=1e-11)


@pytest.mark.parametrize("weighted", [False, True])
def test_every_part_of_a_fit_is_statsmodels(weighted):
    columns, y, q = problem()
    v = sm.add_constant(columns.T - columns.mean(axis=1))
    fit, expected = least_squares(columns, y, q if weighted else None), sm.WLS(y, v, q if weighted else 1.0).fit()
    assert (fit.n, fit.df) == (30, 26)
    assert fit.coefficients == close(expected.params)
    assert fit.centre == close(columns.mean(axis=1))
    assert fit.residuals == close(expected.resid)
    assert fit.scaled_residuals == close(expected.wresid)
    assert fit.inverse_triangle @ fit.inverse_triangle.T == close(expected.normalized_cov_params)
    assert fit.leverage == close(np.diag(expected.model.wexog @ expected.model.pinv_wexog))
    assert [fit.total_squares, fit.residual_squares] == close([expected.centered_tss, expected.ssr])
    assert fit.r_squared == close(expected.rsquared)
    assert not fit.perfect and not fit.aliased.any()


@pytest.mark.parametrize("batched", [(0,), (1,), (2,), (0, 1, 2)])
def test_a_batch_of_columns_outcomes_or_weights_equals_its_fits_one_by_one(batched):
    problems = [[problem(seed if part in batched else 0)[part] for part in range(3)] for seed in range(6)]
    stacks = [np.array(part) for part in zip(*problems, strict=True)]
    fit = least_squares(*(s.reshape(2, 3, *s.shape[1:]) if i in batched else s[0] for i, s in enumerate(stacks)))
    assert (fit.n, fit.df) == (30, 26)
    last = least_squares(*problems[-1])
    for name in ("coefficients", "residuals", "r_squared", "perfect"):
        assert getattr(fit, name)[1, 2] == close(getattr(last, name))
    assert np.broadcast_to(fit.leverage, (2, 3, 30))[1, 2] == close(last.leverage)


def test_each_outcome_of_a_batch_is_centred_at_its_own_mean():
    fit = least_squares(A[None], np.array([A + B, np.full(40, 1e16)]))
    assert fit.perfect.tolist() == [False, True] and fit.residuals[0] == close(B)


def test_a_redundant_column_gets_zero_and_leaves_the_others_alone():
    fit = least_squares(np.array([A, 3 * A + 1, B]), 5 + 2 * A - B + C)
    assert fit.aliased.tolist() == [False, False, True, False]
    assert fit.coefficients == close([5, 2, 0, -1])
    assert not fit.basis[2].any()
    assert fit.residuals == close(C)


def test_the_basis_stays_orthonormal_when_columns_are_nearly_collinear():
    basis = least_squares(np.array([A, A + 1e-6 * B, A + 1e-6 * C]), C).basis
    assert basis @ basis.T == close(np.eye(4), absolute=1e-14)


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize(("factor", "refused"), [(0.9, True), (1.1, False)])
def test_the_thresholds_hold_in_any_units(factor, refused, unit, weights):
    collinear = least_squares(unit * np.array([A, A + factor * 1e-7 * B]), C, weights)
    assert collinear.aliased.tolist() == [False, False, refused]
    assert least_squares(A[None], unit * (A + factor * 1e-10 * B), weights).perfect == refused
    rounding = unit * (1 + factor * 1e-14 * np.sqrt(40) * B)
    assert least_squares(np.array([A, rounding, C]), C, weights).aliased.tolist() == [False, False, refused, False]
    assert least_squares(A[None], rounding, weights).perfect == refused


def test_zeros_are_a_constant_column_and_a_perfectly_fitted_outcome():
    with np.errstate(all="raise"):
        fit = least_squares(np.zeros((1, 40)), np.zeros(40))
        assert fit.aliased.tolist() == [False, True] and fit.perfect and fit.r_squared == 0


def test_r_squared_does_not_depend_on_units():
    assert least_squares(A[None], 1e-3 * (A + 2 * B)).r_squared == close(0.2)
