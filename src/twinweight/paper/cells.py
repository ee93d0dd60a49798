"""One cell of the paper's grid, simulated and summarized."""

import hashlib
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from twinweight.paper.grid import EFFECT, Cell, PaperTable
from twinweight.paper.printed import printed_power
from twinweight.simulation.engine import SIMULATED, Analysis, fitted_chunks
from twinweight.simulation.scenario import Scenario
from twinweight.simulation.tally import Tally
from twinweight.stats.arrays import Array
from twinweight.stats.methods import PROCOVA, UNADJUSTED, WEIGHTED, MethodName

PAPER_ANALYSIS = Analysis("HC1")
_PILOTS = 2


@dataclass(frozen=True)
class CellResult:
    """Figures are Weighted PROCOVA's unless named otherwise. An `_error` is a Monte Carlo standard error."""

    table: PaperTable
    setting: int
    n: int
    beta1: float
    beta2: float
    gamma1: float
    gamma2: float
    trials: int
    undefined: int
    rejection_rate: float
    rejection_rate_error: float
    coverage: float
    coverage_error: float
    bias: float
    bias_error: float
    procova_rejection_rate: float
    unadjusted_rejection_rate: float
    variance_reduction: float
    """From PROCOVA, in the variance of the estimates across trials."""
    variance_reduction_error: float
    reduction_mean: float
    """From PROCOVA, in each trial's own HC1 variance; as are the percentiles below."""
    reduction_p5: float
    reduction_p25: float
    reduction_p50: float
    reduction_p75: float
    reduction_p95: float


def stream(seed: int, name: str) -> np.random.SeedSequence:
    """Random numbers that depend on what is simulated, and not on the job that does it."""
    return np.random.SeedSequence(seed, spawn_key=(int.from_bytes(hashlib.sha256(name.encode()).digest()[:16]),))


def run_cell(cell: Cell, trials: int, seed: int) -> CellResult:
    scenario = Scenario.of_setting(
        cell.setting,
        n=cell.n or 100,
        beta1=0.0 if cell.table == "null" else EFFECT,
        beta2=cell.beta2,
        gamma1=cell.gamma1,
        gamma2=cell.gamma2,
    )
    if cell.n is None:
        power, boost = printed_power(cell.table, cell.setting, cell.beta2, cell.gamma1, cell.gamma2)
        scenario = sized_for_procova(scenario, power - boost, trials, stream(seed, f"pilot {cell.name}"))
    tally, reductions = _run(scenario, trials, stream(seed, cell.name))
    weighted, reduction = tally.performance(WEIGHTED.name), tally.variance_reduction(WEIGHTED.name, PROCOVA.name)
    return CellResult(
        cell.table,
        cell.setting,
        scenario.n,
        scenario.beta1,
        cell.beta2,
        cell.gamma1,
        cell.gamma2,
        weighted.trials,
        max(tally.performance(method).undefined for method in SIMULATED),
        weighted.rejection_rate.value,
        weighted.rejection_rate.error,
        weighted.coverage.value,
        weighted.coverage.error,
        weighted.bias.value,
        weighted.bias.error,
        tally.performance(PROCOVA.name).rejection_rate.value,
        tally.performance(UNADJUSTED.name).rejection_rate.value,
        reduction.value,
        reduction.error,
        float(reductions.mean()),
        *np.percentile(reductions, [5, 25, 50, 75, 95]).tolist(),
    )


def sized_for_procova(scenario: Scenario, power: float, trials: int, seed: np.random.SeedSequence) -> Scenario:
    """The even n at which PROCOVA has `power`: the normal approximation's, corrected by pilot simulations."""
    z = float(ndtri(0.975))
    wanted = z + float(ndtri(power))
    spread = scenario.gamma1**2 * scenario.tau2_squared + scenario.hidden_variance
    n = 4 * math.exp(scenario.gamma0 + spread / 2) * (wanted / scenario.beta1) ** 2
    for pilot in seed.spawn(_PILOTS):
        scenario = replace(scenario, n=2 * round(n / 2))
        found = _run(scenario, trials, pilot)[0].performance(PROCOVA.name).rejection_rate.value
        n = scenario.n * (wanted / (z + float(ndtri(found)))) ** 2
    return replace(scenario, n=2 * round(n / 2))


def _run(scenario: Scenario, trials: int, seed: np.random.SeedSequence) -> tuple[Tally[MethodName], Array]:
    tally, reductions = Tally(SIMULATED, scenario.beta1, PAPER_ANALYSIS.test), []
    for batches in fitted_chunks(scenario, PAPER_ANALYSIS, trials, seed):
        tally.add(batches)
        weighted, procova = batches[WEIGHTED.name], batches[PROCOVA.name]
        both = weighted.defined & procova.defined
        reductions.append(1 - weighted.variance[both] / procova.variance[both])
    return tally, np.concatenate(reductions)
