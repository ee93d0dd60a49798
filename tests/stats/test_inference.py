from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import ttest_1samp
from statsmodels.stats.power import normal_power

from tests.stats.definitions import close
from twinweight.stats.inference import Estimates, infer, power_boost, variance_reduction
from twinweight.stats.options import Test

SAMPLES = np.random.default_rng(1).normal([[-2], [0.5], [40]], 3, (3, 11))
MEANS = Estimates(SAMPLES.mean(axis=1), SAMPLES.var(axis=1, ddof=1) / 11, 10)


@pytest.mark.parametrize(
    ("alternative", "scipy_s", "level"),
    [("two_sided", "two-sided", 0.95), ("lower", "less", 0.9), ("higher", "greater", 0.9)],
)
def test_tests_and_intervals_are_scipy_s_even_far_in_the_tail(alternative, scipy_s, level):
    found, expected = infer(MEANS, Test(0.05, alternative, 0.7)), ttest_1samp(SAMPLES, 0.7, 1, alternative=scipy_s)
    assert [found.statistic, found.p_value, found.df] == close([*expected, expected.df], absolute=0)
    assert [found.conf_low, found.conf_high] == close(ttest_1samp(SAMPLES, 0, 1).confidence_interval(level))
    assert [found.estimate, found.std_error**2] == close([MEANS.estimate, MEANS.variance])
    assert found.critical_value.shape == (3,) and found.df.dtype == float


def test_each_estimate_may_have_its_own_degrees_of_freedom():
    found = infer(replace(MEANS, df=np.array([1, 10, np.inf])), Test(0.05))
    assert found.critical_value == close([12.706, 2.228, 1.960], absolute=5e-4)


def test_variance_reduction_is_a_share_of_the_reference():
    assert variance_reduction(3, 4) == 0.25


@pytest.mark.parametrize("variance", [1.0, 3.0, 4.0, 5.0])
def test_the_boost_is_statsmodels_power_above_80_percent(variance):
    effect = (1.959963984540054 + 0.8416212335729143) * np.sqrt(4)
    assert power_boost(variance, 4.0) == close(normal_power(effect, 1 / variance, 0.025, "larger") - 0.8)
