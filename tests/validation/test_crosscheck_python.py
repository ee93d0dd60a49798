"""The Python cross-check against published values, other programs and the definitions. It never meets the package."""

import csv
import datetime
import gzip
import importlib.util
import itertools
import json
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy import integrate, optimize, stats

SCRIPT = Path(__file__).resolve().parents[2] / "validation" / "crosscheck.py"
WEIGHTED = "weighted_procova"
TWIN = {"mean": "m", "variance": "s2"}


def read_rows(out):
    with out.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    keyed = {tuple(row.values())[:6]: row for row in rows}
    assert len(keyed) == len(rows)
    return keyed


def values_of(out):
    return {key: float(row["value"]) for key, row in read_rows(out).items()}


def run(study, out):
    return subprocess.run([sys.executable, SCRIPT, study, out], capture_output=True, text=True, check=False)


@pytest.fixture(scope="module")
def script():
    """The script as a module, which spares the many small cases the time of importing statsmodels."""
    spec = importlib.util.spec_from_file_location("crosscheck", SCRIPT)
    sys.modules["crosscheck"] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    yield module
    del sys.modules["crosscheck"]


def write_plan(folder, analyses, table="t.csv", treatments=("T",), participants=None, **more):
    common = {"role": "primary", "outcome": {"column": "y"}, "method": "unadjusted", "standard_error": "HC3"}
    plan = {
        "tables": {"t": table} | more.pop("tables", {}),
        "participants": {"table": "t", "id": "id", "arm": "arm", "control": "C", "treatments": list(treatments)}
        | (participants or {}),
        "analyses": [common | {"id": name, "alpha": 0.05} | keys for name, keys in analyses.items()],
    }
    (folder / "sap.yaml").write_text(json.dumps(plan | more))


@pytest.fixture
def check(script, tmp_path):
    def check(data, analyses, hints=None, **plan):
        if data is not None:
            data.to_csv(tmp_path / "t.csv", index=False)
        write_plan(tmp_path, analyses, **plan)
        (tmp_path / "hints.json").write_text(json.dumps(hints or {}))
        script.check_study(tmp_path, tmp_path / "out.csv", tmp_path / "hints.json")
        return values_of(tmp_path / "out.csv")

    return check


def trial(n=120, arms="CT", slope=1.0, seed=1):
    rng = np.random.default_rng(seed)
    x, m, u, e = rng.standard_normal((4, n))
    arm = np.resize(list(arms), n)
    y = x + m + (arm == "T") * (0.5 + 0.4 * m) + np.exp(slope * u / 2) * e
    site = rng.choice(list("ab"), n)
    return pd.DataFrame({"id": np.arange(n), "arm": arm, "x": x, "m": m, "s2": np.exp(u), "y": y, "site": site})


def longhand(data, error="HC3", interactions=False, rounds=1, gamma=False, columns=("x", "m")):
    """Weighted PROCOVA from its definition: the first treatment's estimate and error, γ₀ and γ₁."""
    y, u, w = data.y.to_numpy(), np.log(data.s2.to_numpy()), pd.get_dummies(data.arm).to_numpy(float)[:, 1:]
    x = (data[list(columns)] - data[list(columns)].mean()).to_numpy()
    v = np.column_stack([np.ones(len(y)), w, x, *([each[:, None] * x for each in w.T] if interactions else [])])
    (n, k), q, gamma0, gamma1 = v.shape, np.ones(len(y)), 0, 0
    for _ in range(rounds):
        d = (y - v @ np.linalg.solve(v.T * q @ v, v.T * q @ y)) ** 2
        d = np.maximum(d, 1e-12 * d.mean())
        gamma1, gamma0 = np.polyfit(u, np.log(d), 1)
        if gamma:
            gamma1 = optimize.brentq(lambda g, d=d: (u - u.mean()) @ (d * np.exp(-g * u)), -9, 9, xtol=1e-15)
            gamma0 = np.log(np.mean(d * np.exp(-gamma1 * u)))
        q = np.exp(-gamma1 * u)
    bread = np.linalg.inv(v.T * q @ v)
    beta = bread @ (v.T * q @ y)
    r2, h = q * (y - v @ beta) ** 2, q * np.diag(v @ bread @ v.T)
    c = {"model": 0, "HC0": 1, "HC1": n / (n - k), "HC2": 1 / (1 - h), "HC3": 1 / (1 - h) ** 2}[error]
    variance = (bread * r2.sum() / (n - k) if error == "model" else bread @ (v.T * (c * q * r2) @ v) @ bread)[1, 1]
    if interactions:
        b = beta[1 + w.shape[1] + x.shape[1] :][: x.shape[1]]
        variance += b @ np.cov(x.T) @ b / n
    return [beta[1], np.sqrt(variance), gamma0, gamma1]


