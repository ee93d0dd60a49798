from dataclasses import replace

import numpy as np
import pytest

from tests.stats.definitions import METHODS, batch_of, random_trial
from twinweight.stats.methods import methods_for
from twinweight.stats.options import Model
from twinweight.stats.trial import Trial, adjusters, column_names, design, width, without_redundant_covariates

X, M, LOW, HIGH = [1, 2, 3, 6], [4, 0, 1, 3], [0, 1, 0, 1], [0, 0, 1, 0]
SMALL = Trial(np.arange(4.0), np.array([0, 1, 2, 1]), 2, np.array([X], float), np.array(M, float), np.arange(4.0) + 7)


@pytest.mark.parametrize(
    ("method", "baseline"), [("unadjusted", []), ("ancova", [X]), ("procova", [X, M]), ("weighted_procova", [X, M])]
)
def test_each_method_has_its_columns(method, baseline):
    columns = design(SMALL, Model(method, "HC1"))
    assert columns.tolist() == [LOW, HIGH, *baseline] and columns.dtype == float


def test_interactions_are_products_with_centred_columns_in_the_order_of_their_names():
    columns = design(SMALL, Model("procova", "HC1", interactions=True))
    names = column_names(["low", "high"], ["x", "m"], True)
    assert list(zip(names, [[1] * 4, *columns.tolist()], strict=True)) == [
        ("the intercept", [1, 1, 1, 1]),
        ("low", LOW),
        ("high", HIGH),
        ("x", X),
        ("m", M),
        ("low by x", [0, -1, 0, 3]),
        ("low by m", [0, -2, 0, 1]),
        ("high by x", [0, 0, 0, 0]),
        ("high by m", [0, 0, -1, 0]),
    ]
    assert column_names(["low", "high"], ["x", "m"], False) == names[:5]


@pytest.mark.parametrize("interactions", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_a_batch_has_the_columns_of_its_trials(method, interactions):
    trials, model = [random_trial(seed, 12, 2) for seed in range(4)], Model(method, "HC1", interactions)
    expected = np.array([design(trial, model) for trial in trials])
    assert np.array_equal(design(batch_of(trials), model), expected)
    assert width(trials[0], model) == width(batch_of(trials), model) == 1 + expected.shape[1]
    relabelled = replace(trials[0], arm=batch_of(trials).arm)
    assert np.array_equal(design(relabelled, model)[1], design(replace(trials[0], arm=trials[1].arm), model))


def test_the_inputs_decide_which_fits_are_possible():
    bare = Trial(SMALL.outcome, np.array(LOW))
    assert (bare.n, bare.treatments, methods_for(bare.inputs)) == (4, 1, ("unadjusted",))
    assert adjusters(bare, "procova").shape == (0, 4)
    assert methods_for(SMALL.inputs) == METHODS
    assert methods_for(replace(SMALL, covariates=None, log_variance=None).inputs) == ("unadjusted", "procova")


def test_taking_rows_keeps_each_participant_whole():
    taken = SMALL.take(np.array([[3, 3, 0], [2, 1, 0]]))
    assert (taken.n, taken.treatments) == (3, 2)
    assert taken.outcome.tolist() == (taken.log_variance - 7).tolist() == [[3, 3, 0], [2, 1, 0]]
    assert taken.arm.tolist() == [[1, 1, 0], [2, 1, 0]]
    assert taken.covariates.tolist() == [[[6, 6, 1]], [[3, 2, 1]]]
    assert taken.score.tolist() == [[3, 3, 4], [1, 0, 4]]
    assert SMALL.take(np.zeros((5, 2, 3), int)).covariates.shape == (5, 2, 1, 3)
    assert methods_for(Trial(SMALL.outcome, SMALL.arm).take(np.array([1])).inputs) == ("unadjusted",)


def test_only_covariates_that_earlier_ones_determine_are_dropped():
    kept, dropped = without_redundant_covariates(replace(SMALL, covariates=np.array([[5] * 4, X, M, np.add(X, M)])))
    assert kept.covariates.tolist() == [X, M] and dropped.tolist() == [True, False, False, True]
    kept, dropped = without_redundant_covariates(replace(SMALL, covariates=None))
    assert kept.covariates is None and dropped.shape == (0,) and dropped.dtype == bool
