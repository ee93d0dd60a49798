"""`twinweight check`."""

from typing import Annotated

import typer

from twinweight.cli.arguments import StudyArgument
from twinweight.cli.terminal import show


def register(app: typer.Typer) -> None:
    @app.command()
    def check(
        study: StudyArgument,
        blind: Annotated[bool, typer.Option("--blind", help="Do not read the arm, even if it is there.")] = False,
    ) -> None:
        """Validate the plan and the data and print the participant flow. It compares no arms and writes nothing."""
        from twinweight.audit.folders import study_folder
        from twinweight.pipeline.inspection import flow_lines, inspect_study
        from twinweight.plan.reading import load_plan

        folder = study_folder(study)
        plan = load_plan(folder)
        data, reason = inspect_study(plan, folder, blind)
        for line in flow_lines(plan, data):
            show(line)
        arms = f" The arms were not checked, {reason}." if reason else ""
        show(f"\nNo problem was found in the plan or the data.{arms}")
