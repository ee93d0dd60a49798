"""Simulate many trials of one scenario, and measure how the three fits behave."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import get_args

import numpy as np
from threadpoolctl import threadpool_limits

from twinweight.errors import InputError, listing
from twinweight.simulation.scenario import Scenario, whole_number_problems
from twinweight.simulation.tally import Batch, Measured, Performance, Tally
from twinweight.stats.fits import fit_model
from twinweight.stats.options import (
    Alternative,
    Method,
    Model,
    NegativeSlope,
    SkedasticFit,
    StandardError,
    Test,
    Weighting,
)
from twinweight.stats.trial import Trial

METHODS: tuple[Method, ...] = ("unadjusted", "procova", "weighted_procova")

# These two sizes decide which random numbers a trial gets. Changing either changes every seeded result.
_BLOCK_PARTICIPANTS = 16_000
"""A block is drawn and fitted at once, within the processor's cache."""
_CHUNK_BLOCKS = 64
"""A chunk has its own random stream, and is the unit of work for a core."""


@dataclass(frozen=True)
class Analysis:
    """How each simulated trial is analysed."""

    standard_error: StandardError
    interactions: bool = False
    weighting: Weighting = field(default_factory=Weighting)
    test: Test = field(default_factory=lambda: Test(alpha=0.05))

    def __post_init__(self) -> None:
        if problems := list(self._problems()):
            raise InputError(*problems)

    def model(self, method: Method) -> Model:
        return Model(method, self.standard_error, self.interactions, self.weighting)

    def _problems(self) -> Iterator[str]:
        rule, test = self.weighting, self.test
        for name, value, kind in (
            ("standard_error", self.standard_error, StandardError),
            ("skedastic_fit", rule.skedastic_fit, SkedasticFit),
            ("negative_slope", rule.negative_slope, NegativeSlope),
            ("alternative", test.alternative, Alternative),
        ):
            if value not in get_args(kind):
                yield f"{name} is {value!r}. Choose from {listing(get_args(kind))}."
        for name, share, limit in (
            ("alpha", test.alpha, 1 if test.alternative == "two_sided" else 0.5),
            ("pretest_alpha", rule.pretest_alpha, 1),
            ("residual_floor", rule.residual_floor, 1),
        ):
            if share is not None and not 0 < share < limit:
                yield f"{name} is {share}. Give a number above 0 and below {limit}."
        if not np.isfinite(test.null_value):
            yield f"null_value is {test.null_value}. Give a finite number."
        if rule.iterations != "converge":
            yield from whole_number_problems('iterations, unless it is "converge",', rule.iterations, 1)


@dataclass(frozen=True)
class Simulation:
    """What `simulate` measured, by method. Bias and coverage refer to the average effect, β₁."""

    performance: Mapping[Method, Performance]
    reduction_from_unadjusted: Mapping[Method, Measured]
    reduction_from_procova: Mapping[Method, Measured]


def simulate(
    scenario: Scenario,
    analysis: Analysis,
    *,
    trials: int,
    seed: int,
    cores: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> Simulation:
    """Simulate `trials` trials. The result depends on `seed`, never on `cores`. `progress` gets (done, total)."""
    _check(scenario, analysis, trials, seed, cores)
    tally = Tally(METHODS, scenario.beta1, analysis.test)
    with threadpool_limits(1):
        for chunk, size in _chunks(scenario, trials):
            tally.merge(_tally_chunk(scenario, analysis, seed, chunk, size))
            if progress:
                progress(tally.trials, trials)
    return Simulation(
        {method: tally.performance(method) for method in METHODS},
        {method: tally.variance_reduction(method, "unadjusted") for method in METHODS},
        {method: tally.variance_reduction(method, "procova") for method in METHODS},
    )


def _check(scenario: Scenario, analysis: Analysis, trials: int, seed: int, cores: int) -> None:
    problems = [
        *whole_number_problems("trials", trials, 2),
        *whole_number_problems("seed", seed, 0),
        *whole_number_problems("cores", cores, 1),
    ]
    if analysis.interactions and min(scenario.treated, scenario.n - scenario.treated) < 3:
        problems.append(
            f"n is {scenario.n}. With interactions each arm has its own line, so needs 3 participants or more. Raise n."
        )
    if problems:
        raise InputError(*problems)


def _block_size(scenario: Scenario) -> int:
    return max(1, _BLOCK_PARTICIPANTS // scenario.n)


def _chunks(scenario: Scenario, trials: int) -> Iterator[tuple[int, int]]:
    size = _CHUNK_BLOCKS * _block_size(scenario)
    return ((chunk, min(size, trials - start)) for chunk, start in enumerate(range(0, trials, size)))


def _tally_chunk(scenario: Scenario, analysis: Analysis, seed: int, chunk: int, trials: int) -> Tally[Method]:
    tally = Tally(METHODS, scenario.beta1, analysis.test)
    rng = np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(chunk,))))
    size = _block_size(scenario)
    for start in range(0, trials, size):
        tally.add(_fit(scenario.draw(min(size, trials - start), rng), analysis))
    return tally


def _fit(trial: Trial, analysis: Analysis) -> dict[Method, Batch]:
    return {method: Batch.of(fit_model(trial, analysis.model(method))) for method in METHODS}
