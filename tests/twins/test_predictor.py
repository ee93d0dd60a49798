"""The plain-data functions against the libraries that fitted them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator
from sklearn.linear_model import BayesianRidge

from twinweight.twins import splines
from twinweight.twins.boosting import export_trees, fit_trees
from twinweight.twins.predictor import Spline, blend

pytestmark = pytest.mark.usefixtures("one_thread")


def sample(loss, n=500):
    rng = np.random.default_rng(1)
    columns = rng.standard_normal((4, n))
    columns[3] = columns[3] > 0
    signal = np.sin(2 * columns[0]) + columns[1] * columns[2] + columns[3]
    noise = rng.standard_normal(n)
    return columns, np.exp(signal / 2) * noise**2 if loss == "gamma" else signal + 0.3 * noise


def on_link(loss, values):
    return np.log(values) if loss == "gamma" else values


@pytest.mark.parametrize("loss", ["squared_error", "gamma"])
def test_trees_predict_as_scikit_learn_does_even_on_a_threshold(loss):
    estimator = fit_trees(*sample(loss), loss, seed=1)
    trees = export_trees(estimator)
    new = 2 * np.random.default_rng(2).standard_normal((4, 300))
    for at, tree in enumerate(trees.trees):
        new[tree.column[0], at] = tree.value[0]
    assert len(trees.trees) > 8
    assert trees(new) == pytest.approx(on_link(loss, estimator.predict(new.T)), abs=1e-12)


@pytest.mark.parametrize("loss", ["squared_error", "gamma"])
def test_splines_predict_as_scikit_learn_does(loss, monkeypatch):
    fits, export = [], splines.export_regression
    monkeypatch.setattr(splines, "export_regression", lambda *given: fits.append(given) or export(*given))
    predictor = splines.fit_splines(*sample(loss), loss, range(4))
    ((regression, terms),) = fits
    new = 2 * np.random.default_rng(2).standard_normal((4, 300))
    assert (1, 2) in [spline.columns for spline in predictor.splines]
    assert predictor(new) == pytest.approx(on_link(loss, regression.predict(splines.basis(terms, new).T)), abs=1e-12)


def test_the_ridge_penalty_is_that_of_bayesian_ridge_regression():
    columns, target = sample("squared_error", 200)
    expected = BayesianRidge(tol=1e-10).fit(columns.T, target).predict(columns.T)
    # They differ by the intercept's degree of freedom, 1 in 200 of a penalty that moves predictions by 0.1.
    assert splines.fit_linear(columns, target, "squared_error")(columns) == pytest.approx(expected, abs=2e-3)


@given(st.integers(0, 10_000), st.lists(st.integers(2, 6), min_size=1, max_size=2))
def test_a_spline_interpolates_as_scipy_does_and_is_level_outside(seed, sizes):
    rng = np.random.default_rng(seed)
    knots, values = [np.sort(rng.standard_normal(size)) for size in sizes], rng.standard_normal(sizes)
    columns = 2 * rng.standard_normal((len(sizes), 30))
    columns[0, : sizes[0]] = knots[0]
    held = np.array([np.clip(x, grid[0], grid[-1]) for x, grid in zip(columns, knots, strict=True)])
    spline = Spline(tuple(range(len(sizes))), tuple(map(tuple, knots)), tuple(values.ravel()))
    assert spline(columns) == pytest.approx(RegularGridInterpolator(knots, values)(held.T), abs=1e-10)


def test_a_blend_is_the_weighted_sum():
    columns, target = sample("squared_error")
    line = splines.fit_linear(columns, target, "squared_error")
    trees = export_trees(fit_trees(columns, target, "squared_error", 1))
    blended = blend([line, trees, line], [0.2, 0.5, 0.1], shift=3.0)
    assert blended(columns) == pytest.approx(3 + 0.3 * line(columns) + 0.5 * trees(columns))
