"""Simulate a planned analysis on a study's own participants.

Trials are drawn with an average effect of zero. Adding a constant to an arm's outcomes moves that arm's estimate by
as much and changes no residual, weight or standard error, so these trials give the power at every effect.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy.special import stdtrit
from threadpoolctl import threadpool_limits

from twinweight.operating.truths import Case, Truth
from twinweight.simulation.tally import Measured, Tally
from twinweight.stats.arrays import Array, Index, seeded_blocks
from twinweight.stats.inference import Batch
from twinweight.stats.linear import LinearFit, fit_linear
from twinweight.stats.methods import PROCOVA, WEIGHTED, MethodName
from twinweight.stats.options import Alternative, Model, Test
from twinweight.stats.trial import Trial

_STUDY = 4
_CELLS_A_PARTICIPANT = 12
"""This decides which random numbers a trial gets. Changing it changes every seeded result."""
_BLOCKS_A_TALLY = 32


@dataclass(frozen=True)
class Recruits:
    """Those to be randomized. The outcomes and arms of `baseline` are never read."""

    baseline: Trial
    stratum: Index
    shares: Array
    """(1 + treatments,). The planned allocation, control first, summing to 1."""
    analysed: int
    """How many of them have an outcome."""


class Curves:
    """One comparison's tally, and how often each fit's test would reject at each of `effects`."""

    def __init__(self, methods: Sequence[MethodName], test: Test, effects: Array) -> None:
        self.tally = Tally(methods, 0.0, replace(test, null_value=0.0))
        self._test, self._excess = test, effects[:, None] - test.null_value
        self._beyond = {method: np.zeros((2, len(effects)), dtype=np.int64) for method in methods}

    def add(self, batches: Mapping[MethodName, Batch]) -> None:
        self.tally.add(batches)
        for method, batch in batches.items():
            margin = -stdtrit(batch.df, self._test.tail) * np.sqrt(batch.variance[batch.defined])
            excess = batch.estimate[batch.defined] + self._excess
            self._beyond[method] += (excess < -margin).sum(axis=-1), (excess > margin).sum(axis=-1)

    def rates(self, method: MethodName, side: Alternative) -> list[Measured]:
        """At each effect, the share of the defined fits that reject on `side`."""
        performance = self.tally.performance(method)
        count, (lower, higher) = performance.trials - performance.undefined, self._beyond[method]
        shares = {"lower": lower, "higher": higher, "two_sided": lower + higher}[side] / count
        return [Measured(share, (share * (1 - share) / count) ** 0.5) for share in shares.tolist()]


def randomize(stratum: Index, shares: Array, trials: int, rng: np.random.Generator) -> Index:
    """Arms (trials, n). Each stratum is split as nearly as it can be in `shares`, and its remainder by lot."""
    _, group, sizes = np.unique(stratum, return_inverse=True, return_counts=True)
    shuffled = np.argsort(group + rng.random((trials, len(group))), axis=-1)
    group = np.sort(group)
    rank = np.arange(len(group)) - (sizes.cumsum() - sizes)[group]
    position = (rank + rng.random((trials, len(sizes)))[:, group]) / sizes[group]
    arm = np.empty_like(shuffled)
    np.put_along_axis(arm, shuffled, np.searchsorted(shares.cumsum()[:-1], position, side="right"), axis=-1)
    return arm


def draw(cohort: Recruits, truths: Sequence[Truth], trials: int, rng: np.random.Generator) -> Trial:
    """A batch whose outcomes (truths, trials, n) share their arms, dropouts and standardized errors."""
    trial, arm = cohort.baseline, randomize(cohort.stratum, cohort.shares, trials, rng)
    rows = np.arange(trial.n)[None, :]
    if cohort.analysed < trial.n:
        rows = np.sort(rng.permuted(np.tile(rows, (trials, 1)), axis=-1)[:, : cohort.analysed])
        trial, arm = trial.take(rows), np.take_along_axis(arm, rows, axis=-1)
    assert trial.score is not None
    errors, treated = rng.standard_normal(arm.shape), arm > 0
    outcome = [trial.score + truth.sd[rows] * errors + truth.modification[rows] * treated for truth in truths]
    return replace(trial, outcome=np.stack(outcome), arm=arm)


def simulate_cohort(
    cohort: Recruits,
    truths: Mapping[Case, Truth],
    models: Sequence[Model],
    test: Test,
    effects: Array,
    trials: int,
    seed: int,
    progress: Callable[[int, int], None] | None = None,
) -> dict[tuple[Case, int], Curves]:
    """By case and treatment, counted from 0. Memory does not grow with `trials`."""
    methods, treatments = [model.method for model in models], range(cohort.baseline.treatments)
    curves = {(case, arm): Curves(methods, test, effects) for case in truths for arm in treatments}
    blocks = seeded_blocks(trials, _CELLS_A_PARTICIPANT * cohort.baseline.n, seed, _STUDY)
    fitted = (dict(_estimates(draw(cohort, list(truths.values()), size, rng), models)) for size, rng in blocks)
    done = 0
    with threadpool_limits(1):  # a threaded BLAS sums in an order that depends on the number of cores
        while chunk := list(islice(fitted, _BLOCKS_A_TALLY)):
            for number, case in enumerate(truths):
                for arm in treatments:
                    curves[case, arm].add({m: _joined([block[m] for block in chunk], number, arm) for m in methods})
            done += sum(block[methods[0]].defined.shape[-1] for block in chunk)
            if progress:
                progress(done, trials)
    return curves


def _estimates(trial: Trial, models: Sequence[Model]) -> Iterator[tuple[MethodName, Batch]]:
    """Each fit's arrays (truths, trials, treatments). The weighted fit has made PROCOVA's on its way."""
    fits = {model.row: fit_linear(trial, model) for model in models if model.row is not PROCOVA}
    first = fits[WEIGHTED].unweighted
    for model in models:
        fit = fits.get(model.row) or LinearFit(trial, model, first, first, None)
        yield model.method, Batch.where(fit.defined, fit.effects)


def _joined(blocks: Sequence[Batch], truth: int, arm: int) -> Batch:
    return Batch.joined(
        [Batch(b.estimate[truth, :, arm], b.variance[truth, :, arm], b.df, b.defined[truth]) for b in blocks]
    )
