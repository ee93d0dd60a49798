"""`twinweight operating`: the planned analysis's Type I error and power, before unblinding."""

from pathlib import Path
from typing import Annotated

import typer

from twinweight.cli.terminal import emit, progress, say, show
from twinweight.errors import InputError
from twinweight.files import sha256, write_whole


def register(app: typer.Typer) -> None:
    app.command()(operating)


def operating(
    study: Annotated[Path, typer.Argument(help="The folder that holds sap.yaml.")],
    csv: Annotated[bool, typer.Option("--csv", help="Print unrounded CSV.")] = False,
    pdf: Annotated[Path | None, typer.Option(help="Write the tables and power curves to this PDF.")] = None,
) -> None:
    """Simulate the planned analysis on the study's own twins.

    Follows the plan's operating_characteristics. Reads no outcome and no arm, so it runs before either exists.
    """
    from twinweight.analysis.validate import BASELINE_ONLY, validate_study
    from twinweight.audit.folders import study_folder
    from twinweight.operating.simulate import planned_section, simulate_study
    from twinweight.operating.text import operating_csv, operating_summary
    from twinweight.plan import PLAN_FILE
    from twinweight.plan.read import load_plan

    if pdf and (pdf.suffix.lower() != ".pdf" or pdf.is_dir()):
        raise InputError(f"--pdf is {pdf}. Give the name of a file that ends in .pdf.")
    folder = study_folder(study)
    plan, digest = load_plan(folder), sha256(folder / PLAN_FILE)
    analysis = plan.analysis(planned_section(plan).analysis)
    data = validate_study(plan, folder, BASELINE_ONLY, [analysis])
    baseline = data.sets[analysis.id]
    with progress("Trials simulated") as advance:
        results = simulate_study(plan, baseline, advance)
    if pdf:
        from twinweight.operating.pdf import operating_pdf

        write_whole(pdf, operating_pdf(results, plan.study, digest, (*data.warnings, *baseline.warnings)))
        say(f"Wrote {pdf}")
    if csv:
        emit(operating_csv(results))
        for note in results.notes:
            say(note)
    else:
        show(operating_summary(results))
    for warning in (*data.warnings, *baseline.warnings, *results.warnings):
        say(f"Warning: {warning}")
