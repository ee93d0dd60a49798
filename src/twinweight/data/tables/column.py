"""One column's cells, read as text or as numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from twinweight.data.tables import spelling
from twinweight.data.tables.contents import Integers, Pieces, joined
from twinweight.data.tables.spelling import MISSING_MARK, Notation, any_true, blank_out, canonical, fits
from twinweight.stats.arrays import Array, Index, Mask

# Of the distinct bad cells in a piece, so many get a message of their own. Millions would not fit in memory.
_EXPLAINED = 1000


class NumberCells(NamedTuple):
    values: Array
    """A number for each position asked for: NaN where the cell is missing or bad."""
    bad: list[tuple[int, str]]
    """The position of each bad cell, with what is wrong and how to mend it."""


class _Levels(NamedTuple):
    """The distinct cells of a column, and which of them each record holds."""

    codes: Integers
    text: pa.Array
    number: Array


@dataclass
class Column:
    pieces: Pieces
    notation: Notation
    declared_missing: Sequence[str] | None
    untyped: bool
    """The format has no missing value of its own for this column, so a program may have written NA for one."""
    decimal_in_doubt: bool
    witness: Callable[[], str | None]
    """Finds a column that has numbers with the table's decimal mark."""
    read_as_missing: set[str] = field(default_factory=set)
    kept_as_text: set[str] = field(default_factory=set)

    @cached_property
    def text(self) -> pd.Categorical:
        levels = self._levels
        categories = pc.unique(levels.text.drop_null()).sort()
        code = pc.index_in(levels.text, categories).fill_null(-1).to_numpy()
        return pd.Categorical.from_codes(code[levels.codes], pd.Index(pd.array(categories, dtype="str")))

    def is_missing(self) -> Mask:
        return self._spread(self._levels.text.is_null())

    def has_text(self, text: str) -> Mask:
        return self._spread(pc.equal(self._levels.text, self._canonical([text])[0]).fill_null(False))

    def has_number(self, number: float) -> Mask:
        return self._spread(self._levels.number == number)

    def numbers(self, positions: Index) -> NumberCells:
        """Convert the cells at `positions`, one piece at a time, so that little memory is needed."""
        order = None if np.all(positions[:-1] <= positions[1:]) else np.argsort(positions, kind="stable")
        ascending = positions if order is None else positions[order]
        values = np.empty(len(positions))
        bad: list[tuple[int, str]] = []
        start, decided = 0, set(self.read_as_missing)
        for piece in self.pieces:
            first, last = np.searchsorted(ascending, [start, start + len(piece)])
            if first < last:
                here = ascending[first:last]
                slots = slice(first, last) if order is None else order[first:last]
                values[slots], wrong = self._convert(_decoded(piece.take(here - start)))
                bad += [(int(here[at]), why) for at, why in wrong]
            start += len(piece)
        if bad:  # these are not numbers, so nothing was decided about their marks
            self.read_as_missing = decided
        return NumberCells(values, bad)

    def _convert(self, cells: pa.Array) -> NumberCells:
        if pa.types.is_floating(cells.type):
            if self.declared_missing:
                cells = blank_out(cells, self._is_declared(_as_text(cells)))
            values = cells.to_numpy(zero_copy_only=False, writable=True)
            wrong = np.isinf(values)
            shown = _as_text(cells.filter(wrong))
        else:
            cells = self.notation.trimmed(cells)
            plain = self.notation.plain(cells)
            if self.declared_missing:
                cells = blank_out(cells, self._is_declared(canonical(plain)))
            values = self._values(cells, plain)
            unread = pc.and_(cells.is_valid(), pa.array(~np.isfinite(values)))
            if any_true(unread):
                marks = fits(cells, MISSING_MARK)
                self.read_as_missing.update(pc.unique(cells.filter(marks)).to_pylist())
                unread = pc.and_not(unread, marks)
            wrong, shown = np.asarray(unread), cells.filter(unread)
        values[wrong] = np.nan
        distinct = pc.dictionary_encode(shown)
        explained = distinct.dictionary[:_EXPLAINED].to_pylist()
        reasons = [spelling.why_not_a_number(cell, self.notation, self.witness()) for cell in explained]
        reasons += ["The cell is not a number. Correct it."] * (len(distinct.dictionary) - len(reasons))
        codes = distinct.indices.to_pylist()
        return NumberCells(
            values, [(int(at), reasons[code]) for at, code in zip(np.flatnonzero(wrong), codes, strict=True)]
        )

    def _values(self, trimmed: pa.Array, plain: pa.Array) -> Array:
        """The number that each cell spells, or NaN."""
        readable = self.notation.is_number(trimmed)
        if self.decimal_in_doubt:
            readable = pc.and_not(readable, fits(trimmed, spelling.FRACTION_OR_THOUSAND))
        numbers = blank_out(plain, pc.invert(readable)).cast(pa.float64())
        return np.asarray(numbers.to_numpy(zero_copy_only=False, writable=True))

    @cached_property
    def _levels(self) -> _Levels:
        codes, cells = _distinct(self.pieces)
        trimmed = self.notation.trimmed(cells)
        plain = self.notation.plain(trimmed)
        text = canonical(plain)
        is_number = pc.and_not(self.notation.is_number(trimmed), fits(plain, spelling.LEADING_ZERO))
        if self.declared_missing is not None:
            text = blank_out(text, self._is_declared(text))
        elif self.untyped and any_true(marks := fits(text, MISSING_MARK)):
            numeric = any_true(is_number) and not any_true(pc.and_not(text.is_valid(), pc.or_(is_number, marks)))
            (self.read_as_missing if numeric else self.kept_as_text).update(text.filter(marks).to_pylist())
            text = blank_out(text, marks) if numeric else text
        numbers = blank_out(plain, pc.or_(pc.invert(is_number), text.is_null())).cast(pa.float64())
        return _Levels(codes, text, numbers.to_numpy(zero_copy_only=False))

    def _is_declared(self, text: pa.Array) -> pa.Array:
        declared = pc.is_in(text, self._canonical(self.declared_missing or []).drop_null())
        self.read_as_missing.update(pc.unique(text.filter(declared)).to_pylist())
        return declared

    def _canonical(self, texts: Sequence[str]) -> pa.Array:
        """Text from the plan, under the rules for a cell."""
        return canonical(self.notation.plain(pc.utf8_trim(pa.array(texts, pa.string()), spelling.SPACES)))

    def _spread(self, by_level: pa.Array | Mask) -> Mask:
        return np.asarray(by_level, dtype=bool)[self._levels.codes]


def _decoded(piece: pa.Array) -> pa.Array:
    return piece.dictionary_decode() if pa.types.is_dictionary(piece.type) else piece


def _as_text(cells: pa.Array) -> pa.Array:
    if not pa.types.is_floating(cells.type):
        return cells
    numbers = blank_out(cells, pc.is_nan(cells)).to_pylist()
    return pa.array([None if number is None else spelling.number_text(number) for number in numbers], pa.string())


def _distinct(pieces: Pieces) -> tuple[Integers, pa.Array]:
    """A code for each record, and the cells that the codes stand for."""
    if not pieces:
        return joined([]), pa.array([], pa.string())
    encoded = [pc.dictionary_encode(piece) for piece in pieces]
    null = pa.array([None], pa.string())
    cells = pc.dictionary_encode(pa.concat_arrays([null, *(_as_text(e.dictionary) for e in encoded)]), "encode")
    recode = cells.indices.to_numpy().astype(np.min_scalar_type(len(cells.dictionary)))
    codes, start = [], 1
    for piece in encoded:
        # A null gets the code 0, which stands for the null put first.
        codes.append(recode[pc.add(piece.indices, start).fill_null(0).to_numpy()])
        start += len(piece.dictionary)
    return joined(codes), cells.dictionary
