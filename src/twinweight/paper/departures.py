"""Our own figures for each place where the paper is wrong or silent.

Each function takes a number of trials and a seed, and returns named figures. One from a formula has no error.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from twinweight.errors import CheckError
from twinweight.paper.cells import PAPER_ANALYSIS, stream
from twinweight.simulation.engine import Analysis, simulate
from twinweight.simulation.normals import normals
from twinweight.simulation.scenario import Scenario
from twinweight.simulation.tally import Measured, Performance, Tally
from twinweight.stats import theory
from twinweight.stats.arrays import Array, centred
from twinweight.stats.inference import Batch
from twinweight.stats.linear import fit_linear
from twinweight.stats.methods import PROCOVA, WEIGHTED, MethodName
from twinweight.stats.options import SkedasticFit, Weighting
from twinweight.stats.skedastic import fit_skedastic
from twinweight.stats.trial import Trial

Figures = dict[str, Measured]

CLOSER_LOOK = 5
"""Claims that turn on a fraction of a point get this many times a cell's trials."""
_WEIGHTED = PAPER_ANALYSIS.model(WEIGHTED.name)
_BLOCK = 100

VARYING_EFFECT = Scenario.of_setting(2, n=1000, gamma1=1, effect_by_log_variance=0.2)
# m = 6 exp(0.5a - 0.125), log s² = 0.7 (0.8a + 0.6b) and y = m (1 - 0.33w) + 6.3 s ε, for standard normal a, b and ε.
PROPORTIONAL_SLOWING = Scenario(
    n=400,
    scores="lognormal",
    score_mean=6,
    tau1_squared=36 * math.expm1(0.25),
    tau2_squared=0.7**2,
    score_correlation=0.8,
    beta1=-0.33 * 6,
    beta2=1,
    effect_by_score=-0.33,
    gamma0=2 * math.log(6.3),
    gamma1=1,
)


def type_one_error(trials: int, seed: int) -> Figures:
    analyses = {
        "HC1": PAPER_ANALYSIS,
        "HC3": Analysis("HC3"),
        "pretest": Analysis("HC1", weighting=Weighting(pretest_alpha=0.1)),
    }
    return {
        f"{name} {n}": _performance(_calibrated(n), analysis, CLOSER_LOOK * trials, seed).rejection_rate
        for name, analysis in analyses.items()
        for n in (50, 100, 300)
    }


def variance_reduction(trials: int, seed: int) -> Figures:
    figures: Figures = {}
    for gamma1 in (0.4, 1.0, 1.4):
        scenario = Scenario.of_setting(2, n=1000, gamma1=gamma1)
        result = simulate(scenario, PAPER_ANALYSIS, trials=CLOSER_LOOK * trials, seed=seed)
        # For a lognormal G = σ², E[σ²/G²] = E[σ²], so the printed form is 1 - 1 / E[G⁻²].
        figures[f"printed {gamma1}"] = Measured(-math.expm1(-2 * gamma1**2 * scenario.tau2_squared), 0)
        corrected = theory.lognormal_variance_reduction(gamma1, math.sqrt(scenario.tau2_squared))
        figures[f"corrected {gamma1}"] = Measured(corrected, 0)
        figures[f"simulated {gamma1}"] = result.reduction_from_procova[WEIGHTED.name]
    return figures


def intercept(trials: int, seed: int) -> Figures:
    """γ̂₀ for calibrated twins. The participants stay fixed, as in the propositions, with mean log s² = 0."""
    n, rng = 300, np.random.default_rng(stream(seed, "intercept"))
    arm, score, log_variance = np.arange(n) % 2, normals(rng, n), centred(normals(rng, n)) * math.sqrt(0.5)
    variance, found = np.exp(log_variance), []
    for size in _blocks(trials):
        outcome = 0.4 * score + np.sqrt(variance) * normals(rng, size, n)
        weights = fit_linear(Trial(outcome, arm, score=score, log_variance=log_variance), _WEIGHTED).weights
        assert weights is not None
        found.append(weights.gamma0)
    gamma0 = np.concatenate(found)
    log_squares = theory.residual_moments([arm, score], variance).log_squares_covariance
    loading = (1 - log_variance) * log_variance.mean() / np.sum(centred(log_variance) ** 2)
    return {
        "mean simulated": _mean(gamma0),
        "mean theory": Measured(float(theory.gamma_mean([arm, score], variance, log_variance)[0]), 0),
        "mean limit": Measured(float(theory.LOG_CHI2_MEAN), 0),
        "variance simulated": _mean(centred(gamma0) ** 2 * trials / (trials - 1)),
        "variance printed": Measured(float(loading @ log_squares @ loading), 0),
        "variance theory": Measured(float(theory.gamma_covariance([arm, score], variance, log_variance)[0, 0]), 0),
        "variance limit": Measured(math.pi**2 / (2 * n), 0),
    }


