"""`twinweight verify`."""

from typing import Annotated

import typer

from twinweight.cli.arguments import CoresOption, ResultsOption, StudyArgument
from twinweight.cli.terminal import say
from twinweight.errors import CheckError


def register(app: typer.Typer) -> None:
    @app.command()
    def verify(
        study: StudyArgument,
        out: ResultsOption = None,
        digest: Annotated[str | None, typer.Option(help="The digest that `lock` printed, as it was lodged.")] = None,
        recompute: Annotated[
            bool, typer.Option("--recompute", help="Also run the study again in a scratch folder, and compare.")
        ] = False,
        cores: CoresOption = 4,
        restore_line_ends: Annotated[
            bool, typer.Option("--restore-line-ends", help="First undo a conversion of line ends, such as Git's.")
        ] = False,
    ) -> None:
        """Rehash the inputs, results, lock and run log, and name what differs."""
        from twinweight.audit import line_ends, restore, verification
        from twinweight.audit.enforce import changes
        from twinweight.audit.folders import Folders
        from twinweight.pipeline.recompute import recompute as recomputed

        folders = Folders.of(study, out)
        if restore_line_ends:
            for path in restore.restore_line_ends(folders):
                say(f"Restored the line ends of {path}")
            for warning in line_ends.protect(folders.study):
                say(f"Warning: {warning}")
        found = verification.verify(folders, digest)
        # Twins that share a file with outcomes have no file hash until a run's manifest gives them one.
        if found.lock and not found.manifest and not found.problems:
            found.problems += changes(folders, found.lock[-1])
        found.problems += verification.earlier_changes(folders)
        if found.problems:
            raise CheckError(*line_ends.advice_last(found.problems))
        for line in found.confirmed:
            say(line)
        for change in verification.software_changes(found.manifest) if found.manifest else ():
            say(f"Note: {change}")
        if recompute:
            if found.manifest is None:
                raise CheckError("There are no results to recompute. Run the study.")
            say("Running the study again...")
            say(recomputed(folders, found.manifest, cores, say))
        say("Verified.")
