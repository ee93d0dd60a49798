"""The randomization test and the bootstrap."""

import itertools
from functools import cache

import numpy as np
import pytest
from scipy import stats

from tests.validation.crosscheck.running import FailedError
from tests.validation.crosscheck.studies import ADJUSTED, BOOTSTRAP, WEIGHTED, longhand, trial

pytestmark = [pytest.mark.xdist_group("crosscheck"), pytest.mark.slow]

RANDOMIZATION = {"standard_error": "model", "randomization_test": {"draws": 999, "seed": 1}}
NON_INFERIORITY = {"sides": 1, "type": "non_inferiority"}


@pytest.mark.parametrize("hypothesis", [None, NON_INFERIORITY | {"benefit": "lower", "margin": 3}])
def test_randomization_nears_the_enumeration_within_strata(script, hypothesis):
    data = trial(18, "CTU").assign(site=np.repeat(["a", "b"], 9))
    data["y"] = (data.y + 6 * (data.site == "a")).round()  # with ties
    values = script.analyse(data, {"a": RANDOMIZATION | {"hypothesis": hypothesis}}, arms="CTU", strata=["site"])
    y = (data.y - (hypothesis["margin"] if hypothesis else 0) * (data.arm == "T")).to_numpy()
    movable, third = np.flatnonzero(data.arm != "U"), y[data.arm == "U"]

    def extremity(treated):
        groups = y[list(treated)], y[[each for each in movable if each not in treated]], third
        t = (groups[0].mean() - groups[1].mean()) / np.sqrt(sum(group.var() for group in groups))
        return -t if hypothesis else abs(t)

    choices = itertools.product(itertools.combinations(movable[:6], 3), itertools.combinations(movable[6:], 3))
    observed = extremity(np.flatnonzero(data.arm == "T"))
    exact = np.mean([extremity(a + b) >= observed - 1e-9 for a, b in choices])
    tolerance = 4 * np.sqrt(exact * (1 - exact) / 1999) + 1 / 2000
    assert values["a", "randomization", "unadjusted", "T", "", "p_value"] == pytest.approx(exact, abs=tolerance)


def test_a_deciding_randomization_test_nears_the_enumeration_and_has_no_verdict(script):
    data = trial(12).assign(site=["a"] * 6 + ["b"] * 6)
    hypothesis = NON_INFERIORITY | {"benefit": "higher", "margin": 0.5, "decided_by": "randomization_test"}
    values = script.analyse(data, {"a": RANDOMIZATION | {"hypothesis": hypothesis}}, strata=["site"])
    treated = (data.arm == "T").to_numpy()
    null = data.y.to_numpy() + 0.5 * treated
    observed = stats.ttest_ind(null[treated], null[~treated]).statistic
    splits = itertools.product(itertools.combinations(range(6), 3), itertools.combinations(range(6, 12), 3))
    groups = zip(*((null[[*a, *b]], np.delete(null, [*a, *b])) for a, b in splits), strict=True)
    t = stats.ttest_ind(*map(np.array, groups), axis=1).statistic
    key = ("a", "randomization", "unadjusted", "T", "", "p_value")
    assert values[key] == pytest.approx(np.mean(t >= observed - 1e-9), abs=4 * values.mc_error(key))
    assert not values.part("decision")


@cache
def longhand_pivots():
    data, rng = trial(60), np.random.default_rng(2)
    cells, columns = data.groupby(["arm", "site"]).indices.values(), {name: data[name].to_numpy() for name in data}
    draws = (np.hstack([rng.choice(cell, len(cell)) for cell in cells]) for _ in range(999))
    fits = np.array([longhand({name: column[rows] for name, column in columns.items()}) for rows in draws])
    return np.sort((fits[:, 0] - longhand(data)[0]) / fits[:, 1]) / np.sqrt(1 - len(cells) / len(data))


def test_the_bootstrap_nears_a_longhand_bootstrap(script):
    values = script.analyse(trial(60), {"a": ADJUSTED | BOOTSTRAP}, strata=["site"])
    (estimate, error, *_), t = longhand(trial(60)), longhand_pivots()
    for name, quantile in (("conf_low", t[974]), ("conf_high", t[24])):
        key = ("a", "bootstrap", WEIGHTED, "T", "", name)
        assert 0.03 < values.mc_error(key) / error < 0.15  # about 0.06 for a normal pivot
        assert values[key] == pytest.approx(estimate - error * quantile, abs=6 * values.mc_error(key))


def one_sided(benefit):
    return BOOTSTRAP | {"hypothesis": {"benefit": benefit, "sides": 1}}