def small_residual(trials: int, seed: int) -> Figures:
    """γ̂₁ before and after the residual of the participant with the largest s² is divided by 1,000."""
    scenario, rng = Scenario.of_setting(2, n=119, gamma1=0.4), np.random.default_rng(stream(seed, "residual"))
    slopes: dict[SkedasticFit, list[Array]] = {"log_ols": [], "gamma_glm": []}
    for size in _blocks(trials):
        trial = scenario.draw(size, rng)
        assert trial.log_variance is not None
        spread = centred(trial.log_variance)
        residuals = fit_linear(trial, PAPER_ANALYSIS.model(PROCOVA.name)).regression.residuals
        shrunk = np.where(spread == spread.max(axis=-1, keepdims=True), residuals / 1000, residuals)
        for kind, found in slopes.items():
            found.append(fit_skedastic(np.stack([residuals, shrunk]), spread, Weighting(skedastic_fit=kind)).gamma1)
    figures: Figures = {}
    for kind, found in slopes.items():
        before, after = np.concatenate(found, axis=-1)
        flipped = 1.0 * ((before > 0) & (after < 0))
        figures |= {f"{kind} before": _mean(before), f"{kind} after": _mean(after), f"{kind} flipped": _mean(flipped)}
    return figures


def estimand(trials: int, seed: int) -> Figures:
    fits: dict[str, tuple[Analysis, MethodName]] = {
        "procova": (PAPER_ANALYSIS, PROCOVA.name),
        "weighted": (PAPER_ANALYSIS, WEIGHTED.name),
        "interactions": (replace(PAPER_ANALYSIS, interactions=True), WEIGHTED.name),
    }
    figures: Figures = {}
    for case, scenario in (("varying", VARYING_EFFECT), ("slowing", PROPORTIONAL_SLOWING)):
        figures[f"{case} effect"] = Measured(scenario.beta1, 0)
        for name, (analysis, method) in fits.items():
            found = _performance(scenario, analysis, trials, seed, method)
            figures[f"{case} {name} estimate"] = Measured(scenario.beta1 + found.bias.value, found.bias.error)
            figures[f"{case} {name} rejection"] = found.rejection_rate
            figures[f"{case} {name} coverage"] = found.coverage
    return figures


def estimand_check(trials: int, seed: int) -> Figures:
    """How often the report's test of the weighted minus the PROCOVA estimate rejects."""
    cases = {str(n): _calibrated(n) for n in (50, 100, 300)}
    figures: Figures = {}
    for case, scenario in (cases | {"varying": VARYING_EFFECT, "slowing": PROPORTIONAL_SLOWING}).items():
        tally, rng = Tally(["gap"], 0.0, PAPER_ANALYSIS.test), np.random.default_rng(stream(seed, f"check {case}"))
        for size in _blocks(trials):
            fit = fit_linear(scenario.draw(size, rng), _WEIGHTED)
            gap = fit.estimand_gap()
            tally.add({"gap": Batch(gap.estimate[:, 0], gap.variance[:, 0], fit.df, fit.defined)})
        figures[case] = _complete(tally.performance("gap")).rejection_rate
    return figures


CLAIMS: dict[str, Callable[[int, int], Figures]] = {
    claim.__name__: claim
    for claim in (type_one_error, variance_reduction, intercept, small_residual, estimand, estimand_check)
}


def _calibrated(n: int) -> Scenario:
    return Scenario.of_setting(2, n=n, gamma1=1)


def _performance(
    scenario: Scenario, analysis: Analysis, trials: int, seed: int, method: MethodName = WEIGHTED.name
) -> Performance:
    return _complete(simulate(scenario, analysis, trials=trials, seed=seed).performance[method])


def _complete(performance: Performance) -> Performance:
    """The report has no place for undefined fits here, where none is expected, so any is an error."""
    if performance.undefined:
        raise CheckError(f"{performance.undefined:,} simulated trials could not be fitted. Report this as a fault.")
    return performance


def _blocks(trials: int) -> Iterator[int]:
    return (min(_BLOCK, trials - start) for start in range(0, trials, _BLOCK))


def _mean(values: Array) -> Measured:
    return Measured(float(values.mean()), float(values.std(ddof=1)) / math.sqrt(values.size))
