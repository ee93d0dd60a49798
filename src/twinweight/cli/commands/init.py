"""`twinweight init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from twinweight.cli.terminal import say
from twinweight.errors import InputError


def register(app: typer.Typer) -> None:
    @app.command()
    def init(
        folder: Annotated[
            Path | None,
            typer.Argument(metavar="DIR", help="The new study. With --from, the current folder unless given."),
        ] = None,
        adam: Annotated[
            Path | None, typer.Option("--from", metavar="DIR", help="Draft the plan from this folder of ADaM files.")
        ] = None,
    ) -> None:
        """Write a study that runs as it is, or draft a plan from ADaM files. Nothing is overwritten."""
        from twinweight.pipeline.init import start_example, start_from_adam

        if adam is not None:
            study = folder or Path()
            for note in start_from_adam(study, adam):
                say(note)
            say(
                f"Drafted {study / 'sap.yaml'}. Fill in each <choose>, then: twinweight check {shlex.quote(str(study))}"
            )
        elif folder is None:
            raise InputError("Name the folder of the new study: twinweight init DIR")
        else:
            start_example(folder)
            say(f"Wrote a synthetic example study. Run it with: cd {shlex.quote(str(folder))} && snakemake --cores 4")
