"""A design's inputs, estimated from controls that the twin generator never saw."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from twinweight.design import Assumptions
from twinweight.errors import InputError
from twinweight.stats.arrays import Array
from twinweight.stats.twin_quality import FEWEST_CONTROLS, Interval, Quality, twin_quality

FIGURES = ("sd", "correlation", "gamma1", "log_variance_sd", "weighting")


@dataclass(frozen=True)
class Estimated:
    """Assumptions with the evidence behind them."""

    assumptions: Assumptions
    source: str
    n: int
    figures: dict[str, Interval]
    """Those of `FIGURES`."""
    draws: Quality | None = None
    """Bootstrap draws, from which a design's answer gets its interval."""
    controls: tuple[Array, Array, Array | None] | None = None
    """Outcome, twin's mean and twin's variance, from which trials can be resampled."""


def from_controls(
    outcome: ArrayLike,
    mean: ArrayLike,
    variance: ArrayLike | None = None,
    *,
    seed: int = 1,
    source: str = "held-out controls",
) -> Estimated:
    """Estimate σ, ρ and η from the outcomes of held-out controls and their twins' `mean` and `variance`."""
    try:
        y, m = np.asarray(outcome, dtype=np.float64), np.asarray(mean, dtype=np.float64)
        s2 = None if variance is None else np.asarray(variance, dtype=np.float64)
        if y.size < FEWEST_CONTROLS:
            raise ValueError(f"there are {y.size} controls, and a design needs {FEWEST_CONTROLS} or more")
        quality = twin_quality(y, m, s2, seed=seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"{source}: {error}.") from error
    if np.ptp(y) == 0:
        raise InputError(f"{source}: every control has the same outcome. Check that it is the right column.")
    figures = {name: getattr(quality, name) for name in FIGURES}
    assumptions = _assumptions(figures, source, weighted=s2 is not None)
    return Estimated(assumptions, source, quality.n, figures, quality.draws, (y, m, s2))


def _assumptions(figures: dict[str, Interval], source: str, *, weighted: bool) -> Assumptions:
    sd, correlation = figures["sd"].estimate, figures["correlation"].estimate
    if abs(correlation) > 1 - 1e-9:
        raise InputError(f"{source}: the twin's mean fits the outcome exactly. Check that they are different columns.")
    return Assumptions(
        sd=sd,
        correlation=correlation,
        log_variance_sd=figures["log_variance_sd"].estimate if weighted else None,
        variance_reduction=figures["weighting"].estimate if weighted else None,
    )
