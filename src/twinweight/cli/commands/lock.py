"""`twinweight lock` and `twinweight freeze-cross-checks`."""

from typing import Annotated

import typer

from twinweight.cli.arguments import StudyArgument
from twinweight.cli.terminal import say, show


def register(app: typer.Typer) -> None:
    @app.command()
    def lock(
        study: StudyArgument,
        amend: Annotated[
            str | None,
            typer.Option(metavar="REASON", help="Replace the locked plan, twins or scripts, for this reason."),
        ] = None,
    ) -> None:
        """Freeze the plan, the twins and the cross-checks before unblinding, and print a digest to lodge."""
        from twinweight.audit import line_ends
        from twinweight.audit.enforce import lock_study
        from twinweight.audit.folders import Folders
        from twinweight.pipeline.check import lock_warnings
        from twinweight.pipeline.run import command_line
        from twinweight.plan.read import load_plan

        folders = Folders.of(study)
        version = lock_study(folders, amend, command_line())
        for warning in (*line_ends.protect(folders.study), *lock_warnings(load_plan(folders.study), folders.study)):
            say(f"Warning: {warning}")
        if version.results_existed:
            say("The study had been run or analysed before this version was locked. The report will say so.")
        say(f"Version {version.number} is locked. Its digest proves that only once you lodge it with someone else.")
        show(version.digest)

    @app.command("freeze-cross-checks")
    def freeze_cross_checks() -> None:
        """Join this installation's cross-check scripts from their parts and record their hashes, after a change."""
        from twinweight.audit.scripts import freeze

        for name, digest in freeze().items():
            show(f"{digest}  validation/{name}")
