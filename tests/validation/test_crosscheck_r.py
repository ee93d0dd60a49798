"""The R cross-check, run as a program, against values from outside it."""

import csv
import datetime
import gzip
import itertools
import json
import os
import re
import shutil
import subprocess
import zlib
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.oneway import anova_generic

SCRIPT = Path(__file__).resolve().parents[2] / "validation" / "crosscheck.R"
KEY = ("analysis", "part", "method", "arm", "item", "quantity")
WEIGHTED = "weighted_procova"


@pytest.fixture
def launch(rscript, tmp_path):
    def launch(study, hints=None, profile="", flags=(), **environment):
        # The script turns warnings into errors, so this catches any name that `$` only half matches.
        (tmp_path / "profile.R").write_text(f"options(warnPartialMatchDollar = TRUE)\n{profile}\n")
        environment["R_PROFILE_USER"] = str(tmp_path / "profile.R")
        command = [rscript, SCRIPT, *flags, study, tmp_path / "out.csv"]
        if hints:
            (tmp_path / "hints.json").write_text(json.dumps({"format_version": 1, **hints}))
            command.append(tmp_path / "hints.json")
        return subprocess.run(command, capture_output=True, encoding="utf-8", check=False, env=os.environ | environment)

    return launch


@pytest.fixture
def run(launch, tmp_path):
    """The values by key, and under the key followed by "mc_error" their Monte Carlo errors."""

    def run(study, hints=None, **environment):
        done = launch(study, hints, **environment)
        assert (done.returncode, done.stderr) == (0, "")
        assert re.fullmatch(r"R [\d.]+, sandwich [\d.]+", done.stdout.splitlines()[0])
        values = {}
        with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                key = tuple(row[name] for name in KEY)
                assert key not in values
                values[key] = float(row["value"])
                if row["mc_error"]:
                    values[*key, "mc_error"] = float(row["mc_error"])
        return values

    return run


def simulated(n=120, arms="CT", seed=1):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"id": [f"p{i}" for i in range(n)], "arm": np.resize(list(arms), n)})
    data["x"], data["m"] = rng.normal(size=(2, n))
    data["v"] = np.exp(rng.normal(size=n))
    data["site"] = rng.choice(["EU", "NA", "SA"], n)
    data["y"] = data.m + data.x / 2 + (data.arm != arms[0]) * (0.4 + data.m / 3) + rng.normal(size=n) * data.v**0.5
    return data


def analysis(name, **keys):
    twin = {"mean": "m", "variance": "v"}
    usual = {"outcome": {"column": "y"}, "twin": twin, "method": WEIGHTED, "standard_error": "HC3", "alpha": 0.05}
    return {key: value for key, value in {"id": name, "role": "primary", **usual, **keys}.items() if value is not None}


def write_study(folder, data, analyses, arms="CT", strata=(), tables=None, **keys):
    if data is not None:
        data.to_csv(folder / "trial.csv", index=False)
    people = {"table": "trial", "id": "id", "arm": "arm", "control": arms[0], "treatments": list(arms[1:])}
    plan = {
        "sap_version": 1,
        "study": {"id": "S", "title": "S"},
        "tables": {"trial": "trial.csv", **(tables or {})},
        "participants": {**people, "strata": list(strata)},
        "analyses": analyses,
    }
    (folder / "sap.yaml").write_text(json.dumps(plan | keys))
    return folder


def close(expected, rel=1e-10):
    return pytest.approx(expected, rel=rel, abs=0)


def test_the_script_is_ascii():
    assert SCRIPT.read_bytes().isascii()


@pytest.mark.parametrize("name", ["opt", "cdisc-pilot"])
def test_real_studies_give_their_expected_values(run, shared, name):
    values = run(shared / "studies" / name)
    table = pd.read_csv(shared / "studies" / name / "expected.csv", index_col=[0, 1, 2]).stack().dropna()
    expected = {(a, "effect", method, arm, "", quantity): value for (a, method, arm, quantity), value in table.items()}
    assert {key: value for key, value in values.items() if key[1] == "effect"} == close(expected)


def test_imputation_gives_the_antidepressant_reference(run, shared, tmp_path):
    data = pd.read_csv(shared / "data/antidepressant/antidepressant.csv")
    data = data.rename(columns={"PATIENT": "id", "THERAPY": "arm"})
    *earlier, last = ({"column": "CHANGE", "where": {"VISIT": visit}} for visit in (4, 5, 6, 7))
    missing = {"method": "multiple_imputation", "imputations": 500, "seed": 1, "auxiliary": earlier}
    missing["tipping_point"] = {"deltas": [0, 1, 2, 3, 4]}
    baseline = [{"column": "BASVAL", "where": {"VISIT": 4}}]
    plan = analysis(
        "a", outcome=last, twin=None, covariates=baseline, method="ancova", standard_error="model", missing=missing
    )
    values = run(write_study(tmp_path, data, [plan], arms=["PLACEBO", "DRUG"]))

    # SAS, as recorded in CAMIS. That run has Monte Carlo error too, and one model for both arms.
    assert values["a", "effect", "ancova", "DRUG", "", "estimate"] == pytest.approx(-2.825, abs=0.1)
    assert values["a", "effect", "ancova", "DRUG", "", "std_error"] == pytest.approx(1.123, abs=0.03)
    significant = [values["a", "tipping", "ancova", "DRUG", item, "conf_high"] < 0 for item in "12345"]
    assert significant == [True, True, True, False, False]
    assert not any(key[1] == "decision" for key in values)


