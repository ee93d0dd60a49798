"""Measure by simulation what twinweight's inference promises, and the figures of docs/choosing-the-analysis.md.

    python validation/evidence/inference.py [--share 0.1] [PART ...]

A row with a requirement gets a verdict, and a miss exits with 1. The other rows describe. With --share, each part runs
that share of its trials and each requirement is widened by three Monte Carlo errors.
"""

import argparse
import math
import sys
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from twinweight.analysis.decisions import decide
from twinweight.analysis.estimates import ESTIMAND_ALPHA
from twinweight.analysis.fit import fit_analysis
from twinweight.analysis.imputed import fit_imputed
from twinweight.data.sets import AnalysisSet, Measurement
from twinweight.paper.departures import PROPORTIONAL_SLOWING, VARYING_EFFECT
from twinweight.plan.sap import Plan
from twinweight.simulation.engine import Analysis, simulate
from twinweight.simulation.scenario import Scenario
from twinweight.simulation.tally import Measured
from twinweight.stats.arrays import seeded_blocks
from twinweight.stats.fit import fit_model
from twinweight.stats.inference import infer
from twinweight.stats.multiplicity import dunnett
from twinweight.stats.options import Model, Test, Weighting
from twinweight.stats.resampling import bootstrap, randomization_test
from twinweight.stats.trial import Trial

SEED, ALPHA = 2309, 0.05
TRIALS, COSTLY_TRIALS, BOOTSTRAP_TRIALS, LEVEL_TRIALS = 20_000, 4_000, 10_000, 100_000
DRAWS, BOOTSTRAP_DRAWS, IMPUTATIONS = 99, 79, 20
WEIGHTED, SIZES = "weighted_procova", (50, 100, 300)
PAPER = Model(WEIGHTED, "HC1")


@dataclass(frozen=True)
class Row:
    """A figure, and the range in which it must lie."""

    case: str
    figure: Measured
    low: float = -math.inf
    high: float = math.inf

    @property
    def required(self):
        return (self.low, self.high) != (-math.inf, math.inf)

    @property
    def requirement(self):
        limits = {"at least": self.low, "at most": self.high}
        return " and ".join(f"{word} {limit:.4g}" for word, limit in limits.items() if math.isfinite(limit))

    def holds(self, monte_carlo_errors=0):
        room = monte_carlo_errors * self.figure.error
        return self.low - room <= self.figure.value <= self.high + room


def mean(values):
    values = np.asarray(values, dtype=float)
    return Measured(float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values))))


def setting_2(n, gamma1=1.4, **parameters):
    return Scenario.of_setting(2, n=n, gamma1=gamma1, **parameters)


def blocks(scenario, trials, part):
    for size, rng in seeded_blocks(trials, 4 * scenario.n, SEED, part, scenario.n):
        yield scenario.draw(size, rng), rng


def single(batch, index):
    return replace(
        batch, outcome=batch.outcome[index], score=batch.score[index], log_variance=batch.log_variance[index]
    )


def plan_of(treatments, family=None, **options):
    analysis = {"id": "y", "role": "primary", "outcome": {"column": "y"}, "twin": {"mean": "m", "variance": "s2"}}
    return Plan.model_validate(
        {
            "sap_version": 1,
            "study": {"id": "evidence", "title": "Simulated"},
            "tables": {"all": "all.csv"},
            "participants": {"table": "all", "id": "id", "arm": "arm", "control": "0", "treatments": treatments},
            "analyses": [analysis | {"method": WEIGHTED, "alpha": ALPHA} | options],
            "multiplicity": [{"method": family, "analyses": ["y"]}] if family else [],
        }
    )


def analysis_set(trial, *earlier):
    return AnalysisSet(
        ids=np.arange(trial.n).astype(str),
        arms=tuple(map(str, range(trial.treatments + 1))),
        arm=trial.arm,
        stratum=np.zeros_like(trial.arm),
        outcome=Measurement("y", "y", trial.outcome),
        analysed=np.ones(trial.n, dtype=bool),
        twin_mean=trial.score,
        twin_variance=np.exp(trial.log_variance),
        auxiliary=tuple(Measurement("earlier", "earlier", values) for values in earlier),
    )


def hc3(trials):
    for n in SIZES:
        found = simulate(setting_2(n), Analysis("HC3"), trials=trials, seed=SEED).performance[WEIGHTED]
        yield Row(f"Type I error, HC3, n = {n}", found.rejection_rate, ALPHA - 0.005, ALPHA + 0.005)


