"""`twinweight design`: sample size, power or detectable effect."""

import time
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twinweight.cli.terminal import emit, progress, say, show
from twinweight.errors import InputError
from twinweight.files import write_whole

if TYPE_CHECKING:
    from twinweight.analysis.design_estimates import Estimated
    from twinweight.design import Assumptions

_QUIET_SECONDS = 2


def register(app: typer.Typer) -> None:
    app.command()(design)


def _option(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text)


def design(
    context: typer.Context,
    effect: Annotated[float | None, _option("Treatment minus control, in the outcome's units.")] = None,
    power: Annotated[float | None, _option("The power wanted, such as 0.8.")] = None,
    n_total: Annotated[int | None, _option("Participants randomized, in both arms together.")] = None,
    sd: Annotated[float | None, _option("The outcome's standard deviation.")] = None,
    correlation: Annotated[float | None, _option("Of the outcome with the twin's mean. Adds PROCOVA.")] = None,
    gamma1: Annotated[float | None, _option("Slope of the log error variance on the twin's log variance.")] = None,
    log_variance_sd: Annotated[float | None, _option("SD of the twin's log variance. Goes with --gamma1.")] = None,
    variance_reduction: Annotated[float | None, _option("What weighting removes, in place of --gamma1.")] = None,
    alpha: Annotated[float, _option("The level of the test; with one side, that side's.")] = 0.05,
    alternative: Annotated[str, _option("two_sided, lower or higher.")] = "two_sided",
    margin: Annotated[float, _option("Treatment minus control under the null hypothesis.")] = 0.0,
    allocation: Annotated[float, _option("Treated participants for each control.")] = 1.0,
    dropout: Annotated[float, _option("The share who will have no outcome.")] = 0.0,
    standard_error: Annotated[str, _option("The analysis's: model, HC0, HC1, HC2 or HC3.")] = "HC1",
    correction: Annotated[str, _option("For a small sample: t, guenther_schouten or none.")] = "t",
    sd_factor: Annotated[float, _option("Caution: multiply the SD by this, 1 or more.")] = 1.0,
    correlation_factor: Annotated[float, _option("Caution: multiply the correlation by this, 0 to 1.")] = 1.0,
    reduction_factor: Annotated[float, _option("Caution: multiply what weighting removes by this, 0 to 1.")] = 1.0,
    size_by: Annotated[str, _option("formula or simulation.")] = "formula",
    check: Annotated[bool, _option("Simulate each design's power and Type I error.", "--check")] = False,
    psi_squared: Annotated[float, _option("For simulation: variance of the log variance that twins miss.")] = 0.0,
    trials: Annotated[int, _option("Trials behind each simulated figure.")] = 10_000,
    seed: Annotated[int, _option("For simulation and the bootstrap.")] = 1,
    csv: Annotated[bool, _option("Print unrounded CSV, a row a method.", "--csv")] = False,
    out: Annotated[Path | None, _option("Write the design PDF here. Implies --check.")] = None,
) -> None:
    """Find a trial's size, power or detectable effect, for each analysis.

    Give two of --effect, --power and --n-total. Describe the outcome and the twins by numbers (--sd, --correlation,
    --gamma1, --log-variance-sd), by --controls with their twins, or by a frozen --model.
    """
    from twinweight.analysis.design_simulation import MonteCarlo
    from twinweight.analysis.design_trial import Question, design_trial
    from twinweight.design import Caution, Protocol
    from twinweight.report.design_text import design_csv, design_summary, design_warnings

    given, problems = context.params, list[str]()

    def gather(build: Any, *arguments: Any) -> Any:
        """Build from the options named as its fields, keeping any problems so that all are told at once."""
        try:
            return build(*arguments) if arguments else build(**{f.name: given[f.name] for f in fields(build)})
        except InputError as error:
            problems.extend(error.problems)

    question, protocol, caution, monte_carlo = map(gather, (Question, Protocol, Caution, MonteCarlo))
    inputs = gather(_inputs, given)
    if out and (out.suffix.lower() != ".pdf" or out.is_dir()):
        problems.append(f"--out is {out}. Give the name of a file that ends in .pdf.")
    if problems:
        raise InputError(*problems)

    quiet_until = time.monotonic() + _QUIET_SECONDS
    with progress("Methods simulated") as advance:
        result = design_trial(
            inputs,
            question,
            protocol=protocol,
            caution=caution,
            size_by=given["size_by"],
            monte_carlo=monte_carlo if check or out or size_by == "simulation" else None,
            progress=lambda done, total: advance(done, total) if time.monotonic() > quiet_until else None,
        )
    if out:
        from twinweight.report.design import design_pdf

        write_whole(out, design_pdf(result))
        say(f"Wrote {out}")
    if csv:
        emit(design_csv(result))
    else:
        show(design_summary(result))
    for warning in design_warnings(result):
        say(f"Warning: {warning}")


def _inputs(given: dict[str, Any]) -> "Assumptions | Estimated":
    from twinweight.design import Assumptions

    if given["sd"] is None:
        raise InputError("Give --sd, the outcome's standard deviation; or --controls or --model to estimate it from.")
    return Assumptions(**{field.name: given[field.name] for field in fields(Assumptions)})
