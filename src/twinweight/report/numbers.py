"""The one formatter. It rounds as SAS does, ties away from zero, and never prints a negative zero."""

import math
from decimal import ROUND_HALF_UP, Context, Decimal

NOT_APPLICABLE = "n/a"
_EXACT = Context(prec=400, rounding=ROUND_HALF_UP)


def fixed(value: float | None, decimals: int) -> str:
    """`value` to `decimals` places. 2.675 gives 2.68, although the nearest double lies just below the tie."""
    if value is None:
        return NOT_APPLICABLE
    if not math.isfinite(value):
        raise ValueError(f"{value} cannot be printed as a result")
    rounded = _EXACT.quantize(Decimal(f"{value:.15g}"), Decimal(1).scaleb(-decimals))
    return f"{abs(rounded) if rounded.is_zero() else rounded:f}"


def decimals_for(scale: float, digits: int = 3) -> int:
    """The decimal places that show `scale`, such as a standard error, to `digits` significant figures."""
    return max(0, digits - 1 - math.floor(math.log10(abs(scale)))) if scale else digits - 1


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
