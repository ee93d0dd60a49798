"""`twinweight analyze`."""

from typing import Annotated

import typer

from twinweight.cli.arguments import StudyArgument
from twinweight.cli.terminal import emit, say, show
from twinweight.progress import heartbeat


def register(app: typer.Typer) -> None:
    @app.command()
    def analyze(
        study: StudyArgument,
        csv: Annotated[bool, typer.Option("--csv", help="Print estimates.csv, unrounded.")] = False,
    ) -> None:
        """Validate and fit in one process, with no cross-check and no report."""
        from twinweight.analysis.table import estimates_csv
        from twinweight.audit.folders import Folders
        from twinweight.pipeline.analyze import analyze_study
        from twinweight.report.text import estimates_text

        with heartbeat(say, "Fitting"):
            plan, results = analyze_study(Folders.of(study), say)
        if not csv:
            show(estimates_text(plan, results))
            return
        for warning in results.warnings:
            say(f"Warning: {warning}")
        for result in results.analyses:
            for warning in result.warnings:
                say(f"Warning, {result.id}: {warning}")
        emit(estimates_csv(results))
