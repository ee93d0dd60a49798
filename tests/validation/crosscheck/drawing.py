"""The package's draws, made from the definitions in contract.md and method.md."""

import hashlib
import re
from dataclasses import dataclass, replace
from itertools import cycle, islice

import numpy as np
import pandas as pd

from tests.validation.crosscheck.studies import WEIGHTED


@dataclass
class Fit:
    """`estimate` and `variance` are by part and arm, and `influence` has a row for each arm."""

    estimate: dict
    variance: dict
    gamma: tuple
    influence: np.ndarray
    wild: np.ndarray
    df: int

    def t(self, arm, centre=0):
        return (self.estimate["effect", arm] - centre) / self.variance["effect", arm] ** 0.5


def coded(values):
    """A column of numbers, or the indicators of all levels of text but the first."""
    return 1.0 * (values[:, None] == np.unique(values)[1:]) if values.dtype == object else values


def fit(data, method, hc3=False, **changed):
    """With HC1 or HC3, of the columns `w` (the arm's number), `y`, and any of `x`, `m` and `s2`. None if refused."""
    data = data | changed
    y, arms = data["y"], data["w"].max() + 1
    names = {"unadjusted": "", "ancova": "x"}.get(method, "xm")
    x = [coded(data[name]) - coded(data[name]).mean(axis=0) for name in names if name in data]
    v = np.column_stack([np.ones(len(y)), *(data["w"] == arm for arm in range(1, arms)), *x])
    (n, k), q, gamma = v.shape, np.ones(len(y)), (0, 0)
    beta, _, rank, _ = np.linalg.lstsq(v, y)
    if rank < k or np.abs(y - v @ beta).max() < 1e-9:
        return None
    if method == WEIGHTED:
        d, u = (y - v @ beta) ** 2, np.log(data["s2"])
        z = np.log(np.maximum(d, 1e-12 * d.mean()))
        slope = np.cov(u, z)[0, 1] / u.var(ddof=1) if np.ptp(u) else 0
        gamma, q = (z.mean() - slope * u.mean(), slope), np.exp(-slope * (u - u.mean()))
    solve = np.linalg.pinv(v * q[:, None] ** 0.5) * q**0.5
    e, unit, rest = y - v @ solve @ y, np.eye(k), np.maximum(1 - np.diag(v @ solve), 1e-8)
    if hc3 and rest.min() == 1e-8:  # for trials in which only the unmeasured have a leverage of 1
        return None
    c = rest**-2 if hc3 else n / (n - k)
    wanted = {("effect", arm): unit[arm] for arm in range(1, arms)}
    wanted |= {("mean", arm): np.maximum(unit[0], unit[arm]) for arm in range(arms)}
    estimate = {key: row @ solve @ y for key, row in wanted.items()}
    variance = {key: (c * (row @ solve * e) ** 2).sum() for key, row in wanted.items()}
    return Fit(estimate, variance, gamma, solve * e, e / rest, n - k)


def columns(frame, arms="CT"):
    data = {name: frame[name].to_numpy() for name in frame}
    return data | {"w": np.array([arms.index(arm) for arm in frame.arm])}


def methods(data):
    return ["unadjusted", *["ancova"] * ("x" in data), *["procova", WEIGHTED] * ("m" in data)]


