"""The paper's tables at a smaller size, and simulation where the truth is known."""

import math
from collections.abc import Iterator
from statistics import fmean

from scipy.stats import nct, t

from twinweight.analysis.validate import validate_study
from twinweight.operating.simulate import simulate_study
from twinweight.paper.case_studies import case_fits
from twinweight.paper.cells import run_cell
from twinweight.paper.grid import GRIDS, PAPER_TRIALS, USUAL_BETA2, Cell
from twinweight.paper.printed import printed, printed_power
from twinweight.plan.read import load_plan
from twinweight.qualification.cases import Check, case, equal, near

from .bench import Bench
from .studies import PLAN, SEED, replaced, trial, write_study

MC_ERRORS = 4
"""Chance alone takes a figure further from the truth about once in 16,000 times."""
_NULL_TRIALS, _TRIALS = 54_000, 4_000
_PAPER = "Vanderbeek et al. (2023), arXiv:2309.14256"
_WITHIN = f"The tolerance is {MC_ERRORS} Monte Carlo errors of the difference. The seed is {SEED}."


def _within(what: str, expected: float, observed: float, error: float) -> Check:
    return near(what, expected, observed, MC_ERRORS * error)


def _binomial(rate: float, *trials: int) -> float:
    """The error of a sum or difference of rates, one for each number of trials."""
    return math.sqrt(sum(rate * (1 - rate) / count for count in trials))


def _cells(table: str, setting: int) -> list[Cell]:
    """At one β₂, on which the adjusted fits do not depend."""
    return [c for c in GRIDS["full"].cells() if (c.table, c.setting, c.beta2) == (table, setting, USUAL_BETA2)]


@case(
    "R26",
    f"Type I error and bias with HC1, from {_NULL_TRIALS:,} trials a row over the paper's grid of n, γ₁ and γ₂",
    source=f"{_PAPER}, Table 2. {_WITHIN}",
)
def paper_null(_bench: Bench) -> Iterator[Check]:
    for row in printed("null"):
        hidden = row["set"] == "2"
        cells = [cell for cell in _cells("null", int(row["setting"])) if (cell.gamma2 != 0) == hidden]
        results = [run_cell(cell, _NULL_TRIALS // len(cells), SEED) for cell in cells]
        label, rate = f"Setting {row['setting']}, γ₂ {'≠' if hidden else '='} 0", float(row["rejection_rate"])
        error = _binomial(rate, _NULL_TRIALS, PAPER_TRIALS * len(cells))
        yield _within(f"{label}: Type I error", rate, fmean(result.rejection_rate for result in results), error)
        error = math.hypot(*(result.bias_error for result in results)) / len(cells)
        yield _within("Its bias", float(row["bias"]), fmean(result.bias for result in results), error)


@case(
    "R26",
    f"Power at γ₁ = 1, from {_TRIALS:,} trials a cell",
    source=f"{_PAPER}, Tables 5 and 6. Table 6 gives no n, so a pilot finds it from PROCOVA's power. {_WITHIN}",
)
def paper_power(_bench: Bench) -> Iterator[Check]:
    for table, setting, gamma2 in (("power", 1, 0), ("power", 2, 0), ("power", 3, 0), ("misspecified", 2, 0.5)):
        (cell,) = (cell for cell in _cells(table, setting) if (cell.gamma1, cell.gamma2) == (1, gamma2))
        power, boost = printed_power(table, setting, cell.beta2, cell.gamma1, gamma2)
        result = run_cell(cell, _TRIALS, SEED)
        # A boost is printed to two decimals, which adds a uniform error.
        procova_error = math.hypot(_binomial(power - boost, _TRIALS, PAPER_TRIALS), 0.01 / math.sqrt(12))
        error = math.hypot(_binomial(power, _TRIALS, PAPER_TRIALS), procova_error if cell.n is None else 0)
        yield _within(f"Setting {setting}, γ₂ = {gamma2}, n = {result.n}", power, result.rejection_rate, error)
        if cell.n is not None:
            yield _within("PROCOVA's power there", power - boost, result.procova_rejection_rate, procova_error)


@case(
    "R26",
    "The case studies' power boosts, from their printed variances",
    source=f"{_PAPER}, Tables 7 to 12, in percentage points. The variances are rounded to three decimals.",
)
def paper_boosts(_bench: Bench) -> Iterator[Check]:
    boosts = [fit.boost for fit in case_fits()]
    yield equal("Boosts within the tolerance", 36, sum(not boost.misses for boost in boosts))
    worst = max(boosts, key=lambda boost: abs(boost.difference))
    yield near(f"Worst: {worst.label}", worst.printed, worst.ours, worst.tolerance)


@case(
    "R27",
    "The variance that weights remove, in setting 2 with γ₁ = 1 and n = 1,000",
    source=f"The large-sample value 1 - exp(-γ₁² Var log s²), where the paper's own formula gives 0.63. {_WITHIN}",
)
def variance_reduction(_bench: Bench) -> Iterator[Check]:
    result = run_cell(Cell("null", 2, 1000, USUAL_BETA2, 1.0, 0.0), _TRIALS, SEED)
    yield _within("Reduction", 1 - math.exp(-0.5), result.variance_reduction, result.variance_reduction_error)


@case(
    "R27",
    "A study's operating characteristics, with one variance for every twin, and model errors",
    source=f"Student's t test is exact for normal outcomes of one variance; its power is from SciPy. {_WITHIN}",
)
def operating_characteristics(bench: Bench) -> Iterator[Check]:
    allocation = "{Placebo: 1, Low: 1, High: 1}"
    section = f"{{analysis: main, allocation: {allocation}, effects: [0.5], trials: {_TRIALS}, seed: {SEED}}}"
    text = f"{replaced(PLAN, 'HC1', 'model')}operating_characteristics: {section}\n"
    plan = load_plan(study := write_study(bench.folder(), text, trial().assign(VARIANCE=1.0)))
    right, *_ = simulate_study(plan, validate_study(plan, study).sets["main"]).cases
    (fit,) = (fit for fit in right.fits if (fit.method, fit.arm) == ("procova", "High"))
    yield _within("PROCOVA's Type I error", 0.05, fit.type_i_error.value, _binomial(0.05, _TRIALS))
    yield _within("Its coverage", 0.95, fit.coverage.value, _binomial(0.95, _TRIALS))
    # 60 an arm and 5 columns. Chance imbalance in two covariates inflates the variance by about 2 / df.
    df = 180 - 5
    shift, critical = 0.5 / math.sqrt(2 / 60 * (1 + 2 / df)), t.ppf(0.975, df)
    power = nct.sf(critical, df, shift) + nct.cdf(-critical, df, shift)
    yield _within("Its power at 0.5 SD", power, fit.power[0].value, _binomial(power, _TRIALS))


@case("R27", "twinweight simulate, three times", source="The manual: the seed alone decides the result.")
def seeds(bench: Bench) -> Iterator[Check]:
    cell = "simulate --setting 2 --n 50 --gamma1 1 --beta1 0 --trials 500 --standard-error HC1 --csv --seed"
    first, again, other = (bench.command(*cell.split(), seed).succeeded().output for seed in (SEED, SEED, SEED + 1))
    yield equal("With the same seed", "same bytes", "same bytes" if first == again else "other bytes")
    yield equal("With another", "other bytes", "same bytes" if first == other else "other bytes")