def effect(values, analysis="a", method=WEIGHTED, names=("estimate", "std_error", "gamma0", "gamma1")):
    return [values[analysis, "effect", method, "T", "", name] for name in names]


# ---------------------------------------------------------------------------------------------- as a user runs it


@pytest.mark.parametrize("study", ["opt", "cdisc-pilot"])
def test_real_studies_give_their_expected_values(shared, tmp_path, study):
    done = run(shared / "studies" / study, tmp_path / "out.csv")
    assert (done.returncode, done.stderr) == (0, "")
    found = {key: value for key, value in values_of(tmp_path / "out.csv").items() if key[1] == "effect"}
    expected = {
        (row["analysis"], "effect", row["method"], row["arm"], "", name): float(row[name])
        for row in csv.DictReader((shared / "studies" / study / "expected.csv").read_text().splitlines())
        for name in list(row)[3:]
        if row[name]
    }
    assert found == pytest.approx(expected, rel=1e-10, abs=0)


def test_imputation_gives_the_sas_result_for_the_antidepressant_trial(shared, tmp_path):
    """CAMIS records -2.825 (1.123), with significance first lost at a delta of 3; per-arm models give -2.78 (1.13)."""
    visits = [{"column": "CHANGE", "where": {"VISIT": visit}} for visit in (4, 5, 6, 7)]
    missing = {"method": "multiple_imputation", "imputations": 500, "seed": 1, "auxiliary": visits[:3]}
    analysis = {"outcome": visits[3], "covariates": [{"column": "BASVAL", "where": {"VISIT": 4}}], "method": "ancova"}
    analysis |= {"standard_error": "model", "missing": missing | {"tipping_point": {"deltas": [0, 1, 2, 3]}}}
    people = {"id": "PATIENT", "arm": "THERAPY", "control": "PLACEBO"}
    write_plan(tmp_path, {"a": analysis}, str(shared / "data/antidepressant/antidepressant.csv"), ["DRUG"], people)
    assert run(tmp_path, tmp_path / "out.csv").returncode == 0
    rows = read_rows(tmp_path / "out.csv")
    estimate, error = (rows["a", "effect", "ancova", "DRUG", "", name] for name in ("estimate", "std_error"))
    assert float(estimate["value"]) == pytest.approx(-2.825, abs=0.1)
    assert float(error["value"]) == pytest.approx(1.123, abs=0.03)
    assert estimate["draws"] == "500"
    assert 0.01 < float(estimate["mc_error"]) < 0.03
    lost = [float(rows["a", "tipping", "ancova", "DRUG", item, "conf_high"]["value"]) > 0 for item in "1234"]
    assert lost == [False, False, False, True]
    assert not any(key[1] == "decision" for key in rows)


TRAPS = """\
%YAML 1.2
---
tables: {on: t.csv}
participants: {table: on, id: id, arm: no, control: N, treatments: [Y], population: {where: {site: [001, 0x10, 1:30]}}}
analyses:
  - &first.one
    id: 010
    label: Is it good?
    outcome: {column: y, label: Why not?, where: {n: [off, 2014-01-02, 1e-6, 1_0, ~]}}
    method: unadjusted
    standard_error: model
    alpha: 5e-2
  - alpha: 1e-6
    <<: *first.one
    id: =2
"""


