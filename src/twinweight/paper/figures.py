"""The paper's six figures of variance reduction, drawn from their captions."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from twinweight.paper.cells import CellResult
from twinweight.paper.grid import USUAL_BETA2
from twinweight.render.figures import ACCENT, GREY, INK, TEXT_WIDTH, house_style, svg


def reduction_figure(cells: Sequence[CellResult], setting: int, misspecified: bool) -> str:
    """SVG of the spread of the trials' own variance reductions: a column of panels for each n, a row for each γ₂."""
    shown = [
        cell
        for cell in cells
        if (cell.table, cell.setting, cell.beta2, cell.gamma2 != 0) == ("null", setting, USUAL_BETA2, misspecified)
    ]
    sizes, gamma2s = sorted({cell.n for cell in shown}), sorted({cell.gamma2 for cell in shown})
    with house_style():
        figure = Figure(figsize=(TEXT_WIDTH, 1.0 + 1.2 * len(gamma2s)), layout="constrained")
        panels = figure.subplots(len(gamma2s), len(sizes), sharex=True, sharey=True, squeeze=False)
        for row, gamma2 in zip(panels, gamma2s, strict=True):
            for axes, n in zip(row, sizes, strict=True):
                _panel(axes, [cell for cell in shown if (cell.n, cell.gamma2) == (n, gamma2)])
            if misspecified:
                row[-1].yaxis.set_label_position("right")
                row[-1].set_ylabel(f"γ₂ = {gamma2:g}")
        for axes, n in zip(panels[0], sizes, strict=True):
            axes.set_title(f"n = {n:,}")
        figure.supxlabel("γ₁", fontsize=9)
        figure.supylabel("Variance reduction (%)", fontsize=9)
        return svg(figure)


def _panel(axes: Axes, cells: Sequence[CellResult]) -> None:
    def percents(name: str) -> list[float]:
        return [100 * getattr(cell, f"reduction_{name}") for cell in cells]

    gamma1 = [cell.gamma1 for cell in cells]
    axes.axhline(0, color=GREY, linewidth=0.6, linestyle=":")
    axes.vlines(gamma1, percents("p5"), percents("p95"), color=GREY, linewidth=0.8)
    axes.vlines(gamma1, percents("p25"), percents("p75"), color="#c5d1e0", linewidth=8)
    axes.plot(gamma1, percents("p50"), "^", color=ACCENT, markerfacecolor="white", markersize=5.5, markeredgewidth=0.8)
    axes.plot(gamma1, percents("mean"), "o", color=INK, markersize=2)
    axes.set_xticks(gamma1[::2] if len(gamma1) > 3 else gamma1)
    axes.set_xticks(gamma1, minor=True)
    axes.margins(x=0.12)
    axes.yaxis.set_major_locator(MultipleLocator(25))
    axes.grid(axis="y", color="#e6e6e6", linewidth=0.4)
    axes.set_axisbelow(True)
