"""The plan's section on the study's own operating characteristics."""

from typing import Annotated, Literal

from pydantic import Field

from twinweight.plan.base import Map, Number, Section, Seed, Text, Whole


class OperatingCharacteristics(Section):
    """Simulates a planned analysis on the study's own twins, covariates and strata. Reads no outcome and no arm."""

    analysis: Text
    """The id of the analysis to simulate."""
    allocation: Map[Annotated[Number, Field(gt=0)]]
    """The planned ratio, by arm."""
    effects: Annotated[tuple[Number, ...], Field(min_length=1, max_length=20)]
    """The alternatives: average effects in the outcome's units."""
    trials: Annotated[Whole, Field(ge=100, le=1_000_000)]
    seed: Seed
    dropout: Annotated[Number, Field(ge=0, lt=0.9)] = 0.0
    """The share of outcomes missing, completely at random."""
    effect_varies_with: Literal["variance", "mean"] = "variance"
    """Where the effect varies, it is linear in the twin's log variance or in its mean."""
    effect_sd: Annotated[Number, Field(gt=0)] | None = None
    """The SD of an effect that varies. Unless given, half the distance from the null value to the farthest effect."""
