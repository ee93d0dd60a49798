"""Differences along an axis: over an endpoint's visits, and over a tipping-point analysis's deltas."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from twinweight.analysis.results import Interval, StudyResults, Tipping
from twinweight.render import canvas
from twinweight.render.figures import ACCENT, METHOD_STYLES, TEXT_WIDTH, svg
from twinweight.report.visits import Course
from twinweight.stats.methods import METHODS

_PLOT, _MARGIN, _FEW_VISITS, _NARROWEST_VISIT = 1.25, 0.3, 3, 0.7


@dataclass(frozen=True)
class _Panel:
    title: str
    reach: list[float]
    draw: Callable[[Axes, float], None]
    """Given the axes and their width in inches."""


def visit_figures(found: Sequence[Course], results: StudyResults) -> list[str]:
    populations = len({course.population for course in found}) > 1
    panels = [
        _Panel(
            f"{course.endpoint}{f' ({course.population})' * populations}: {arm} minus {results.control}",
            _reach([effect for result in course.visits.values() for fit in result.fits for effect in fit.effects], 0),
            partial(_course, course, arm),
        )
        for course in found
        for arm in results.treatments
    ]
    wordy = any(canvas.width(visit) > _NARROWEST_VISIT - 0.05 for course in found for visit in course.visits)
    across = 2 if max(len(course.visits) for course in found) <= _FEW_VISITS else 1
    return list(_rows(panels, across, below=0.28 + canvas.LINE * (3 if wordy else 1.4), footer=_legend))


def tipping_figures(tipping: Tipping, results: StudyResults, null: float) -> list[str]:
    reach = _reach([effect for step in tipping.steps for effect in step.effects], null)
    panels = [
        _Panel(f"{arm} minus {results.control}", reach, partial(_tipping, tipping, arm, null))
        for arm in results.treatments
    ]
    return list(_rows(panels, 2, below=0.38))


def _reach(effects: Sequence[Interval], null: float) -> list[float]:
    return [null, *(end for effect in effects for end in (effect.conf_low, effect.conf_high))]


def _rows(
    panels: Sequence[_Panel], across: int, below: float, footer: Callable[[list[Axes]], None] | None = None
) -> Iterator[str]:
    """A drawing for each row of panels."""
    room = TEXT_WIDTH / min(across, len(panels))
    for start in range(0, len(panels), across):
        row = panels[start : start + across]
        titles = [canvas.wrapped(panel.title, room - 0.15, bold=True) for panel in row]
        above = max(map(canvas.height, titles)) + 0.1
        figure = canvas.sheet(below + _PLOT + above)
        for column, (panel, title) in enumerate(zip(row, titles, strict=True)):
            left = 0.3 + max(map(canvas.width, canvas.ticks(panel.reach)[3]))
            axes = canvas.place(figure, column * room + left, below, room - left - _MARGIN, _PLOT)
            canvas.span(axes.yaxis, panel.reach, _PLOT)
            canvas.write(figure, column * room, below + _PLOT + above - 0.02, title, va="top", weight="bold")
            canvas.write(
                figure, column * room + 0.1, below + _PLOT / 2, "Difference", rotation=90, ha="center", va="center"
            )
            panel.draw(axes, room - left - _MARGIN)
        if footer:
            footer(figure.axes)
        yield svg(figure)


def _legend(panels: list[Axes]) -> None:
    lines = {str(line.get_label()): line for axes in panels for line in axes.get_legend_handles_labels()[0]}
    names = [method.label for method in METHODS.values() if method.label in lines]
    panels[0].figure.legend([lines[name] for name in names], names, loc="lower center", ncols=4, borderaxespad=0)


def _course(course: Course, arm: str, axes: Axes, inches: float) -> None:
    visits = len(course.visits)
    methods = [m for m in METHODS if any(fit.method == m for result in course.visits.values() for fit in result.fits)]
    for number, method in enumerate(methods):
        shift = 0.14 * (number - (len(methods) - 1) / 2)
        effects = {
            position + shift: fit.effect(arm)
            for position, result in enumerate(course.visits.values())
            for fit in result.fits
            if fit.method == method
        }
        style = METHOD_STYLES[method]
        _bars(axes, list(effects), list(effects.values()), style["color"])
        estimates = [effect.estimate for effect in effects.values()]
        axes.plot(list(effects), estimates, **style, linewidth=0.7, label=METHODS[method].label, clip_on=False)
    axes.set_xlim(-0.5, visits - 0.5)
    axes.plot(axes.get_xlim(), [0, 0], **canvas.NULL_LINE)
    every = int(np.ceil(_NARROWEST_VISIT * visits / inches))
    names = [f"Visit {visit}" if visit.isdigit() else visit for visit in course.visits][::every]
    room = min(inches * every / visits - 0.05, inches / visits + 2 * _MARGIN)
    canvas.label(axes.xaxis, range(0, visits, every), (canvas.wrapped(name, room, most_lines=3) for name in names))


def _tipping(tipping: Tipping, arm: str, null: float, axes: Axes, inches: float) -> None:
    steps = sorted(tipping.steps, key=lambda step: step.delta)
    effects = [effect for step in steps for effect in step.effects if effect.arm == arm]
    deltas, estimates = np.array([step.delta for step in steps]), np.array([effect.estimate for effect in effects])
    met = np.array([step.met[arm] for step in steps])
    canvas.span(axes.xaxis, deltas, inches, 7)
    axes.plot(axes.get_xlim(), [null, null], **canvas.NULL_LINE)
    _bars(axes, list(deltas), effects, ACCENT)
    for chosen, fill in ((met, ACCENT), (~met, "white")):
        axes.plot(deltas[chosen], estimates[chosen], "o", color=ACCENT, markerfacecolor=fill, clip_on=False)
    axes.set_xlabel("Delta")
    axes.xaxis.set_label_coords(0.5, -0.22 / _PLOT)


def _bars(axes: Axes, positions: Sequence[float], effects: Sequence[Interval], colour: str) -> None:
    ends = [end for effect in effects for end in (effect.conf_low, effect.conf_high, np.nan)]
    axes.plot(np.repeat(positions, 3), ends, color=colour, linewidth=0.9, clip_on=False)
