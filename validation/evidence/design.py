"""Design the paper's three settings for 80% power, and measure the power that each design has.

    python validation/evidence/design.py [--trials 40000]

Each trial is sized by formula, and again by simulation where the formula misses by over 2 points. Power is measured
on the paper's own generating model, with a seed that no sizing used. Exits with 1 if a design misses both ways.
"""

import argparse
import itertools
import math
import sys
from dataclasses import replace

from twinweight.design import Assumptions, Protocol, sample_size, unrounded_size
from twinweight.design.simulated import MonteCarlo, size_by_simulation
from twinweight.simulation.engine import Analysis, simulate
from twinweight.simulation.scenario import Scenario

POWER, TOLERANCE, SEED = 0.8, 0.02, 2023
GAMMA1 = (0.4, 0.6, 0.8, 1.0, 1.2, 1.4)
CASES = ((0.4, "HC1"), (0.8, "HC1"), (0.8, "HC3"))
"""The paper's effect, then twice it, which needs about a quarter of the participants."""


def assumptions_of(scenario):
    """The true inputs of one of the paper's scenarios. σ² is lognormal, which gives its mean."""
    spread = scenario.gamma1**2 * scenario.tau2_squared + scenario.psi_squared
    sd = math.sqrt(scenario.beta2**2 + math.exp(scenario.gamma0 + spread / 2))
    return Assumptions(
        sd=sd,
        correlation=scenario.beta2 / sd,
        gamma1=scenario.gamma1,
        log_variance_sd=math.sqrt(scenario.tau2_squared),
        psi_squared=scenario.psi_squared,
    )


def measured_power(scenario, method, n, standard_error, trials):
    simulation = simulate(replace(scenario, n=n), Analysis(standard_error), trials=trials, seed=SEED)
    return simulation.performance[method].rejection_rate.value


def designs(scenario, method, standard_error, trials):
    """(how it was sized, n, measured power): by formula, and then by simulation if that missed."""
    assumptions = assumptions_of(scenario)
    goal = {"effect": scenario.beta1, "power": POWER, "protocol": Protocol(standard_error=standard_error)}
    n = sample_size(assumptions, method, **goal).n_total
    power = measured_power(scenario, method, n, standard_error, trials)
    yield "formula", n, power
    if abs(power - POWER) > TOLERANCE:
        n = size_by_simulation(assumptions, method, **goal, monte_carlo=MonteCarlo(trials=trials)).n_total
        yield "simulation", n, measured_power(scenario, method, n, standard_error, trials)


def published():
    """(source, published total n, ours)."""
    protocol = Protocol(margin=-1, allocation=2 / 3, correction="guenther_schouten")
    postcard = unrounded_size(Assumptions(sd=math.sqrt(27.3)), "unadjusted", effect=2, power=0.9, protocol=protocol)
    yield "postcard (R)", 134.7229, round(postcard, 4)
    yield "SAS PROC POWER", 114, sample_size(Assumptions(sd=15), "unadjusted", effect=8, power=0.8).n_total


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=40_000)
    trials, misses = parser.parse_args().trials, 0
    for source, theirs, ours in published():
        print(f"{source}: published {theirs}, ours {ours}")
        misses += theirs != ours
    print(f"Monte Carlo error of each power: {math.sqrt(POWER * (1 - POWER) / trials):.4f}")
    print("effect,standard_error,setting,gamma1,method,sized_by,n,power")
    for (effect, standard_error), setting, gamma1 in itertools.product(CASES, (1, 2, 3), GAMMA1):
        scenario = Scenario.of_setting(setting, n=100, gamma1=gamma1, beta1=effect)
        for method in assumptions_of(scenario).methods:
            for sized_by, n, power in designs(scenario, method, standard_error, trials):
                print(effect, standard_error, setting, gamma1, method, sized_by, n, f"{power:.4f}", sep=",", flush=True)
            misses += abs(power - POWER) > TOLERANCE
    print(f"Misses: {misses}")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