def reference_fit(data, arms, kind, weighting, interactions=False):
    """Weighted PROCOVA on x and m by statsmodels: the fit, the gammas and the effects' covariance."""
    w = np.column_stack([data.arm == arm for arm in arms[1:]]).astype(float)
    z = (data[["x", "m"]] - data[["x", "m"]].mean()).to_numpy()
    design = np.column_stack([np.ones(len(data)), w, z, *(z * column[:, None] for column in w.T if interactions)])
    u = sm.add_constant(np.log(data.v.to_numpy()))
    fit = sm.OLS(data.y.to_numpy(), design).fit()
    for _ in range(60 if weighting.get("iterations") == "converge" else weighting.get("iterations", 1)):
        d = np.maximum(fit.resid**2, weighting.get("residual_floor", 1e-6) ** 2 * np.mean(fit.resid**2))
        gamma = sm.OLS(np.log(d), u).fit().params
        if weighting.get("skedastic_fit") == "gamma_glm":
            glm = sm.GLM(d, u, family=sm.families.Gamma(sm.families.links.Log()))
            gamma = glm.fit(tol=1e-14, tol_criterion="params").params
        fit = sm.WLS(data.y.to_numpy(), design, weights=np.exp(-u @ gamma)).fit(cov_type=kind, use_t=True)
    covariance = fit.cov_params()[1 : len(arms), 1 : len(arms)].copy()
    if interactions:
        b = fit.params[len(arms) + 2 :].reshape(-1, 2)
        covariance += b @ np.cov(z.T) @ b.T / len(data)
    return fit, gamma, covariance


def test_options_agree_with_statsmodels(run, tmp_path):
    data = simulated(150, "CAB")
    weightings = [
        {},
        {"residual_floor": 0.1, "iterations": 3},
        {"skedastic_fit": "gamma_glm"},
        {"skedastic_fit": "gamma_glm", "iterations": "converge"},
    ]
    cases = list(zip(["model", "HC0", "HC1", "HC2", "HC3"] * 2, weightings * 2, [False] * 4 + [True] * 4, strict=False))
    plans = [
        analysis(f"a{i}", covariates=[{"column": "x"}], standard_error=kind, weighting=weighting, interactions=products)
        for i, (kind, weighting, products) in enumerate(cases)
    ]
    values = run(write_study(tmp_path, data, plans, arms="CAB"))
    for i, (kind, weighting, products) in enumerate(cases):
        fit, gamma, covariance = reference_fit(data, "CAB", kind.replace("model", "nonrobust"), weighting, products)
        effect = [
            values[f"a{i}", "effect", WEIGHTED, "B", "", q] for q in ("estimate", "std_error", "gamma0", "gamma1")
        ]
        assert effect == close([fit.params[2], covariance[1, 1] ** 0.5, *gamma], 1e-9)
        mean = fit.t_test(np.isin(np.arange(len(fit.params)), [0, 1]).astype(float))
        limits = [values[f"a{i}", "mean", WEIGHTED, "A", "", q] for q in ("conf_low", "conf_high")]
        assert limits == close(list(mean.conf_int()[0]), 1e-9)


def test_a_very_large_fit_agrees_with_statsmodels(run, tmp_path):
    data = simulated(50_002)
    values = run(write_study(tmp_path, data, [analysis("a", covariates=[{"column": "x"}])]))
    assert values["a", "effect", WEIGHTED, "T", "", "std_error"] == close(
        reference_fit(data, "CT", "HC3", {})[0].bse[1]
    )


def test_the_estimand_check_follows_its_definition(run, tmp_path):
    data = simulated()
    values = run(write_study(tmp_path, data, [analysis("a", covariates=[{"column": "x"}])]))
    weighted = reference_fit(data, "CT", "HC0", {})[0]
    plain = sm.OLS(data.y.to_numpy(), weighted.model.exog).fit()
    phi = [np.linalg.pinv(fit.model.wexog)[1] * fit.wresid for fit in (weighted, plain)]
    expected = [weighted.params[1] - plain.params[1], np.linalg.norm(phi[0] - phi[1])]
    assert [values["a", "estimand", WEIGHTED, "T", "", q] for q in ("estimate", "std_error")] == close(expected)


