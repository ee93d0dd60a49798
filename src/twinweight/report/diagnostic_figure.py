"""The figure of the four diagnostics. One sheet is drawn again for each analysis, because axes are slow to make."""

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from twinweight.analysis.diagnose import Diagnostics, PlotPoints
from twinweight.render import canvas
from twinweight.render.figures import ACCENT, INK, TEXT_WIDTH, svg
from twinweight.stats.arrays import Array

_TITLES = (
    "1. Residual by twin's mean",
    "1. Residual by log s²",
    "2. Histogram of log s²",
    "3. Weight by log s²",
    "3. |Residual| by weight",
    "4. log e² by log s²",
)
_ACROSS, _CELL, _PLOT, _BELOW, _RIGHT = 3, 1.14, 0.73, 0.2, 0.22
_DOTS = "#6b7f94"


class DiagnosticSheet:
    def __init__(self) -> None:
        self.figure = canvas.sheet(2 * _CELL)
        self.panels = [_Panel(self, number, title) for number, title in enumerate(_TITLES)]

    def draw(self, found: Diagnostics, points: PlotPoints) -> str:
        by_score, by_variance, spread, weights, by_weight, slope = self.panels
        log_variance, (counts, edges) = points.log_variance, points.histogram
        ends = np.array([log_variance.min(), log_variance.max()])
        by_score.show(points.score, points.residual, (np.array([points.score.min(), points.score.max()]), np.zeros(2)))
        by_variance.show(log_variance, points.residual, (ends, np.zeros(2)))
        spread.show(line=(np.repeat(edges, 2), np.r_[0, np.repeat(counts, 2), 0]))
        rising = np.argsort(log_variance)
        weights.show(line=(log_variance[rising], points.weight[rising]))
        by_weight.show(points.weight, np.abs(points.residual))
        fitted = (ends, found.first_gamma0 + found.slope.gamma1 * ends) if found.slope else None
        slope.show(log_variance, points.log_square, fitted)
        return svg(self.figure)


class _Panel:
    def __init__(self, sheet: DiagnosticSheet, number: int, title: str) -> None:
        row, column = divmod(number, _ACROSS)
        self.left, self.bottom = column * TEXT_WIDTH / _ACROSS, (1 - row) * _CELL + _BELOW
        self.axes = canvas.place(sheet.figure, self.left, self.bottom, 1, _PLOT)
        canvas.write(sheet.figure, self.left + 0.02, self.bottom + _PLOT + 0.07, title, color=ACCENT)
        self.dots = PathPatch(Path(np.zeros((0, 2))), fill=False, color=_DOTS, linewidth=1.8, capstyle="round")
        self.line = Line2D([], [], color=INK, linewidth=0.9)
        for artist in (self.dots, self.line):
            self.axes.add_artist(artist).set(clip_on=False, snap=False)

    def show(self, x: Array | None = None, y: Array | None = None, line: tuple[Array, Array] | None = None) -> None:
        dots = np.zeros((0, 2)) if x is None or y is None else np.column_stack([x, y])
        joined = np.column_stack(line) if line else np.zeros((0, 2))
        across, up = np.vstack([dots, joined]).T
        left = 0.1 + max(0.25, *map(canvas.width, canvas.ticks(up)[3]))
        inches = TEXT_WIDTH / _ACROSS - left - _RIGHT
        self.axes.set_position(
            ((self.left + left) / TEXT_WIDTH, self.bottom / (2 * _CELL), inches / TEXT_WIDTH, _PLOT / (2 * _CELL))
        )
        canvas.span(self.axes.xaxis, across, inches)
        canvas.span(self.axes.yaxis, up, _PLOT)
        self.line.set_data(*joined.T)
        # All dots are one path of empty strokes with round ends, which is far quicker to print than markers.
        path = Path(np.repeat(dots, 2, axis=0), np.tile([Path.MOVETO, Path.LINETO], len(dots)))
        path.should_simplify = False
        self.dots.set_path(path)
