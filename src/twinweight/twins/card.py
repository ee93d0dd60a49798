"""The model card: how twins did on controls that they had not seen, as plain numbers and text."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal, Self

from twinweight.stats.twin_quality import Bounded

Verdict = Literal["constant", "not_worthwhile", "unproven", "worthwhile"]

WARNING = "Warning: "
"""Starts a note that is a guess about the table."""

WORTHWHILE = 0.02
"""The least reduction worth weighting for. Useless weights cost a trial of 400 about 1.4%."""


@dataclass(frozen=True)
class Bin:
    """Controls with like predictions: the average prediction, and what was observed."""

    predicted: float
    observed: Bounded


@dataclass(frozen=True)
class Coverage:
    """The share of outcomes within the normal interval, of the twin's mean and variance, at this level."""

    level: float
    observed: Bounded


@dataclass(frozen=True)
class Importance:
    """How much one covariate matters.

    For a trained model: half the rise, when the covariate is shuffled, in squared error as a share of the
    outcome's variance, and in the variance's gamma loss. For other twins: the share of the variation in their
    mean, and in their log variance, that the covariate explains alone.
    """

    covariate: str
    mean: float
    variance: float | None


@dataclass(frozen=True)
class OutcomeCard:
    """One outcome's figures, with 95% intervals. A figure that a constant prediction leaves undefined is None."""

    outcome: str
    n: int
    missing: int
    """Controls left out for lack of this outcome."""
    sd: Bounded
    correlation: Bounded
    bias: Bounded
    """The average of the outcome minus the twin's mean."""
    slope: Bounded | None
    """Of the outcome on the twin's mean."""
    variance_ratio: Bounded
    """The average of the squared error over the twin's variance."""
    gamma1: Bounded | None
    log_variance_sd: Bounded | None
    adjusting: Bounded
    weighting: Bounded | None
    combined: Bounded
    verdict: Verdict
    coverage: tuple[Coverage, ...]
    mean_bins: tuple[Bin, ...]
    sd_bins: tuple[Bin, ...]
    """Predicted SD against root mean squared error."""
    importance: tuple[Importance, ...]
    mean_weights: dict[str, float]
    """Each candidate model's weight in the stack. Empty for twins from elsewhere."""
    variance_weights: dict[str, float]


@dataclass(frozen=True)
class Card:
    origin: Literal["nested_cross_validation", "held_out"]
    table: str
    """The name of the file of controls."""
    table_sha256: str
    filters: tuple[str, ...]
    controls: int
    covariates: tuple[str, ...]
    categorical: tuple[str, ...]
    seed: int
    draws: int
    """Bootstrap resamples."""
    notes: tuple[str, ...]
    """Decisions taken in reading the table, and warnings."""
    outcomes: tuple[OutcomeCard, ...]

    def only(self, outcomes: Collection[str]) -> Self:
        """The card for these outcomes alone."""
        return replace(self, outcomes=tuple(card for card in self.outcomes if card.outcome in outcomes))


def verdict(weighting: Bounded | None) -> Verdict:
    if weighting is None:
        return "constant"
    if weighting.estimate < WORTHWHILE:
        return "not_worthwhile"
    return "worthwhile" if weighting.low > 0 else "unproven"
