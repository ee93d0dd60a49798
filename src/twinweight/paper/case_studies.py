"""The case studies' variance reductions and power boosts, recomputed from their printed variances."""

import math
from dataclasses import dataclass

from twinweight.paper.agreement import Pair
from twinweight.paper.printed import printed
from twinweight.stats.inference import power_boost, variance_reduction
from twinweight.stats.methods import METHODS, PROCOVA, UNADJUSTED, WEIGHTED

BOOST_TOLERANCE = 0.5
"""In percentage points."""
_HALF_STEP = 0.0005
"""Variances are printed to three places."""


@dataclass(frozen=True)
class CaseFit:
    """An adjusted fit of one endpoint at one month. Boosts are in percentage points."""

    trial: str
    endpoint: str
    month: int
    method: str
    variance: float
    unadjusted_variance: float
    reduction_from_unadjusted: float
    reduction_from_procova: float
    boost: Pair
    boost_low: float
    """The least boost that variances which round to the printed ones can give."""
    boost_high: float


@dataclass(frozen=True)
class CaseRange:
    """Weighted PROCOVA's variance reductions from PROCOVA over an endpoint's months, and what the text says."""

    trial: str
    endpoint: str
    least: float
    most: float
    printed_least_percent: str | None
    printed_most_percent: str


def case_fits() -> list[CaseFit]:
    rows = {(r["trial"], r["endpoint"], int(r["month"]), r["method"]): r for r in printed("case-studies")}
    fits = []
    for (trial, endpoint, month, method), row in sorted(rows.items()):
        if not METHODS[method].terms:
            continue
        variance = float(row["variance"])
        unadjusted, procova = (
            float(rows[trial, endpoint, month, m]["variance"]) for m in (UNADJUSTED.name, PROCOVA.name)
        )
        low, ours, high = (100 * power_boost(variance + d, unadjusted - d) for d in (_HALF_STEP, 0, -_HALF_STEP))
        # The sum of two rounding errors is about triangular between `low` and `high`.
        error, label = (high - low) / math.sqrt(24), f"{trial}, {endpoint}, month {month}, {method}"
        boost = Pair(label, ours, float(row["boost_percent"]), error, 0.0, BOOST_TOLERANCE)
        reductions = variance_reduction(variance, unadjusted), variance_reduction(variance, procova)
        fits.append(CaseFit(trial, endpoint, month, method, variance, unadjusted, *reductions, boost, low, high))
    return fits


def case_ranges(fits: list[CaseFit]) -> list[CaseRange]:
    ranges = []
    for row in printed("case-study-reductions"):
        trial, endpoint = row["trial"], row["endpoint"]
        found = [
            fit.reduction_from_procova
            for fit in fits
            if (fit.trial, fit.endpoint, fit.method) == (trial, endpoint, WEIGHTED.name)
        ]
        ranges.append(
            CaseRange(trial, endpoint, min(found), max(found), row["least_percent"] or None, row["most_percent"])
        )
    return ranges