def test_weights_set_aside_leave_procova(run, tmp_path):
    data = simulated()
    data["flat"], data["inverse"] = 2.0, 1 / data.v
    plans = [
        analysis("kept", weighting={"pretest_alpha": 0.5}),
        analysis("pretest", weighting={"pretest_alpha": 1e-30}),
        analysis("flat", twin={"mean": "m", "variance": "flat"}),
        analysis("negative", twin={"mean": "m", "variance": "inverse"}, weighting={"negative_slope": "unweighted"}),
    ]
    values = run(write_study(tmp_path, data, plans))
    procova = sm.OLS(data.y, np.column_stack([np.ones(len(data)), data.arm == "T", data.m])).fit()
    slope = stats.linregress(np.log(data.v), np.log(procova.resid**2)).slope
    assert values["kept", "weights", WEIGHTED, "", "", "gamma1"] == close(slope)
    for name, first in {"pretest": slope, "flat": 0, "negative": -slope}.items():
        effect = [values[name, "effect", WEIGHTED, "T", "", q] for q in ("estimate", "gamma0", "gamma1")]
        assert effect == close([procova.params.iloc[1], np.log(procova.resid**2).mean(), 0])
        assert values[name, "weights", WEIGHTED, "", "", "first_gamma1"] == close(first)
        assert not any(key[:2] == (name, "estimand") for key in values)


@pytest.mark.parametrize("unit", [1e-140, 1e140])
def test_units_and_near_collinearity_cost_no_accuracy(run, tmp_path, unit):
    data = simulated(400)
    data.x = (data.x * 64).round()
    data.m = (data.m * 64).round() / 64
    data.y += 5.5 * (data.arm == "T")
    fit, gamma, _ = reference_fit(data, "CT", "HC3", {})
    awkward = data.assign(y=data.y * unit, x=data.x + 2e9, m=data.x + data.m / 1024, v=data.v * unit**2)
    values = run(write_study(tmp_path, awkward, [analysis("a", covariates=[{"column": "x"}])]))
    found = [values["a", "effect", WEIGHTED, "T", "", q] for q in ("estimate", "std_error", "gamma1")]
    assert found == close([fit.params[1] * unit, fit.bse[1] * unit, gamma[1]])
    assert 0 < fit.pvalues[1] < 1e-200
    assert values["a", "effect", WEIGHTED, "T", "", "p_value"] == close(fit.pvalues[1], 1e-8)


def test_randomization_agrees_with_the_enumeration(run, tmp_path):
    data = simulated(12).assign(site=["a"] * 6 + ["b"] * 6)
    hypothesis = {"benefit": "higher", "sides": 1, "type": "non_inferiority", "margin": 0.5}
    keys = {
        "randomization_test": {"draws": 999, "seed": 3},
        "hypothesis": hypothesis | {"decided_by": "randomization_test"},
    }
    plan = analysis("a", twin=None, method="unadjusted", standard_error="model", **keys)
    values = run(write_study(tmp_path, data, [plan], strata=["site"]))
    y, treated = data.y.to_numpy(), (data.arm == "T").to_numpy()
    observed = stats.ttest_ind(y[treated] + 0.5, y[~treated]).statistic

    null = y + 0.5 * treated
    splits = itertools.product(itertools.combinations(range(6), 3), itertools.combinations(range(6, 12), 3))
    t = np.array([stats.ttest_ind(null[[*a, *b]], np.delete(null, [*a, *b])).statistic for a, b in splits])
    key = ("a", "randomization", "unadjusted", "T", "", "p_value")
    assert values[key] == pytest.approx(np.mean(t >= observed - 1e-9), abs=4 * values[*key, "mc_error"])
    assert not any(key[1] == "decision" for key in values)


def bootstrapped(name, benefit="higher"):
    keys = {"bootstrap": {"draws": 999, "seed": 3}, "hypothesis": {"benefit": benefit, "sides": 1}}
    return analysis(name, twin=None, method="unadjusted", standard_error="model", **keys)


