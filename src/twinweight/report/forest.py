"""Forest plots: an analysis's fits, and its subgroups."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from twinweight.analysis.results import AnalysisResult, Interval, StudyResults
from twinweight.plan.analysis import Analysis
from twinweight.render import canvas
from twinweight.render.figures import INK, METHOD_STYLES, TEXT_WIDTH, svg
from twinweight.stats.methods import METHODS, MethodName

_LEFT, _RIGHT, _BELOW, _TALLEST, _GAP = 2.3, 0.45, 0.36, 3.6, 0.02


@dataclass(frozen=True)
class _Line:
    label: str
    method: MethodName | None = None
    """None for a heading."""
    effect: Interval | None = None


def fits_forest(analysis: Analysis, results: StudyResults) -> list[str]:
    result, lines = results.analysis(analysis.id), []
    for arm in results.treatments:
        lines += [_Line(arm)] * (len(results.treatments) > 1)
        for fit in result.fits:
            lines.append(
                _Line(METHODS[fit.method].label + "*" * (fit.method == result.method), fit.method, fit.effect(arm))
            )
    compared = f"{results.treatments[0]} minus" if len(results.treatments) == 1 else "Difference from"
    return _forest(lines, analysis, f"{compared} {results.control}")


def subgroup_forest(analysis: Analysis, results: StudyResults, arm: str) -> list[str]:
    lines = list(_subgroup_lines(results.analysis(analysis.id), arm))
    return _forest(lines, analysis, f"{arm} minus {results.control}")


def _subgroup_lines(result: AnalysisResult, arm: str) -> Iterator[_Line]:
    yield _Line("All analysed", result.method, result.deciding.effect(arm))
    for subgroup in result.subgroups:
        yield _Line(subgroup.label)
        for level in subgroup.levels:
            effect = next((effect for effect in level.effects if effect.arm == arm), None)
            yield _Line(level.label if effect else f"{level.label} (not fitted)", result.method, effect)


def _forest(lines: Sequence[_Line], analysis: Analysis, difference: str) -> list[str]:
    """As many drawings as the lines need, all on one axis."""
    null = analysis.test.null_value
    reach = [null, *(end for line in lines if line.effect for end in (line.effect.conf_low, line.effect.conf_high))]
    better = f" ({analysis.hypothesis.benefit} is better)" if analysis.hypothesis else ""
    title = canvas.wrapped(f"{difference}{better}", TEXT_WIDTH - _LEFT - _RIGHT)
    fitted = [replace(line, label=canvas.wrapped(line.label, _LEFT - 0.25, line.method is None)) for line in lines]
    return [_draw(part, reach, null, title) for part in _parts(fitted)]


def _parts(lines: Sequence[_Line]) -> Iterator[list[_Line]]:
    """A drawing ends before a heading where it can. One that starts within a group repeats the heading."""
    groups: list[list[_Line]] = []
    for line in lines:
        if line.method is None or not groups:
            groups.append([])
        elif _height([*groups[-1], line]) > _TALLEST:
            groups.append([first for first in groups[-1][:1] if first.method is None])
        groups[-1].append(line)
    part: list[_Line] = []
    for group in groups:
        if part and _height(part + group) > _TALLEST:
            yield part
            part = []
        part += group
    yield part


def _height(lines: Sequence[_Line]) -> float:
    return sum(canvas.height(line.label) + _GAP for line in lines)


def _draw(lines: Sequence[_Line], reach: list[float], null: float, title: str) -> str:
    top, across = _height(lines), TEXT_WIDTH - _LEFT - _RIGHT
    below = _BELOW + canvas.height(title) - canvas.LINE
    figure = canvas.sheet(below + top + _GAP)
    axes = canvas.place(figure, _LEFT, below, across, top)
    axes.yaxis.set_visible(False)
    axes.spines["left"].set_visible(False)
    axes.set_ylim(0, top)
    canvas.span(axes.xaxis, reach, across, 7)
    canvas.write(figure, _LEFT + across / 2, 0.01, title, ha="center", va="bottom")
    axes.plot([null, null], [0, top], **canvas.NULL_LINE)
    points: dict[MethodName, list[tuple[float, float]]] = {}
    bars = []
    for line in lines:
        middle, top = top - _height([line]) / 2, top - _height([line])
        weight, left = ("normal", 0.18) if line.method else ("bold", 0.05)
        canvas.write(figure, left, below + middle, line.label, va="center", weight=weight)
        if line.method and (effect := line.effect):
            bars += [(effect.conf_low, middle), (effect.conf_high, middle), (np.nan, np.nan)]
            points.setdefault(line.method, []).append((effect.estimate, middle))
    axes.plot(*np.reshape(bars, (-1, 2)).T, color=INK, linewidth=0.9, clip_on=False)
    for method, estimates in points.items():
        (markers,) = axes.plot(*np.transpose(estimates), **METHOD_STYLES[method], clip_on=False)
        markers.set_linestyle("none")
    return svg(figure)
