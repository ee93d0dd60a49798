"""Counts and summaries by arm: the outcome, missingness and the baseline table."""

import numpy as np

from twinweight.analysis.results import BaselineRow, Count, Missingness, Summary
from twinweight.data.sets import AnalysisSet, Measurement
from twinweight.stats.arrays import Array, Mask


def counts(data: AnalysisSet, rows: Mask) -> dict[str, int]:
    return dict(zip(data.arms, np.bincount(data.arm[rows], minlength=len(data.arms)).tolist(), strict=True))


def shares(data: AnalysisSet, rows: Mask) -> dict[str, Count]:
    """Counts, and their shares of each arm's population."""
    everyone = counts(data, np.ones_like(rows))
    return {arm: Count(count, count / everyone[arm]) for arm, count in counts(data, rows).items()}


def summaries(data: AnalysisSet, values: Array) -> dict[str, Summary]:
    return {arm: _summary(values[data.arm == number]) for number, arm in enumerate(data.arms)}


def missingness(data: AnalysisSet, label: str, column: Measurement) -> Missingness:
    absent = np.isnan(column.values)
    return Missingness(label, counts(data, ~absent), shares(data, absent))


def baseline_table(data: AnalysisSet, planned: tuple[Measurement, ...]) -> tuple[BaselineRow, ...]:
    """The plan's baseline variables, then the analysis's covariates that they do not repeat, then its twins."""
    columns = list(planned)
    columns += [c for c in data.covariates if not any(_same(c, other) for other in planned)]
    if data.twin_mean is not None and data.twin_variance is not None:
        columns += [
            Measurement("", "Twin's mean", data.twin_mean),
            Measurement("", "Twin's SD", np.sqrt(data.twin_variance)),
        ]
    return tuple(_baseline_row(data, column) for column in columns)


def _same(one: Measurement, other: Measurement) -> bool:
    return one.name == other.name and np.array_equal(one.values, other.values, equal_nan=True)


def _baseline_row(data: AnalysisSet, column: Measurement) -> BaselineRow:
    absent = np.isnan(column.values)
    missing = shares(data, absent) if absent.any() else None
    if column.levels is None:
        return BaselineRow(column.label, summaries=summaries(data, column.values), missing=missing)
    levels = {level: shares(data, column.values == code) for code, level in enumerate(column.levels)}
    return BaselineRow(column.label, levels=levels, missing=missing)


def _summary(values: Array) -> Summary:
    seen = values[~np.isnan(values)]
    if not len(seen):
        return Summary(0, len(values), None, None, None, None, None)
    return Summary(
        n=len(seen),
        missing=len(values) - len(seen),
        mean=float(seen.mean()),
        sd=float(seen.std(ddof=1)) if len(seen) > 1 else None,
        median=float(np.median(seen)),
        minimum=float(seen.min()),
        maximum=float(seen.max()),
    )