@dataclass
class Evidence:
    """One procedure's draws. `cells` has a row for each draw, and a column for each of `ids`."""

    name: str
    ids: np.ndarray
    cells: np.ndarray
    statistics: pd.DataFrame
    variates: list | None = None  # under imputation, each draw's rows of df and value

    def write(self, folder, analysis=1, shift=0):
        """Rows and columns come in another order than the study's. `shift` moves the sample from where it belongs."""
        count, stem = len(self.cells), f"draws-{analysis}-{self.name}"
        table = self.statistics.iloc[:, ::-1].set_axis(range(1, count + 1))
        content = table.to_csv(index_label="draw").encode()
        (folder / f"{stem}-statistics.csv").write_bytes(content)
        size, h = min(count, 40 if self.name == "imputation" else 100), int(hashlib.md5(content).hexdigest()[:7], 16)
        chosen = [((i * count + h % count) // size + shift) % count + 1 for i in range(size)]
        ids = [re.sub(r"^(?='*[-=+@])", "'", str(each)) for each in self.ids]
        sample = pd.DataFrame(self.cells.T, ids, range(1, count + 1))[chosen]
        sample[::-1].to_csv(folder / f"{stem}-sample.csv", index_label="id")
        if self.name == "imputation":
            rows = self.variates[chosen[h % size] - 1] if self.variates else []
            pd.DataFrame(rows, columns=["df", "value"]).to_csv(folder / f"{stem}-variates.csv", index=False)


def randomization(data, count, treatment=1, null=0):
    rng, y = np.random.default_rng(treatment), data["y"] - null * (data["w"] == treatment)
    cells = np.tile(data["w"], (count, 1))
    for site in np.unique(data["site"]):
        movable = (data["site"] == site) & np.isin(data["w"], (0, treatment))
        cells[:, movable] = rng.permuted(cells[:, movable], axis=1)
    statistics = {}
    for method in methods(data):
        fits = (fit(data, method, w=w, y=y) for w in cells)
        statistics[f"randomization:{method}:{treatment}::statistic"] = [f.t(treatment) if f else np.nan for f in fits]
    return Evidence(f"randomization-{treatment}", data["id"], cells, pd.DataFrame(statistics))


def bootstrap(data, count, signs=False, hc3=False, first=None):
    """`first` takes the place of the first draw."""
    rng, n = np.random.default_rng(3), len(data["y"])
    cells, groups = rng.choice([-1, 1], (count, n)), pd.DataFrame(data).groupby(["w", "site"]).indices.values()
    for group in [] if signs else groups:
        cells[:, group] = rng.multinomial(len(group), np.full(len(group), 1 / len(group)), count)
    if first is not None:
        cells[0] = first
    statistics = {}
    for method in methods(data):
        observed = fit(data, method, hc3)
        if signs:
            fits = [fit(data, method, hc3, y=v * observed.wild) for v in cells]
        else:
            fits = [fit({name: column.repeat(times) for name, column in data.items()}, method, hc3) for times in cells]
        for arm in range(1, data["w"].max() + 1):
            centre, kept = (0, 1) if signs else (observed.estimate["effect", arm], 1 - len(groups) / n)
            t = [each.t(arm, centre) / kept**0.5 if each else np.nan for each in fits]
            statistics[f"bootstrap:{method}:{arm}::statistic"] = t
    return Evidence("bootstrap", data["id"], cells, pd.DataFrame(statistics))


class Variates:
    """Random numbers, and the rows of the file that records them."""

    def __init__(self, seed):
        self.rng, self.rows = np.random.default_rng(seed), []

    def __call__(self, df=""):
        self.rows.append((df, self.rng.chisquare(df) if df else self.rng.standard_normal()))
        return self.rows[-1][1]


def imputed_arm(x, visits, q, variate, fault, sweeps):
    """One arm's outcomes, by "The order of an imputation". `x` and `visits` have a row for each participant."""
    count, k = visits.shape[1], x.shape[1]
    followed = np.column_stack([~np.isnan(visits[:, j:]).all(axis=1) for j in range(count)])
    gaps = followed & np.isnan(visits)
    v = np.column_stack([x, np.where(gaps, np.nanmean(visits, axis=0), visits)])
    beta, sigma = np.zeros((count, k + count)), np.zeros(count)

    shrunk = 0.01 if fault == "little noise" else 1

    def parameters():
        for j, rows in enumerate(followed.T):
            design, y = v[rows, : k + j] * q[rows, None] ** 0.5, v[rows, k + j] * q[rows] ** 0.5
            estimate = np.linalg.lstsq(design, y)[0]
            sigma[j] = shrunk * np.linalg.norm(y - design @ estimate) / variate(len(y) - k - j) ** 0.5
            noise = np.linalg.solve(np.linalg.cholesky(design.T @ design).T, [variate() for _ in estimate])
            beta[j, : k + j] = estimate + (fault != "no coefficient noise") * sigma[j] * noise

    parameters()
    s = max(gaps[rows].any(axis=1).mean() for rows in followed.T)
    rounds = int(np.clip(np.ceil(np.log(1e-6) / np.log(min(s, 0.99))), 10, 200)) if s else 0
    for times in islice(cycle(sweeps), rounds):
        spread = np.linalg.inv(np.eye(count) - beta[:, k:])
        means, covariance = x @ (spread @ beta[:, :k]).T, spread * sigma**2 @ spread.T
        for j, i in np.tile(np.argwhere(gaps.T), (times, 1)):
            others = np.flatnonzero(followed[i] & (np.arange(count) != j))
            slope = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, j])
            sd = np.sqrt((covariance[j, j] - slope @ covariance[others, j]) / q[i])
            v[i, k + j] = means[i, j] + slope @ (v[i, k + others] - means[i, others]) + variate() * sd
        parameters()
    for j, i in np.argwhere(~followed.T):
        sd = sigma[j] * q[i] ** (0.5 if fault == "noise times the weights" else -0.5)
        v[i, k + j] = v[i, : k + j] @ beta[j, : k + j] + variate() * sd
    return v[:, -1]


