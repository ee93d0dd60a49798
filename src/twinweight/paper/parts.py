"""The work of one job: its share of the cells and of the claims."""

from dataclasses import asdict
from typing import Any

from threadpoolctl import threadpool_limits

from twinweight.paper.cells import run_cell
from twinweight.paper.departures import CLAIMS
from twinweight.paper.grid import Grid

FORMAT_VERSION = 1


def run_part(grid: Grid, trials: int, seed: int, part: int, parts: int) -> dict[str, Any]:
    """Part `part` of `parts`, counted from 1. Cells are dealt out in turn, so that parts take about equally long."""
    share = slice(part - 1, None, parts)
    with threadpool_limits(1):
        return {
            "format_version": FORMAT_VERSION,
            "cells": {cell.name: asdict(run_cell(cell, trials, seed)) for cell in grid.cells()[share]},
            "claims": {
                name: {label: asdict(figure) for label, figure in CLAIMS[name](trials, seed).items()}
                for name in list(CLAIMS)[share]
            },
        }