def randomization(trials):
    """Three Monte Carlo errors of the full run. The statistic is the paper's HC1, whose own test is too liberal."""
    room = 3 * math.sqrt(ALPHA * (1 - ALPHA) / COSTLY_TRIALS)
    for n in SIZES:
        stratum = np.zeros(n, dtype=np.intp)
        p_values = [
            randomization_test(single(batch, index), stratum, PAPER, Test(ALPHA), 1, DRAWS, seed).p_value
            for batch, rng in blocks(setting_2(n), trials, 1)
            for index, seed in enumerate(rng.integers(2**31, size=len(batch.outcome)).tolist())
        ]
        rejected = mean(np.array(p_values) <= ALPHA)
        yield Row(f"Type I error, randomization test, n = {n}", rejected, ALPHA - room, ALPHA + room)


def _blocks_of(size, controls, count):
    return lambda rng: (np.arange(size * count) // size, (np.arange(size * count) % size >= controls) * 1)


def _random_sites(count, mean_size, block):
    """Each site fills permuted blocks, of one control and the rest treated, as far as it recruits."""

    def design(rng):
        sizes = 1 + rng.poisson(mean_size - 1, count)
        arms = [np.concatenate([rng.permutation(block) > 0 for _ in range(size)])[:size] for size in sizes]
        return np.arange(count).repeat(sizes), np.concatenate(arms) * 1

    return design


def _site_trial(design, rng, gamma1=1.0, site_sd=0.0, adjusted=False, skewed=False, dropout=0.0):
    """No effect. `dropout` is the treated arm's, at random."""
    site, arm = design(rng)
    kept = rng.random(len(arm)) >= dropout * arm
    site, arm, n = np.unique(site[kept], return_inverse=True)[1], arm[kept], kept.sum()
    score, log_variance = rng.standard_normal(n), rng.standard_normal(n) * math.sqrt(0.5)
    errors = rng.exponential(size=n) - 1 if skewed else rng.standard_normal(n)
    outcome = score + site_sd * rng.standard_normal(n)[site] + np.exp(gamma1 * log_variance / 2) * errors
    covariates = (site == np.arange(1, site.max() + 1)[:, None]) * 1.0 if adjusted else None
    return Trial(outcome, arm, 1, covariates, score, log_variance), site


SMALL_CELLS = {
    "2:1, 40 strata of 3": (_blocks_of(3, 1, 40), {}),
    "3:1, 30 strata of 4": (_blocks_of(4, 1, 30), {}),
    "2:1, 40 sites of 1 + Poisson(3)": (_random_sites(40, 4, 3), {}),
    "the same, and 30% of the treated drop out": (_random_sites(40, 4, 3), {"dropout": 0.3}),
    "1:1, 80 sites of 1 + Poisson(0.5)": (_random_sites(80, 1.5, 2), {}),
    "3:1, 10 strata of 4": (_blocks_of(4, 1, 10), {}),
    "3:1, 3 strata of 40, so participants are drawn": (_blocks_of(40, 10, 3), {}),
    "3:1, 30 strata of 4, exponential errors": (_blocks_of(4, 1, 30), {"skewed": True}),
    "2:1, 20 sites of 1 + Poisson(3), as a covariate": (_random_sites(20, 4, 3), {"site_sd": 1, "adjusted": True}),
}


def small_cells(trials, designs=tuple(SMALL_CELLS)):
    for name in designs:
        (design, options), rng = SMALL_CELLS[name], np.random.default_rng([SEED, 5, list(SMALL_CELLS).index(name)])
        drawn = [_site_trial(design, rng, **options) for _ in range(trials)]
        for model in (Model("procova", "HC1"), PAPER, Model(WEIGHTED, "HC3")):
            tests = (bootstrap(*one, model, Test(ALPHA), BOOTSTRAP_DRAWS, seed) for seed, one in enumerate(drawn))
            rejected = mean([test.p_value <= ALPHA for (test,) in tests])
            case = f"Type I error, bootstrap, {name}, {model.method} with {model.standard_error}"
            yield Row(case, rejected, high=math.inf if "skewed" in options else 0.06)


def lone_sites(trials):
    """40 sites of 1 + Poisson(2) as a covariate, so that about five participants have a leverage of 1."""
    for gamma1 in (0, 1):
        rng, rejected, effects = np.random.default_rng([SEED, 6, gamma1]), {"HC1": [], "HC2": [], "HC3": []}, []
        for _ in range(trials):
            trial, _ = _site_trial(_random_sites(40, 3, 2), rng, gamma1, 1, adjusted=True)
            fit = fit_model(trial, PAPER)
            effects.append((fit.effect[0], fit.unweighted.coefficients[1]))
            for kind, found in rejected.items():
                again = replace(fit, model=Model(WEIGHTED, kind))
                found.append(infer(again.effects, Test(ALPHA)).p_value[0] <= ALPHA)
        weighted, procova = np.square(effects).T
        ratio = weighted.mean() / procova.mean()
        saved = Measured(1 - ratio, mean(weighted - ratio * procova).error / procova.mean())
        yield Row(f"Many small sites, γ₁ = {gamma1}: variance reduction from PROCOVA", saved, 0.1 if gamma1 else -0.1)
        for kind, found in rejected.items():
            yield Row(f"Many small sites, γ₁ = {gamma1}: Type I error, {kind}", mean(found))


def slowing(trials):
    plain, remedied = (
        simulate(PROPORTIONAL_SLOWING, Analysis("HC1", interactions), trials=trials, seed=SEED).performance
        for interactions in (False, True)
    )
    free = -math.inf
    for name, found, coverage, power in (
        ("PROCOVA", plain["procova"], free, free),
        ("weighted", plain[WEIGHTED], free, free),
        ("weighted with interactions", remedied[WEIGHTED], 0.94, 0.83),
    ):
        yield Row(f"Proportional slowing, {name}: bias", found.bias)
        yield Row(f"Proportional slowing, {name}: coverage", found.coverage, coverage)
        yield Row(f"Proportional slowing, {name}: power", found.rejection_rate, power)


def estimand_check(trials):
    for name, scenario, most in (
        ("constant effect, n = 300", setting_2(300, beta1=0.4), 0.06),
        ("proportional slowing", PROPORTIONAL_SLOWING, math.inf),
        ("effect varies with log s²", VARYING_EFFECT, math.inf),
    ):
        fits = (fit_model(batch, PAPER) for batch, _ in blocks(scenario, trials, 2))
        p_values = np.concatenate([infer(fit.estimand_gap(), Test(ESTIMAND_ALPHA)).p_value for fit in fits])
        yield Row(f"Estimand check rejects, {name}", mean(p_values[:, 0] < ESTIMAND_ALPHA), high=most)


def imputation(trials):
    """An earlier visit's error has correlation 0.7 with the outcome's. A quarter drop out after it: among the treated
    mostly those who did badly, and among the controls at random, so that the complete cases are biased."""
    scenario, found = setting_2(300, gamma1=1, beta1=0.4), {"imputed": [], "complete cases": []}
    missing = {"method": "multiple_imputation", "imputations": IMPUTATIONS, "auxiliary": [{"column": "earlier"}]}
    planned, shares = plan_of(["1"], standard_error="HC1", missing=missing | {"seed": 0}).analyses[0], []
    for batch, rng in blocks(scenario, trials, 3):
        for trial in (single(batch, index) for index in range(len(batch.outcome))):
            expected = scenario.beta1 * trial.arm + scenario.beta2 * trial.score
            noise = np.exp(trial.log_variance / 2) * rng.standard_normal(trial.n)
            earlier = expected / 2 + 0.7 * (trial.outcome - expected) + math.sqrt(1 - 0.7**2) * noise
            gone = rng.random(trial.n) < 0.25 + 0.2 * trial.arm * np.sign(earlier - scenario.beta1 / 2)
            seeded = planned.missing.model_copy(update={"seed": int(rng.integers(2**31))})
            data = analysis_set(replace(trial, outcome=np.where(gone, np.nan, trial.outcome)), earlier)
            fits, _ = fit_imputed(planned.model_copy(update={"missing": seeded}), data)
            (effect,) = next(fit.effects for fit in fits if fit.method == WEIGHTED)
            kept = fit_model(trial.take(np.flatnonzero(~gone)), PAPER)
            for name, one in (("imputed", effect), ("complete cases", infer(kept.effects, Test(ALPHA)))):
                found[name].append(np.hstack([one.estimate, one.std_error, one.conf_low, one.conf_high]))
            shares.append(gone.mean())
    yield Row("Missing at random: share missing", mean(shares))
    for name, most, least in (("imputed", 0.1, 0.94), ("complete cases", math.inf, -math.inf)):
        estimate, error, low, high = np.array(found[name]).T
        bias = mean((estimate - scenario.beta1) / error.mean())
        yield Row(f"Missing at random, {name}: bias over standard error", bias, -most, most)
        yield Row(
            f"Missing at random, {name}: coverage", mean((low <= scenario.beta1) & (scenario.beta1 <= high)), least
        )


def multiplicity(trials):
    """Control and two treatments. `decide` is spared the trials that bounds settle: no adjusted p-value is below the
    raw one, and Dunnett's is at most Bonferroni's and falls as the correlation grows."""
    plans = {family: plan_of(["1", "2"], family, standard_error="HC3") for family in ("dunnett", "holm")}
    analysis, false_claims = plans["holm"].analyses[0], {"dunnett": [], "holm": [], "no adjustment": []}
    n, hopeless_p, high_correlation = 300, 0.03, 0.7
    corner = np.full(2, stdtrit(n - 4, hopeless_p / 2)), np.where(np.eye(2), 1, high_correlation)
    assert dunnett(*corner, n - 4, "two_sided").min() > ALPHA
    for batch, _ in blocks(setting_2(n), trials, 4):
        batch = replace(batch, arm=np.arange(n) % 3, treatments=2)
        fit = fit_model(batch, analysis.model(WEIGHTED))
        correlation = fit.covariance[:, 0, 1] / np.sqrt(fit.variance.prod(axis=-1))
        for index, smallest in enumerate(infer(fit.effects, analysis.test).p_value.min(axis=-1)):
            claimed = {"dunnett": 2 * smallest <= ALPHA, "holm": False, "no adjustment": smallest <= ALPHA}
            if smallest <= ALPHA:
                results = {"y": fit_analysis(plans["holm"], analysis, analysis_set(single(batch, index)))}
                hopeless = smallest > hopeless_p and abs(correlation[index]) < high_correlation
                for family in ("holm",) if claimed["dunnett"] or hopeless else plans:
                    claimed[family] = any(decision.verdict == "met" for decision in decide(plans[family], results))
            for family, claim in claimed.items():
                false_claims[family].append(claim)
    for family, claims in false_claims.items():
        yield Row(f"Family's error, three arms, {family}", mean(claims), high=0.055 if family in plans else math.inf)


def hc1(trials):
    for name, parameters in (
        ("setting 2, γ₁ = 1.4", {"setting": 2, "gamma1": 1.4}),
        ("setting 2, γ₁ = 0", {"setting": 2, "gamma1": 0}),
        ("setting 1, γ₁ = 1.4", {"setting": 1, "gamma1": 1.4}),
        ("setting 2, γ₁ = 1.4, 2:1", {"setting": 2, "gamma1": 1.4, "treated_share": 2 / 3}),
    ):
        for n in (30, 50, 100, 200, 300, 500):
            found = simulate(Scenario.of_setting(n=n, **parameters), Analysis("HC1"), trials=trials, seed=SEED)
            for method, performance in found.performance.items():
                yield Row(f"Type I error, HC1, {name}, n = {n}, {method}", performance.rejection_rate)


def gain(trials):
    for setting, skedastic_fit in ((2, "log_ols"), (2, "gamma_glm"), (1, "log_ols"), (1, "gamma_glm")):
        analysis = Analysis("HC3", weighting=Weighting(skedastic_fit=skedastic_fit))
        for n in (100, 300):
            for gamma1 in (0, 0.5, 1):
                found = simulate(Scenario.of_setting(setting, n=n, gamma1=gamma1), analysis, trials=trials, seed=SEED)
                case = f"Variance reduction from PROCOVA, setting {setting}, {skedastic_fit}, n = {n}, γ₁ = {gamma1}"
                yield Row(case, found.reduction_from_procova[WEIGHTED])


def varying(trials):
    for interactions in (False, True):
        found = simulate(VARYING_EFFECT, Analysis("HC1", interactions), trials=trials, seed=SEED).performance
        for method in ("procova", WEIGHTED):
            case = f"Effect varies with log s² about zero, {method}{' with interactions' * interactions}: rejects"
            yield Row(case, found[method].rejection_rate)


PARTS = {
    hc3: TRIALS,
    slowing: TRIALS,
    estimand_check: TRIALS,
    imputation: COSTLY_TRIALS,
    randomization: COSTLY_TRIALS,
    small_cells: BOOTSTRAP_TRIALS,
    lone_sites: COSTLY_TRIALS,
    multiplicity: TRIALS,
    hc1: LEVEL_TRIALS,
    gain: TRIALS,
    varying: TRIALS,
}


def main(arguments=None):
    names = [part.__name__ for part in PARTS]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(names)}; all unless given")
    parser.add_argument("--share", type=float, default=1.0, help="from 0.01 to 1")
    given, misses = parser.parse_args(arguments), 0
    if not set(given.parts) <= set(names) or not 0.01 <= given.share <= 1:
        parser.error(f"the parts are {', '.join(names)}, and --share is from 0.01 to 1")
    for part, trials in PARTS.items():
        if part.__name__ in (given.parts or names):
            for row in part(round(trials * given.share)):
                holds = row.holds(0 if given.share == 1 else 3)
                verdict = f"; required {row.requirement}: {'met' if holds else 'MISSED'}" * row.required
                print(f"{row.case}: {row.figure.value:.4f} ({row.figure.error:.4f}){verdict}", flush=True)
                misses += not holds
    print(f"Misses: {misses}")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
