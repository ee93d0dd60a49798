"""`twinweight design`: sample size, power or detectable effect."""

from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twinweight.cli.terminal import emit, progress, say, show
from twinweight.cli.twin_options import (
    Read,
    Where,
    check_outputs,
    explaining_table_keys,
    say_note,
    table_rows,
    twin_source,
)
from twinweight.errors import InputError
from twinweight.files import write_whole

if TYPE_CHECKING:
    from twinweight.design import Assumptions
    from twinweight.design.controls import Estimated

_OPTIONS_OF_SOURCE = {
    "sd": ("correlation", "gamma1", "log_variance_sd", "variance_reduction"),
    "controls": (
        *("id", "outcome", "mean", "variance", "twin_sd", "draws"),
        *("where", "read", "twins", "twins_where", "twins_read"),
    ),
    "model": ("outcome",),
}


def register(app: typer.Typer) -> None:
    app.command()(explaining_table_keys(design))


def _option(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar)


def _column(text: str, *names: str) -> Any:
    return _option(text, *names, metavar="COLUMN")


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
    controls: Annotated[str | None, _option("Held-out controls to estimate from.", metavar="TABLE")] = None,
    id: Annotated[str | None, _column("Their identifier.", "--id")] = None,
    outcome: Annotated[str | None, _column("Their outcome, or one of the model's outcomes.")] = None,
    mean: Annotated[str | None, _column("The twin's mean. [default: mean]")] = None,
    variance: Annotated[str | None, _column("The twin's variance. [default: variance]")] = None,
    twin_sd: Annotated[str | None, _column("The twin's SD, in place of --variance.")] = None,
    draws: Annotated[str | None, _column("One draw of the twin a row, in place of both.")] = None,
    where: Where = None,
    read: Read = None,
    twins: Annotated[str | None, _option("The controls' twins, if in a file of their own.", metavar="TABLE")] = None,
    twins_where: Where = None,
    twins_read: Read = None,
    model: Annotated[Path | None, _option("A model from `twins train`, for its out-of-sample figures.")] = None,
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
    from twinweight.design import Caution, Protocol
    from twinweight.design.answer import Question, design_trial
    from twinweight.design.simulated import MonteCarlo
    from twinweight.design.text import design_csv, design_summary, design_warnings

    given, problems = context.params, list[str]()

    def gather(build: Any, *arguments: Any) -> Any:
        """Build from the options named as its fields, keeping any problems so that all are told at once."""
        try:
            return build(*arguments) if arguments else build(**{f.name: given[f.name] for f in fields(build)})
        except InputError as error:
            problems.extend(error.problems)

    question, protocol, caution, monte_carlo = map(gather, (Question, Protocol, Caution, MonteCarlo))
    inputs = gather(_inputs, given, monte_carlo.seed if monte_carlo else 1)
    if out and out.suffix.lower() != ".pdf":
        problems.append(f"--out is {out}. Give the name of a file that ends in .pdf.")
    elif out:
        gather(check_outputs, [out], [path for path in (controls, twins, model) if path])
    if problems:
        raise InputError(*problems)

    with progress("Methods simulated") as advance:
        result = design_trial(
            inputs,
            question,
            protocol=protocol,
            caution=caution,
            size_by=given["size_by"],
            monte_carlo=monte_carlo if check or out or size_by == "simulation" else None,
            progress=advance,
        )
    if out:
        from twinweight.design.pdf import design_pdf

        write_whole(out, design_pdf(result))
        say(f"Wrote {out}")
    if csv:
        emit(design_csv(result))
    else:
        show(design_summary(result))
    for note in result.estimated.notes if result.estimated else ():
        say_note(note)
    for warning in design_warnings(result):
        say(f"Warning: {warning}")


def _inputs(given: dict[str, Any], seed: int) -> "Assumptions | Estimated":
    from twinweight.design import Assumptions
    from twinweight.design.controls import from_model

    source = _source(given)
    if source == "sd":
        return Assumptions(**{field.name: given[field.name] for field in fields(Assumptions)})
    if source == "model":
        from twinweight.twins.model import load_model

        estimated = from_model(load_model(Path(given["model"])), given["outcome"])
    else:
        estimated = _from_controls(given, seed)
    return replace(estimated, assumptions=replace(estimated.assumptions, psi_squared=given["psi_squared"]))


def _source(given: dict[str, Any]) -> str:
    """The one option that says where the inputs come from. Another source's options are refused, not ignored."""
    present = {name for name, value in given.items() if value not in (None, (), [])}
    sources = [name for name in _OPTIONS_OF_SOURCE if name in present]
    if len(sources) != 1:
        raise InputError(
            "Give exactly one of --sd, the outcome's standard deviation; --controls, a table to estimate it from; and "
            "--model. (A column of the twins' SDs goes in --twin-sd.)"
        )
    others = present & set().union(*_OPTIONS_OF_SOURCE.values()) - set(_OPTIONS_OF_SOURCE[sources[0]])
    if others:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in sorted(others))
        raise InputError(f"{flags} cannot be used with --{sources[0]}. Leave out one or the other.")
    return sources[0]


def _from_controls(given: dict[str, Any], seed: int) -> "Estimated":
    from twinweight.design.controls import from_table

    if not (given["id"] and given["outcome"]):
        raise InputError("--controls needs --id and --outcome, each the name of a column.")
    rows = table_rows(given["controls"], given["id"], given["where"], given["read"])
    named = (given["mean"], given["variance"], given["twin_sd"], given["draws"])
    twin_rows, columns = twin_source(
        rows, given["twins"], given["twins_where"], given["twins_read"], named, "--twin-sd"
    )
    return from_table(rows, given["outcome"], twin_rows, columns, seed=seed)
