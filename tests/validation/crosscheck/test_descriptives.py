"""What the full comparison adds that needs no draws: the test's terms, descriptive tables, gains, critical values."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.validation.crosscheck.running import Values
from tests.validation.crosscheck.studies import ADJUSTED, TWIN, WEIGHTED, close, trial, write_plan

pytestmark = pytest.mark.xdist_group("crosscheck")


def compare(script, data, analyses, **plan):
    """The full comparison of a plan that draws nothing, so that the folder of draws need hold none."""
    data.to_csv(script.folder / "t.csv", index=False)
    write_plan(script.folder, analyses, **plan)
    out, hints = script.folder / "full.csv", script.folder / "full.json"
    hints.write_text(json.dumps({"format_version": 1, "tables": {}}))
    code, _, said = script.runner([str(path) for path in (script.folder, out, hints, script.folder)], False, "C.UTF-8")
    assert (code, said) == (0, "")
    return Values(pd.read_csv(out, dtype=str, keep_default_na=False).to_numpy().tolist())


def rows(values, part, analysis="a"):
    """A part's values by arm, item and quantity."""
    return {key[3:]: value for key, value in values.part(part).items() if key[0] == analysis}


def described(column, arms, item=""):
    expected = {}
    for arm, x in column.groupby(arms):
        summary = {"n": x.count(), "missing": x.isna().sum(), "mean": x.mean(), "sd": x.std(), "median": x.median()}
        summary |= {"minimum": x.min(), "maximum": x.max()}
        expected |= {(arm, item, name): value for name, value in summary.items() if not np.isnan(value)}
    return expected


def counted(column, arms, item, levels, quantity):
    return {
        (arm, f"{item}:{level}", quantity): (x == level).sum() for arm, x in column.groupby(arms) for level in levels
    }


def with_dropouts(n=90, arms="CTU"):
    data = trial(n, arms)
    return data.assign(y=data.y.mask(data.id < 7))


def test_the_terms_of_each_test(script):
    one_sided = {"benefit": "lower", "sides": 1, "type": "non_inferiority", "margin": 1.5}
    analyses = {
        "plain": {},
        "one-sided": {"alpha": 0.025, "hypothesis": one_sided},
        "beyond": {"alpha": 0.1, "hypothesis": {"benefit": "lower", "margin": 0.25}},
    }
    values = compare(script, trial(), analyses)
    expected = {"plain": [0.05, 2, 0, 0.95], "one-sided": [0.025, 1, 1.5, 0.95], "beyond": [0.1, 2, -0.25, 0.9]}
    for name, terms in expected.items():
        assert values.of(name, "test", "", "alpha", "sides", "null_value", "confidence", arm="") == close(terms)
        critical = stats.t.isf(terms[0] / terms[1], 118)
        assert values.of(name, "effect", "unadjusted", "critical_value") == close([critical])


def test_counts_and_summaries_of_the_outcome(script):
    data = with_dropouts()
    values = compare(script, data, {"a": {}}, arms="CTU")
    assert [values["a", "count", "", arm, "", "analysed"] for arm in "CTU"] == [27, 28, 28]
    assert rows(values, "summary") == close(described(data.y, data.arm))


