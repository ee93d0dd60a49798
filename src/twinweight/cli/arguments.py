"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

StudyArgument = Annotated[Path, typer.Argument(metavar="STUDY", help="The folder that holds sap.yaml.")]
ResultsOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="The results folder. STUDY/results unless given.")
]
CoresOption = Annotated[int, typer.Option(min=1, help="How many stages may run at once. It changes no result.")]
