"""What the report's figures share. Axes are placed in inches and labels are measured, so no layout engine runs."""

import math
import textwrap
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ft2font import LoadFlags
from matplotlib.ticker import FixedFormatter, FixedLocator, MaxNLocator

from twinweight.render.figures import GREY, TEXT_WIDTH
from twinweight.render.numbers import scale_for

LINE = 0.155
"""Inches from one line of 9-point text to the next."""
NULL_LINE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 0.8, "zorder": 0, "clip_on": False}
_POINTS, _MOST_LINES, _BOLDER = 9, 12, 1.15


def sheet(height: float) -> Figure:
    return Figure(figsize=(TEXT_WIDTH, height), frameon=False)


def place(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    across, up = figure.get_size_inches()
    axes = figure.add_axes((left / across, bottom / up, width / across, height / up), autoscale_on=False)
    axes.patch.set_visible(False)
    axes.tick_params(length=2, width=0.6, pad=2)
    axes.set_title("", y=1)  # a position given spares the search for one
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_label_coords(0, 0)
    return axes


def write(figure: Figure, left: float, bottom: float, text: str, **style: Any) -> None:
    figure.text(left, bottom, text, transform=figure.dpi_scale_trans, linespacing=1.2, **style)


def label(axis: Axis, positions: Iterable[float], labels: Iterable[str]) -> None:
    axis.set_major_locator(FixedLocator(list(positions)))
    axis.set_major_formatter(FixedFormatter(list(labels)))


def span(axis: Axis, values: Iterable[float], inches: float, most: int = 4) -> None:
    """Fit `axis` around `values`, with as many round ticks as have room for their labels."""
    low, high, positions, labels = ticks(values, most)
    while isinstance(axis, XAxis) and len(labels) > 1:
        if max(map(width, labels)) + 0.1 <= inches * (positions[1] - positions[0]) / (high - low):
            break
        positions, labels = positions[::2], labels[::2]
    axis.set_view_interval(low, high, ignore=True)
    label(axis, positions, labels)


def ticks(values: Iterable[float], most: int = 4) -> tuple[float, float, list[float], list[str]]:
    """The ends of an axis, and its ticks with their labels."""
    low, high = min(listed := list(values)), max(listed)
    size = max(abs(low), abs(high))
    pad = 0.05 * (high - low) if high - low > 1e-9 * size else 0.5 * (size or 1)
    low, high = low - pad, high + pad
    unit = 10.0 ** math.floor(math.log10(high - low))  # the locator gives up on very small numbers
    steps = unit * np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low / unit, high / unit))
    scale = scale_for(1.001 * (steps[1] - steps[0]), 1)
    positions = [float(step) for step in steps if low <= step <= high]
    return low, high, positions, [scale(position) if position else "0" for position in positions]


def width(text: str) -> float:
    return max(sum(map(_advance, line)) for line in text.split("\n"))


@cache
def _advance(character: str) -> float:
    font = get_font(findfont(FontProperties(family="DejaVu Sans")))
    if not font.get_char_index(ord(character)):
        return _POINTS / 72  # it comes from another font, and may be a full square
    return font.load_char(ord(character), LoadFlags.NO_SCALE).horiAdvance / font.units_per_EM * _POINTS / 72


def wrapped(text: str, inches: float, bold: bool = False, most_lines: int = _MOST_LINES) -> str:
    """`text` in lines that fit. What is cut from a very long label stands whole in the table beside the figure."""
    text = "".join(character if character.isprintable() else " " for character in text)
    room = inches / _BOLDER if bold else inches
    columns = max(2, min(len(text), int(room / _advance("i"))))
    while True:
        lines = "\n".join(textwrap.wrap(text, columns, max_lines=most_lines, placeholder="…"))
        if columns == 2 or width(lines) <= room:
            return lines
        columns = max(2, min(columns - 1, int(1.1 * columns * room / width(lines))))


def height(text: str) -> float:
    return LINE * (text.count("\n") + 1)
