"""`twinweight twins`: train a twin generator, predict with it, and judge anyone's twins."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twinweight.cli.terminal import emit, progress, say, show
from twinweight.cli.twin_options import (
    Read,
    Where,
    check_outputs,
    explaining_table_keys,
    names,
    say_note,
    table_rows,
    twin_source,
)
from twinweight.errors import listing
from twinweight.files import write_whole

if TYPE_CHECKING:
    from twinweight.twins.card import Card
    from twinweight.twins.model import TwinModel

TableFile = Annotated[str, typer.Argument(metavar="TABLE", help="A data file in any format that a plan can name.")]
ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="A file from `twins train`.")]
Id = Annotated[str, typer.Option("--id", metavar="COLUMN", help="The participant identifier.")]
Outcomes = Annotated[list[str], typer.Option("--outcome", metavar="COLUMN", help="An outcome. May repeat.")]
Categorical = Annotated[
    list[str] | None, typer.Option(metavar="A,B", help="Covariates whose numbers are levels. Text needs no naming.")
]
By = Annotated[
    list[str] | None,
    typer.Option(metavar="A,B", help="In a long table, make an outcome of each value, such as a visit."),
]
Seed = Annotated[int, typer.Option(min=0, max=2**31 - 1, help="Fixes the folds and the bootstrap.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print the card's figures as CSV, unrounded.")]


def register(app: typer.Typer) -> None:
    twins = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
    for command in (train, predict, evaluate, card):
        twins.command()(explaining_table_keys(command))
    summary = "Train a twin generator, predict with it, or judge anyone's twins."
    app.add_typer(twins, name="twins", help=summary, short_help=summary)


def train(
    table: TableFile,
    id_column: Id,
    outcomes: Outcomes,
    covariates: Annotated[list[str], typer.Option(metavar="A,B", help="The baseline covariates.")],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The model. Its card goes beside it, as NAME-card.pdf.")],
    categorical: Categorical = None,
    where: Where = None,
    by: By = None,
    read: Read = None,
    seed: Seed = 1,
    pdf: Annotated[bool, typer.Option("--card/--no-card", help="Write the card's PDF.")] = True,
    as_csv: Csv = False,
) -> None:
    """Train and freeze a twin generator on historical controls."""
    from twinweight.twins.read import read_controls

    card_path = out.parent / f"{out.stem}-card.pdf"
    check_outputs([out, card_path] if pdf else [out], [table])
    rows = table_rows(table, id_column, where, read)
    controls = read_controls(rows, outcomes, names(covariates), names(categorical), names(by))

    from twinweight.twins.model import model_bytes
    from twinweight.twins.train import train as trained

    with progress("Training", at_once=True) as advance:
        model = trained(controls, seed, advance)
    replacing = out.exists()
    write_whole(out, model_bytes(model))
    say(f"Wrote {out} (SHA-256 {model.digest}).")
    if replacing and card_path.is_file():
        card_path.unlink()  # it describes the model that was just replaced
    _present(model.card, model, card_path if pdf else None, as_csv)


def predict(
    model_file: ModelFile,
    table: TableFile,
    id_column: Id,
    out: Annotated[Path, typer.Option(metavar="CSV", help="Gets the id, outcome, mean and variance.")],
    where: Where = None,
    read: Read = None,
) -> None:
    """Predict each participant's twin from baseline covariates alone."""
    from twinweight.twins.cells import level_doubts
    from twinweight.twins.fingerprints import match_fingerprints
    from twinweight.twins.model import load_model
    from twinweight.twins.prediction import predict_baseline, predictions_csv, read_baseline

    check_outputs([out], [model_file, table])
    model = load_model(model_file)
    people = table_rows(table, id_column, where, read).read([], optional=model.card.covariates)
    advice = "A covariate has one baseline value. Pick rows with --where."
    baseline = people.agreed(read_baseline(model, people.table, people.positions), advice)
    predictions = predict_baseline(model, baseline, people.ids)
    write_whole(out, predictions_csv(predictions, id_column))
    for decision in people.table.decisions:
        say(f"Note: {decision}")
    for warning in (*people.warnings, *level_doubts(people.table, baseline), *predictions.warnings):
        say_note(f"Warning: {warning}")
    if seen := match_fingerprints(model.fingerprints, people.ids, baseline).participants:
        say(
            f"Warning: The model was trained on {len(seen):,} of these participants ({listing(seen, 3)}). Their twins "
            "know their outcomes: use them neither in a trial's analysis nor to judge the model."
        )
    say(f"Wrote {out}: {len(people.ids):,} participants; outcomes {listing(model.outcomes)}.")


