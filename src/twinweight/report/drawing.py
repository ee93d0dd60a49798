"""The look of every figure: vector, legible in greyscale, and the same bytes on every run."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.figure import Figure

TEXT_WIDTH = 6.5
"""Inches between the page's margins."""

INK, ACCENT, GREY = "#1a1a1a", "#1f4e79", "#8a8a8a"

METHOD_STYLES: dict[str, dict[str, Any]] = {
    "unadjusted": {"marker": "o", "linestyle": ":", "color": GREY, "markerfacecolor": "white"},
    "ancova": {"marker": "^", "linestyle": "-.", "color": GREY},
    "procova": {"marker": "s", "linestyle": "--", "color": INK, "markerfacecolor": "white"},
    "weighted_procova": {"marker": "D", "linestyle": "-", "color": ACCENT},
}

_STYLE: dict[str, Any] = {
    "font.family": "DejaVu Sans",
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.unicode_minus": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "twinweight",
    "text.parse_math": False,  # a dollar sign in a user's label is a dollar sign
}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw and save inside this block, which ignores the user's matplotlibrc."""
    with matplotlib.style.context(["default", _STYLE]):
        yield


def svg(figure: Figure) -> str:
    buffer = io.StringIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()