def test_the_baseline_table_describes_the_population_of_the_first_primary_analysis(script):
    data = with_dropouts().assign(kept=lambda data: np.where(data.id < 80, "Y", "N"))
    data.loc[0, "x"] = data.loc[1, "m"] = data.loc[2, "s2"] = data.loc[3, "site"] = np.nan
    data.loc[4, "site"], data.loc[85, "site"] = "only a dropout", "outside"
    data["sparse"] = data.id.map({0: 2.0, 1: 3.0, 4: 7.0})  # one value in C, two in T, none in U
    data["region"] = data.id.map({0: "NA", 1: "=é", 5: "NA"})
    data["blank"] = np.nan
    covariates = [{"column": "x"}, {"column": "site", "categorical": True}]
    first = TWIN | {"covariates": covariates, "population": {"where": {"kept": "Y"}}}
    baseline = [{"column": "sparse"}, *({"column": name, "categorical": True} for name in ("region", "blank"))]
    analyses = {"earlier": {"role": "secondary"}, "a": first, "later": {}}
    values = compare(script, data, analyses, arms="CTU", baseline=baseline)

    data, expected = data[data.kept == "Y"], {}
    numeric = {"baseline 1": data["sparse"], "covariate 1": data.x, "twin_mean": data.m, "twin_sd": data.s2**0.5}
    for item, column in numeric.items():
        expected |= described(column, data.arm, item)
    for item, column in {"baseline 2": data.region, "baseline 3": data.blank, "covariate 2": data.site}.items():
        expected |= {(arm, item, "missing"): x.isna().sum() for arm, x in column.groupby(data.arm)}
        expected |= counted(column, data.arm, item, set(column.dropna()), "n")
    assert rows(values, "baseline") == close(expected)
    assert {key[0] for key in values.part("baseline")} == {"a"}


def test_twins_from_draws_may_be_lacking_outside_the_analysis(script):
    """Participant 0 has no rows, 1 has one, and 2 has a missing draw."""
    data = with_dropouts(40, "CT")
    draws = pd.DataFrame({"id": np.repeat(data.id, 3), "draw": np.random.default_rng(2).normal(size=120)}).iloc[5:]
    draws.iloc[1, 1] = np.nan
    draws.to_csv(script.folder / "d.csv", index=False)
    analysis = {"twin": {"table": "d", "draws": "draw"}, "method": WEIGHTED}
    values = compare(script, data, {"a": analysis}, tables={"d": "d.csv"})
    whole = draws[draws.id != 2].groupby("id").draw
    expected = described(data.id.map(whole.mean()), data.arm, "twin_mean")
    assert rows(values, "baseline") == close(expected | described(data.id.map(whole.std()), data.arm, "twin_sd"))


@pytest.mark.parametrize(("key", "power"), [("variance", 0.5), ("sd", 1)])
def test_a_negative_spread_outside_the_analysis_gives_no_sd(script, key, power):
    data = with_dropouts(40, "CT")
    data.loc[[0, 1], "s2"] = -1, 0
    values = compare(script, data, {"a": TWIN | {"twin": {"mean": "m", key: "s2"}}})
    expected = described(data.m, data.arm, "twin_mean") | described(
        data.s2.drop(0).reindex(data.index) ** power, data.arm, "twin_sd"
    )
    assert rows(values, "baseline") == close(expected)


def test_gains_follow_from_the_standard_errors(script):
    values = compare(script, trial(120, "CTU"), {"a": ADJUSTED}, arms="CTU")
    methods, (z_alpha, z_power), expected = ("ancova", "procova", WEIGHTED), stats.norm.ppf([0.975, 0.8]), {}
    for arm in "TU":
        variance = {name: values["a", "effect", name, arm, "", "std_error"] ** 2 for name in ("unadjusted", *methods)}
        for method in methods:
            ratio = variance[method] / variance["unadjusted"]
            expected[method, arm, "", "variance_reduction"] = 1 - ratio
            expected[method, arm, "", "power_boost"] = stats.norm.cdf((z_alpha + z_power) / ratio**0.5 - z_alpha) - 0.8
        expected[WEIGHTED, arm, "", "variance_reduction_vs_procova"] = 1 - variance[WEIGHTED] / variance["procova"]
    found = {key[2:]: value for key, value in values.items() if key[5].startswith(("variance_", "power_"))}
    assert found == close(expected)