def test_the_bootstrap_restores_the_variance_lost_in_strata(run, tmp_path):
    # Two sites have ten participants an arm. Two more have no outcomes, so their cells do not count.
    data = simulated(80).assign(site=np.arange(80) // 20)
    data.loc[40:, "y"] = np.nan
    values = run(write_study(tmp_path, data, [bootstrapped("a")], strata=["site"]))
    arms = [data.y[data.arm == arm].dropna().to_numpy() for arm in "TC"]
    estimate, observed = arms[0].mean() - arms[1].mean(), stats.ttest_ind(*arms).statistic

    rng = np.random.default_rng(1)
    drawn = [np.hstack([rng.choice(cell, (50_000, 10)) for cell in y.reshape(2, 10)]) for y in arms]
    t = stats.ttest_ind(drawn[0] - estimate, drawn[1], axis=1).statistic / np.sqrt(1 - 4 / 40)
    low, high = estimate - estimate / observed * np.quantile(t, [0.95, 0.05])
    for quantity, expected in {"conf_low": low, "conf_high": high, "p_value": np.mean(t >= observed)}.items():
        key = ("a", "bootstrap", "unadjusted", "T", "", quantity)
        assert values[key] == pytest.approx(expected, abs=4 * values[*key, "mc_error"])


def test_the_bootstrap_counts_ties_on_both_sides(run, tmp_path):
    # Each arm has 4 ones in 12, so t is zero, and so is t* whenever the arms draw equally many ones.
    data = simulated(24).assign(y=np.repeat([1, 0], [8, 16]))
    values = run(write_study(tmp_path, data, [bootstrapped(side, side) for side in ("higher", "lower")]))
    tied = np.sum(stats.binom.pmf(np.arange(13), 12, 1 / 3) ** 2)
    for side in ("higher", "lower"):
        key = (side, "bootstrap", "unadjusted", "T", "", "p_value")
        assert values[key] == pytest.approx((1 + tied) / 2, abs=4 * values[*key, "mc_error"])


def test_the_wild_bootstrap_keeps_the_level_under_unequal_allocation(run, shared):
    values = run(shared / "cases/bootstrap-unequal-allocation")
    assert values["primary", "bootstrap", WEIGHTED, "Active", "", "p_value"] == pytest.approx(0.136, abs=0.045)


def test_imputing_across_gaps_gives_the_maximum_likelihood_means(run, tmp_path):
    rng = np.random.default_rng(2)
    data = simulated(2000)
    data["early"] = data.y + rng.normal(size=len(data)) / 2
    lost = rng.random(len(data)) < 0.6
    data.loc[lost & (data.early > 0), "y"] = np.nan
    data.loc[~lost & (data.y < 0), "early"] = np.nan
    missing = {"method": "multiple_imputation", "imputations": 200, "seed": 1, "auxiliary": [{"column": "early"}]}
    plan = analysis("a", twin=None, method="unadjusted", missing=missing | {"delta": {"T": 2}})
    values = run(write_study(tmp_path, data, [plan]))
    for arm, delta in {"C": 0, "T": 2}.items():
        visits = data.loc[data.arm == arm, ["early", "y"]].to_numpy()
        absent = np.isnan(visits)
        mean, covariance = np.zeros(2), np.eye(2)
        for _ in range(200):  # EM for a bivariate normal
            slope = covariance[0, 1] / np.diag(covariance)[::-1]
            filled = np.where(absent, mean + slope * (visits - mean)[:, ::-1], visits)
            left = absent.mean(axis=0) * (np.diag(covariance) - slope * covariance[0, 1])
            mean, covariance = filled.mean(axis=0), np.cov(filled.T, ddof=0) + np.diag(left)
        key = ("a", "mean", "unadjusted", arm, "", "estimate")
        assert values[key] == pytest.approx(mean[1] + delta * absent[:, 1].mean(), abs=4 * values[*key, "mc_error"])
        assert values["a", "count", "", arm, "1", "observed"] == (~absent[:, 0]).sum()


def test_refits_agree_with_statsmodels_when_nothing_is_missing(run, tmp_path):
    data = simulated(90, "CAB")
    missing = {"method": "multiple_imputation", "imputations": 20, "seed": 1}
    keys = {"covariates": [{"column": "x"}], "interactions": True, "missing": missing}
    kinds = ["HC1", "HC2", "HC3"]
    values = run(write_study(tmp_path, data, [analysis(k, standard_error=k, **keys) for k in kinds], arms="CAB"))
    for kind in kinds:
        fit, _, covariance = reference_fit(data, "CAB", kind, {}, interactions=True)
        df = fit.df_resid * (fit.df_resid + 1) / (fit.df_resid + 3)
        high = fit.params[2] + stats.t.ppf(0.975, df) * covariance[1, 1] ** 0.5
        assert values[kind, "effect", WEIGHTED, "B", "", "conf_high"] == close(high)


def test_subgroups_are_refitted_without_redundant_columns(run, tmp_path):
    data = simulated(200).assign(site=np.repeat(["EU", "North", "South", "tiny"], [64, 64, 64, 8]))
    data["age"] = np.resize([64, 64, 65, 65, 75, 75], len(data))
    covariates = [{"column": "site", "categorical": True}, {"column": "x"}]
    subgroups = [{"column": "site"}, {"column": "age", "cuts": [65, 75]}]
    values = run(write_study(tmp_path, data, [analysis("a", covariates=covariates, subgroups=subgroups)]))
    fits = {site: reference_fit(data[data.site == site], "CT", "HC3", {})[0] for site in ("EU", "North", "South")}
    sizes = {key[4]: value for key, value in values.items() if key[1] == "subgroup" and key[5] == "n"}
    assert sizes == {"1:EU": 64, "1:North": 64, "1:South": 64, "2:1": 68, "2:2": 66, "2:3": 66}
    assert values["a", "subgroup", WEIGHTED, "T", "1:EU", "conf_low"] == close(fits["EU"].conf_int()[1, 0])
    effect, error, df = np.array([[fit.params[1], fit.bse[1], fit.df_resid] for fit in fits.values()]).T
    welch = anova_generic(effect, error**2 * (df + 1), df + 1, use_var="unequal")
    assert values["a", "heterogeneity", WEIGHTED, "T", "1", "p_value"] == close(welch.pvalue)


def test_families_are_tested_in_order(run, tmp_path):
    data = simulated(240, "CABD")
    data["strong"] = data.y + 5 * (data.arm != "C")
    data["harm"] = data.strong - 10 * (data.arm == "B")
    columns = {"co": "strong", "sequence": "harm", "dunnett": "y", "holm": "y", "nominal": "harm"}
    keys = {"twin": None, "method": "unadjusted", "standard_error": "model", "hypothesis": {"benefit": "higher"}}
    plans = [analysis(name, outcome={"column": column}, **keys) for name, column in columns.items()]
    methods = {"co": "co_primary", "sequence": "fixed_sequence", "dunnett": "dunnett", "holm": "holm"}

    def decide(*names):
        families = [{"method": methods[name], "analyses": [name]} for name in names]
        values = run(write_study(tmp_path, data, plans, arms="CABD", multiplicity=families))
        return lambda name, quantity, part="decision": [
            values[name, part, "unadjusted", a, "", quantity] for a in "ABD"
        ]

    found = decide("co", "sequence", "holm")
    assert found("co", "p_adjusted") == [max(found("co", "p_value", "effect"))] * 3
    verdicts = [found(name, "verdict") for name in ("co", "sequence", "holm", "nominal")]
    assert verdicts == [[1, 1, 1], [1, 0, -1], [-1, -1, -1], [1, 0, 1]]
    assert found("holm", "p_adjusted") == [1, 1, 1]

    found = decide("holm")
    assert found("holm", "p_adjusted") == close(
        list(multipletests(found("holm", "p_value", "effect"), method="holm")[1])
    )

    found = decide("dunnett")
    t = np.array(found("dunnett", "statistic", "effect"))
    assert (t > 0).all()
    # With equal arms the statistics share one normal factor, so the probability is a double integral.
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    s = stats.chi.ppf((np.arange(20_000) + 0.5) / 20_000, 236)[:, None] / 236**0.5
    inside = [
        (stats.norm.cdf(z + c * s) - stats.norm.cdf(z - c * s)) ** 3 @ weights / weights.sum() for c in t * 2**0.5
    ]
    assert found("dunnett", "p_adjusted") == pytest.approx(1 - np.mean(inside, axis=1), abs=1e-5)


def test_every_form_of_twin_gives_the_same_fit(run, tmp_path):
    data = simulated().assign(sd=lambda data: data.v**0.5)
    draws = pd.concat(
        [data.assign(draw=data.m + z * data.sd, visit=visit) for z, visit in [(1, 2), (9, 1), (0, 2), (-1, 2)]]
    )
    draws[["id", "visit", "draw"]].to_csv(tmp_path / "draws.csv", index=False)
    predicted = pd.concat([data.assign(outcome="y", mean=data.m), data.assign(outcome="other", mean=data.x)])
    predicted.rename(columns={"v": "variance"}).to_csv(tmp_path / "predicted.csv", index=False)
    twins = {
        "sd": {"mean": "m", "sd": "sd"},
        "draws": {"table": "draws", "draws": "draw", "where": {"visit": 2}},
        "model": {"model": "twin.json", "outcome": "y"},
    }
    plans = [analysis(name, twin=twin, covariates=[{"column": "x"}]) for name, twin in twins.items()]
    values = run(
        write_study(tmp_path, data, plans, tables={"draws": "draws.csv"}), {"predictions": {"model": "predicted.csv"}}
    )
    fit, gamma, _ = reference_fit(data, "CT", "HC3", {})
    for name in twins:
        assert [values[name, "effect", WEIGHTED, "T", "", q] for q in ("std_error", "gamma0")] == close(
            [fit.bse[1], gamma[0]]
        )


TRAPS = """\
sap_version: 1
study: {id: S, title: S}
tables: {n: {path: "donn\u00e9es 1.csv", header_case: exact}}
participants:
  table: n
  id: on
  arm: N
  control: no
  treatments: [=\u00e9lev\u00e9, 010]
  population: {where: {Y: y, off: [null, 001, 0x10, 2020-01-01, 1:30, .inf, true]}}
analyses:
  - &first
    id: 1.50
    role: primary
    outcome: {column: y}
    method: unadjusted
    standard_error: model
    alpha: 5e-2
  - {id: d\u00e9j\u00e0, alpha: 1e-1, <<: *first}
  - &first {id: N, role: primary, outcome: {column: y}, method: unadjusted, standard_error: model, alpha: .2}
  - {<<: *first, id: n}
"""


@pytest.mark.parametrize(
    ("encoding", "locale"), [("utf-8", "C"), ("utf-8-sig", "C.UTF-8"), ("utf-16", "C"), ("utf-32", "C")]
)
def test_the_plan_is_not_read_as_yaml_1_1(run, tmp_path, encoding, locale):
    study = tmp_path / "\u00e9tude 1"
    study.mkdir()
    (study / "sap.yaml").write_text(TRAPS, encoding=encoding, newline="\r\n")
    kept = ["", "001", "0x10", "2020-01-01", "1:30", ".inf", "true"]
    cells = itertools.product(["no", "=\u00e9lev\u00e9", "010"], ["y", "Y", "TRUE"], [*kept, "1", "16", "90", "yes"])
    data = pd.DataFrame(cells, columns=["N", "Y", "off"])
    data["on"], data["y"] = data.index, np.sin(data.index)
    data.to_csv(study / "donn\u00e9es 1.csv", index=False)
    values = run(study, LC_ALL=locale)

    data = data[(data.Y == "y") & data.off.isin(kept)]
    fit = sm.OLS(data.y, np.column_stack([np.ones(21), data.N == "=\u00e9lev\u00e9", data.N == "010"])).fit()
    for name, alpha in {"1.50": 0.05, "d\u00e9j\u00e0": 0.1, "N": 0.2, "n": 0.2}.items():
        limits = [values[name, "effect", "unadjusted", arm, "", "conf_low"] for arm in ("'=\u00e9lev\u00e9", "010")]
        assert limits == close(list(fit.conf_int(alpha)[0][1:]))


def test_an_r_expression_in_the_plan_is_not_evaluated(launch, tmp_path):
    (tmp_path / "sap.yaml").write_text(f"sap_version: !expr file.create('{(tmp_path / 'made').as_posix()}')\n")
    assert launch(tmp_path).returncode != 0
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("column", "cell", "reason"),
    [
        ("id", "p2", "more than one row"),
        ("y", "12 mg", "not a number"),
        ("y", "Inf", "not a number"),
        ("arm", "other", "an arm that the plan does not name"),
        ("v", "0", "positive variance"),
    ],
)
def test_bad_data_is_refused(launch, tmp_path, column, cell, reason):
    data = simulated().astype(str)
    data.loc[0, column] = cell
    done = launch(write_study(tmp_path, data, [analysis("a")]))
    assert done.returncode == 1
    assert reason in done.stderr.splitlines()[-1]
    assert not (tmp_path / "out.csv").exists()


