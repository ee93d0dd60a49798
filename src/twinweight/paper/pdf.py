"""The PDF of the reproduction, and its summary for the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from twinweight.paper.cells import CellResult
from twinweight.paper.comparison import Reproduction
from twinweight.paper.departures import CLOSER_LOOK
from twinweight.paper.figures import reduction_figure
from twinweight.paper.grid import GRIDS, PAPER_TRIALS, SETTINGS
from twinweight.render.numbers import count, significant
from twinweight.render.pdf import render_pdf


def paper_pdf(
    settings: Mapping[str, Any], cells: Sequence[CellResult], comparison: Reproduction, claims: Mapping[str, Any]
) -> bytes:
    return render_pdf(
        "paper.html",
        run=settings,
        grid=GRIDS[settings["grid"]],
        shortfall=_shortfall(settings),
        cells=cells,
        comparison=comparison,
        claims=claims,
        closer_look=CLOSER_LOOK * settings["trials"],
        figures=[
            (setting, misspecified, reduction_figure(cells, setting, misspecified))
            for misspecified in (False, True)
            for setting in SETTINGS
        ],
    )


def summary(settings: Mapping[str, Any], comparison: Reproduction) -> str:
    lines = [
        f"{verdict.title}: {verdict.figures - len(verdict.misses)} of {verdict.figures} figures within "
        f"{verdict.tolerance}; the largest difference is {significant(verdict.largest_difference, 2)}."
        for verdict in comparison.verdicts.values()
    ]
    return "\n".join([*lines, *_shortfall(settings)])


def _shortfall(settings: Mapping[str, Any]) -> list[str]:
    """How this run is less than the paper's."""
    lacks = []
    if settings["grid"] != "full":
        lacks.append("This run covers part of the paper's grid, so its null table averages over other cells.")
    if settings["trials"] < PAPER_TRIALS:
        lacks.append(
            f"This run has {count(settings['trials'])} trials a cell where the paper has {count(PAPER_TRIALS)}, "
            "so its figures are noisier than the tolerances assume."
        )
    return lacks