def test_the_plan_is_not_read_as_yaml_1_1(tmp_path):
    kept = zip(itertools.cycle(["001", "0x10", "1:30"]), ["off", "2014-01-02", "0.000001", "1_0", "", "off"])
    left = [("1", "off"), ("16", "off"), ("90", "off"), ("001", "false"), ("001", "10")]
    lines = [f"{i},{'NY'[i % 2]},{site},{n},{i * i}" for i, (site, n) in enumerate([*kept, *left])]
    (tmp_path / "t.csv").write_text("\n".join(["id,no,site,n,y", *lines]))
    (tmp_path / "sap.yaml").write_bytes(TRAPS.replace("\n", "\r\n").encode("utf-16"))
    done = run(tmp_path, tmp_path / "out.csv")
    assert (done.returncode, done.stderr) == (0, "")
    values, test = values_of(tmp_path / "out.csv"), stats.ttest_ind([1, 9, 25], [0, 4, 16])
    for name, alpha in (("010", 0.05), ("'=2", 1e-6)):
        low = test.confidence_interval(1 - alpha).low
        assert values[name, "effect", "unadjusted", "Y", "", "conf_low"] == pytest.approx(low)
        assert values[name, "count", "", "Y", "", "population"] == 4


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_a_plan_may_have_any_byte_order_mark(script, tmp_path, encoding):
    (tmp_path / "sap.yaml").write_bytes((("" if "sig" in encoding else "\ufeff") + "a: é\rb: ~").encode(encoding))
    assert script.read_plan(tmp_path / "sap.yaml") == {"a": "é", "b": None}


def test_an_absent_package_exits_3(tmp_path):
    done = subprocess.run([sys.executable, "-I", "-S", SCRIPT, tmp_path, "o"], capture_output=True, check=False)
    assert (done.returncode, done.stderr.strip()) == (3, b"The Python cross-check needs the package numpy.")