def test_parquet_is_beyond_it(launch, tmp_path):
    simulated().to_parquet(tmp_path / "trial.parquet")
    done = launch(write_study(tmp_path, None, [analysis("a")], tables={"trial": "trial.parquet"}))
    assert done.returncode == 3
    assert "parquet" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("table", "keys", "reason"),
    [
        ("t.parquet", {}, "t.parquet"),
        ("t.xpt", {}, "haven"),
        ("trial.csv", {"multiplicity": [{"method": "dunnett", "analyses": ["a"]}]}, "mvtnorm"),
    ],
)
def test_reading_alone_exits_3_when_the_run_would(launch, tmp_path, table, keys, reason):
    plan = analysis("a", outcome={"table": "later", "column": "y"})
    write_study(tmp_path, simulated(), [plan], tables={"later": table}, **keys)
    only = 'requireNamespace <- function(package, ...) package %in% c("sandwich", "yaml")'
    done = launch(tmp_path, {"read": {"trial": {"text": ["id"]}}}, only, ["--read"])
    assert done.returncode == 3
    assert reason in done.stderr.splitlines()[-1]


def test_deleted_rows_that_cannot_be_found_exit_3(launch, shared, tmp_path):
    content = (shared / "cases/sas-deleted-rows/adsl.sas7bdat").read_bytes()
    (tmp_path / "adsl.sas7bdat").write_bytes(content.replace(b"\x80\x01\x3c\x00", b"\x00\x01\x3c\x00"))
    shutil.copyfile(shared / "cases/sas-deleted-rows/sap.yaml", tmp_path / "sap.yaml")
    done = launch(tmp_path)
    assert (done.returncode, done.stderr) == (
        3,
        "adsl.sas7bdat: SAS marked rows as deleted, and R cannot tell which.\n",
    )


