"""The cost of a simulated trial: drawing it, and its unadjusted, PROCOVA and weighted fits with HC1.

    python benchmarks/simulation.py          # every figure
    python benchmarks/simulation.py floor    # only the ratio to the floor, in this process

Figures for one core are CPU times, taken in alternating rounds so that each ratio's two sides share the machine's
mood. The speed-up on two cores is a wall time, and means something only on an idle machine.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import shutil
import statistics
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import psutil
import statsmodels.api as sm
from numpy.lib.introspect import opt_func_info

from twinweight.simulation.engine import Analysis, simulate
from twinweight.simulation.scenario import Scenario

N, ROUNDS = 300, 9
AVX512 = "X86_V4 AVX512_ICL AVX512_SPR"

ESTIMATR = """
suppressMessages(library(estimatr))
n <- 300; w <- rep(0:1, each = n / 2); trials <- 500
one <- function() {
  m <- rnorm(n); v <- rnorm(n, sd = sqrt(0.5))
  y <- 0.4 * m + exp((v + rnorm(n)) / 2) * rnorm(n)
  lm_robust(y ~ w, se_type = "HC1")
  e <- y - lm_robust(y ~ w + m, se_type = "HC1")$fitted.values
  q <- exp(-lm_robust(log(e^2) ~ v, se_type = "none")$fitted.values)
  lm_robust(y ~ w + m, weights = q, se_type = "HC1")
}
for (i in 1:20) one()
cat(sum(system.time(for (i in 1:trials) one())[1:2]) / trials)
"""


def engine(trials, n=N, cores=1):
    simulate(Scenario.of_setting(3, n=n, gamma1=1), Analysis("HC1"), trials=trials, seed=1, cores=cores)


def floor(trials):
    rng, block = np.random.default_rng(1), np.empty((50, 4 * N))
    for _ in range(trials // len(block)):
        rng.standard_normal(out=block)


def statsmodels_loop(trials):
    rng, ones, arm = np.random.default_rng(1), np.ones(N), np.repeat([0.0, 1.0], N // 2)
    for _ in range(trials):
        score, twin, zeta, error = rng.standard_normal((4, N))
        log_variance = twin * 0.5**0.5
        outcome = 0.4 * score + np.exp((log_variance + zeta) / 2) * error
        design = np.column_stack([ones, arm, score])
        sm.OLS(outcome, design[:, :2]).fit(cov_type="HC1", use_t=True)
        procova = sm.OLS(outcome, design).fit(cov_type="HC1", use_t=True)
        skedastic = sm.OLS(np.log(procova.resid**2), np.column_stack([ones, log_variance])).fit()
        sm.WLS(outcome, design, weights=np.exp(-skedastic.fittedvalues)).fit(cov_type="HC1", use_t=True)


def each(work, trials, clock=time.process_time, **options):
    start = clock()
    work(trials, **options)
    return (clock() - start) / trials


def ratio(numerators, denominators):
    ratios = [a / b for a, b in zip(numerators, denominators, strict=True)]
    return f"{statistics.median(ratios):.2f} (rounds from {min(ratios):.2f} to {max(ratios):.2f})"


def against_floor():
    rounds = [(each(engine, 20_000), each(floor, 20_000)) for _ in range(2 * ROUNDS + 1)]
    target = opt_func_info("^log$", "float64")["log"]["dd"]["current"]
    print(f"{ratio(*zip(*rounds, strict=True))}, with NumPy's code for {target}")


def with_and_without_avx512():
    """NumPy reads its switch on import, so each way takes a process. Without AVX-512, both run the same code."""
    for label, disabled in (("as the processor is", ""), ("with AVX-512 switched off", AVX512)):
        print(f"  times the floor, {label}: ", end="", flush=True)
        environment = os.environ | {"NPY_DISABLE_CPU_FEATURES": disabled}
        subprocess.run([sys.executable, __file__, "floor"], env=environment, check=True)


def one_core():
    rounds = [(each(engine, 20_000), each(statsmodels_loop, 300)) for _ in range(ROUNDS)]
    ours, loop = zip(*rounds, strict=True)
    print(f"One trial of {N} in setting 3: {1e6 * statistics.median(ours):.1f} µs")
    with_and_without_avx512()
    print(f"  times faster than the statsmodels loop: {ratio(loop, ours)}")
    done = shutil.which("Rscript") and subprocess.run(["Rscript", "-e", ESTIMATR], capture_output=True, check=False)
    if done and done.returncode == 0:
        print(f"  times faster than estimatr: {float(done.stdout) / statistics.median(ours):.0f}")
    else:
        print("  estimatr: not measured; install r-cran-estimatr")


def growth():
    rounds = [[each(engine, 6_000_000 // n, n=n) / n for n in (N, 3_000, 30_000)] for _ in range(ROUNDS)]
    base, *larger = zip(*rounds, strict=True)
    for n, times in zip((3_000, 30_000), larger, strict=True):
        print(f"Time a participant at n = {n:,}, over that at {N}: {ratio(times, base)}")
    for trials in (10_000, 300_000):
        tracemalloc.start()
        engine(trials)
        print(f"Peak memory for {trials:,} trials: {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB")
        tracemalloc.stop()


def cpu_with_workers():
    return time.process_time() + sum(sum(worker.cpu_times()[:2]) for worker in psutil.Process().children())


def two_cores(trials=600_000):
    rounds = [[each(engine, trials, time.perf_counter, cores=cores) for cores in (1, 2)] for _ in range(3)]
    print(f"Speed-up on two cores, {trials:,} trials: {ratio(*zip(*rounds, strict=True))}")
    print(f"  in the first round, which starts the workers: {rounds[0][0] / rounds[0][1]:.2f}")
    rounds = [[each(engine, trials // 2, cpu_with_workers, cores=cores) for cores in (2, 1)] for _ in range(5)]
    print(f"  CPU time of two workers and their parent, over one process's: {ratio(*zip(*rounds, strict=True))}")


if __name__ == "__main__":
    if sys.argv[1:] == ["floor"]:
        against_floor()
    else:
        one_core()
        growth()
        two_cores()
