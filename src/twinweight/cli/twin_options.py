"""The options that `twins` and `design` share: lists, filters, a table's keys, and where to write."""

import csv
import os
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twinweight.cli.terminal import say
from twinweight.errors import InputError, listing

if TYPE_CHECKING:
    from twinweight.twins.evaluation import TwinColumns
    from twinweight.twins.read import Rows

_KEYS = "Here a table's key is given as --read KEY=VALUE, such as --read missing=-99 or --read missing.SEX=NA."

Where = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN=A,B", help="Keep rows with one of these values; none means blank. May repeat."),
]
Read = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=VALUE", help="A table key of the plan, such as sheet=Data or missing=-99. May repeat."),
]


def check_outputs(outputs: Sequence[Path], inputs: Sequence[str | Path]) -> None:
    """Before any work, so that none is lost."""
    for path in outputs:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is a folder or a device. Give --out the name of a file.")
        if any(path.exists() and Path(name).exists() and path.samefile(name) for name in inputs):
            raise InputError(f"{path}: writing here would replace an input. Give --out another name.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InputError(f"{path}: {folder} is not a folder that you can write to. Give --out another place.")


def _split(text: str) -> list[str]:
    """Items between commas. One that holds a comma goes in double quotes, as in CSV."""
    try:
        return [item.strip() for item in next(csv.reader([text], skipinitialspace=True, strict=True))]
    except csv.Error:
        raise InputError(f"{text}: this list has a line break or an unclosed double quote. Correct it.") from None


def names(options: Sequence[str] | None) -> list[str]:
    found = [name for option in options or () for name in _split(option) or [""]]
    if "" in found:
        raise InputError(f'The list "{",".join(options or ())}" has an empty name. Write it as A,B.')
    return found


def _pairs(options: Sequence[str] | None, form: str) -> list[tuple[str, str]]:
    parts = [option.partition("=") for option in options or ()]
    if malformed := ["".join(part) for part in parts if not (part[0].strip() and part[1])]:
        raise InputError(f"{listing(malformed)} lacks a name or an equals sign. Write {form}.")
    return [(key.strip(), value) for key, _, value in parts]


def table_rows(path: str, id_column: str, where: Sequence[str] | None, read: Sequence[str] | None) -> "Rows":
    from pydantic import ValidationError

    from twinweight.plan.tables import TableSource
    from twinweight.twins.read import Rows

    keys: dict[str, Any] = {}
    by_column = {}
    known = [key for key in TableSource.model_fields if key != "path"]
    for key, value in _pairs(read, "--read KEY=VALUE"):
        if key in keys or key.removeprefix("missing.") in by_column:
            raise InputError(f"--read gives {key} twice. Give it once.")
        if key.startswith("missing."):
            by_column[key.removeprefix("missing.")] = _split(value)
        elif key not in known:
            raise InputError(f'--read: "{key}" is not a key of a table. The keys are {listing(known)}.')
        elif key == "missing":
            keys[key] = _split(value)
        elif key == "header_row" and value.isdecimal():
            keys[key] = int(value[:9])
        else:
            keys[key] = "\t" if key == "separator" and value in ("tab", r"\t") else value
    if by_column and keys.setdefault("missing", by_column) is not by_column:
        raise InputError("--read: give missing for all columns, or missing.COLUMN for some, but not both.")
    try:
        source = TableSource(path=path, **keys)
    except ValidationError as error:
        found = ((" ".join(map(str, e["loc"][:1])), e["msg"].removeprefix("Value error, ")) for e in error.errors())
        raise InputError(
            *(f"{'TABLE' if key == 'path' else f'--read {key}'.strip()}: {why}." for key, why in found)
        ) from None
    filters = [
        (column, tuple(value or None for value in _split(values) or [""]))
        for column, values in _pairs(where, "--where COLUMN=A,B")
    ]
    return Rows(source, id_column, filters)


def twin_source(
    controls: "Rows",
    path: str | None,
    where: Sequence[str] | None,
    read: Sequence[str] | None,
    named: tuple[str | None, str | None, str | None, str | None],
    sd_flag: str,
) -> tuple["Rows", "TwinColumns"]:
    """Where the twins of `controls` are. `named` gives their mean, variance, SD and draws, as the options name them."""
    from twinweight.twins.evaluation import TwinColumns

    mean, variance, sd, draws = named
    if (sd and variance) or (draws and (mean or variance or sd)):
        raise InputError(f"Give --mean with --variance, or --mean with {sd_flag}, or --draws alone.")
    if not path and (where or read):
        raise InputError("--twins-where and --twins-read are for the file that --twins names. Add --twins.")
    rows = table_rows(path, controls.id_column, where, read) if path else controls
    if draws:
        return rows, TwinColumns(draws=draws)
    return rows, TwinColumns(mean or "mean", None if sd else variance or "variance", sd)


def say_note(note: str) -> None:
    """Print a note of a card or a design. The readers word their advice for a plan."""
    from twinweight.twins.card import WARNING

    if not note.startswith(WARNING):
        say(f"Note: {note}")
    else:
        say(f"{note} {_KEYS}" if "this table" in note else note)


def explaining_table_keys(command: Callable[..., None]) -> Callable[..., None]:
    """The readers' advice is worded for a plan, which these commands do not have."""

    @wraps(command)
    def run(**options: Any) -> None:
        try:
            command(**options)
        except InputError as error:
            if "this table" not in str(error):
                raise
            raise InputError(*error.problems, _KEYS) from None

    return run
