"""`twinweight run`."""

import typer

from twinweight.cli.arguments import CoresOption, ResultsOption, StudyArgument
from twinweight.cli.terminal import say


def register(app: typer.Typer) -> None:
    @app.command()
    def run(study: StudyArgument, out: ResultsOption = None, cores: CoresOption = 4) -> None:
        """Run the workflow on a study, from its files to a cross-checked report."""
        from twinweight.audit.folders import Folders
        from twinweight.pipeline.launch import run_study

        run_study(Folders.of(study, out), cores, say)
