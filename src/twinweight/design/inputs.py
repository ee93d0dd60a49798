"""What a design rests on: the outcome and its twins, the user's caution, and the trial's own rules."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, get_args

from twinweight.arguments import FINITE, LARGEST, Range, choice_problems, refuse
from twinweight.errors import InputError, whole_number_problems
from twinweight.stats.methods import METHODS, PROCOVA, UNADJUSTED, WEIGHTED, MethodName
from twinweight.stats.options import Alternative, StandardError, Test
from twinweight.stats.theory import lognormal_variance_reduction

Correction = Literal["t", "guenther_schouten", "none"]

FEWEST_PER_ARM = 2
LARGEST_TRIAL = 1_000_000_000
_LARGEST_REDUCTION = 0.9999

_RANGES = {
    "sd": Range(1 / LARGEST, LARGEST, "the outcome's standard deviation, a finite number above 0"),
    "correlation": Range(-1 + 1e-9, 1 - 1e-9, "a number above -1 and below 1"),
    "gamma1": FINITE,
    "log_variance_sd": Range(0, LARGEST, "a finite number, 0 or more"),
    "variance_reduction": Range(-LARGEST, _LARGEST_REDUCTION, "a share below 1, such as 0.1 for 10%"),
    "psi_squared": Range(0, 16, "a variance from 0 to 16; the paper's settings stay below 4"),
}


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """The outcome under control, and how well twins predict it. What is left out decides which methods are sized."""

    sd: float
    correlation: float | None = None
    """ρ, of the outcome with the twin's mean. PROCOVA needs it."""
    gamma1: float | None = None
    """With `log_variance_sd`, gives η for a normal log s²."""
    log_variance_sd: float | None = None
    """Of log s². Zero means that the twin's variance is constant, and so are the weights."""
    variance_reduction: float | None = None
    """η itself, in place of `gamma1`."""
    psi_squared: float = 0.0
    """The variance of the part of log σ² that the twins miss. It makes tails heavy; only simulation uses it."""

    def __post_init__(self) -> None:
        given = {name: getattr(self, name) for name in _RANGES}
        needed = {name: value for name, value in given.items() if value is not None or name in ("sd", "psi_squared")}
        refuse(*(_RANGES[name].problems(name, value) for name, value in needed.items()), self._clashes())
        if self.eta > _LARGEST_REDUCTION:
            raise InputError(
                f"gamma1 {self.gamma1} and log_variance_sd {self.log_variance_sd} say that the weights remove over "
                f"{_LARGEST_REDUCTION:.2%} of the variance. Check that log_variance_sd is the SD of log s², not of s²."
            )

    @property
    def methods(self) -> tuple[MethodName, ...]:
        if self.correlation is None:
            return (UNADJUSTED.name,)
        weighted = self.gamma1 is not None or self.variance_reduction is not None
        return (UNADJUSTED.name, PROCOVA.name, WEIGHTED.name) if weighted else (UNADJUSTED.name, PROCOVA.name)

    @property
    def eta(self) -> float:
        """η: the share of PROCOVA's variance that the weights remove in a large trial."""
        if self.variance_reduction is not None:
            return self.variance_reduction
        return lognormal_variance_reduction(self.gamma1 or 0.0, self.log_variance_sd or 0.0)

    def reduction(self, method: MethodName) -> float:
        """The share of the unadjusted variance that `method` removes in a large trial."""
        if method not in self.methods:
            raise InputError(
                f"method is {method!r}, but these assumptions size only {', '.join(self.methods)}. procova needs "
                "correlation; weighted_procova also needs gamma1 with log_variance_sd, or variance_reduction."
            )
        adjusting = (self.correlation or 0.0) ** 2 if METHODS[method].terms else 0.0
        return adjusting + (1 - adjusting) * self.eta if METHODS[method].weights else adjusting

    def with_caution(self, caution: "Caution") -> "Assumptions":
        """σ scaled up, and ρ and η down. A negative η is left as it is, since shrinking it would be no caution."""
        cautious = replace(self, sd=self.sd * caution.sd_factor)
        if self.correlation is not None:
            cautious = replace(cautious, correlation=self.correlation * caution.correlation_factor)
        if self.eta > 0 and caution.reduction_factor != 1:
            cautious = replace(cautious, gamma1=None, variance_reduction=self.eta * caution.reduction_factor)
        return cautious

    def _clashes(self) -> Iterator[str]:
        slope, spread, reduction = self.gamma1, self.log_variance_sd, self.variance_reduction
        if slope is not None and reduction is not None:
            yield "gamma1 and variance_reduction both say what the weights are worth. Give one of them."
        elif slope is not None and spread is None:
            yield "gamma1 needs log_variance_sd, the SD of the twins' log s². Give both, or variance_reduction."
        elif spread is not None and slope is None and reduction is None:
            yield "log_variance_sd needs gamma1, the slope of log σ² on log s². Give both, or variance_reduction."
        elif spread == 0 and reduction:
            yield f"variance_reduction is {reduction}, but log_variance_sd 0 makes the weights equal. Change one."
        if self.correlation is None and (slope is not None or reduction is not None):
            yield "correlation is missing. Weighted PROCOVA adjusts for the twin's mean too, so give it, even if 0."


