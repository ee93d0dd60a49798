"""`twinweight qualify`."""

import traceback
from pathlib import Path
from typing import Annotated

import typer

from twinweight.cli.terminal import say
from twinweight.errors import CheckError, TwinweightError


def register(app: typer.Typer) -> None:
    @app.command()
    def qualify(
        out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the report. Nothing in it is replaced.")],
    ) -> None:
        """Check this installation, run a case for each requirement, and write a validation report."""
        try:
            from twinweight.qualification.qualify import qualify as qualified

            found = qualified(out, say)
        except (TwinweightError, OSError):
            raise
        except Exception as error:
            place = getattr(error, "filename", None) or traceback.extract_tb(error.__traceback__)[-1].filename
            raise CheckError(
                f"{place}: {type(error).__name__}: {error}",
                "The qualification itself cannot run, so the installation is damaged. Install twinweight again.",
            ) from error
        for gap in found.gaps:
            say(f"Not run, {gap}")
        if found.failures:
            raise CheckError(*found.failures, "The qualification FAILED.")
        passed = sum(outcome.verdict == "passed" for outcome in found.outcomes)
        if found.gaps:
            left = len(found.outcomes) - passed
            say(f"Incomplete: {passed} cases passed, none failed, and {left} did not run.")
            return
        say(f"Passed: all {passed} cases, for {len(found.specification.requirements)} requirements.")
