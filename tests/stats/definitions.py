"""Seeded trials, and the method written a second time with whole matrices and none of the package's arithmetic."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import brentq

from twinweight.stats.trial import Trial

METHODS = ("unadjusted", "ancova", "procova", "weighted_procova")
ERRORS = ("model", "HC0", "HC1", "HC2", "HC3")


def close(expected, rel=1e-9, absolute=1e-12):
    return pytest.approx(np.asarray(expected, dtype=float), rel=rel, abs=absolute)


def random_trial(seed=1, n=60, treatments=1, covariates=2, gamma1=1.0):
    """Unequal arms, columns away from zero, and an effect that varies with the score."""
    rng = np.random.default_rng(seed)
    arm = rng.permutation(np.arange(n) % (treatments + 2) % (treatments + 1))
    x = 5 + 2 * rng.standard_normal((covariates, n))
    score, spread, noise = rng.standard_normal((3, n))
    outcome = 10 + 0.5 * arm * (1 + score) + 0.3 * x.sum(axis=0) + score + np.exp(gamma1 * spread / 2) * noise
    return Trial(outcome, arm, treatments, x if covariates else None, 3 + score, 2 + spread)


def batch_of(trials):
    parts = ("outcome", "arm", "covariates", "score", "log_variance")
    return Trial(treatments=trials[0].treatments, **{p: np.stack([getattr(t, p) for t in trials]) for p in parts})


def baseline_of(trial, method):
    x = [] if method == "unadjusted" or trial.covariates is None else list(trial.covariates)
    return np.reshape([*x, trial.score] if "procova" in method else x, (-1, trial.n))


def design_matrix(trial, method="procova", interactions=False):
    """V (n, k), with the baseline columns centred."""
    arms = [trial.arm == arm for arm in range(1, trial.treatments + 1)]
    baseline = [column - column.mean() for column in baseline_of(trial, method)]
    products = [arm * column for arm in arms for column in baseline] if interactions else []
    return np.column_stack([np.ones(trial.n), *arms, *baseline, *products])


def regress(v, y, q=None):
    q = np.ones(len(y)) if q is None else q
    bread = np.linalg.inv(v.T * q @ v)
    beta = bread @ (v.T @ (q * y))
    e = y - v @ beta
    h = q * np.sum(v @ bread * v, axis=1)
    return SimpleNamespace(beta=beta, e=e, q=q, bread=bread, h=h, phi=bread @ v.T * q * e, df=len(y) - len(beta))


def sandwich(fit, kind):
    if kind == "model":
        return fit.bread * (fit.q @ fit.e**2) / fit.df
    c = {"HC0": 1, "HC1": len(fit.e) / fit.df, "HC2": 1 / (1 - fit.h), "HC3": 1 / (1 - fit.h) ** 2}[kind]
    return fit.phi * c @ fit.phi.T


def variance_model(e, log_variance, kind="log_ols", floor=1e-6):
    """(γ₀, γ₁). The gamma fit solves its score equations by bisection."""
    d = np.maximum(e**2, floor**2 * np.mean(e**2))
    if kind == "log_ols":
        return np.polyfit(log_variance, np.log(d), 1)[::-1]
    u = log_variance - log_variance.mean()
    gamma1 = brentq(lambda slope: d * np.exp(-slope * u) @ u, -30, 30, xtol=1e-14)
    return np.log(np.mean(d * np.exp(-gamma1 * log_variance))), gamma1


def weighted_procova(v, y, log_variance, rounds=1, **options):
    """The last fit, and each round's (γ₀, γ₁)."""
    fit, gammas = regress(v, y), []
    for _ in range(rounds):
        gammas.append(variance_model(fit.e, log_variance, **options))
        fit = regress(v, y, np.exp(-gammas[-1][1] * (log_variance - log_variance.mean())))
    return fit, np.array(gammas)


def fit_of(trial, method, interactions=False):
    v = design_matrix(trial, method, interactions)
    if method == "weighted_procova":
        return weighted_procova(v, trial.outcome, trial.log_variance)[0]
    return regress(v, trial.outcome)


def orthonormal(n, count, seed=1):
    """Rows (count, n) of length 1, at right angles to each other and to a constant."""
    noise = np.random.default_rng(seed).standard_normal((n, count))
    return np.linalg.qr(np.column_stack([np.ones(n), noise]))[0].T[1:]
