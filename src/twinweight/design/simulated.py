"""A design's power and Type I error by simulation, and the size that simulation asks for."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from twinweight.arguments import refuse
from twinweight.design import Assumptions, Protocol, Size, unrounded_size
from twinweight.design.inputs import FEWEST_PER_ARM
from twinweight.errors import InputError, whole_number_problems
from twinweight.simulation.engine import Analysis, first_effect, simulate
from twinweight.simulation.scenario import Scenario
from twinweight.simulation.tally import Measured, Performance, Tally
from twinweight.stats.arrays import Array, seeded_blocks
from twinweight.stats.methods import MethodName
from twinweight.stats.options import Model, Test
from twinweight.stats.trial import Trial

LARGEST_SIMULATED = 50_000
"""Larger trials would take minutes to simulate, and the formula's approximations vanish long before."""


@dataclass(frozen=True, kw_only=True)
class MonteCarlo:
    """How many trials make each simulated figure."""

    trials: int = 10_000
    seed: int = 1

    def __post_init__(self) -> None:
        refuse(
            whole_number_problems("trials", self.trials, 100, 10**8),
            whole_number_problems("seed", self.seed, 0, 2**32 - 1),
        )

    def stream(self, purpose: int) -> int:
        """A seed for each of a few purposes, so that a check never reuses the trials that chose the size."""
        return 4 * self.seed + purpose


_SIZING, _POWER, _NULL, _RESAMPLING = range(4)


@dataclass(frozen=True)
class Rejections:
    """Rejection rates at the design's effect and at the margin. A fit that cannot be made rejects nothing."""

    power: Measured
    type1_error: Measured


def check_by_simulation(
    assumptions: Assumptions,
    method: MethodName,
    *,
    effect: float,
    size: Size,
    protocol: Protocol,
    monte_carlo: MonteCarlo,
) -> Rejections:
    """Analyse trials of this `size`, drawn from the paper's model with the σ, ρ, η and ψ² of `assumptions`."""
    refuse(protocol.effect_problems(effect))
    assumptions.reduction(method)  # refuses a method whose inputs are missing
    return Rejections(
        _rate(assumptions, method, effect, size, protocol, monte_carlo, _POWER),
        _rate(assumptions, method, protocol.margin, size, protocol, monte_carlo, _NULL),
    )


def size_by_simulation(
    assumptions: Assumptions,
    method: MethodName,
    *,
    effect: float,
    power: float,
    protocol: Protocol,
    monte_carlo: MonteCarlo,
) -> Size:
    """The smallest trial whose simulated power reaches `power`, searched for around the formula's answer."""
    guess = unrounded_size(assumptions, method, effect=effect, power=power, protocol=protocol)
    lesser_share = min(protocol.treated_share, 1 - protocol.treated_share)

    def size(lesser_arm: int) -> Size:
        return protocol.enrol(lesser_arm / lesser_share)

    def enough(lesser_arm: int) -> bool:
        return _rate(assumptions, method, effect, size(lesser_arm), protocol, monte_carlo, _SIZING).value >= power

    return size(smallest(enough, math.ceil(guess * lesser_share), FEWEST_PER_ARM))


def check_by_resampling(
    controls: tuple[Array, Array, Array | None],
    method: MethodName,
    *,
    effect: float,
    size: Size,
    protocol: Protocol,
    monte_carlo: MonteCarlo,
) -> Rejections:
    """Draw both arms, with replacement, from real `controls` (outcome, twin's mean, twin's variance).

    A constant effect shifts the estimate and changes nothing else, so one fit serves both hypotheses.
    """
    outcome, mean, variance = controls
    left = _simulated(size, protocol)
    arm = (np.arange(left.n_total) >= left.n_control).astype(np.intp)
    log_variance = np.zeros_like(mean) if variance is None else np.log(variance)
    tallies = [
        Tally([method], 0.0, Test(protocol.alpha, protocol.alternative, null_value))
        for null_value in (protocol.margin - effect, 0.0)
    ]
    for trials, rng in seeded_blocks(monte_carlo.trials, 4 * left.n_total, monte_carlo.stream(_RESAMPLING)):
        rows = rng.integers(len(outcome), size=(trials, left.n_total))
        trial = Trial(outcome[rows], arm, score=mean[rows], log_variance=log_variance[rows])
        batch = first_effect(trial, Model(method, protocol.standard_error))
        for tally in tallies:
            tally.add({method: batch})
    return Rejections(*(_of_all_trials(tally.performance(method)) for tally in tallies))


def _rate(
    assumptions: Assumptions,
    method: MethodName,
    effect: float,
    size: Size,
    protocol: Protocol,
    monte_carlo: MonteCarlo,
    purpose: int,
) -> Measured:
    """The outcome is put in units of its residual SD, with the margin at zero.

    γ₁ and the spread of log s² act only through their product, so log s² has variance 1 and η fixes γ₁.
    """
    left, rho = _simulated(size, protocol), assumptions.correlation or 0.0
    explained, unexplained = -math.log1p(-max(assumptions.eta, 0.0)), math.sqrt(1 - rho**2)
    scenario = Scenario(
        n=left.n_total,
        treated_share=left.n_treatment / left.n_total,
        beta1=float(np.clip((effect - protocol.margin) / (assumptions.sd * unexplained), -1e6, 1e6)),
        beta2=rho / unexplained,
        gamma0=-(explained + assumptions.psi_squared) / 2,
        gamma1=math.sqrt(explained),
        tau2_squared=0.0 if assumptions.log_variance_sd == 0 else 1.0,
        psi_squared=assumptions.psi_squared,
    )
    analysis = Analysis(protocol.standard_error, test=Test(protocol.alpha, protocol.alternative))
    simulation = simulate(scenario, analysis, trials=monte_carlo.trials, seed=monte_carlo.stream(purpose))
    return _of_all_trials(simulation.performance[method])


def _simulated(size: Size, protocol: Protocol) -> Size:
    left = protocol.analysed(size)
    if left.n_total > LARGEST_SIMULATED:
        raise InputError(
            f"A trial of {left.n_total:,} is over the {LARGEST_SIMULATED:,} that can be simulated. Use the formula."
        )
    return left


def _of_all_trials(performance: Performance) -> Measured:
    rate = performance.rejection_rate.value * (1 - performance.undefined / performance.trials)
    return Measured(rate, math.sqrt(rate * (1 - rate) / performance.trials))


def smallest(enough: Callable[[int], bool], guess: int, least: int) -> int:
    """A number, `least` or more, that is enough while the one before is not. Few calls are made near a good `guess`.

    Simulated power is not quite monotone, so this is one crossing among any that lie within its noise.
    """
    guess, step = max(guess, least), max(1, guess // 25)
    if enough(guess):
        high = guess
        while (low := max(high - step, least - 1)) >= least and enough(low):
            high, step = low, 2 * step
    else:
        low = guess
        while not enough(high := low + step):
            low, step = high, 2 * step
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
