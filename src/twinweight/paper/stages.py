"""The two stages of the paper's reproduction: simulate a part, and report on all the parts."""

import json
from dataclasses import asdict, astuple, fields
from pathlib import Path
from typing import Any

from twinweight.errors import CheckError
from twinweight.files import csv_text, json_text, write_whole
from twinweight.paper.cells import CellResult
from twinweight.paper.departures import CLAIMS
from twinweight.paper.grid import GRIDS
from twinweight.paper.parts import FORMAT_VERSION, run_part
from twinweight.paper.settings import FOLDER, PaperRun


def simulate_part(run: PaperRun, output: Path) -> None:
    paths = run.part_paths()
    if output not in paths:
        raise CheckError(
            f"{output} is not a part of this run, whose parts go in {paths[0].parent}. The code or a library changed "
            "after Snakemake started, or differs on this node. Use one installation everywhere, and run again."
        )
    write_whole(output, json_text(run_part(GRIDS[run.grid], run.trials, run.seed, paths.index(output) + 1, run.jobs)))


def report(run: PaperRun) -> str:
    """Write the PDF and every number in it. Returns a summary for the terminal."""
    from twinweight.paper.comparison import compare
    from twinweight.paper.pdf import paper_pdf, summary

    cells, claims = _read_parts(run)
    comparison = compare(cells)
    settings = {"grid": run.grid, "trials": run.trials, "seed": run.seed, "digest": run.digest()}
    results = {"format_version": FORMAT_VERSION, **settings, **asdict(comparison), "claims": claims}
    write_whole(FOLDER / "report.pdf", paper_pdf(settings, cells, comparison, claims))
    write_whole(FOLDER / "results.json", json_text(results))
    write_whole(FOLDER / "cells.csv", csv_text([field.name for field in fields(CellResult)], map(astuple, cells)))
    return f"{summary(settings, comparison)}\nThe report is {FOLDER / 'report.pdf'}."


def _read_parts(run: PaperRun) -> tuple[list[CellResult], dict[str, Any]]:
    """The cells and the claims, in an order that does not depend on how they were shared among jobs."""
    paths = run.part_paths()
    cells: dict[str, CellResult] = {}
    claims: dict[str, Any] = {}
    for path in paths:
        try:
            part = json.loads(path.read_bytes())
            cells |= {name: CellResult(**values) for name, values in part["cells"].items()}
            claims |= part["claims"]
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise CheckError(f"{path} is damaged. Delete it and run again.") from error
    try:
        return [cells[cell.name] for cell in GRIDS[run.grid].cells()], {name: claims[name] for name in CLAIMS}
    except KeyError as error:
        raise CheckError(f"No part in {paths[0].parent} holds {error}. Delete that folder and run again.") from error
