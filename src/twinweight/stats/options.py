"""The choices that define a fit, declared once."""

from dataclasses import dataclass
from typing import Literal

Method = Literal["unadjusted", "ancova", "procova", "weighted_procova"]
StandardError = Literal["model", "HC0", "HC1", "HC2", "HC3"]
SkedasticFit = Literal["log_ols", "gamma_glm"]
NegativeSlope = Literal["keep", "unweighted"]
Alternative = Literal["two_sided", "lower", "higher"]

METHOD_NAMES: dict[Method, str] = {
    "unadjusted": "Unadjusted",
    "ancova": "ANCOVA",
    "procova": "PROCOVA",
    "weighted_procova": "Weighted PROCOVA",
}


@dataclass(frozen=True)
class Weighting:
    """How the twin's variance becomes weights. The defaults are the paper's method."""

    residual_floor: float = 1e-6
    skedastic_fit: SkedasticFit = "log_ols"
    iterations: int | Literal["converge"] = 1
    pretest_alpha: float | None = None
    negative_slope: NegativeSlope = "keep"


@dataclass(frozen=True)
class Model:
    """One fit: its columns, its weights and its standard error."""

    method: Method
    standard_error: StandardError
    interactions: bool = False
    weighting: Weighting = Weighting()


@dataclass(frozen=True)
class Test:
    """A test that the effect is `null_value`. With one side, `alpha` is that side's level."""

    __test__ = False  # not a pytest class

    alpha: float
    alternative: Alternative = "two_sided"
    null_value: float = 0.0

    @property
    def tail(self) -> float:
        """The probability outside each limit of the interval that agrees with this test."""
        return self.alpha / 2 if self.alternative == "two_sided" else self.alpha
