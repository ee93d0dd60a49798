import numpy as np

from tests.stats.definitions import close
from twinweight.stats.inference import Estimates, pool

# Three rows printed by R's mice::pool(), with m = 5 and dfcom = 29.
ESTIMATE, WITHIN, BETWEEN, TOTAL, DF, LAMBDA = np.transpose(
    [
        [-0.134280454, 7.093304e-04, 2.347331e-03, 3.526128e-03, 2.920745, 0.7988359],
        [0.001649773, 5.708603e-07, 1.375452e-06, 2.221403e-06, 3.556844, 0.7430181],
        [0.006082804, 1.080454e-04, 2.722234e-04, 4.347135e-04, 3.458294, 0.7514561],
    ]
)


def test_rubin_s_rules_and_barnard_and_rubin_s_degrees_of_freedom_are_mice_s():
    steps = np.c_[-2:3]  # mean 0 and variance 2.5
    estimate, variance = ESTIMATE + steps * np.sqrt(BETWEEN / 2.5), WITHIN * (1 + steps / 4)
    found = pool([Estimates(estimate[rows], variance[rows], 29) for rows in (slice(3), slice(3, 5))])
    assert [found.estimates.estimate, found.estimates.variance] == close([ESTIMATE, TOTAL], rel=1e-6)
    assert [found.estimates.df, found.missing_share, found.mc_error**2] == close([DF, LAMBDA, BETWEEN / 5], rel=1e-6)


def test_identical_imputations_add_no_variance():
    found = pool([Estimates(np.full(4, 2.0), np.full(4, 3.0), 7)])
    assert [found.estimates.variance, found.missing_share, found.mc_error, found.estimates.df] == close(
        [3, 0, 0, 7 * 8 / 10]
    )
