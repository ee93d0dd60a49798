"""`twinweight bundle`."""

from pathlib import Path
from typing import Annotated

import typer

from twinweight.cli.arguments import StudyArgument
from twinweight.cli.terminal import say


def register(app: typer.Typer) -> None:
    @app.command()
    def bundle(
        study: StudyArgument,
        out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder for the bundle.")],
        results: Annotated[
            Path | None, typer.Option(metavar="DIR", help="The results folder. STUDY/results unless given.")
        ] = None,
    ) -> None:
        """Verify a run, then build its eCTD module 5 folder: data, programs, report and reviewer's guide."""
        from twinweight.audit.folders import Folders
        from twinweight.submission.build import build_bundle

        guide, warnings = build_bundle(Folders.of(study, results), out)
        for warning in warnings:
            say(f"Warning: {warning}")
        say(f"Verified and bundled in {out}")
        say(f"Reviewer's guide: {guide}")