def evaluate(
    table: TableFile,
    id_column: Id,
    outcomes: Outcomes,
    out: Annotated[Path | None, typer.Option(metavar="PDF", help="The card.")] = None,
    mean: Annotated[str | None, typer.Option(metavar="COLUMN", help="The twin's mean. [default: mean]")] = None,
    variance: Annotated[str | None, typer.Option(metavar="COLUMN", help="Its variance. [default: variance]")] = None,
    sd: Annotated[str | None, typer.Option(metavar="COLUMN", help="Its SD, in place of --variance.")] = None,
    draws: Annotated[str | None, typer.Option(metavar="COLUMN", help="One draw a row, in place of both.")] = None,
    twins: Annotated[str | None, typer.Option(metavar="TABLE", help="The twins, if in a file of their own.")] = None,
    covariates: Annotated[list[str] | None, typer.Option(metavar="A,B", help="Relate the twins to these.")] = None,
    categorical: Categorical = None,
    where: Where = None,
    by: By = None,
    read: Read = None,
    twins_where: Where = None,
    twins_read: Read = None,
    seed: Seed = 1,
    as_csv: Csv = False,
) -> None:
    """Make the card for anyone's twins, from controls that their generator never saw."""
    from dataclasses import replace

    from twinweight.twins import evaluation
    from twinweight.twins.read import read_controls

    check_outputs([out] if out else [], [table, twins or table])
    rows = table_rows(table, id_column, where, read)
    twin_rows, columns = twin_source(rows, twins, twins_where, twins_read, (mean, variance, sd, draws), "--sd")
    controls = read_controls(rows, outcomes, names(covariates), names(categorical), names(by))
    own = len(controls.decisions)
    predicted, controls = evaluation.read_twins(twin_rows, columns, controls, apart=bool(twins))
    if twins:
        from twinweight.files import sha256
        from twinweight.twins.cells import in_words

        kept = "".join(f", where {condition}" for condition in in_words(twin_rows.where))
        origin = f"The twins are from {Path(twins).name} (SHA-256 {sha256(Path(twins))}){kept}."
        controls = replace(controls, decisions=(*controls.decisions[:own], origin, *controls.decisions[own:]))
    _present(evaluation.evaluate(controls, predicted, seed), None, out, as_csv)


def card(
    model_file: ModelFile,
    out: Annotated[Path | None, typer.Option(metavar="PDF", help="The card.")] = None,
    as_csv: Csv = False,
) -> None:
    """Check a model's file, and show or write the card that it holds."""
    from twinweight.twins.model import load_model

    check_outputs([out] if out else [], [model_file])
    model = load_model(model_file)
    say(f"{model_file} is intact (SHA-256 {model.digest}).")
    _present(model.card, model, out, as_csv)


def _present(figures: "Card", model: "TwinModel | None", pdf: Path | None, as_csv: bool) -> None:
    from twinweight.twins.card_text import card_csv, card_summary

    for note in figures.notes:
        say_note(note)
    if as_csv:
        emit(card_csv(figures))
    else:
        show(card_summary(figures))
    if pdf:
        from twinweight.twins.card_pdf import card_pdf

        write_whole(pdf, card_pdf(figures, model))
        say(f"Wrote {pdf}.")
