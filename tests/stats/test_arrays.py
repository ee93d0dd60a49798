import numpy as np
import pytest

from twinweight.stats.arrays import centred, dot, seeded_blocks


def test_sums_and_means_run_over_the_last_axis():
    values = np.array([[[1.0, 2, 6], [0, 3, 3]]])
    assert dot(values, np.array([1.0, 10, 100])).tolist() == [[621, 330]]
    assert centred(values).tolist() == [[[-2, -1, 3], [-2, 1, 1]]]


@pytest.mark.parametrize(
    ("draws", "cells", "sizes"),
    [(7, 50_000, [3, 3, 1]), (4, 50_001, [2, 2]), (2, 10**6, [1, 1]), (5, 10, [5]), (150_001, 1, [150_000, 1])],
)
def test_the_split_into_blocks_is_fixed_because_seeded_results_depend_on_it(draws, cells, sizes):
    assert [size for size, _ in seeded_blocks(draws, cells, 1)] == sizes


def test_blocks_draw_from_numpy_s_children_of_the_seed():
    children = np.random.SeedSequence([7, 2]).spawn(3)
    expected = [np.random.default_rng(child).random() for child in children]
    assert [rng.random() for _, rng in seeded_blocks(3, 10**6, 7, 2)] == expected