def test_a_file_beyond_r_exits_3_with_its_name(launch, tmp_path):
    write_study(tmp_path, simulated().assign(note="a\0b"), [analysis("a")])
    done = launch(tmp_path)
    assert done.returncode == 3
    assert done.stderr.startswith("trial.csv: ")


@pytest.mark.parametrize("locale", ["tr_TR.UTF-8", "tr_TR.ISO-8859-9", "C"])
def test_names_match_in_any_locale(run, tmp_path, locale):
    if locale != "C":
        language, charset = locale.split(".")
        command = ["localedef", "-i", language, "-f", charset, tmp_path / locale]
        if not shutil.which("localedef") or subprocess.run(command, capture_output=True, check=False).returncode:
            pytest.skip("the locale cannot be made")
    data = simulated().rename(columns={"id": "ID", "y": "GRÖSSE_I"})
    write_study(tmp_path, data, [counted("a", {}, "größe_i")])
    assert sizes(run(tmp_path, LC_ALL=locale, LOCPATH=str(tmp_path))) == {"a": 120}


def counted(name, where, column="y"):
    return analysis(name, outcome={"column": column}, twin=None, method="unadjusted", population={"where": where})


def sizes(values):
    return {key[0]: value for key, value in values.items() if key[1] == "effect" and key[5] == "n"}


