"""`twinweight check`."""

from dataclasses import replace
from typing import Annotated

import typer

from twinweight.cli.arguments import StudyArgument
from twinweight.cli.terminal import show


def register(app: typer.Typer) -> None:
    @app.command()
    def check(
        study: StudyArgument,
        blind: Annotated[bool, typer.Option("--blind", help="Do not read the arm, even if it is there.")] = False,
        no_outcomes: Annotated[
            bool, typer.Option("--no-outcomes", help="Check baseline data and twins alone, before outcomes exist.")
        ] = False,
    ) -> None:
        """Validate the plan and the data and print the participant flow. It compares no arms and writes nothing."""
        from twinweight.audit.enforce import hold_to_lock
        from twinweight.audit.folders import Folders
        from twinweight.data.assembly import Access
        from twinweight.pipeline.check import check_scripts, flow_lines, inspect_study
        from twinweight.plan.read import load_plan

        folders, access = Folders.of(study), Access(arms=not blind, outcomes=not no_outcomes)
        plan = load_plan(folders.study)
        data, reason = inspect_study(plan, folders.study, access)
        for line in flow_lines(plan, data, access):
            show(line)
        hold_to_lock(folders)
        for warning in check_scripts(plan, folders, replace(access, arms=not data.blind)):
            show(f"Warning: {warning}")
        unread = f" The arms were not checked, {reason}." * bool(reason) + " No outcome was read." * no_outcomes
        show(f"\nNo problem was found in the plan or the data.{unread}")
