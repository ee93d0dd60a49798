"""A study's operating characteristics, as `results.json` stores them."""

from dataclasses import dataclass
from typing import Literal

from twinweight.operating.truths import Case
from twinweight.simulation.tally import Measured
from twinweight.stats.methods import MethodName
from twinweight.stats.options import Alternative, StandardError


@dataclass(frozen=True)
class OperatingFit:
    """How one fit behaved for one treatment. Shares are of the trials in which the fit was defined."""

    method: MethodName
    arm: str
    undefined: int
    type_i_error: Measured
    """Rejections at the null value, on either side if the test has two."""
    power: tuple[Measured, ...]
    """At each of the plan's effects: rejections on the side of benefit, where the plan states one."""
    curve: tuple[float, ...]
    """The same, at each of `curve_effects`."""
    coverage: Measured
    """Of the average effect, whatever its size; as are the bias and the variance."""
    bias: Measured
    variance: Measured


@dataclass(frozen=True)
class OperatingCase:
    case: Case
    label: str
    definition: str
    fits: tuple[OperatingFit, ...]


@dataclass(frozen=True)
class OperatingResults:
    analysis: str
    label: str
    population: str
    method: MethodName
    """The fit that decides."""
    standard_error: StandardError
    interactions: bool
    alpha: float
    alternative: Alternative
    benefit: Literal["lower", "higher"] | None
    null_value: float
    confidence: float
    control: str
    treatments: tuple[str, ...]
    allocation: tuple[float, ...]
    """As the plan gives it, control first."""
    n_population: int
    n_randomized: int
    """Those with a twin and all covariates."""
    n_analysed: int
    """After dropout."""
    strata: int
    trials: int
    seed: int
    effects: tuple[float, ...]
    curve_effects: tuple[float, ...]
    cases: tuple[OperatingCase, ...]
    notes: tuple[str, ...]
    """What the simulation leaves out."""
    warnings: tuple[str, ...]
