"""The four fits, the estimand check and subgroups."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.oneway import anova_generic

from tests.validation.crosscheck.running import FailedError
from tests.validation.crosscheck.studies import (
    ADJUSTED,
    BOOTSTRAP,
    FIT,
    IMPUTED,
    SITE,
    TWIN,
    WEIGHTED,
    by_statsmodels,
    close,
    design,
    longhand,
    trial,
)

pytestmark = [pytest.mark.xdist_group("crosscheck"), pytest.mark.slow]

ERRORS = ["model", "HC0", "HC1", "HC2", "HC3"]
GAMMA = {"skedastic_fit": "gamma_glm"}
CONVERGED = GAMMA | {"iterations": "converge"}


@pytest.mark.parametrize(("interactions", "rounds", "gamma"), [(False, 1, False), (True, 3, False), (True, 99, True)])
def test_options_follow_the_definition(script, interactions, rounds, gamma):
    data = trial(150, "CTU")
    keys = ADJUSTED | {"interactions": interactions, "weighting": CONVERGED if gamma else {"iterations": rounds}}
    analyses = {error: keys | {"standard_error": error} for error in ERRORS}
    # R's refits are slow. They find the weights by the code of its single fits, so one weighting gets every error.
    refitted = ERRORS if script.language == "python" or rounds == 1 else ["HC3"]
    values = script.analyse(data, analyses | {f"many {e}": analyses[e] | IMPUTED for e in refitted}, arms="CTU")
    for error in ERRORS:
        expected = longhand(data, error, interactions, rounds, gamma)
        assert values.of(error, "effect", WEIGHTED, *FIT) == close(expected), error
        if error in refitted:
            assert values.of(f"many {error}", "effect", WEIGHTED, *FIT[:2]) == close(expected[:2]), error


WEIGHTINGS = [{}, {"residual_floor": 0.1, "iterations": 3}, GAMMA, CONVERGED]
OPTIONS = list(zip(ERRORS * 2, WEIGHTINGS * 2, [False] * 4 + [True] * 4, strict=False))


@cache
def options_by_statsmodels():
    return [by_statsmodels(trial(150, "CTU"), *options) for options in OPTIONS]


def test_options_agree_with_statsmodels(script):
    analyses = {
        str(number): ADJUSTED | {"standard_error": error, "weighting": weighting, "interactions": interactions}
        for number, (error, weighting, interactions) in enumerate(OPTIONS)
    }
    values = script.analyse(trial(150, "CTU"), analyses, arms="CTU")
    for name, (fit, gamma, covariance) in zip(analyses, options_by_statsmodels(), strict=True):
        expected = [fit.params[2], covariance[1, 1] ** 0.5, *gamma]
        assert values.of(name, "effect", WEIGHTED, *FIT, arm="U") == close(expected, 1e-9)
        mean = fit.t_test(np.isin(np.arange(len(fit.params)), [0, 1]).astype(float))
        assert values.of(name, "mean", WEIGHTED, "conf_low", "conf_high") == close(list(mean.conf_int()[0]), 1e-9)


@cache
def very_large():
    data = trial(50_002).round(6)
    return data.to_csv(index=False), by_statsmodels(data)[0].bse[1]


def test_a_very_large_fit_agrees_with_statsmodels(script, tmp_path):
    text, error = very_large()
    (tmp_path / "t.csv").write_text(text)
    assert script.analyse(None, {"a": ADJUSTED}).of("a", "effect", WEIGHTED, "std_error") == close([error])


def test_the_estimand_check_follows_its_definition(script):
    data = trial()
    values, weighted = script.analyse(data, {"a": ADJUSTED}), by_statsmodels(data, "HC0")[0]
    plain = OLS(data.y.to_numpy(), weighted.model.exog).fit()
    phi = [np.linalg.pinv(fit.model.wexog)[1] * fit.wresid for fit in (weighted, plain)]
    expected = [weighted.params[1] - plain.params[1], np.linalg.norm(phi[0] - phi[1])]
    assert values.of("a", "estimand", WEIGHTED, "estimate", "std_error") == close(expected)


@pytest.mark.parametrize(
    ("slope", "weighting"), [(0, {"pretest_alpha": 1e-4}), (-1, {"negative_slope": "unweighted"}), (None, {})]
)
def test_weights_set_aside_give_procova(script, slope, weighting):
    data = trial().assign(s2=2.0) if slope is None else trial(slope=slope)
    keys = ADJUSTED | {"weighting": weighting}
    values, procova = script.analyse(data, {"a": keys, "many": keys | IMPUTED}), longhand(data, rounds=0)[:2]
    level = np.log(OLS(data.y.to_numpy(), design(data, False)[0]).fit().resid ** 2).mean()
    assert values.of("a", "effect", WEIGHTED, *FIT) == close([*procova, level, 0])
    assert values.of("many", "effect", WEIGHTED, *FIT[:2]) == close(procova)
    assert values["a", "weights", WEIGHTED, "", "", "first_gamma1"] == close(0 if slope is None else longhand(data)[3])
    assert not values.part("estimand")


def test_the_pretest_keeps_the_weights_at_its_level_only(script):
    data = trial()
    values = script.analyse(
        data, {str(alpha): TWIN | {"weighting": {"pretest_alpha": alpha}} for alpha in (0.5, 1e-30)}
    )
    procova = OLS(data.y, np.column_stack([np.ones(len(data)), data.arm == "T", data.m])).fit()
    slope = stats.linregress(np.log(data.s2), np.log(procova.resid**2)).slope
    assert values.of("0.5", "weights", WEIGHTED, "gamma1", "first_gamma1", arm="") == close([slope, slope])
    assert values.of("1e-30", "weights", WEIGHTED, "gamma1", "first_gamma1", arm="") == close([0, slope])


@pytest.mark.parametrize("unit", [2.0**-400, 2.0**400])
def test_origins_and_units_do_not_matter(script, unit):
    data = trial(400, effect=6)
    data.x = (8 * data.x).round()
    analyses = {"a": ADJUSTED | {"interactions": True, "weighting": GAMMA}}
    plain = script.analyse(data, analyses)
    awkward = data.assign(x=data.x + 2e9, y=data.y * unit, m=data.m * unit, s2=data.s2 * unit**2)
    awkward = script.analyse(awkward, analyses)
    assert 0 < plain["a", "effect", WEIGHTED, "T", "", "p_value"] < 1e-190
    for key, value in plain.items():
        if key[5] != "gamma0":
            scale = unit if key[5] in ("estimate", "std_error", "conf_low", "conf_high") else 1
            assert awkward[key] / scale == close(value), key


@pytest.mark.parametrize("unit", [1e-140, 1e140])
def test_units_and_near_collinearity_cost_no_accuracy(script, unit):
    data = trial(400, effect=6)
    data.x, data.m = (data.x * 64).round(), (data.m * 64).round() / 64
    fit, gamma, _ = by_statsmodels(data)
    awkward = data.assign(y=data.y * unit, x=data.x + 2e9, m=data.x + data.m / 1024, s2=data.s2 * unit**2)
    values = script.analyse(awkward, {"a": ADJUSTED})
    found = values.of("a", "effect", WEIGHTED, "estimate", "std_error", "gamma1")
    assert found == close([fit.params[1] * unit, fit.bse[1] * unit, gamma[1]])
    assert 0 < fit.pvalues[1] < 1e-200
    assert values["a", "effect", WEIGHTED, "T", "", "p_value"] == close(fit.pvalues[1], 1e-8)


def test_every_form_of_twin_gives_the_same_fit(script, tmp_path):
    data = trial().assign(sd=lambda frame: np.sqrt(frame.s2))
    draws = [data.assign(draw=data.m + z * data.sd, visit=visit) for z, visit in [(1, 2), (9, 1), (0, 2), (-1, 2)]]
    pd.concat(draws).to_csv(tmp_path / "draws.csv")
    predicted = data.assign(outcome="y", mean=data.m, variance=data.s2)
    pd.concat([predicted, predicted.assign(outcome="z", mean=data.x)]).to_csv(tmp_path / "p.csv")
    twins = {
        "sd": {"mean": "m", "sd": "sd"},
        "draws": {"table": "d", "draws": "draw", "where": {"visit": 2}},
        "model": {"model": "twin.json", "outcome": "y"},
    }
    analyses = {name: ADJUSTED | {"twin": twin} for name, twin in twins.items()}
    values = script.analyse(data, analyses, {"predictions": {"model": "p.csv"}}, tables={"d": "draws.csv"})
    for name in twins:
        assert values.of(name, "effect", WEIGHTED, *FIT) == close(longhand(data))


# ---------------------------------------------------------------------------------------------- a leverage of 1


def test_a_lone_participant_changes_no_weight_and_no_effect(script):
    options = {"rounds": {"iterations": 3, "pretest_alpha": 0.5}, "gamma": CONVERGED}
    analyses = {name: SITE | TWIN | {"weighting": weighting} for name, weighting in options.items()}
    data = trial(60, effect=0.3, interaction=3).assign(site=np.resize(list("aabb"), 60))
    without = script.analyse(data, analyses)
    data.loc[60] = 60, "T", 0, 0, 500, 99, "lone"
    found = script.analyse(data, analyses | {f"many {name}": keys | IMPUTED for name, keys in analyses.items()})
    effect, weights = (
        ("effect", WEIGHTED, *FIT[:2]),
        ("weights", WEIGHTED, "gamma1", "first_gamma1", "r_squared", "floored"),
    )
    for name in options:
        for each in (name, f"many {name}"):
            assert found.of(each, *effect) == close(without.of(name, *effect), 1e-9)
            assert found.of(each, *weights, arm="") == close(without.of(name, *weights, arm=""), 1e-9)
            assert found.of(each, "effect", WEIGHTED, "n") == [61]
        assert found.of(name, "effect", WEIGHTED, "gamma0") == close(
            without.of(name, "effect", WEIGHTED, "gamma0"), 1e-9
        )


def test_an_unmeasured_participant_refuses_hc3_and_the_bootstrap(script):
    data, keys = trial(60).assign(site=["b"] * 3 + ["a"] * 57), SITE | {"interactions": True}
    assert script.analyse(data, {"a": keys | {"standard_error": "HC1"}}).of("a", "effect", "ancova", "n") == [60]
    for more in ({}, BOOTSTRAP | {"standard_error": "HC1"}):
        with pytest.raises(FailedError, match=r"^1: .*(refused|leverage of 1)"):
            script.analyse(data, {"a": keys | more})


# ---------------------------------------------------------------------------------------------- subgroups


def test_subgroups_and_their_welch_test(script):
    data = trial(300)
    data.loc[:8, "site"], data.loc[9, "site"] = "small", None
    subgroups = [{"column": "site"}, {"column": "x", "cuts": [data.x.median(), data.x.sort_values().iloc[250]]}]
    keys = {"subgroups": subgroups, "covariates": [{"column": "x"}, {"column": "flag"}]}
    values = script.analyse(data.assign(flag=(data.site == "a") * 1), {"a": ADJUSTED | keys})

    def level(item, *quantities):
        return values.of("a", "subgroup", WEIGHTED, *quantities, item=item)

    assert {key[4] for key in values.part("subgroup")} == {"1:a", "1:b", "2:1", "2:2", "2:3"}
    assert level("1:b", "estimate", "std_error") == close(longhand(data[data.site == "b"])[:2])
    estimate, error, df, n = np.transpose([level(f"2:{i}", "estimate", "std_error", "df", "n") for i in (1, 2, 3)])
    assert list(n) == [150, 100, 50]
    welch = anova_generic(estimate, error**2 * (df + 1), df + 1)
    found = values.of("a", "heterogeneity", WEIGHTED, "statistic", "df", "p_value", item="2")
    assert found == close([welch.statistic, welch.df[1], welch.pvalue])


def test_subgroups_are_refitted_without_redundant_columns(script):
    data = trial(200).assign(site=np.repeat(["EU", "North", "South", "tiny"], [64, 64, 64, 8]))
    data["age"] = np.resize([64, 64, 65, 65, 75, 75], len(data))
    covariates = [{"column": "site", "categorical": True}, {"column": "x"}]
    subgroups = [{"column": "site"}, {"column": "age", "cuts": [65, 75]}]
    values = script.analyse(data, {"a": TWIN | {"covariates": covariates, "subgroups": subgroups}})
    fits = {site: by_statsmodels(data[data.site == site])[0] for site in ("EU", "North", "South")}
    sizes = {key[4]: value for key, value in values.part("subgroup").items() if key[5] == "n"}
    assert sizes == {"1:EU": 64, "1:North": 64, "1:South": 64, "2:1": 68, "2:2": 66, "2:3": 66}
    assert values["a", "subgroup", WEIGHTED, "T", "1:EU", "conf_low"] == close(fits["EU"].conf_int()[1, 0])
    effect, error, df = np.array([[fit.params[1], fit.bse[1], fit.df_resid] for fit in fits.values()]).T
    welch = anova_generic(effect, error**2 * (df + 1), df + 1, use_var="unequal")
    assert values["a", "heterogeneity", WEIGHTED, "T", "1", "p_value"] == close(welch.pvalue)