def test_every_form_of_the_pilot_study_gives_the_same_numbers(run, copy_study, tmp_path):
    study = copy_study("cdisc-pilot", tmp_path / "\u00e9tude")
    expected = run(study)
    document = json.loads((study / "data/adsl.json").read_text())
    (study / "data/rows-first.json").write_text(json.dumps({"rows": document.pop("rows"), **document}, indent=1))
    (study / "data/zlib.dsjc").write_bytes(zlib.compress((study / "data/adsl.ndjson").read_bytes()))
    plan = (study / "sap.yaml").read_text().replace("adadas.json", "adadas.dsjc")
    for name in ("adsl.xpt", "adsl.ndjson", "rows-first.json", "zlib.dsjc"):
        (study / "sap.yaml").write_text(plan.replace("adsl.xpt", name))
        assert run(study, LC_ALL="C") == expected


def test_delimited_text_is_read_in_every_layout(run, tmp_path):
    data = simulated(60, ["t\u00e9moin", 'a "b"; c']).assign(note='two\nlines; "quoted",', last="")
    data.loc[59, "last"] = "filled"
    data.y = (data.y * 1000).round(2)
    groups = [data.y[data.arm == arm] for arm in data.arm[:2]]
    european = data.assign(y=[f"{y:_.2f}".replace(".", ",").replace("_", ".") for y in data.y])
    spaced = "".join(
        f' {r.id} |5\'3"| "{r.arm.replace(chr(34), chr(34) * 2)}" |\'{r.y:+}\u00a0||\r' for r in data.itertuples()
    )
    files = [
        (f"sep=;\n\n{european.to_csv(sep=';')};;\n\x1a".encode("cp1252"), {"separator": ";", "header_row": 3}),
        (gzip.compress(data.to_csv(sep="\t", lineterminator="\r\n").encode("utf-16-be")), {"separator": "\t"}),
        (data.to_csv(index_label=False, quoting=csv.QUOTE_ALL).encode("utf-8-sig"), {}),
        (f"ID|height| Arm |Y|\r{spaced}".encode(), {"separator": "|"}),
    ]
    files[0][1].update(encoding="cp1252", decimal=",")
    files[1][1].update(encoding="utf-16-be")
    for content, layout in files:
        (tmp_path / "trial.txt").write_bytes(content)
        table = {"path": "trial.txt", "thousands": "." if "decimal" in layout else None}
        write_study(tmp_path, None, [counted("a", {})], arms=list(data.arm[:2]), tables={"trial": table})
        values = run(tmp_path, {"tables": {"trial": {"format": "csv", **layout}}}, LC_ALL="C")
        assert values["a", "effect", "unadjusted", data.arm[1], "", "estimate"] == close(
            groups[1].mean() - groups[0].mean()
        )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_of_several_blocks_loses_nothing(run, tmp_path, encoding):
    data = simulated(3000).assign(note='\U0001f600"\r\n,' * 300)
    write_study(tmp_path, None, [counted("a", {})])
    data.to_csv(tmp_path / "trial.csv", encoding=encoding)
    assert run(tmp_path)["a", "mean", "unadjusted", "T", "", "estimate"] == close(data.y[data.arm == "T"].mean())


def test_cells_match_and_go_missing_as_documented(run, tmp_path):
    def column(*cells):
        """The i-th cell fills 4 * 2**i rows, so a count names the cells that were selected."""
        return np.repeat([*cells, *[cells[-1]] * (6 - len(cells))], 4 * 2 ** np.arange(6))

    data = simulated(252).assign(
        visit=column("6", "6.0", "6e0", "06", "1e+05", "6.50"),
        site=column("NA", "", "EU"),
        dose=column("NA", ".A", "1"),
        code=column("NA", "", "01"),
        kind=column("NA", "", "TRUE"),
    )
    data["holes"] = np.where(data.index < 28, column("-99.0", "nan", "n/a"), data.y.astype(str))
    cases = {
        "number": ({"visit": 6}, 4 + 8 + 16),
        "text": ({"visit": ["6.00", "6.5"]}, 4 + 8),
        "quoted exponent": ({"visit": "6e0"}, 16),
        "code": ({"visit": "06"}, 32),
        "abbreviated": ({"visit": ["100000", 6.5]}, 64 + 128),
        "site": ({"site": "NA"}, 4),
        "marks among numbers": ({"dose": None}, 4 + 8),
        "marks among codes": ({"code": "NA"}, 4),
        "listed": ({"kind": [""]}, 4 + 8),
        "truth": ({"kind": True}, 240),
    }
    plans = [*(counted(name, where) for name, (where, _) in cases.items()), counted("holes", {}, "holes")]
    table = {"path": "trial.csv", "missing": {"KIND": ["NA"], "holes": [-99, "n/a"]}}
    values = run(write_study(tmp_path, data, plans, tables={"trial": table}))
    assert sizes(values) == {name: size for name, (_, size) in cases.items()} | {"holes": 224}


