"""The choices that define a fit, declared once."""

from dataclasses import dataclass
from typing import Literal, get_args

from twinweight.stats.methods import METHODS, Method, MethodName

Kind = Literal["linear"]
StandardError = Literal["model", "HC0", "HC1", "HC2", "HC3"]
SkedasticFit = Literal["log_ols", "gamma_glm"]
NegativeSlope = Literal["keep", "unweighted"]
Alternative = Literal["two_sided", "lower", "higher"]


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

    method: MethodName
    standard_error: StandardError
    interactions: bool = False
    weighting: Weighting = Weighting()
    kind: Kind = "linear"

    def __post_init__(self) -> None:
        if self.method not in METHODS or self.standard_error not in get_args(StandardError):
            raise ValueError(f"there is no method {self.method} with the standard error {self.standard_error}")

    @property
    def row(self) -> Method:
        return METHODS[self.method]

    def is_plain(self, *methods: Method) -> bool:
        """Whether it is one of `methods` with no option but its floor and one of the five errors of a linear model."""
        weighting = Weighting(self.weighting.residual_floor) if self.row.weights else self.weighting
        plain = Model(self.method, self.standard_error, weighting=weighting)
        return self == plain and self.row in methods and self.standard_error in ("model", "HC0", "HC1", "HC2", "HC3")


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
