from dataclasses import astuple

import numpy as np
import pytest
from statsmodels.stats.oneway import anova_oneway

from tests.stats.definitions import close
from twinweight.stats.inference import welch_test


@pytest.mark.parametrize("levels", [2, 3, 5])
def test_welch_s_test_of_means_is_statsmodels(levels):
    rng, n = np.random.default_rng(levels), 5 + 3 * np.arange(levels)
    groups = [rng.normal(level, 1 + level, size) for level, size in enumerate(n)]
    mean, variance = np.array([(group.mean(), group.var(ddof=1)) for group in groups]).T
    expected = anova_oneway(groups, use_var="unequal")
    assert astuple(welch_test(mean, variance / n, n - 1)) == close([expected.statistic, *expected.df, expected.pvalue])
