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
    rows = [(column, [f"baseline {number}"]) for number, column in enumerate(planned, start=1)]
    for number, covariate in enumerate(data.covariates, start=1):
        if repeated := [items for column, items in rows[: len(planned)] if _same(covariate, column)]:
            repeated[0].append(f"covariate {number}")
        else:
            rows.append((covariate, [f"covariate {number}"]))
    if data.twin_mean is not None and data.twin_variance is not None:
        rows.append((Measurement("", "Twin's mean", data.twin_mean), ["twin_mean"]))
        rows.append((Measurement("", "Twin's SD", np.sqrt(data.twin_variance)), ["twin_sd"]))
    return tuple(_baseline_row(data, column, tuple(items)) for column, items in rows)


def _same(one: Measurement, other: Measurement) -> bool:
    alike = (one.name, one.levels) == (other.name, other.levels)
    return alike and np.array_equal(one.values, other.values, equal_nan=True)


def _baseline_row(data: AnalysisSet, column: Measurement, items: tuple[str, ...]) -> BaselineRow:
    absent = np.isnan(column.values)
    missing = shares(data, absent) if absent.any() else None
    if column.levels is None:
        return BaselineRow(column.label, summaries(data, column.values), missing=missing, items=items)
    levels = {level: shares(data, column.values == code) for code, level in enumerate(column.levels)}
    return BaselineRow(column.label, levels=levels, missing=missing, items=items)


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