def test_levels_are_counted_whether_or_not_they_are_fitted(script):
    data = with_dropouts(120, "CT")
    data.loc[0, "site"], data.loc[10, "site"] = "only a dropout", "small"
    data.loc[[1, 11, 12], "site"] = data.loc[[2, 13], "x"] = np.nan
    data.loc[14, "x"] = 0
    values = compare(script, data, {"a": {"subgroups": [{"column": "site"}, {"column": "x", "cuts": [0, 50]}]}})

    analysed = data.dropna(subset="y")
    interval = pd.cut(analysed.x, [-np.inf, 0, 50, np.inf], right=False, labels=False) + 1
    expected = counted(analysed.site, analysed.arm, 1, ["a", "b", "small", "only a dropout"], "analysed")
    expected |= counted(interval, analysed.arm, 2, [1, 2, 3], "analysed")
    assert rows(values, "level") == expected | {("", "1", "without_value"): 2, ("", "2", "without_value"): 1}

    critical = {key[1]: value for key, value in rows(values, "subgroup").items() if key[2] == "critical_value"}
    sizes = {item: sum(expected[arm, item, "analysed"] for arm in "CT") for item in ("1:a", "1:b", "2:1", "2:2")}
    assert critical == close({item: stats.t.isf(0.025, n - 2) for item, n in sizes.items()})
    assert [rows(values, "heterogeneity")["T", item, "numerator_df"] for item in "12"] == [1, 1]


def test_adjusted_means_have_the_degrees_of_freedom_of_their_fit(script):
    values = compare(script, trial(60, "CTU"), {"a": ADJUSTED}, arms="CTU")
    expected = {"unadjusted": 57, "ancova": 56, "procova": 55, WEIGHTED: 55}
    found = {key[2:4]: value for key, value in values.part("mean").items() if key[5] == "df"}
    assert found == {(method, arm): df for method, df in expected.items() for arm in "CTU"}


@pytest.mark.parametrize(
    ("hypothesis", "null", "alternative"),
    [({}, 0, "two-sided"), ({"benefit": "lower", "sides": 1, "type": "non_inferiority", "margin": 1.5}, 1.5, "less")],
)
def test_a_level_is_tested_by_the_analysis_s_own_test(script, hypothesis, null, alternative):
    data, keys = trial(), {"subgroups": [{"column": "site"}], "standard_error": "model"}
    values = compare(script, data, {"a": keys | ({"hypothesis": hypothesis} if hypothesis else {})})
    for site, level in data.groupby("site"):
        expected = stats.ttest_ind(level.y[level.arm == "T"] - null, level.y[level.arm == "C"], alternative=alternative)
        found = values.of("a", "subgroup", "unadjusted", "statistic", "p_value", item=f"1:{site}")
        assert found == close([expected.statistic, expected.pvalue])


def test_a_decision_gives_its_p_value_unadjusted_even_on_the_wrong_side(script):
    analyses = {"a": {"hypothesis": {"benefit": "lower"}}, "nominal": {}}
    values = compare(script, trial(effect=2), analyses, multiplicity=[{"method": "holm", "analyses": ["a"]}])
    (p,) = values.of("a", "effect", "unadjusted", "p_value")
    assert rows(values, "decision") == {("T", "", "p_value"): p, ("T", "", "p_adjusted"): 1, ("T", "", "verdict"): 0}
    assert rows(values, "decision", "nominal") == {("T", "", "p_value"): p, ("T", "", "verdict"): 1}


def test_the_additions_change_no_other_row_and_come_only_with_the_draws(script):
    analyses = {"a": ADJUSTED | {"subgroups": [{"column": "site"}]}}
    full, plain = compare(script, with_dropouts(120, "CT"), analyses, baseline=[{"column": "x"}]), script.run()
    assert {key: full[key] for key in plain} == close(dict(plain))
    assert {key[1] for key in full} - {key[1] for key in plain} == {"test", "summary", "baseline", "level"}
    assert not {key[5] for key in plain} & {"analysed", "critical_value", "power_boost", "numerator_df"}
    assert not {(key[1], key[5]) for key in plain} & {
        ("mean", "df"),
        ("subgroup", "statistic"),
        ("subgroup", "p_value"),
    }
    assert not full.draws
