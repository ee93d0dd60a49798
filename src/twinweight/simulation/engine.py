"""Simulate many trials of one scenario, and measure how the three fits behave."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import starmap
from typing import get_args

import numpy as np
from threadpoolctl import threadpool_limits

from twinweight.errors import InputError, listing, whole_number_problems
from twinweight.simulation.scenario import Scenario
from twinweight.simulation.tally import Measured, Performance, Tally
from twinweight.simulation.two_arms import covers, fit_two_arms
from twinweight.stats.fit import fit_model
from twinweight.stats.inference import Batch
from twinweight.stats.methods import PROCOVA, UNADJUSTED, WEIGHTED, MethodName
from twinweight.stats.options import Alternative, Model, NegativeSlope, SkedasticFit, StandardError, Test, Weighting
from twinweight.stats.trial import Trial
from twinweight.stats.weighted import MOST_ROUNDS

SIMULATED: tuple[MethodName, ...] = (UNADJUSTED.name, PROCOVA.name, WEIGHTED.name)

# These sizes decide which random numbers a trial gets. Changing one changes every seeded result.
_BLOCK_PARTICIPANTS = 32_000
_MOST_BLOCK_TRIALS = 512
"""A block is drawn and fitted at once, within the processor's cache."""
_CHUNK_BLOCKS = 32
"""A chunk has its own random stream, and is the unit of work for a core."""
_CHUNKS_WORTH_A_PROCESS = 24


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

    def model(self, method: MethodName) -> Model:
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
            yield from whole_number_problems('iterations, unless it is "converge",', rule.iterations, 1, MOST_ROUNDS)


@dataclass(frozen=True)
class Simulation:
    """What `simulate` measured, by method. Bias and coverage refer to the average effect, β₁."""

    performance: Mapping[MethodName, Performance]
    reduction_from_unadjusted: Mapping[MethodName, Measured]
    reduction_from_procova: Mapping[MethodName, Measured]


def simulate(
    scenario: Scenario,
    analysis: Analysis,
    *,
    trials: int,
    seed: int,
    cores: int | None = 1,
    progress: Callable[[int, int], None] | None = None,
) -> Simulation:
    """Simulate `trials` trials. The result depends on `seed`, never on `cores`.

    `cores=None` uses as many as the work is worth. `progress` is called with the trials done and their total.
    """
    _check(scenario, analysis, trials, seed, cores)
    tally = Tally(SIMULATED, scenario.beta1, analysis.test)
    for batches in fitted_chunks(scenario, analysis, trials, np.random.SeedSequence(seed), cores):
        tally.add(batches)
        if progress:
            progress(tally.trials, trials)
    return Simulation(
        {method: tally.performance(method) for method in SIMULATED},
        {method: tally.variance_reduction(method, UNADJUSTED.name) for method in SIMULATED},
        {method: tally.variance_reduction(method, PROCOVA.name) for method in SIMULATED},
    )


def _check(scenario: Scenario, analysis: Analysis, trials: int, seed: int, cores: int | None) -> None:
    problems = [
        *whole_number_problems("trials", trials, 2, 10**12),
        *whole_number_problems("seed", seed, 0),
        *whole_number_problems("cores", 1 if cores is None else cores, 1),
    ]
    if analysis.interactions and min(scenario.treated, scenario.n - scenario.treated) < 3:
        problems.append(
            f"n is {scenario.n}. With interactions each arm has its own line, so needs 3 participants or more. Raise n."
        )
    if problems:
        raise InputError(*problems)


def fitted_chunks(
    scenario: Scenario, analysis: Analysis, trials: int, seed: np.random.SeedSequence, cores: int | None = 1
) -> Iterator[dict[MethodName, Batch]]:
    """Every trial's estimates, a chunk at a time and in order."""
    size = _CHUNK_BLOCKS * _block_size(scenario)
    starts = range(0, trials, size)
    jobs = ((scenario, analysis, min(size, trials - start), seed, chunk) for chunk, start in enumerate(starts))
    workers = min(cores or len(starts) // _CHUNKS_WORTH_A_PROCESS, len(starts))
    if workers <= 1:
        with threadpool_limits(1):  # a threaded BLAS sums in an order that depends on the number of cores
            yield from starmap(_fit_chunk, jobs)
        return
    from joblib import Parallel, cpu_count, delayed, parallel_config

    workers = min(workers, max(2, cpu_count()) if cores else cpu_count())
    # Several chunks to a message spare the parent, but too many would leave a worker idle at the end.
    together = min(4, 1 + len(starts) // (_CHUNKS_WORTH_A_PROCESS * workers))
    with parallel_config(backend="loky", inner_max_num_threads=1), threadpool_limits(1):
        pool = Parallel(workers, return_as="generator", batch_size=together)
        yield from pool(delayed(_fit_chunk)(*job) for job in jobs)


def fit_trials(trial: Trial, analysis: Analysis) -> dict[MethodName, Batch]:
    """The three fits of a batch of trials: in closed form where that is safe, and otherwise by `fit_model`."""
    models = {method: analysis.model(method) for method in SIMULATED}
    covered = [method for method, model in models.items() if covers(model)]
    quick = fit_two_arms(trial, analysis.standard_error, analysis.weighting.residual_floor) if covered else {}
    batches = {method: quick[method] if method in covered else first_effect(trial, models[method]) for method in models}
    for method in covered:
        if (rest := ~batches[method].defined).any():
            assert trial.score is not None and trial.log_variance is not None
            part = replace(
                trial, outcome=trial.outcome[rest], score=trial.score[rest], log_variance=trial.log_variance[rest]
            )
            batches[method].fill(rest, first_effect(part, models[method]))
    return batches


def first_effect(trials: Trial, model: Model) -> Batch:
    fit = fit_model(trials, model)
    return Batch.where(fit.defined, fit.effects.of(0))


def _block_size(scenario: Scenario) -> int:
    return min(max(1, _BLOCK_PARTICIPANTS // scenario.n), _MOST_BLOCK_TRIALS)


def _fit_chunk(
    scenario: Scenario, analysis: Analysis, trials: int, seed: np.random.SeedSequence, chunk: int
) -> dict[MethodName, Batch]:
    # Once it has freed a large block, glibc keeps that much for reuse, instead of fetching new pages for each block.
    np.empty(2_000_000)
    stream = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, chunk))
    rng, size = np.random.Generator(np.random.SFC64(stream)), _block_size(scenario)
    blocks = [fit_trials(scenario.draw(min(size, trials - start), rng), analysis) for start in range(0, trials, size)]
    return {method: Batch.joined([block[method] for block in blocks]) for method in SIMULATED}
