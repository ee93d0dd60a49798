"""The model card as a PDF, and as a section for a trial's report."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from twinweight.report.card_text import figure_rows, verdicts
from twinweight.report.drawing import ACCENT, GREY, TEXT_WIDTH, house_style, svg
from twinweight.report.pdf import render_pdf
from twinweight.twins.card import Bin, Card, Importance, OutcomeCard
from twinweight.twins.model import TwinModel

MOST_COVARIATES = 8


@dataclass(frozen=True)
class OutcomeView:
    """What `card_section` of `reports/card-section.html` shows for one outcome."""

    card: OutcomeCard
    verdicts: tuple[str, str]
    rows: list[tuple[str, str, str, str]]
    figure: str
    importance: list[Importance]
    """Those that matter most to the mean or to the variance."""


def card_views(card: Card) -> list[OutcomeView]:
    return [
        OutcomeView(one, verdicts(one), figure_rows(one), calibration_figure(one), _leading(one.importance))
        for one in card.outcomes
    ]


def card_pdf(card: Card, model: TwinModel | None = None) -> bytes:
    return render_pdf("card.html", card=card, views=card_views(card), model=model)


def calibration_figure(card: OutcomeCard) -> str:
    """SVG: observed against predicted, for the mean and for the SD."""
    with house_style():
        figure = Figure(figsize=(TEXT_WIDTH, 2.0), layout="constrained")
        left, right = figure.subplots(1, 2)
        _calibration(left, card.mean_bins, "Mean", "Twin's mean", "Average outcome")
        _calibration(right, card.sd_bins, "Variance", "Twin's SD", "RMS error")
        return svg(figure)


def _calibration(axes: Axes, bins: Sequence[Bin], title: str, across: str, up: str) -> None:
    rows = [(one.predicted, one.observed.estimate, one.observed.low, one.observed.high) for one in bins]
    predicted, observed, low, high = np.array(rows).reshape(-1, 4).T
    axes.vlines(predicted, low, high, color=ACCENT, linewidth=0.8)
    axes.plot(predicted, observed, "o", color=ACCENT)
    ends = axes.get_xlim()
    axes.plot(ends, ends, linestyle="--", color=GREY, linewidth=0.8, zorder=0)
    axes.set(title=title, xlabel=across, ylabel=up, xlim=ends)
    axes.xaxis.set_major_locator(MaxNLocator(4))


def _leading(importance: Sequence[Importance]) -> list[Importance]:
    by_variance = sorted((row for row in importance if row.variance), key=lambda row: -(row.variance or 0))
    shown = list(dict.fromkeys([*by_variance[:3], *importance]))[:MOST_COVARIATES]
    return [row for row in importance if row in shown]
