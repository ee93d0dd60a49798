"""Our figures beside the printed ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from twinweight.paper.agreement import Pair, Verdict, verdict
from twinweight.paper.case_studies import CaseFit, CaseRange, case_fits, case_ranges
from twinweight.paper.cells import CellResult
from twinweight.paper.grid import PAPER_TRIALS, SETTINGS
from twinweight.paper.printed import printed, printed_power
from twinweight.stats.covariance import covariance
from twinweight.stats.inference import Estimates, infer
from twinweight.stats.least_squares import least_squares
from twinweight.stats.options import Test

TOLERANCES = {"null": 0.003, "power": 0.02, "misspecified": 0.03}
_METRICS = ("rejection_rate", "coverage", "bias")
_PARAMETERS = {1: ("beta2", "gamma1", "n"), 2: ("gamma2", "gamma1", "n", "beta2")}
_SETS = {1: "γ₂ = 0", 2: "γ₂ ≠ 0"}
_SIGNIFICANT = 0.05


@dataclass(frozen=True)
class NullRow:
    set: str
    setting: int
    cells: int
    figures: list[Pair]
    """Type I error, coverage and bias."""


@dataclass(frozen=True)
class MainEffect:
    metric: str
    effect: float
    p_value: float
    printed_effect: str | None
    printed_p_value: str | None
    same_verdict: bool | None
    """Whether both or neither are significant at 5%."""


@dataclass(frozen=True)
class EffectsRow:
    set: int
    setting: int
    parameter: str
    effects: list[MainEffect]


@dataclass(frozen=True)
class PowerCell:
    table: str
    setting: int
    beta2: float
    gamma1: float
    gamma2: float
    n: int
    power: Pair
    boost: Pair


@dataclass(frozen=True)
class Reproduction:
    verdicts: dict[str, Verdict]
    null: list[NullRow]
    main_effects: list[EffectsRow]
    power: list[PowerCell]
    case_fits: list[CaseFit]
    case_ranges: list[CaseRange]


def compare(cells: Sequence[CellResult]) -> Reproduction:
    groups = {
        (number, setting): [
            c for c in cells if (c.table, c.setting) == ("null", setting) and (c.gamma2 != 0) == (number == 2)
        ]
        for number in _SETS
        for setting in SETTINGS
    }
    null = [_null_row(*key, group) for key, group in groups.items()]
    power, fits = [_power_cell(cell) for cell in cells if cell.table != "null"], case_fits()

    def powers(table: str) -> list[Pair]:
        return [pair for cell in power if cell.table == table for pair in (cell.power, cell.boost)]

    verdicts = {
        "null": verdict("Null table", [pair for row in null for pair in row.figures]),
        "power": verdict("Power table", powers("power")),
        "misspecified": verdict("Misspecified power table", powers("misspecified")),
        "boosts": verdict("Case studies' boosts, in points", [fit.boost for fit in fits]),
    }
    effects = [row for key, group in groups.items() for row in _main_effects(*key, group)]
    return Reproduction(verdicts, null, effects, power, fits, case_ranges(fits))


def _null_row(number: int, setting: int, cells: Sequence[CellResult]) -> NullRow:
    (row,) = (row for row in printed("null") if (int(row["set"]), int(row["setting"])) == (number, setting))
    figures = []
    for metric, name in zip(_METRICS, ("Type I error", "Coverage", "Bias"), strict=True):
        error = math.hypot(*(getattr(cell, f"{metric}_error") for cell in cells)) / len(cells)
        printed_error = math.hypot(error * math.sqrt(cells[0].trials / PAPER_TRIALS), _rounding(4))
        ours, label = fmean(getattr(cell, metric) for cell in cells), f"{name}, setting {setting}, {_SETS[number]}"
        figures.append(Pair(label, ours, float(row[metric]), error, printed_error, TOLERANCES["null"]))
    return NullRow(_SETS[number], setting, len(cells), figures)


def _main_effects(number: int, setting: int, cells: Sequence[CellResult]) -> list[EffectsRow]:
    """Each metric regressed, across cells, on all the parameters at once."""
    names = _PARAMETERS[number]
    columns = np.array([[getattr(cell, name) for cell in cells] for name in names], dtype=np.float64)
    fit = least_squares(columns, np.array([[getattr(cell, metric) for cell in cells] for metric in _METRICS]))
    variances = np.diagonal(covariance(fit, np.eye(len(names) + 1), "model"), axis1=-2, axis2=-1)
    tested = infer(Estimates(fit.coefficients, variances, fit.df), Test(_SIGNIFICANT))
    paper = {
        (row["parameter"], row["metric"]): (row["effect"], row["p_value"])
        for row in printed("main-effects")
        if (int(row["set"]), int(row["setting"])) == (number, setting)
    }
    rows = []
    for column, name in enumerate(names, start=1):
        effects = []
        for index, metric in enumerate(_METRICS):
            effect, p_value = float(tested.estimate[index, column]), float(tested.p_value[index, column])
            their_effect, their_p = paper.get((name, metric), (None, None))
            same = None if their_p is None else (float(their_p.lstrip("<")) < _SIGNIFICANT) == (p_value < _SIGNIFICANT)
            effects.append(MainEffect(metric, effect, p_value, their_effect, their_p, same))
        rows.append(EffectsRow(number, setting, name, effects))
    return rows


def _power_cell(cell: CellResult) -> PowerCell:
    power, boost = printed_power(cell.table, cell.setting, cell.beta2, cell.gamma1, cell.gamma2)
    ours, procova, tolerance = cell.rejection_rate, cell.procova_rejection_rate, TOLERANCES[cell.table]
    where = f"setting {cell.setting}, β₂ = {cell.beta2:g}, γ₁ = {cell.gamma1:g}, γ₂ = {cell.gamma2:g}"

    def error(trials: int, *rates: float) -> float:
        """Of a rate, or at most of the difference of two whose correlation is positive."""
        return math.sqrt(sum(rate * (1 - rate) for rate in rates) / trials)

    boost_errors = (
        error(cell.trials, ours, procova),
        math.hypot(error(PAPER_TRIALS, power, power - boost), _rounding(2)),
    )
    power_errors = cell.rejection_rate_error, math.hypot(error(PAPER_TRIALS, power), _rounding(3))
    if cell.table == "misspecified":  # n was chosen from a pilot run and the printed boost, so their errors enter too
        power_errors = boost_errors
    return PowerCell(
        cell.table,
        cell.setting,
        cell.beta2,
        cell.gamma1,
        cell.gamma2,
        cell.n,
        Pair(f"Power, {where}", ours, power, *power_errors, tolerance),
        Pair(f"Boost, {where}", ours - procova, boost, *boost_errors, tolerance),
    )


def _rounding(decimals: int) -> float:
    """The standard deviation of the error of rounding to `decimals` places."""
    return float(10**-decimals / math.sqrt(12))
