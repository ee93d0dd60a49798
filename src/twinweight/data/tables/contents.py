"""What is asked of the reader of a format, and what it hands back."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from twinweight.plan.tables import Format, TableSource

# A column in file order. Each piece is float64, text, or dictionary-encoded text; a null is a missing value.
Pieces = list[pa.Array]
# One whole number a record, in the narrowest type that holds them.
Integers = NDArray[np.integer]


class UnreadableError(Exception):
    """What is wrong with a file and how to mend it. `read_table` puts the file's name in front."""


@dataclass(frozen=True)
class Request:
    path: Path
    source: TableSource
    format: Format
    columns: Collection[str] | None
    fallback_encoding: str = "CP1252"
    """For a file that is not wholly UTF-8, where nothing names an encoding."""

    def wanted(self, names: Sequence[str]) -> list[int]:
        """Where the columns asked for stand among `names`, in any letter case. Unnamed columns are never read."""
        folded = None if self.columns is None else {column.casefold() for column in self.columns}
        return [at for at, name in enumerate(names) if name and (folded is None or name.casefold() in folded)]


@dataclass
class Contents:
    names: Sequence[str]
    records: int
    columns: dict[str, Pieces]
    labels: dict[str, str] = field(default_factory=dict)
    rows: Integers | None = None
    """The line or sheet row of each record. None where records are simply numbered from 1."""
    layout: dict[str, str | int] = field(default_factory=dict)
    decisions: list[str] = field(default_factory=list)
    decimal_in_doubt: bool = False
    """Nothing in the file shows whether 1.234 is a fraction or a thousand."""
    seconds: dict[str, Pieces] = field(default_factory=dict)
    """The stored numbers of SAS's time variables, whose `columns` hold text."""
    warnings: list[str] = field(default_factory=list)
    may_be_undecoded: bool = False
    """U+FFFD in a cell stands for bytes that are no character."""
    encoding_guessed: bool = False
    encoding_doubt: str | None = None


def compact(piece: pa.Array) -> pa.Array:
    """Text that repeats, stored once."""
    if not pa.types.is_string(piece.type):
        return piece
    start = piece[:2000]
    return pc.dictionary_encode(piece) if 2 * len(pc.unique(start)) < len(start) else piece


def joined(parts: Sequence[Integers]) -> Integers:
    return np.concatenate(parts) if parts else np.empty(0, np.intp)