def imputed(data, count, delta=0, tipping=(), predictors="xm", auxiliaries=(), fault=None, sweeps=(1,)):
    """Imputations with their variates. A predictor of text is categorical. The rounds cycle through `sweeps`."""
    lost, q = np.isnan(data["y"]), np.ones(len(data["y"]))
    if "m" in data:
        q = data["s2"] ** -fit({name: column[~lost] for name, column in data.items()}, WEIGHTED).gamma[1]
    x = np.column_stack([np.ones(len(q)), *(coded(data[name]) for name in predictors if name in data)])
    visits, order = np.column_stack([data[name] for name in (*auxiliaries, "y")]), np.argsort(data["id"].astype(str))
    completed, variates = np.tile(data["y"], (count, 1)), [Variates([4, draw]) for draw in range(count)]
    for arm in np.unique(data["w"][lost]):
        rows = order[data["w"][order] == arm]
        kept = np.diff([0, *(np.linalg.matrix_rank(x[rows, : j + 1]) for j in range(x.shape[1]))]) > 0
        for outcomes, each in zip(completed, variates, strict=True):
            outcomes[rows] = imputed_arm(x[rows][:, kept], visits[rows], q[rows], each, fault, sweeps)
    return replace(imputation(data, completed[:, lost], delta, tipping), variates=[each.rows for each in variates])


def imputation(data, cells, delta=0, tipping=()):
    """`delta` and the tipping deltas go to the first treatment. The last fit decides."""
    lost, treatments, rows = np.isnan(data["y"]), range(1, data["w"].max() + 1), []
    for values in cells:
        y, shifted, found = data["y"].copy(), lost & (data["w"] == 1), {}
        y[lost] = values
        fits = {method: fit(data, method, y=y + delta * shifted) for method in methods(data)}
        for method, each in fits.items():
            found |= {f"{p}:{method}:{a}:": (each.estimate[p, a], each.variance[p, a]) for p, a in each.estimate}
        for number, extra in enumerate(tipping, start=1):
            each = fit(data, method, y=y + (delta + extra) * shifted)
            for arm in treatments:
                found[f"tipping:{method}:{arm}:{number}"] = each.estimate["effect", arm], each.variance["effect", arm]
        rows.append({})
        if weighted := fits.get(WEIGHTED):
            rows[-1] = {f"weights:{WEIGHTED}:::gamma{i}": gamma for i, gamma in enumerate(weighted.gamma)}
            for arm in treatments:
                gap = weighted.estimate["effect", arm] - fits["procova"].estimate["effect", arm]
                terms = weighted.influence[arm] - fits["procova"].influence[arm]
                found[f"estimand:{WEIGHTED}:{arm}:"] = gap, terms @ terms
        for key, (estimate, variance) in found.items():
            rows[-1] |= {f"{key}:estimate": estimate, f"{key}:variance": variance}
    return Evidence("imputation", data["id"][lost], cells, pd.DataFrame(rows))
