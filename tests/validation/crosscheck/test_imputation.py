"""Multiple imputation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.validation.crosscheck.studies import ADJUSTED, IMPUTED, TWIN, WEIGHTED, by_statsmodels, close, trial

pytestmark = [pytest.mark.xdist_group("crosscheck"), pytest.mark.slow]


def test_imputation_gives_the_sas_result_for_the_antidepressant_trial(script, shared):
    """CAMIS records -2.825 (1.123), with significance first lost at a delta of 3; per-arm models give -2.78 (1.13)."""
    data = pd.read_csv(shared / "data/antidepressant/antidepressant.csv").rename(columns={"THERAPY": "arm"})
    *earlier, last = ({"column": "CHANGE", "where": {"VISIT": visit}} for visit in (4, 5, 6, 7))
    missing = {"imputations": 500, "auxiliary": earlier, "tipping_point": {"deltas": [0, 1, 2, 3, 4]}}
    keys = {"outcome": last, "covariates": [{"column": "BASVAL", "where": {"VISIT": 4}}], "method": "ancova"}
    keys |= {"standard_error": "model", "missing": IMPUTED["missing"] | missing}
    values = script.analyse(data, {"a": keys}, arms=["PLACEBO", "DRUG"], id_column="PATIENT")
    estimate, error = (("a", "effect", "ancova", "DRUG", "", name) for name in ("estimate", "std_error"))
    assert values[estimate] == pytest.approx(-2.825, abs=0.1)
    assert values[error] == pytest.approx(1.123, abs=0.03)
    assert values.draws[estimate] == 500
    assert 0.01 < values.mc_error(estimate) < 0.03
    significant = [values["a", "tipping", "ancova", "DRUG", item, "conf_high"] < 0 for item in "12345"]
    assert significant == [True, True, True, False, False]
    assert not values.part("decision")


def test_imputation_with_gaps_recovers_what_dropout_hides(script):
    """Visit 1 has gaps where the outcome is high, and the outcome is missing where visit 1 is high."""
    data, rng = trial(3000), np.random.default_rng(3)
    data["v1"] = data.y + 0.4 * np.sqrt(data.s2) * rng.standard_normal(len(data))
    full = data.y[data.arm == "T"].mean()
    first = rng.random(len(data)) < 0.5
    data = data.assign(y=data.y.mask(first & (data.v1 > 0.5)), v1=data.v1.mask(~first & (data.y > 0.5)))
    data.loc[data.arm == "C", ["y", "v1"]] = rng.standard_normal((1500, 2))  # only the treated are judged
    missing = IMPUTED["missing"] | {"auxiliary": [{"column": "v1"}]}
    analyses = {"a": TWIN | {"missing": missing}, "shifted": TWIN | {"missing": missing | {"delta": {"T": 2}}}}
    values = script.analyse(data[(data.arm == "T") | (data.id < 100)], analyses)
    mean, shifted = (values[name, "mean", "unadjusted", "T", "", "estimate"] for name in analyses)
    assert data.y[data.arm == "T"].mean() < full - 0.4
    assert mean == pytest.approx(full, abs=0.025)  # 4 SDs of the mean of 350 imputed values in 1,500
    assert shifted - mean == pytest.approx(2 * data.y[data.arm == "T"].isna().mean())
    assert values["a", "count", "", "T", "1", "observed"] == data.v1[data.arm == "T"].count()


def test_imputing_across_gaps_gives_the_maximum_likelihood_means(script):
    data, rng = trial(2000), np.random.default_rng(2)
    data["early"] = data.y + rng.normal(size=len(data)) / 2
    lost = rng.random(len(data)) < 0.6
    data.loc[lost & (data.early > 0), "y"] = np.nan
    data.loc[~lost & (data.y < 0), "early"] = np.nan
    missing = IMPUTED["missing"] | {"auxiliary": [{"column": "early"}], "delta": {"T": 2}}
    values = script.analyse(data, {"a": {"missing": missing}})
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
        assert values[key] == pytest.approx(mean[1] + delta * absent[:, 1].mean(), abs=4 * values.mc_error(key))
        assert values["a", "count", "", arm, "1", "observed"] == (~absent[:, 0]).sum()


@pytest.mark.parametrize("error", ["HC1", "HC2", "HC3"])
def test_pooled_limits_agree_with_statsmodels_when_nothing_is_missing(script, error):
    data = trial(90, "CTU")
    keys = ADJUSTED | IMPUTED | {"interactions": True, "standard_error": error}
    values = script.analyse(data, {"a": keys}, arms="CTU")
    fit, _, covariance = by_statsmodels(data, error, interactions=True)
    df = fit.df_resid * (fit.df_resid + 1) / (fit.df_resid + 3)
    high = fit.params[2] + stats.t.ppf(0.975, df) * covariance[1, 1] ** 0.5
    assert values["a", "effect", WEIGHTED, "U", "", "conf_high"] == close(high)


def test_python_draws_a_gap_from_its_conditional_normal(python_runner):
    rng, n, draws = np.random.default_rng(4), 30, 40_000
    visits = rng.standard_normal((3, n))
    visits[:2, 0] = np.nan
    imputer = python_runner.module.Imputer([], visits, np.ones(n))
    coefficients, sigma = np.array([[1, 0, 0, 0], [-1, 0.8, 0, 0], [2, -0.3, 0.9, 0]]), np.array([1, 0.5, 0.7])
    gapped = np.tile(imputer.table[:, :1], (draws, 1, 1))
    imputer.draw_gaps(gapped, imputer.operator(np.tile(coefficients, (draws, 1, 1)), np.tile(sigma, (draws, 1))), rng)
    spread = np.linalg.inv(np.eye(3) - coefficients[:, 1:])
    mean, covariance = spread @ coefficients[:, 0], spread * sigma**2 @ spread.T
    slope = covariance[:2, 2] / covariance[2, 2]
    drawn = gapped[:, 1:3, 0]
    assert drawn.mean(axis=0) == pytest.approx(mean[:2] + slope * (imputer.table[3, 0] - mean[2]), abs=0.02)
    assert np.cov(drawn.T) == pytest.approx(covariance[:2, :2] - np.outer(slope, covariance[2, :2]), abs=0.025)
