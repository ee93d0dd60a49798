"""Verdicts and adjusted p-values."""

import numpy as np
import pytest
from scipy import integrate, special, stats
from statsmodels.stats.multitest import multipletests

from tests.validation.crosscheck.studies import close, trial

pytestmark = [pytest.mark.xdist_group("crosscheck"), pytest.mark.slow]


def decide(script, data, arms, outcomes, families):
    """Each analysis is named after its family's method. Returns a function that gives the treatments' values."""
    higher = {"standard_error": "model", "hypothesis": {"benefit": "higher"}}
    analyses = {name: higher | {"outcome": {"column": column}} for name, column in outcomes.items()}
    multiplicity = [{"method": name, "analyses": [name]} for name in families]
    values = script.analyse(data, analyses, arms=arms, multiplicity=multiplicity)
    return lambda name, quantity, part="decision": [values[name, part, "unadjusted", a, "", quantity] for a in arms[1:]]


def test_families_gate_each_other(script):
    data = trial(300, "CTU")
    arm = {name: data.arm == name for name in "TU"}
    data = data.assign(good=data.m + arm["T"] + 0.6 * arm["U"], mixed=data.m - arm["T"] + arm["U"])
    outcomes = {"dunnett": "good", "holm": "good", "fixed_sequence": "mixed", "co_primary": "good", "nominal": "mixed"}
    found = decide(script, data, "CTU", outcomes, list(outcomes)[:4])
    assert [found(name, "verdict") for name in outcomes] == [[1, 1], [1, 1], [0, -1], [-1, -1], [0, 1]]
    outside = stats.dunnett(data.good[arm["T"]], data.good[arm["U"]], control=data.good[data.arm == "C"], rng=1)
    assert found("dunnett", "p_adjusted") == pytest.approx(outside.pvalue, abs=1e-4)
    floor, p = max(found("dunnett", "p_adjusted")), found("holm", "p_value", "effect")
    assert found("holm", "p_adjusted") == [max(floor, 2 * p[0]), max(floor, p[1])]
    assert found("fixed_sequence", "p_adjusted") == found("co_primary", "p_adjusted") == [1, 1]


def four_arms():
    data = trial(240, "CABD")
    data.y += 0.7 * (data.arm != "C")
    data["strong"] = data.y + 5 * (data.arm != "C")
    return data.assign(harm=data.strong - 10 * (data.arm == "B"))


def test_families_are_tested_in_order(script):
    outcomes = {"co_primary": "strong", "fixed_sequence": "harm", "holm": "y", "nominal": "harm"}
    found = decide(script, four_arms(), "CABD", outcomes, list(outcomes)[:3])
    assert found("co_primary", "p_adjusted") == [max(found("co_primary", "p_value", "effect"))] * 3
    assert [found(name, "verdict") for name in outcomes] == [[1, 1, 1], [1, 0, -1], [-1, -1, -1], [1, 0, 1]]
    assert found("holm", "p_adjusted") == [1, 1, 1]


def test_holm_agrees_with_statsmodels(script):
    found = decide(script, four_arms(), "CABD", {"holm": "y"}, ["holm"])
    assert found("holm", "p_adjusted") == close(
        list(multipletests(found("holm", "p_value", "effect"), method="holm")[1])
    )


def beyond(limit, loading, df, sides):
    """Dunnett's probability for statistics that share one normal factor, which is a double integral."""
    z, weights = np.polynomial.hermite_e.hermegauss(150)
    scale = stats.chi(df, scale=df**-0.5)

    def inside(s):
        low, high = (special.ndtr((c * s - np.outer(z, loading)) / np.sqrt(1 - loading**2)) for c in (-limit, limit))
        return weights @ (high - (sides - 1) * low).prod(axis=1) / weights.sum() * scale.pdf(s)

    return 1 - integrate.quad(inside, *scale.interval(1 - 1e-10), epsabs=1e-8)[0]


def test_dunnett_with_equal_arms_equals_the_double_integral(script):
    found = decide(script, four_arms(), "CABD", {"dunnett": "y"}, ["dunnett"])
    t = found("dunnett", "statistic", "effect")
    assert min(t) > 0
    exact = [beyond(each, np.full(3, 0.5**0.5), 236, 2) for each in t]
    assert found("dunnett", "p_adjusted") == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("loading", [[0.7, 0.7], [0.3, 0.95, 0.6, 0.8, 0.7], [0.6, 0.8] * 10])
def test_the_python_integrator_equals_the_double_integral(python_runner, sides, loading):
    """R leaves the integral to mvtnorm."""
    loading = np.array(loading)
    correlation = np.outer(loading, loading) + np.diag(1 - loading**2)
    found = python_runner.module.dunnett(np.array([2.2]), correlation, 12, sides)
    assert found == pytest.approx([beyond(2.2, loading, 12, sides)], abs=1e-5)