def test_reading_alone_loads_neither_scipy_nor_statsmodels(tmp_path):
    trial().to_csv(tmp_path / "t.csv")
    write_plan(tmp_path, {"a": {}})
    (tmp_path / "hints.json").write_text(json.dumps({"read": {"t": {"text": ["arm"], "numbers": ["y"]}}}))
    command = [sys.executable, "-X", "importtime", SCRIPT, "--read", tmp_path, tmp_path / "o", tmp_path / "hints.json"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "scipy" not in loaded
    assert "statsmodels" not in loaded


def test_the_script_is_ascii():
    assert SCRIPT.read_bytes().isascii()


@pytest.mark.parametrize(
    ("column", "cell", "reason"),
    [
        ("id", 1, "Participant 1 has more than one row for y"),
        ("y", "<0.1", 'holds "<0.1", which is not a number'),
        ("y", "1e999", "not a number"),
        ("arm", "D", "none of the plan's arms"),
        ("arm", "", "none of the plan's arms"),
        ("id", "", "A participant has no id"),
        ("s2", 0, "Participant 3 has no usable twin"),
        ("x", "NA", "Participant 3 has no x"),
    ],
)
def test_bad_data_stop_the_script(script, tmp_path, capsys, column, cell, reason):
    data = trial().astype(object)
    data.loc[3, column] = cell
    data.to_csv(tmp_path / "t.csv", index=False)
    write_plan(tmp_path, {"a": {"twin": TWIN, "covariates": [{"column": "x"}]}})
    assert script.main([str(tmp_path), str(tmp_path / "out.csv")]) == 1
    assert reason in capsys.readouterr().err.splitlines()[-1]
    assert not (tmp_path / "out.csv").exists()


# ---------------------------------------------------------------------------------------------- the fits

ADJUSTED = {"twin": TWIN, "covariates": [{"column": "x"}], "method": WEIGHTED}


@pytest.mark.parametrize("error", ["model", "HC0", "HC1", "HC2", "HC3"])
@pytest.mark.parametrize(("interactions", "rounds", "gamma"), [(False, 1, False), (True, 3, False), (True, 99, True)])
def test_options_follow_the_definition(check, error, interactions, rounds, gamma):
    data = trial(150, "CTU")
    weighting = {"iterations": "converge" if gamma else rounds, "skedastic_fit": "gamma_glm" if gamma else "log_ols"}
    keys = ADJUSTED | {"standard_error": error, "interactions": interactions, "weighting": weighting}
    # With nothing to impute, every completed set is the trial itself: this tests the fits that resampling uses.
    imputed = keys | {"missing": {"method": "multiple_imputation", "imputations": 2, "seed": 1}}
    values = check(data, {"a": keys, "many": imputed}, treatments="TU")
    expected = longhand(data, error, interactions, rounds, gamma)
    assert effect(values) == pytest.approx(expected, rel=1e-10)
    assert effect(values, "many", names=("estimate", "std_error")) == pytest.approx(expected[:2], rel=1e-10)


@pytest.mark.parametrize(
    ("slope", "weighting"), [(0, {"pretest_alpha": 1e-4}), (-1, {"negative_slope": "unweighted"}), (None, {})]
)
def test_weights_set_aside_give_procova(check, slope, weighting):
    data = trial().assign(s2=2.0) if slope is None else trial(slope=slope)
    keys = ADJUSTED | {"weighting": weighting}
    imputed = keys | {"missing": {"method": "multiple_imputation", "imputations": 2, "seed": 1}}
    values, procova = check(data, {"a": keys, "many": imputed}), longhand(data, rounds=0)[:2]
    v = np.column_stack([np.ones(len(data)), data.arm == "T", data.x, data.m])
    level = np.log((data.y - v @ np.linalg.lstsq(v, data.y)[0]) ** 2).mean()
    assert effect(values) == pytest.approx([*procova, level, 0])
    assert effect(values, "many", names=("estimate", "std_error")) == pytest.approx(procova)
    first = 0 if slope is None else longhand(data)[3]
    assert values["a", "weights", WEIGHTED, "", "", "first_gamma1"] == pytest.approx(first)
    assert not any(key[1] == "estimand" for key in values)


@pytest.mark.parametrize("unit", [2.0**-400, 2.0**400])
def test_origins_and_units_do_not_matter(check, unit):
    data = trial(400)
    data = data.assign(x=(8 * data.x).round(), y=data.y + 5.5 * (data.arm == "T"))
    analyses = {"a": ADJUSTED | {"interactions": True, "weighting": {"skedastic_fit": "gamma_glm"}}}
    plain = check(data, analyses)
    awkward = check(data.assign(x=data.x + 2e9, y=data.y * unit, m=data.m * unit, s2=data.s2 * unit**2), analyses)
    assert 0 < plain["a", "effect", WEIGHTED, "T", "", "p_value"] < 1e-190
    for key, value in plain.items():
        if key[5] != "gamma0":
            scale = unit if key[5] in ("estimate", "std_error", "conf_low", "conf_high") else 1
            assert awkward[key] / scale == pytest.approx(value, rel=1e-10, abs=0), key


def test_every_form_of_twin_gives_the_same_fit(check, tmp_path):
    data = trial().assign(sd=lambda frame: np.sqrt(frame.s2))
    pd.concat(data.assign(draw=data.m + step * data.sd) for step in (-1, 0, 1)).to_csv(tmp_path / "draws.csv")
    predicted = data.assign(outcome="y", mean=data.m, variance=data.s2)
    pd.concat([predicted, predicted.assign(outcome="z", mean=0)]).to_csv(tmp_path / "p.csv")
    twins = {"sd": {"mean": "m", "sd": "sd"}, "draws": {"table": "d", "draws": "draw"}}
    twins["model"] = {"model": "frozen", "outcome": "y"}
    analyses = {name: ADJUSTED | {"twin": twin} for name, twin in twins.items()}
    values = check(data, analyses, {"predictions": {"model": "p.csv"}}, tables={"d": "draws.csv"})
    for name in twins:
        assert effect(values, name) == pytest.approx(longhand(data), rel=1e-10)


def test_subgroups_and_their_welch_test(check):
    from statsmodels.stats.oneway import anova_generic

    data = trial(300)
    data.loc[:8, "site"], data.loc[9, "site"] = "small", None
    subgroups = [{"column": "site"}, {"column": "x", "cuts": [data.x.median(), data.x.sort_values().iloc[250]]}]
    covariates = [{"column": "x"}, {"column": "flag"}]
    values = check(
        data.assign(flag=(data.site == "a") * 1), {"a": ADJUSTED | {"subgroups": subgroups, "covariates": covariates}}
    )

    def level(item, *names):
        return [values["a", "subgroup", WEIGHTED, "T", item, name] for name in names]

    assert {key[4] for key in values if key[1] == "subgroup"} == {"1:a", "1:b", "2:1", "2:2", "2:3"}
    assert level("1:b", "estimate", "std_error") == pytest.approx(longhand(data[data.site == "b"])[:2])
    estimate, error, df, n = np.transpose([level(f"2:{i}", "estimate", "std_error", "df", "n") for i in (1, 2, 3)])
    assert list(n) == [150, 100, 50]
    welch = anova_generic(estimate, error**2 * (df + 1), df + 1)
    found = [values["a", "heterogeneity", WEIGHTED, "T", "2", name] for name in ("statistic", "df", "p_value")]
    assert found == pytest.approx([welch.statistic, welch.df[1], welch.pvalue])


# ---------------------------------------------------------------------------------------------- random parts


@pytest.mark.parametrize("hypothesis", [{}, {"benefit": "lower", "sides": 1, "type": "non_inferiority", "margin": 3}])
def test_randomization_nears_the_enumeration_within_strata(check, hypothesis):
    data = trial(18, "CTU").assign(site=np.repeat(["a", "b"], 9))
    data["y"] = (data.y + 6 * (data.site == "a")).round()  # with ties
    keys = {"standard_error": "model", "randomization_test": {"draws": 999, "seed": 1}, "hypothesis": hypothesis}
    values = check(data, {"a": keys}, treatments="TU", participants={"strata": ["site"]})
    y = (data.y - hypothesis.get("margin", 0) * (data.arm == "T")).to_numpy()
    movable, third = np.flatnonzero(data.arm != "U"), y[data.arm == "U"]

    def extremity(treated):
        groups = y[list(treated)], y[np.setdiff1d(movable, treated)], third
        t = (groups[0].mean() - groups[1].mean()) / np.sqrt(sum(group.var() for group in groups))
        return -t if hypothesis else abs(t)

    choices = itertools.product(itertools.combinations(movable[:6], 3), itertools.combinations(movable[6:], 3))
    exact = np.mean([extremity(a + b) >= extremity(np.flatnonzero(data.arm == "T")) - 1e-9 for a, b in choices])
    tolerance = 4 * np.sqrt(exact * (1 - exact) / 1999) + 1 / 2000
    assert values["a", "randomization", "unadjusted", "T", "", "p_value"] == pytest.approx(exact, abs=tolerance)


def test_bootstrap_nears_a_longhand_bootstrap(check, tmp_path):
    data, rng = trial(60), np.random.default_rng(2)
    check(data, {"a": ADJUSTED | {"bootstrap": {"draws": 999, "seed": 1}}}, participants={"strata": ["site"]})
    estimate, error = longhand(data)[:2]
    cells = data.groupby(["arm", "site"]).indices.values()
    fits = np.array([longhand(data.iloc[np.hstack([rng.choice(c, len(c)) for c in cells])]) for _ in range(999)])
    t = np.sort((fits[:, 0] - estimate) / fits[:, 1]) / np.sqrt(1 - len(cells) / len(data))
    for name, quantile in (("conf_low", t[974]), ("conf_high", t[24])):
        row = read_rows(tmp_path / "out.csv")["a", "bootstrap", WEIGHTED, "T", "", name]
        assert 0.03 < float(row["mc_error"]) / error < 0.15  # about 0.06 for a normal pivot
        assert float(row["value"]) == pytest.approx(estimate - error * quantile, abs=6 * float(row["mc_error"]))


@pytest.mark.parametrize("benefit", ["higher", "lower"])
def test_bootstrap_counts_ties_on_both_sides(check, benefit):
    """Each arm has 4 ones in 12, so t is zero, and so is t* whenever the arms draw equally many ones."""
    keys = {"hypothesis": {"benefit": benefit, "sides": 1}, "bootstrap": {"draws": 999, "seed": 1}}
    values = check(trial(24).assign(y=np.repeat([1, 0], [8, 16])), {"a": keys})
    tied = np.sum(stats.binom.pmf(np.arange(13), 12, 1 / 3) ** 2)
    assert values["a", "bootstrap", "unadjusted", "T", "", "p_value"] == pytest.approx((1 + tied) / 2, abs=0.045)


def test_the_wild_bootstrap_keeps_the_level_under_unequal_allocation(script, shared, tmp_path):
    script.check_study(shared / "cases/bootstrap-unequal-allocation", tmp_path / "out.csv")
    p = values_of(tmp_path / "out.csv")["primary", "bootstrap", WEIGHTED, "Active", "", "p_value"]
    assert p == pytest.approx(0.136, abs=0.045)


def test_imputation_with_gaps_recovers_what_dropout_hides(check):
    """Visit 1 has gaps where the outcome is high, and the outcome is missing where visit 1 is high."""
    data, rng = trial(3000), np.random.default_rng(3)
    data["v1"] = data.y + 0.4 * np.sqrt(data.s2) * rng.standard_normal(len(data))
    full = data.y[data.arm == "T"].mean()
    first = rng.random(len(data)) < 0.5
    data = data.assign(y=data.y.mask(first & (data.v1 > 0.5)), v1=data.v1.mask(~first & (data.y > 0.5)))
    missing = {"method": "multiple_imputation", "imputations": 20, "seed": 1, "auxiliary": [{"column": "v1"}]}
    keys = {"twin": TWIN, "missing": missing}
    values = check(data, {"a": keys, "shifted": keys | {"missing": missing | {"delta": {"T": 2}}}})
    mean, shifted = (values[name, "mean", "unadjusted", "T", "", "estimate"] for name in ("a", "shifted"))
    assert data.y[data.arm == "T"].mean() < full - 0.4
    assert mean == pytest.approx(full, abs=0.025)  # 4 SDs of the mean of 350 imputed values in 1,500
    assert shifted - mean == pytest.approx(2 * data.y[data.arm == "T"].isna().mean())
    assert values["a", "count", "", "T", "1", "observed"] == data.v1[data.arm == "T"].count()


def test_a_gap_is_drawn_from_its_conditional_normal(script):
    rng, n, draws = np.random.default_rng(4), 30, 40_000
    visits = rng.standard_normal((3, n))
    visits[:2, 0] = np.nan
    one_arm = script.Trial(1, np.zeros(n, int), np.zeros(n, int), visits[2], [], None, None)
    imputer = script.Imputer(one_arm, visits, np.ones(n))
    coefficients, sigma = np.array([[1, 0, 0, 0], [-1, 0.8, 0, 0], [2, -0.3, 0.9, 0]]), np.array([1, 0.5, 0.7])
    gapped = np.tile(imputer.table[:, :1], (draws, 1, 1))
    imputer.draw_gaps(gapped, np.tile(coefficients, (draws, 1, 1)), np.tile(sigma, (draws, 1)), rng)
    spread = np.linalg.inv(np.eye(3) - coefficients[:, 1:])
    mean, covariance = spread @ coefficients[:, 0], spread * sigma**2 @ spread.T
    slope = covariance[:2, 2] / covariance[2, 2]
    drawn = gapped[:, 1:3, 0]
    assert drawn.mean(axis=0) == pytest.approx(mean[:2] + slope * (imputer.table[3, 0] - mean[2]), abs=0.02)
    assert np.cov(drawn.T) == pytest.approx(covariance[:2, :2] - np.outer(slope, covariance[2, :2]), abs=0.025)


# ---------------------------------------------------------------------------------------------- the decision


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("loading", [[0.7, 0.7], [0.3, 0.95, 0.6, 0.8, 0.7], [0.6, 0.8] * 10])
def test_dunnett_equals_the_double_integral_of_one_factor(script, sides, loading):
    loading, df, limit = np.array(loading), 12, 2.2
    z, weights = np.polynomial.hermite_e.hermegauss(150)

    def inside(s):
        low, high = (stats.norm.cdf((c * s - np.outer(z, loading)) / np.sqrt(1 - loading**2)) for c in (-limit, limit))
        return weights @ (high - (sides - 1) * low).prod(axis=1) / weights.sum() * stats.chi.pdf(s, df, scale=df**-0.5)

    correlation = np.outer(loading, loading) + np.diag(1 - loading**2)
    exact = 1 - integrate.quad(inside, 0, 4)[0]
    assert script.dunnett(np.array([limit]), correlation, df, sides) == pytest.approx([exact], abs=1e-5)


def test_families_gate_each_other(check):
    data = trial(300, "CTU")
    arm = {name: data.arm == name for name in "TU"}
    data = data.assign(good=data.m + arm["T"] + 0.6 * arm["U"], mixed=data.m - arm["T"] + arm["U"])
    higher = {"standard_error": "model", "hypothesis": {"benefit": "higher"}}
    outcomes = {"dunnett": "good", "holm": "good", "fixed_sequence": "mixed", "co_primary": "good", "nominal": "mixed"}
    analyses = {name: higher | {"outcome": {"column": column}} for name, column in outcomes.items()}
    families = [{"method": name, "analyses": [name]} for name in list(outcomes)[:4]]
    values = check(data, analyses, treatments="TU", multiplicity=families)

    def both(name, quantity, part="decision"):
        return [values[name, part, "unadjusted", each, "", quantity] for each in "TU"]

    assert [both(name, "verdict") for name in outcomes] == [[1, 1], [1, 1], [0, -1], [-1, -1], [0, 1]]
    outside = stats.dunnett(data.good[arm["T"]], data.good[arm["U"]], control=data.good[data.arm == "C"], rng=1)
    assert both("dunnett", "p_adjusted") == pytest.approx(outside.pvalue, abs=1e-4)
    floor, p = max(both("dunnett", "p_adjusted")), both("holm", "p_value", "effect")
    assert both("holm", "p_adjusted") == [max(floor, 2 * p[0]), max(floor, p[1])]
    assert both("fixed_sequence", "p_adjusted") == both("co_primary", "p_adjusted") == [1, 1]


# ---------------------------------------------------------------------------------------------- the files


def dataset_json(data):
    columns = [{"name": name, "dataType": "decimal" if name == "x" else "string"} for name in data]
    rows = json.loads(data.assign(x=data.x.map("{:,}".format)).to_json(orient="values", date_format="iso"))
    rows = [[cell[:10] if str(cell).startswith("2014-") else cell for cell in row] for row in rows]
    return {"columns": columns, "records": len(rows)}, rows


def ndjson(data):
    about, rows = dataset_json(data)
    return "\n".join(map(json.dumps, [about, *rows])).encode()


def write_json(data, path):
    about, rows = dataset_json(data)
    path.write_text(
        json.dumps({"rows": rows} | about, indent=1) if "first" in path.name else json.dumps(about | {"rows": rows})
    )


def write_european(data, path):
    grouped = data.assign(x=data.x.map(lambda x: f"{x:_}".replace(".", ",").replace("_", ".")))
    text = "sep=;\rA title\r\r" + grouped.to_csv(sep=";", decimal=",", index=False, lineterminator="\r") + ";;\r\x1a"
    path.write_bytes(text.encode("cp1252"))


def write_table_as_r(data, path):
    text = data.to_csv(sep="\t", index_label=False, na_rep="NA", quoting=csv.QUOTE_NONNUMERIC)
    path.write_bytes(text.replace('\t"', '\t  "').encode("utf-16"))


FORMATS = {
    "t.csv.gz": (lambda data, path: path.write_bytes(gzip.compress(data.to_csv().encode("utf-8-sig"))), {}),
    "european.txt": (write_european, {"encoding": "cp1252", "separator": ";", "decimal": ",", "header_row": 4}),
    "r.tsv": (write_table_as_r, {"encoding": "utf-16", "separator": "\t"}),
    "t.xlsx": (lambda data, path: data.to_excel(path, startrow=2, startcol=1), {"header_row": 3}),
    "t.parquet": (lambda data, path: data.astype({"site": "category"}).to_parquet(path), {}),
    "t.xpt": (lambda data, path: pyreadstat.write_xport(data, path), {}),
    "t.json": (write_json, {}),
    "rows-first.json": (write_json, {}),
    "t.ndjson": (lambda data, path: path.write_bytes(ndjson(data)), {}),
    "t.dsjc": (lambda data, path: path.write_bytes(zlib.compress(ndjson(data))), {}),
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_numbers(check, tmp_path, name):
    data = trial().round(4).assign(x=lambda frame: (4000 * frame.x).round() / 2, visit=6.0)
    data = data.assign(site=data.site.map({"a": "Zürich", "b": "-5; b"}), day=datetime.date(2014, 1, 2))
    data.loc[0, "x"], data.loc[1, "y"], data.loc[2, "y"], data.loc[3, "visit"] = 0, np.nan, -99, np.nan
    write, layout = FORMATS[name]
    write(data.rename(columns={"m": "M"}), tmp_path / name)
    outcome = {"column": "y", "where": {"visit": 6, "day": "2014-01-02"}}
    table = {"path": name, "missing": {"Y": [-99]}} | ({"thousands": "."} if "decimal" in layout else {})
    analysis = ADJUSTED | {"outcome": outcome, "subgroups": [{"column": "site"}]}
    values = check(None, {"a": analysis}, {"tables": {"t": layout}}, table=table)
    assert effect(values) == pytest.approx(longhand(data.drop([1, 2, 3])), rel=1e-10)
    assert {key[4] for key in values if key[1] == "subgroup"} == {"1:Zürich", "1:-5; b"}


def texts(script, path, name, *others, **layout):
    which, _, canonical = script.read_table(path, layout, [name, *others])[name].distinct
    return canonical.take(which).to_pylist()


@pytest.mark.parametrize(
    ("cells", "layout", "expected"),
    [
        ("1001.0|1e+05|1.5e+00|001|1.10|TRUE|y|'-a| b\u00a0", {}, "1001|100000|1.5e+00|001|1.10|true|y|-a|b"),
        ("1|NA|.A", {}, "1||"),
        ("01|NA", {}, "01|NA"),
        ("EU|NA", {}, "EU|NA"),
        ("1|NA", {"missing": []}, "1|NA"),
        ("EU|NA|9.0", {"missing": ["NA", "9"]}, "EU||"),
    ],
)
def test_canonical_text_and_marks(script, tmp_path, cells, layout, expected):
    (tmp_path / "t.csv").write_text("a\n" + cells.replace("|", "\n"), encoding="utf-8")
    assert texts(script, tmp_path / "t.csv", "a", **layout) == [text or None for text in expected.split("|")]


def test_a_number_selects_its_spellings_but_no_code(script, tmp_path):
    (tmp_path / "t.csv").write_text("a\n6\n6.00\n6e0\n06\nsix\n")
    column = script.read_table(tmp_path / "t.csv", {}, ["a"])["a"]
    assert list(column.matches([script.PlanNumber("6")])) == [True, True, True, False, False]
    assert list(column.matches(["6"])) == [True, True, False, False, False]


@pytest.mark.parametrize("name", ["t.xlsx", "t.parquet"])
def test_stored_values_have_their_canonical_text(script, tmp_path, name):
    moments = [datetime.datetime(2014, 1, 2), datetime.datetime(2014, 1, 2, 10, 30, 0, 500000)]
    data = pd.DataFrame({"moment": moments, "flag": [True, False], "number": [1001.0, 2.5], "error": ["#N/A", "a"]})
    (data.to_excel if name == "t.xlsx" else data.to_parquet)(tmp_path / name)
    found = [texts(script, tmp_path / name, column) for column in data]
    assert found == [["2014-01-02", "2014-01-02T10:30:00.5"], ["true", "false"], ["1001", "2.5"], ["#N/A", "a"]]


@pytest.mark.parametrize("name", ["sample.sas7bdat", "sample_bincompressed.sas7bdat", "sample.xpt"])
def test_sas_files_read_as_their_csv(script, shared, name):
    folder = shared / "data/formats/pyreadstat"
    for column in ("mychar", "mynum", "mydate", "myord"):
        assert texts(script, folder / name, column) == texts(script, folder / "sample.csv", column, "mynum")
    assert texts(script, folder / name, "dtime")[0] == "2018-05-06T10:10:10"
    assert texts(script, folder / name, "mytime")[0] == "10:10:10"


def test_a_transport_file_in_windows_1252(script, shared):
    found = texts(script, shared / "data/formats/cdisc/ts.xpt", "TSVAL", encoding="cp1252")
    assert "Patients with Probable Mild to Moderate Alzheimer’s Disease" in found
