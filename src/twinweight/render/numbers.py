"""The one formatter. It rounds as SAS does, ties away from zero, and never prints a negative zero."""

import math
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Context, Decimal

NOT_APPLICABLE = "n/a"
_EXACT = Context(prec=400, rounding=ROUND_HALF_UP)
_PLAIN_MAGNITUDES = range(-4, 6)


def fixed(value: float | None, decimals: int) -> str:
    """`value` to `decimals` places. 2.675 gives 2.68, although the nearest double lies just below the tie."""
    if value is None:
        return NOT_APPLICABLE
    rounded = _rounded(value, decimals)
    return f"{abs(rounded) if rounded.is_zero() else rounded:f}"


def _rounded(value: float, decimals: int) -> Decimal:
    if not math.isfinite(value):
        raise ValueError(f"{value} cannot be printed as a result")
    return _EXACT.quantize(Decimal(f"{value:.15g}"), Decimal(1).scaleb(-decimals))


def decimals_for(scale: float, digits: int = 3) -> int:
    """The decimal places that show `scale`, such as a standard error, to `digits` significant figures."""
    return max(0, digits - 1 - math.floor(math.log10(abs(scale)))) if scale else digits - 1


@dataclass(frozen=True)
class Scale:
    """How the numbers of one variable are printed: all to the same place, with an exponent in tiny or huge units."""

    decimals: int
    scientific: bool = False

    def __call__(self, value: float | None) -> str:
        if value is None or not self.scientific:
            return fixed(value, self.decimals)
        rounded = _rounded(value, self.decimals)
        return f"{rounded:e}".replace("e+", "e") if rounded else "0"

    @property
    def finer(self) -> "Scale":
        return Scale(self.decimals + 1, self.scientific)


def scale_for(size: float, digits: int = 3) -> Scale:
    """The scale that shows `size` to `digits` significant figures."""
    magnitude = Decimal(f"{size:.15g}").adjusted()
    decimals = digits - 1 - magnitude
    return Scale(max(0, decimals)) if magnitude in _PLAIN_MAGNITUDES else Scale(decimals, scientific=True)


def as_given(value: float) -> str:
    """A number from the plan, such as a margin, with no rounding."""
    return f"{value + 0.0:.15g}"


def significant(value: float | None, digits: int = 3) -> str:
    return NOT_APPLICABLE if value is None else fixed(value, decimals_for(value, digits))


def p_value(value: float | None, decimals: int = 4) -> str:
    if value is not None and value < 10**-decimals:
        return f"<{fixed(10**-decimals, decimals)}"
    return fixed(value, decimals)


def percent(share: float | None, decimals: int = 1) -> str:
    return NOT_APPLICABLE if share is None else f"{fixed(100 * share, decimals)}%"


def count(value: int) -> str:
    return f"{value:,}"
