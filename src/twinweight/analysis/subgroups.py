"""The deciding fit within each level of a prespecified subgroup, and the test that the levels differ."""

from dataclasses import replace
from itertools import compress, pairwise

import numpy as np

from twinweight.analysis.descriptives import counts
from twinweight.analysis.estimates import labelled, leverages
from twinweight.analysis.refusals import Names, checked_fit
from twinweight.analysis.results import Comparison, SubgroupLevel, SubgroupResult
from twinweight.data.sets import AnalysisSet, Measurement
from twinweight.errors import InputError
from twinweight.plan.analysis import Analysis
from twinweight.plan.variables import Subgroup
from twinweight.stats.arrays import Mask
from twinweight.stats.inference import welch_test
from twinweight.stats.trial import without_redundant_covariates

FEWEST_IN_AN_ARM = 5


def fit_subgroup(analysis: Analysis, data: AnalysisSet, subgroup: Subgroup, column: Measurement) -> SubgroupResult:
    known = data.analysed & ~np.isnan(column.values)
    if column.levels is None:
        position = np.searchsorted(subgroup.cuts, column.values, side="right")
        levels = [(str(i + 1), label, known & (position == i)) for i, label in enumerate(_intervals(subgroup.cuts))]
    else:
        levels = [(label, label, known & (column.values == i)) for i, label in enumerate(column.levels)]
    results = tuple(_fit_level(analysis, data, *level) for level in levels)
    fitted = [level.effects for level in results if level.effects]
    interaction = {
        effects[0].arm: welch_test(*np.array([(e.estimate, e.std_error**2, e.df) for e in effects]).T)
        for effects in zip(*fitted, strict=True)
        if len(fitted) > 1
    }
    return SubgroupResult(column.label, results, int((data.analysed & ~known).sum()), interaction)


def _intervals(cuts: tuple[float, ...]) -> list[str]:
    inner = [f"{low:.15g} to below {high:.15g}" for low, high in pairwise(cuts)]
    return [f"Below {cuts[0]:.15g}", *inner, f"{cuts[-1]:.15g} or more"]


def _fit_level(analysis: Analysis, data: AnalysisSet, key: str, label: str, rows: Mask) -> SubgroupLevel:
    n = counts(data, rows)
    if min(n.values()) < FEWEST_IN_AN_ARM:
        return SubgroupLevel(key, label, n, (), f"Too small to fit: an arm has fewer than {FEWEST_IN_AN_ARM}.")
    trial, redundant = without_redundant_covariates(data.trial(rows))
    names = Names.of(data, rows)
    kept = replace(names, covariates=list(compress(names.covariates, ~redundant)))
    try:
        fit = checked_fit(trial, analysis.model(analysis.method), kept)
    except InputError as error:
        return SubgroupLevel(key, label, n, (), f"Cannot be fitted: {error}")
    effects = labelled(Comparison, data.arms[1:], fit.effects, analysis.test)
    dropped = tuple(compress(names.covariates, redundant))
    return SubgroupLevel(key, label, n, effects, None, dropped, leverages(fit)[0])
