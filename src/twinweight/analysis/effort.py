"""How large an analysis is: the limit on its model, and the progress of its draws."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from twinweight.data.sets import AnalysisSet
from twinweight.errors import InputError
from twinweight.plan.analysis import Analysis
from twinweight.progress import Advance, Meter, unwatched
from twinweight.stats.options import Method

MOST_CELLS = 12_000_000
"""Participants times columns. The fits and the cross-checks each hold several copies of the design."""

Watch = Callable[[Method], Advance]
"""Gives the `Advance` of one fit's draws."""


def nobody_watching(_method: Method) -> Advance:
    return unwatched


def check_size(analysis: Analysis, data: AnalysisSet) -> None:
    """Counts the columns without making them."""
    n, k = int(data.analysed.sum()), _columns(analysis, data, "procova")
    if n * k > MOST_CELLS:
        mend = "Leave out the interactions, pool" if analysis.interactions else "Pool"
        raise InputError(
            f"the model has {n:,} participants and {k:,} columns, and their product may be {MOST_CELLS:,} at most. "
            f"{mend} the levels of a categorical covariate, or use fewer covariates."
        )


def watches(analyses: Sequence[Analysis], sets: Mapping[str, AnalysisSet], meter: Meter) -> dict[str, Watch]:
    """For each analysis, what reports its draws as a share of the whole plan's."""
    total = sum(_draws(a, sets[a.id], m) * _cost(a, sets[a.id], m) for a in analyses for m in sets[a.id].methods)
    done = 0

    def watch(analysis: Analysis) -> Watch:
        def of(method: Method) -> Advance:
            cost = _cost(analysis, sets[analysis.id], method)

            def advance(draws: int) -> None:
                nonlocal done
                done += draws * cost
                meter.report(f'Drawing for analysis "{analysis.id}": {done / total:.0%} of all draws', done / total)

            return advance

        return of

    return {analysis.id: watch(analysis) for analysis in analyses}


def _draws(analysis: Analysis, data: AnalysisSet, method: Method) -> int:
    missing, test, bootstrap = analysis.missing, analysis.randomization_test, analysis.bootstrap
    steps = len(missing.tipping_point.deltas) if missing.tipping_point and method == analysis.method else 0
    permutations = test.draws * (len(data.arms) - 1) if test else 0
    return (missing.imputations or 0) * (1 + steps) + permutations + (bootstrap.draws if bootstrap else 0)


def _cost(analysis: Analysis, data: AnalysisSet, method: Method) -> int:
    """Of one draw, roughly. The weighted fit makes two regressions."""
    return int(data.analysed.sum()) * _columns(analysis, data, method) * (2 if method == "weighted_procova" else 1)


def _columns(analysis: Analysis, data: AnalysisSet, method: Method) -> int:
    covariates = sum(len(np.unique(c.values[data.analysed])) - 1 if c.levels else 1 for c in data.covariates)
    adjusters = {"unadjusted": 0, "ancova": covariates}.get(method, covariates + (data.twin_mean is not None))
    return len(data.arms) + adjusters * (len(data.arms) if analysis.interactions else 1)
