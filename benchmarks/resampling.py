"""The randomization test and the bootstrap of Weighted PROCOVA with HC1, against a statsmodels loop.

    python benchmarks/resampling.py [--rounds 5]

Each round times 9,999 draws at n = 400, and then 300 draws of the loop, whose cost is the same for each draw. Times
are CPU times on one core. The loop works on arrays and makes the three fits of a draw: PROCOVA, variance, weighted.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import multiprocessing
import resource
import statistics
import time

import numpy as np
import statsmodels.api as sm

from twinweight.stats.options import Model, Test
from twinweight.stats.resampling import bootstrap, randomization_test
from twinweight.stats.trial import Trial

PROCEDURES = ("randomization test", "bootstrap")
N, DRAWS, LOOP_DRAWS = 400, 9_999, 300
MODEL, TEST, STRATUM = Model("weighted_procova", "HC1"), Test(0.05), np.zeros(N, dtype=np.intp)


def trial_with(covariates):
    rng, arm = np.random.default_rng(1), np.repeat([0, 1], N // 2)
    score, twin, error = rng.standard_normal((3, N))
    log_variance = twin * 0.5**0.5
    outcome = 0.2 * arm + 0.4 * score + np.exp(log_variance / 2) * error
    return Trial(outcome, arm, 1, rng.standard_normal((covariates, N)) if covariates else None, score, log_variance)


def ours(procedure, trial, draws):
    if procedure == "bootstrap":
        return bootstrap(trial, STRATUM, MODEL, TEST, draws, 1)
    return randomization_test(trial, STRATUM, MODEL, TEST, 1, draws, 1)


def statsmodels_loop(procedure, trial, draws):
    rng, ones = np.random.default_rng(1), np.ones(N)
    covariates = [] if trial.covariates is None else trial.covariates
    design = np.column_stack([ones, trial.arm, *covariates, trial.score])
    twin = np.column_stack([ones, trial.log_variance])
    statistics = []
    for _ in range(draws):
        if procedure == "bootstrap":
            rows = rng.integers(N // 2, size=N) + trial.arm * (N // 2)
            y, v, u = trial.outcome[rows], design[rows], twin[rows]
        else:
            design[:, 1] = rng.permutation(trial.arm)
            y, v, u = trial.outcome, design, twin
        skedastic = sm.OLS(np.log(sm.OLS(y, v).fit().resid ** 2), u).fit()
        fit = sm.WLS(y, v, weights=np.exp(-skedastic.fittedvalues)).fit(cov_type="HC1", use_t=True)
        statistics.append(fit.tvalues[1])
    return statistics


def each(work, procedure, trial, draws):
    start = time.process_time()
    work(procedure, trial, draws)
    return (time.process_time() - start) / draws


def speed(procedure, covariates, rounds):
    trial = trial_with(covariates)
    times = [
        (each(ours, procedure, trial, DRAWS), each(statsmodels_loop, procedure, trial, LOOP_DRAWS))
        for _ in range(rounds)
    ]
    ratios = [loop / own for own, loop in times]
    print(
        f"{procedure}, {covariates} covariates: {DRAWS * statistics.median(own for own, _ in times):.2f} s, "
        f"{statistics.median(ratios):.1f} times the loop's speed (rounds from {min(ratios):.1f} to {max(ratios):.1f})",
        flush=True,
    )


def added_peak(procedure, draws):
    """How far a run raises its process's peak resident memory, in MB. Linux counts in kilobytes."""
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    ours(procedure, trial_with(0), draws)
    return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1000


def memory(procedure):
    for draws in (999, 9_999, 99_999):
        with multiprocessing.get_context("fork").Pool(1) as fresh:
            print(
                f"{procedure}, {draws:,} draws: {fresh.apply(added_peak, (procedure, draws)):.1f} MB more at the peak"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    for procedure in PROCEDURES:
        memory(procedure)
    for procedure in PROCEDURES:
        for covariates in (0, 10):
            speed(procedure, covariates, rounds)
