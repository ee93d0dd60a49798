"""How large an analysis is: the limit on its model, and how its draws are shared out and reported."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np

from twinweight.analysis.evidence import Evidence
from twinweight.data.sets import AnalysisSet
from twinweight.errors import InputError
from twinweight.plan.analysis import Analysis
from twinweight.progress import Meter
from twinweight.stats.arrays import Block, BlockMap, in_threads
from twinweight.stats.methods import METHODS, MethodName

MOST_CELLS = 12_000_000
"""Participants times columns. The fits and the cross-checks each hold several copies of the design."""
T = TypeVar("T")


def check_size(analysis: Analysis, data: AnalysisSet) -> None:
    """Counts the columns without making them."""
    n, k = int(data.analysed.sum()), max(_columns(analysis, data, method) for method in analysis.methods)
    if n * k > MOST_CELLS:
        mend = "Leave out the interactions, pool" if analysis.interactions else "Pool"
        raise InputError(
            f"the model has {n:,} participants and {k:,} columns, and their product may be {MOST_CELLS:,} at most. "
            f"{mend} the levels of a categorical covariate, or use fewer covariates."
        )


class Workload:
    """A plan's random draws. Each block has its own seed, so the number of cores changes no result."""

    def __init__(self, analyses: Sequence[Analysis], sets: Mapping[str, AnalysisSet], meter: Meter, cores: int) -> None:
        self._sets, self._meter, self._cores, self._done = sets, meter, cores, 0
        self.evidence: dict[str, Evidence] = {}
        """Of the analysis in hand, by the end of its files' stem."""
        self._total = sum(self._planned(analysis) for analysis in analyses)

    def blocks(self, analysis: Analysis, fits: Sequence[MethodName]) -> BlockMap:
        """For draws that each make `fits`."""
        cost = self._cost(analysis, fits)

        def each(work: Callable[[int, np.random.Generator], T], blocks: Iterator[Block]) -> Iterator[T]:
            for size, result in in_threads(lambda size, rng: (size, work(size, rng)), blocks, self._cores):
                self._done += size * cost
                share = self._done / self._total
                self._meter.report(f'Drawing for analysis "{analysis.id}": {share:.0%} of all draws', share)
                yield result

        return each

    def _planned(self, analysis: Analysis) -> int:
        test, bootstrap, arms = analysis.randomization_test, analysis.bootstrap, len(self._sets[analysis.id].arms)
        draws = (test.draws * (arms - 1) if test else 0) + (bootstrap.draws if bootstrap else 0)
        return self._cost(analysis, fits_a_draw(analysis)) * (analysis.missing.imputations or draws)

    def _cost(self, analysis: Analysis, fits: Sequence[MethodName]) -> int:
        """Roughly. A weighted fit makes two regressions."""
        data = self._sets[analysis.id]
        columns = {fit: _columns(analysis, data, fit) * (2 if METHODS[fit].weights else 1) for fit in set(fits)}
        return int(data.analysed.sum()) * sum(columns[fit] for fit in fits)


def fits_a_draw(analysis: Analysis) -> list[MethodName]:
    """Every method, and the deciding one again for each tipping delta."""
    tipping = analysis.missing.tipping_point
    return [*analysis.methods, *(analysis.method for _ in (tipping.deltas if tipping else ()))]


def _columns(analysis: Analysis, data: AnalysisSet, method: MethodName) -> int:
    covariates = sum(len(np.unique(c.values[data.analysed])) - 1 if c.levels else 1 for c in data.covariates)
    adjusters = sum(covariates if term == "covariates" else 1 for term in METHODS[method].terms)
    return len(data.arms) + adjusters * (len(data.arms) if analysis.interactions else 1)
