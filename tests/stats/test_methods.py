"""A method is a row of the table, and a route that does not know it declines."""

import re
from dataclasses import replace

import numpy as np
import pytest

from tests.stats.definitions import close, design_matrix, random_trial, regress, sandwich
from twinweight.resources import PACKAGE
from twinweight.simulation import two_arms
from twinweight.stats import refits, resampling, weighted
from twinweight.stats.arrays import in_threads, seeded_blocks
from twinweight.stats.fit import fit_model
from twinweight.stats.least_squares import least_squares
from twinweight.stats.methods import METHODS, WEIGHTED, methods_for
from twinweight.stats.options import Model, Test, Weighting


@pytest.fixture
def fifth(monkeypatch):
    """Weights of 1 / s², with no variance model."""
    row = replace(WEIGHTED, name="fifth", weights="inverse", automatic=False)
    monkeypatch.setitem(METHODS, row.name, row)
    monkeypatch.setitem(weighted.WEIGHTS, "inverse", lambda x, y, _, log, __: (least_squares(x, y, np.exp(-log)), None))
    return Model("fifth", "HC3")


def test_a_new_row_is_fitted_only_when_named(fifth):
    trial = random_trial()
    assert "fifth" not in methods_for(trial.inputs) and methods_for(trial.inputs, "fifth")[-1] == "fifth"
    found, expected = fit_model(trial, fifth), regress(design_matrix(trial), trial.outcome, np.exp(-trial.log_variance))
    assert [*found.effects.estimate, *found.effects.variance] == close(
        [expected.beta[1], sandwich(expected, "HC3")[1, 1]]
    )


def test_a_new_row_is_resampled_as_itself(fifth, monkeypatch):
    fitted = []
    monkeypatch.setattr(resampling, "fit_model", lambda trial, model: fitted.append(model) or fit_model(trial, model))
    resampling.randomization_test(random_trial(), np.zeros(60, int), fifth, Test(0.1), 1, 19, 1)
    assert fitted == [fifth, fifth]


@pytest.mark.parametrize("covers", [refits.covers, two_arms.covers])
def test_a_quick_route_declines_what_it_does_not_list(fifth, covers):
    paper = Model(WEIGHTED.name, "HC1")
    assert covers(paper) and covers(replace(paper, weighting=Weighting(residual_floor=0.1)))
    others = [fifth, replace(paper, interactions=True), replace(paper, weighting=Weighting(iterations=2))]
    assert not any(map(covers, [*others, replace(paper, kind="logistic")]))


@pytest.mark.parametrize("names", [("procova", "HC4"), ("bayesian", "HC1")])
def test_an_unknown_name_is_never_taken_for_another(names):
    with pytest.raises(ValueError, match="there is no method"):
        Model(*names)


def test_no_module_compares_a_methods_name():
    compared = re.compile(rf"""(==|!=|\bin\b) \(?["']({"|".join(METHODS)})["']""")
    assert [path.name for path in PACKAGE.rglob("*.py") if compared.search(path.read_text("utf-8"))] == []


def test_threads_give_each_blocks_result_in_order():
    alone, shared = (
        np.concatenate(list(in_threads(lambda size, rng: rng.random(size), seeded_blocks(500, 9_000, 1), cores)))
        for cores in (1, 3)
    )
    assert len(alone) == 500 and alone.tolist() == shared.tolist()
