"""The synthetic Alzheimer's trial of the example, shaped like the paper's DHA study. No real participant is in it.

The outcomes' SDs give variances near the paper's, the twins explain about a tenth of them, and their variances
differ just enough for weighting to save a few percent more. The treatment effect is constant, and invented.
"""

from dataclasses import dataclass

import numpy as np

from twinweight.files import csv_text
from twinweight.stats.arrays import Array

SEED = 2023
ARMS = {"Active": 238, "Placebo": 164}
MONTHS = (6, 12, 18)
_EXPLAINED, _LOG_VARIANCE_SD, _CARRY_OVER = 0.10, 0.2, 0.65


@dataclass(frozen=True)
class _Endpoint:
    mean: tuple[float, ...]
    sd: tuple[float, ...]
    effect: tuple[float, ...]
    step: float
    """The scale's smallest step."""


_ENDPOINTS = {
    "ADAS11": _Endpoint(mean=(2.4, 5.2, 8.2), sd=(5.3, 6.6, 8.7), effect=(-0.7, -1.5, -2.2), step=1 / 3),
    "CDRSB": _Endpoint(mean=(0.9, 1.9, 2.9), sd=(1.8, 2.2, 2.8), effect=(-0.15, -0.3, -0.45), step=0.5),
}


def example_tables(seed: int = SEED) -> dict[str, str]:
    """The example's CSV files, by name."""
    rng = np.random.default_rng(seed)
    arm = rng.permutation(np.repeat(list(ARMS), list(ARMS.values())))
    n = len(arm)
    ids = [f"SYN-{number:03d}" for number in range(1, n + 1)]
    severity = rng.standard_normal(n)
    baseline = {
        "REGION": rng.choice(["East", "Midwest", "West"], n),
        "AGE": np.clip(rng.normal(76, 8.5, n), 50, 95).astype(int),
        "SEX": rng.choice(["F", "M"], n),
        "MMSE": np.clip(20.7 - 3.4 * _related(severity, 0.8, rng), 14, 26).round().astype(int),
        "ADAS11": np.clip(23.8 + 8.5 * _related(severity, 0.85, rng), 6, 60).round().astype(int),
        "CDRSB": (2 * np.clip(5.7 + 2.4 * _related(severity, 0.75, rng), 1, 15)).round() / 2,
    }
    twins, changes = [], {}
    for code, endpoint in _ENDPOINTS.items():
        pace, log_spread = _related(severity, 0.8, rng), _LOG_VARIANCE_SD * _related(severity, 0.5, rng)
        noise = rng.standard_normal(n)
        for month, level, sd, effect in zip(MONTHS, endpoint.mean, endpoint.sd, endpoint.effect, strict=True):
            noise = _related(noise, _CARRY_OVER, rng)
            mean = level + sd * np.sqrt(_EXPLAINED) * pace
            variance = sd**2 * (1 - _EXPLAINED) * np.exp(log_spread - _LOG_VARIANCE_SD**2 / 2)
            change = mean + effect * (arm == "Active") + np.sqrt(variance) * noise
            changes[code, month] = (change / endpoint.step).round() * endpoint.step
            twins += [(i, code, month, round(m, 3), round(v, 3)) for i, m, v in zip(ids, mean, variance, strict=True)]
    present = _attendance(changes, rng)
    outcomes = [
        (ids[row], code, month, round(change[row], 2) + 0.0)
        for (code, month), change in changes.items()
        for row in np.flatnonzero(present[month])
    ]
    people = zip(ids, arm.tolist(), "Y" * n, *(column.tolist() for column in baseline.values()), strict=True)
    return {
        "participants.csv": csv_text(["USUBJID", "ARM", "ITTFL", *baseline], people),
        "outcomes.csv": csv_text(["USUBJID", "PARAMCD", "MONTH", "CHG"], sorted(outcomes)),
        "twins.csv": csv_text(["USUBJID", "PARAMCD", "MONTH", "MEAN", "VARIANCE"], sorted(twins)),
    }


def _related(values: Array, correlation: float, rng: np.random.Generator) -> Array:
    return np.asarray(correlation * values + np.sqrt(1 - correlation**2) * rng.standard_normal(len(values)))


def _attendance(changes: dict[tuple[str, int], Array], rng: np.random.Generator) -> dict[int, Array]:
    """Dropout is likelier after a bad visit, so it is missing at random."""
    n = sum(ARMS.values())
    present, staying, last = {}, np.ones(n), np.zeros(n)
    for month in MONTHS:
        staying = staying * (rng.random(n) > 0.07 * np.exp(0.3 * last))
        present[month], change = staying, changes["ADAS11", month]
        last = (change - change.mean()) / change.std()
    return present
