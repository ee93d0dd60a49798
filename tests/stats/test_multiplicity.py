import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from tests.stats.definitions import close
from twinweight.stats import multiplicity
from twinweight.stats.multiplicity import co_primary, dunnett, fixed_sequence, holm

P = np.array([0.02, 0.004, 0.6, 0.02, 0.03, 0.7])
BALANCED = 1 + np.eye(2)
"""The covariance of two treatments against a control of their size."""


@pytest.fixture
def coarse(monkeypatch):
    monkeypatch.setattr(multiplicity, "_DUNNETT_POINTS", 2000)


def test_co_primary_and_fixed_sequence_take_the_largest_so_far():
    assert co_primary(P).tolist() == [0.7] * 6
    assert fixed_sequence(P).tolist() == [0.02, 0.02, 0.6, 0.6, 0.6, 0.7]


def test_holm_is_statsmodels():
    assert holm(P) == close(multipletests(P, method="holm")[1])


@pytest.mark.parametrize(
    ("alternative", "scipy_s"), [("two_sided", "two-sided"), ("lower", "less"), ("higher", "greater")]
)
def test_dunnett_with_unequal_arms_is_scipy_s(coarse, alternative, scipy_s):
    rng, n = np.random.default_rng(1), np.array([5, 9, 14, 4])
    control, *treated = (rng.normal(mean, 1, size) for mean, size in zip([0, 1, -0.5, 0.2], n, strict=True))
    expected = stats.dunnett(*treated, control=control, alternative=scipy_s, rng=1)
    found = dunnett(expected.statistic, 1 / n[0] + np.diag(1 / n[1:]), n.sum() - 4, alternative)
    assert found == close(expected.pvalue, absolute=1e-3)  # SciPy's own integral is no better


def test_dunnett_is_within_1e_5_of_quadrature_and_the_same_each_time():
    # Given the control's mean z and the pooled SD s, the arms' statistics are independent.
    z, z_weight = np.polynomial.hermite_e.hermegauss(60)
    s = np.linspace(0, 4, 200)[:, None]
    inside = (stats.norm.cdf(z + 2.3 * np.sqrt(2) * s) - stats.norm.cdf(z - 2.3 * np.sqrt(2) * s)) ** 2
    expected = 1 - np.average(inside @ z_weight / z_weight.sum(), weights=stats.chi.pdf(s[:, 0] * np.sqrt(10), 10))
    found = dunnett(np.array([2.3, -2.3]), BALANCED, 10, "two_sided")
    assert found[0] == found[1] == close(expected, absolute=1e-5)


@pytest.mark.parametrize(("alternative", "sides"), [("two_sided", 2), ("higher", 1)])
def test_dunnett_lies_between_the_raw_p_and_bonferroni_s_even_far_in_the_tail(coarse, alternative, sides):
    for t in np.array([[0.0, 30], [8, 9], [5, 6]]):
        raw, found = sides * stats.t.sf(t, 100), dunnett(t, BALANCED, 100, alternative)
        assert (raw * (1 - 1e-12) <= found).all() and (found <= np.minimum(2 * raw * (1 + 1e-12), 1)).all()
    assert dunnett(np.array([2.0]), np.eye(1), 9, alternative) == close([sides * stats.t.sf(2, 9)])