def test_the_bootstrap_restores_the_variance_lost_in_strata(script):
    # Two sites have ten participants an arm. Two more have no outcomes, so their cells do not count.
    data = trial(80).assign(site=np.arange(80) // 20)
    data.loc[40:, "y"] = np.nan
    values = script.analyse(data, {"a": one_sided("higher") | {"standard_error": "model"}}, strata=["site"])
    arms = [data.y[data.arm == arm].dropna().to_numpy() for arm in "TC"]
    estimate, observed = arms[0].mean() - arms[1].mean(), stats.ttest_ind(*arms).statistic

    rng = np.random.default_rng(1)
    drawn = [np.hstack([rng.choice(cell, (50_000, 10)) for cell in y.reshape(2, 10)]) for y in arms]
    t = stats.ttest_ind(drawn[0] - estimate, drawn[1], axis=1).statistic / np.sqrt(1 - 4 / 40)
    low, high = estimate - estimate / observed * np.quantile(t, [0.95, 0.05])
    for quantity, expected in {"conf_low": low, "conf_high": high, "p_value": np.mean(t >= observed)}.items():
        key = ("a", "bootstrap", "unadjusted", "T", "", quantity)
        assert values[key] == pytest.approx(expected, abs=4 * values.mc_error(key))


@pytest.mark.parametrize("error", ["model", "HC3"])
@pytest.mark.parametrize("benefit", ["higher", "lower"])
def test_the_bootstrap_counts_ties_on_both_sides(script, benefit, error):
    """Each arm has 4 ones in 12, so t is zero, and so is t* whenever the arms draw equally many ones."""
    data = trial(24).assign(y=np.repeat([1, 0], [8, 16]))
    values = script.analyse(data, {"a": one_sided(benefit) | {"standard_error": error}})
    tied = np.sum(stats.binom.pmf(np.arange(13), 12, 1 / 3) ** 2)
    key = ("a", "bootstrap", "unadjusted", "T", "", "p_value")
    assert values[key] == pytest.approx((1 + tied) / 2, abs=4 * values.mc_error(key))


def test_the_wild_bootstrap_keeps_the_level_under_unequal_allocation(script, shared):
    values = script.run(shared / "cases/bootstrap-unequal-allocation")
    assert values["primary", "bootstrap", WEIGHTED, "Active", "", "p_value"] == pytest.approx(0.136, abs=0.045)


def test_the_wild_bootstrap_nears_its_definition(script):
    """The interaction is strong, so limits that kept the term for the centre in error* would be far narrower."""
    data = trial(60, effect=0.3, interaction=3).assign(site=np.arange(60) // 4)
    keys = BOOTSTRAP | {"covariates": [{"column": "m"}], "interactions": True, "standard_error": "HC0"}
    values = script.analyse(data, {"a": keys}, strata=["site"])
    w, m = (data.arm == "T").to_numpy(float), (data.m - data.m.mean()).to_numpy()
    v = np.column_stack([np.ones(60), w, m, w * m])
    solve = np.linalg.pinv(v)
    room = np.eye(60) - v @ solve
    y = np.random.default_rng(2).choice([-1, 1], (50_000, 60)) * (room @ data.y.to_numpy() / np.diag(room))
    t = y @ solve[1] / np.sqrt((y @ room) ** 2 @ solve[1] ** 2)
    estimate, error = values.of("a", "effect", "ancova", "estimate", "std_error")
    limits = [(estimate - limit) / error for limit in values.of("a", "bootstrap", "ancova", "conf_low", "conf_high")]
    assert limits == pytest.approx(np.quantile(t, [0.975, 0.025]), abs=0.25)  # 4 Monte Carlo errors


@pytest.mark.parametrize(
    ("keys", "site_size", "signs"),
    [
        ({"covariates": [{"column": "five"}]}, 20, False),  # exp(-5) < 0.01 < exp(-4)
        ({"covariates": [{"column": "four"}]}, 20, True),
        ({"covariates": [{"column": "four", "categorical": True}]}, 20, True),
        ({"covariates": [{"column": "five"}], "interactions": True}, 20, True),
        ({}, 21, True),
    ],
)
def test_small_cells_and_rare_levels_choose_signs(script, keys, site_size, signs):
    """One outlier skews the t* of drawn participants. Those of drawn signs are symmetric."""
    data = trial(40).assign(y=[0.0, 30.0, *np.linspace(0, 1, 38)], site=np.arange(40) // site_size)
    data = data.assign(five=(data.id < 5) * 1, four=(data.id < 4) * 1)
    values = script.analyse(data, {"a": BOOTSTRAP | keys}, strata=["site"])
    low, high = values.of("a", "bootstrap", "unadjusted", "conf_low", "conf_high")
    estimate = values["a", "effect", "unadjusted", "T", "", "estimate"]
    assert (0.5 < (high - estimate) / (estimate - low) < 2) == signs


def test_a_bootstrap_needs_ten_in_each_arm(script):
    with pytest.raises(FailedError, match=r"^1: .*10 analysed participants in each arm"):
        script.analyse(trial(19), {"a": BOOTSTRAP})
