"""Refusing a count by name."""

import math
from collections.abc import Iterator
from numbers import Integral


def whole_number_problems(name: str, value: object, least: int, most: int | None = None) -> Iterator[str]:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= (most or math.inf):
        allowed = f"from {least} to {most:,}" if most else f"of {least} or more"
        yield f"{name} is {value!r}. Give a whole number {allowed}."
