"""Made-up trials, their plans, and two computations of Weighted PROCOVA to hold the scripts to."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from statsmodels.genmod.families import Gamma, links
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import OLS, WLS

WEIGHTED = "weighted_procova"
TWIN = {"twin": {"mean": "m", "variance": "s2"}, "method": WEIGHTED}
ADJUSTED = TWIN | {"covariates": [{"column": "x"}]}
SITE = {"covariates": [{"column": "site", "categorical": True}], "method": "ancova"}
BOOTSTRAP = {"bootstrap": {"draws": 999, "seed": 1}}
# With no outcome missing, every completed set is the trial itself, fitted by the code that resampling uses.
IMPUTED = {"missing": {"method": "multiple_imputation", "imputations": 2, "seed": 1}}
FIT = ("estimate", "std_error", "gamma0", "gamma1")


def close(expected, rel=1e-10):
    return pytest.approx(expected, rel=rel, abs=0)


def trial(n=120, arms="CT", slope=1.0, effect=0.5, interaction=0.4):
    rng = np.random.default_rng(1)
    x, m, u, e = rng.standard_normal((4, n))
    arm = np.resize(list(arms), n)
    y = x + m + (arm == "T") * (effect + interaction * m) + np.exp(slope * u / 2) * e
    site = rng.choice(list("ab"), n)
    return pd.DataFrame({"id": np.arange(n), "arm": arm, "x": x, "m": m, "s2": np.exp(u), "y": y, "site": site})


def write_plan(folder, analyses, table="t.csv", arms="CT", strata=(), id_column="id", tables=None, **more):
    common = {"role": "primary", "outcome": {"column": "y"}, "method": "unadjusted", "standard_error": "HC3"}
    people = {"table": "t", "id": id_column, "arm": "arm", "control": arms[0], "treatments": list(arms[1:])}
    plan = {
        "sap_version": 1,
        "study": {"id": "S", "title": "S"},
        "tables": {"t": table} | (tables or {}),
        "participants": people | {"strata": list(strata)},
        "analyses": [common | {"id": name, "alpha": 0.05} | keys for name, keys in analyses.items()],
    }
    (folder / "sap.yaml").write_text(json.dumps(plan | more))


def design(data, interactions):
    """V for x and m, and those two columns, centred. The control arm's name sorts first."""
    arm = np.asarray(data["arm"])
    w = (arm[:, None] == np.unique(arm)[1:]).astype(float)
    x = np.column_stack([data["x"], data["m"]])
    x = x - x.mean(axis=0)
    return np.column_stack([np.ones(len(x)), w, x, *(each[:, None] * x for each in w.T if interactions)]), x


def longhand(data, error="HC3", interactions=False, rounds=1, gamma=False):
    """From the definition: the first treatment's estimate and error, γ₀ and γ₁."""
    y, u, (v, x) = np.asarray(data["y"]), np.log(np.asarray(data["s2"])), design(data, interactions)
    (n, k), q, gamma0, gamma1 = v.shape, np.ones(len(y)), 0, 0
    for _ in range(rounds):
        d = (y - v @ np.linalg.solve(v.T * q @ v, v.T * q @ y)) ** 2
        d = np.maximum(d, 1e-12 * d.mean())
        gamma1, gamma0 = np.polyfit(u, np.log(d), 1)
        if gamma:
            gamma1 = optimize.brentq(lambda g, d=d: (u - u.mean()) @ (d * np.exp(-g * u)), -9, 9, xtol=1e-15)
            gamma0 = np.log(np.mean(d * np.exp(-gamma1 * u)))
        q, previous = np.exp(-gamma1 * u), q
        if np.abs(q / previous - 1).max() < 1e-13:
            break
    bread = np.linalg.inv(v.T * q @ v)
    beta = bread @ (v.T * q @ y)
    r2, h = q * (y - v @ beta) ** 2, q * np.diag(v @ bread @ v.T)
    c = {"model": 0, "HC0": 1, "HC1": n / (n - k), "HC2": 1 / (1 - h), "HC3": 1 / (1 - h) ** 2}[error]
    variance = (bread * r2.sum() / (n - k) if error == "model" else bread @ (v.T * (c * q * r2) @ v) @ bread)[1, 1]
    if interactions:
        b = beta[len(set(data["arm"])) + 2 :][:2]
        variance += b @ np.cov(x.T) @ b / n
    return [beta[1], np.sqrt(variance), gamma0, gamma1]


def by_statsmodels(data, error="HC3", weighting=None, interactions=False):
    """The fit, the gammas and the effects' covariance."""
    y, (v, x), arms, weighting = data.y.to_numpy(), design(data, interactions), data.arm.nunique(), weighting or {}
    u = np.column_stack([np.ones(len(y)), np.log(data.s2)])
    fit = OLS(y, v).fit()
    gamma = np.zeros(2)
    for _ in range(60 if weighting.get("iterations") == "converge" else weighting.get("iterations", 1)):
        previous = gamma
        d = np.maximum(fit.resid**2, weighting.get("residual_floor", 1e-6) ** 2 * np.mean(fit.resid**2))
        gamma = OLS(np.log(d), u).fit().params
        if weighting.get("skedastic_fit") == "gamma_glm":
            gamma = GLM(d, u, family=Gamma(links.Log())).fit(tol=1e-14, tol_criterion="params").params
        fit = WLS(y, v, weights=np.exp(-u @ gamma)).fit(cov_type=error.replace("model", "nonrobust"), use_t=True)
        if abs(gamma[1] - previous[1]) < 1e-13:
            break
    covariance = fit.cov_params()[1:arms, 1:arms].copy()
    if interactions:
        b = fit.params[arms + 2 :].reshape(-1, 2)
        covariance += b @ np.cov(x.T) @ b.T / len(y)
    return fit, gamma, covariance
