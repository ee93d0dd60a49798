"""The look of every figure: vector, legible in greyscale, and the same bytes on every run."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.etree import ElementTree

import matplotlib
import matplotlib.style
from matplotlib.figure import Figure

from twinweight.stats.methods import METHODS

TEXT_WIDTH = 6.5
"""Inches between the page's margins."""

INK, ACCENT, GREY = "#1a1a1a", "#1f4e79", "#8a8a8a"

_MARKS: list[dict[str, Any]] = [
    {"marker": "o", "linestyle": ":", "color": GREY, "markerfacecolor": "white"},
    {"marker": "^", "linestyle": "-.", "color": GREY},
    {"marker": "s", "linestyle": "--", "color": INK, "markerfacecolor": "white"},
    {"marker": "D", "linestyle": "-", "color": ACCENT},
    *({"marker": marker, "linestyle": "-", "color": INK} for marker in "vPX*<>ph"),
]
METHOD_STYLES = dict(zip(METHODS, _MARKS, strict=False))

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

_SVG, _LINK = "http://www.w3.org/2000/svg", "{http://www.w3.org/1999/xlink}href"
_EXTRA_DIGITS = re.compile(r"(?<=\.\d\d)\d+")
_DOT = re.compile(r"M (\S+) (\S+) L \1 \2(?= M|$)")
"""A stroke of no length, which some viewers would leave out."""


@contextmanager
def house_style() -> Iterator[None]:
    """Draw and save inside this block, which ignores the user's matplotlibrc."""
    with matplotlib.style.context(["default", _STYLE]):
        yield


def svg(figure: Figure) -> str:
    buffer = io.StringIO()
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    root = ElementTree.fromstring(buffer.getvalue())
    _slim(root)
    root.attrib |= {"xmlns": _SVG, "stroke-linejoin": "round"}
    return ElementTree.tostring(root, encoding="unicode")


def _slim(element: ElementTree.Element) -> None:
    """The same picture with less to read: WeasyPrint pays for each group, style sheet and digit."""
    element.tag = element.tag.removeprefix(f"{{{_SVG}}}")
    attributes = element.attrib
    for declaration in filter(str.strip, attributes.pop("style", "").split(";")):
        name, _, value = declaration.partition(":")
        attributes[name.strip()] = value.strip()
    if _LINK in attributes:
        attributes["href"] = attributes.pop(_LINK)
    if attributes.get("transform", "").startswith("rotate(-0 "):
        del attributes["transform"]
    if "d" in attributes:
        attributes["d"] = _DOT.sub(r"M\1 \2h.01", " ".join(_EXTRA_DIGITS.sub("", attributes["d"]).split()))
    kept: list[ElementTree.Element] = []
    for child in element:
        _slim(child)
        if child.tag == "g" and child.attrib.keys() <= {"id"}:
            kept += child
        elif child.tag != "style" and (child.tag != "defs" or len(child)):
            kept.append(child)
    element[:] = kept
