"""A printed text against a template, each of whose numbers must be its value, rightly rounded."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import ROUND_HALF_UP, Context, Decimal
from string import Formatter

from twinweight.audit.printed.agreed import Values

_NUMBER = r"(n/a|(?:[<>] ?|= )?-?(?:\d{1,3}(?:,\d{3})+|\d+(?:\.\d+)?(?:e[+-]?\d+)?))"
_SCIENTIFIC = re.compile(r"\b\d(?:\.\d+)?e\d{1,2}\b")
_ROUNDING = Context(prec=400, rounding=ROUND_HALF_UP)
_IN_UNITS = ("estimate", "conf_low", "conf_high")


def plain(text: str) -> str:
    """Typesetting may turn any white space into any other."""
    return re.sub(r"[\s\x00-\x1f]+", " ", text).strip()


@dataclass(frozen=True)
class Text:
    """In `template`, `{name}` is that value, and `{}` is any text.

    After a colon, `%` makes a share a percentage, `=` forbids rounding, and `i` allows any letter case.
    """

    template: str = ""
    values: Values = field(default_factory=dict)

    def holds(self, printed: str, around: str = "") -> bool:
        """`around` is the rest of the table, which says how coarse a bare 0 among large numbers is."""
        slots, pattern = [], ""
        for literal, name, kind in self._parts():
            pattern += _escaped(literal)
            if name and not isinstance(self.values.get(name), str):
                slots.append((name, kind))
            if name is not None:
                pattern += self._pattern(name, kind)
        match = re.fullmatch(pattern, printed)
        return bool(match) and all(
            self._is_shown(*slot, shown, around or printed)
            for slot, shown in zip(slots, match.groups() if match else (), strict=True)
        )

    def problem(self, place: str, printed: str, around: str = "") -> Iterator[str]:
        if not self.holds(printed, around):
            yield f'{place}: has "{printed}", where the cross-checked results give "{self}".'

    def __str__(self) -> str:
        def shown(name: str, kind: str) -> str:
            value = self.values.get(name, "n/a") if name else "…"
            return value if isinstance(value, str) else f"{value * (100 if '%' in kind else 1):.7g}"

        return "".join(literal + ("" if name is None else shown(name, kind)) for literal, name, kind in self._parts())

    def _parts(self) -> Iterator[tuple[str, str | None, str]]:
        return ((literal, name, kind or "") for literal, name, kind, _ in Formatter().parse(self.template))

    def _pattern(self, name: str, kind: str) -> str:
        if not name:
            return ".*?"
        if not isinstance(value := self.values.get(name), str):
            return _NUMBER
        return f"(?i:{_escaped(value)})" if kind == "i" else _escaped(value)

    def _is_shown(self, name: str, kind: str, shown: str, around: str) -> bool:
        if (value := self.values.get(name)) is None or shown == "n/a":
            return value is None and shown == "n/a"
        value, number = value * (100 if "%" in kind else 1), Decimal(shown.lstrip("<>= ").replace(",", ""))
        if "=" in kind:
            return math.isclose(value, float(number), rel_tol=1e-9)
        if shown[0] in "<>":
            share, bound = (value, number) if shown[0] == "<" else (1 - value, 1 - number)
            return name.startswith("p_") and bound.as_tuple().digits == (1,) and bool(share < float(bound) <= 0.001)
        if shown == "0" and (large := _SCIENTIFIC.findall(around)):
            return bool(abs(value) <= 5 * max(_place(Decimal(one)) for one in large))
        rounded = _ROUNDING.quantize(Decimal(f"{value:.15g}"), number)
        return rounded == number and (shown == "0" or self._fine_enough(name, value, number))

    def _fine_enough(self, name: str, value: float, number: Decimal) -> bool:
        """Rounding must not hide a size, or the side of a threshold that a number lies on."""
        if name in ("p_value", "p_adjusted"):
            on_alpha = float(number) == self.values.get("alpha") and abs(value - float(number)) > 1e-9
            return _place(number) <= 0.001 and not on_alpha
        if name not in _IN_UNITS or (unit := self.values.get("unit")) is None:
            return True
        on_null = name != "estimate" and float(number) == self.values.get("threshold")
        return _place(number) <= unit / 3.9 and not (on_null and abs(value - float(number)) > 1e-6 * unit)


def _escaped(text: str) -> str:
    """White space may be absent only where it would be doubled, or end the text."""
    return r"(?: |(?<= )|^|$)".join(map(re.escape, re.split(r"[\s\x00-\x1f]+", text)))


def _place(number: Decimal) -> float:
    return float(10.0 ** int(number.as_tuple().exponent))