def test_a_sheet_keeps_its_cells_types(run, tmp_path):
    cells = {
        "2014-01-02": datetime.date(2014, 1, 2),
        "2014-01-02T10:30:00": datetime.datetime(2014, 1, 2, 10, 30),
        "10:30:00.5": datetime.time(10, 30, 0, 500_000),
        "true": True,
        "2.5": 2.5,
        "100000": 1e5,
        "#N/A": "#N/A",
        "NA": " NA ",
    }
    book = openpyxl.Workbook()
    book.active.append(["cover"])
    sheet = book.create_sheet("donn\u00e9es")
    for row in [[], ["title"], [None, "ID", "arm", "y", "kind"]]:
        sheet.append(row)
    for i, cell in enumerate(np.repeat(np.array(list(cells.values()), dtype=object), 4)):
        sheet.append([None, i, "CT"[i % 2], i / 4 if i % 3 else str(i / 4).replace(".", ","), cell])
        sheet.append([" "])
    book.save(tmp_path / "donn\u00e9es.xlsx")
    plans = [*(counted(text, {"kind": text}) for text in cells), counted("all", {})]
    write_study(tmp_path, None, plans, tables={"trial": {"path": "donn\u00e9es.xlsx", "decimal": ","}})
    values = run(tmp_path, {"tables": {"trial": {"sheet": "donn\u00e9es", "header_row": 3}}}, LC_ALL="C")
    assert sizes(values) == dict.fromkeys(cells, 4) | {"all": 32}
    assert values["all", "mean", "unadjusted", "T", "", "estimate"] == close(4)


def test_sas_dates_follow_the_documented_formats(run, tmp_path):
    formats = {"day": "MONYY7.", "moment": "DATETIME20.", "clock": "TOD8.", "plain": "YEAR4."}
    data = simulated(20).assign(**dict.fromkeys(formats, np.repeat([3660.0, 1.0], [8, 12])))
    data.site = np.repeat(["Z?rich", "Bern"], [8, 12])
    path = tmp_path / "trial.xpt"
    pyreadstat.write_xport(data, path, variable_format=formats)
    path.write_bytes(path.read_bytes().replace(b"Z?rich", "Z\u00fcrich".encode("cp1252")))
    cells = {
        "day": "1970-01-08",
        "moment": "1960-01-01T01:01:00",
        "clock": "01:01:00",
        "plain": 3660,
        "site": "Z\u00fcrich",
    }
    write_study(
        tmp_path, None, [counted(name, {name: cell}) for name, cell in cells.items()], tables={"trial": path.name}
    )
    assert sizes(run(tmp_path, {"tables": {"trial": {"encoding": "cp1252"}}}, LC_ALL="C")) == dict.fromkeys(cells, 8)


def test_a_sas_data_set_is_read(run, shared, tmp_path):
    path = shared / "data/formats/haven/iris.sas7bdat"
    iris = pd.read_sas(path, encoding="ascii")
    # The file has no identifier, so its flowers' sepal lengths serve as one, and petal lengths as draws.
    twin = iris.groupby("Sepal_Length").Petal_Length.agg(["mean", "var"]).query("var > 0")
    data = simulated(len(twin)).assign(Sepal_Length=twin.index)
    plan = analysis("a", twin={"table": "iris", "draws": "Petal_Length"})
    write_study(tmp_path, data, [plan], tables={"iris": str(path)})
    (tmp_path / "sap.yaml").write_text(
        (tmp_path / "sap.yaml").read_text().replace('"id": "id"', '"id": "Sepal_Length"')
    )
    fit = sm.OLS(data.y.to_numpy(), np.column_stack([np.ones(len(data)), data.arm == "T", twin["mean"]])).fit()
    assert run(tmp_path)["a", "effect", "procova", "T", "", "estimate"] == close(fit.params[1])


def test_a_csv_study_needs_only_sandwich_and_yaml(launch, shared):
    only = 'requireNamespace <- function(package, ...) package %in% c("sandwich", "yaml")'
    assert launch(shared / "studies/opt", {"tables": {"trial": {"format": "csv"}}}, only).returncode == 0
    done = launch(shared / "studies/cdisc-pilot", profile=only)
    assert done.returncode == 3
    assert "haven is not installed" in done.stderr.splitlines()[-1]
