"""The model card as a PDF, and as a section for a trial's report."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from twinweight.render.figures import ACCENT, GREY, TEXT_WIDTH, house_style, svg
from twinweight.render.pdf import render_pdf
from twinweight.twins.card import Bin, Card, OutcomeCard
from twinweight.twins.card_text import OutcomeView, outcome_view
from twinweight.twins.model import TwinModel


def card_views(card: Card) -> list[OutcomeView]:
    return [outcome_view(one, calibration_figure(one)) for one in card.outcomes]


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