@dataclass(frozen=True, kw_only=True)
class Caution:
    """The user's own allowance for twins that do worse in the trial. No value here comes from a regulator."""

    sd_factor: float = 1.0
    correlation_factor: float = 1.0
    reduction_factor: float = 1.0

    def __post_init__(self) -> None:
        down = Range(0, 1, "a factor from 0 to 1: caution scales the twins' worth down")
        refuse(
            Range(1, 100, "a factor from 1 to 100: caution scales the SD up").problems("sd_factor", self.sd_factor),
            down.problems("correlation_factor", self.correlation_factor),
            down.problems("reduction_factor", self.reduction_factor),
        )


@dataclass(frozen=True)
class Size:
    """Participants by arm."""

    n_control: int
    n_treatment: int

    @property
    def n_total(self) -> int:
        return self.n_control + self.n_treatment


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """The trial's test, allocation and dropout, and how the formula allows for a small sample."""

    alpha: float = 0.05
    """With one side, that side's level."""
    alternative: Alternative = "two_sided"
    margin: float = 0.0
    """Treatment minus control under the null hypothesis."""
    allocation: float = 1.0
    """Treated participants for each control."""
    dropout: float = 0.0
    """The share of each arm that will have no outcome."""
    standard_error: StandardError = "HC1"
    correction: Correction = "t"

    def __post_init__(self) -> None:
        refuse(
            Range(1e-12, 0.5, "a level above 0 and below 0.5, such as 0.05", "[)").problems("alpha", self.alpha),
            choice_problems("alternative", self.alternative, get_args(Alternative)),
            FINITE.problems("margin", self.margin),
            Range(0.01, 100, "treated for each control, from 0.01 to 100").problems("allocation", self.allocation),
            Range(0, 1, "a share from 0 to below 1, such as 0.15 for 15%", "[)").problems("dropout", self.dropout),
            choice_problems("standard_error", self.standard_error, get_args(StandardError)),
            choice_problems("correction", self.correction, get_args(Correction)),
        )

    @property
    def test(self) -> Test:
        return Test(self.alpha, self.alternative, self.margin)

    @property
    def treated_share(self) -> float:
        return self.allocation / (1 + self.allocation)

    def enrol(self, n_analysed: float) -> Size:
        """The arms to randomize so that `n_analysed` have an outcome: each rounded up, before and after dropout."""
        arms = (n_analysed * share for share in (1 - self.treated_share, self.treated_share))
        return Size(*(_up(max(FEWEST_PER_ARM, _up(arm)) / (1 - self.dropout)) for arm in arms))

    def analysed(self, size: Size) -> Size:
        """Those expected to have an outcome, rounded down."""
        return Size(*(_down(arm * (1 - self.dropout)) for arm in (size.n_control, size.n_treatment)))

    def split(self, n_total: int) -> Size:
        """`n_total` by arm. The treated are rounded down."""
        refuse(whole_number_problems("n_total", n_total, 2 * FEWEST_PER_ARM, LARGEST_TRIAL))
        treated = _down(n_total * self.treated_share)
        size = Size(int(n_total) - treated, treated)
        left = self.analysed(size)
        if min(left.n_control, left.n_treatment) < FEWEST_PER_ARM:
            raise InputError(
                f"n_total is {n_total}, which leaves {left.n_control} control and {left.n_treatment} treated with an "
                f"outcome. Each arm needs {FEWEST_PER_ARM} or more: raise n_total, or change allocation or dropout."
            )
        return size

    def effect_problems(self, effect: float) -> Iterator[str]:
        if problems := list(FINITE.problems("effect", effect)):
            yield from problems
        elif effect == self.margin:
            yield f"effect is {effect}, and so is margin: no trial can tell them apart. Give the effect you expect."
        elif self.alternative == ("lower" if effect > self.margin else "higher"):
            yield (
                f'effect is {effect}, but alternative "{self.alternative}" looks for one {self.alternative} than the '
                f"margin, {self.margin}. Both are treatment minus control: check their signs."
            )

    def power_problems(self, power: float) -> Iterator[str]:
        wanted = f"a share above alpha ({self.alpha}) and below 1, such as 0.8 for 80%"
        return Range(self.alpha, 1 - 1e-9, wanted, "(]").problems("power", power)


def _up(value: float) -> int:
    """21 / 0.7 is 30.000000000000004 in floating point, and must not become 31."""
    return math.ceil(round(value, 6))


def _down(value: float) -> int:
    return math.floor(round(value, 6))
