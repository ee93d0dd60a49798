"""CSV and TSV. Arrow parses each regular block of lines, and `Splitter` parses and judges the others."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from twinweight.data.tables import limits
from twinweight.data.tables.contents import (
    Contents,
    Integers,
    Pieces,
    Request,
    UnreadableError,
    compact,
    joined,
)
from twinweight.data.tables.dialect import SEPARATORS, Dialect, find_dialect
from twinweight.data.tables.header import Line, skipped_rows
from twinweight.data.tables.spelling import SPACES, any_true, decimal_votes, fits
from twinweight.data.tables.split import Splitter, whole_lines
from twinweight.data.tables.streams import BLOCK, open_text
from twinweight.errors import counted

_POINT_OR_THOUSAND, _UNDER_A_THOUSAND = r"^ *[+-]?[1-9][0-9]{0,2}\.[0-9]{3} *$", r"^ *[+-]?[0-9]{1,3} *$"


class _Block(NamedTuple):
    rows: Integers
    columns: list[pa.Array]
    empty_rows: int


def read(request: Request) -> Contents:
    file = open_text(request)
    runs = whole_lines(file.blocks())
    start = next(runs, "")
    if len(start) < BLOCK:
        start += next(runs, "")
    dialect = find_dialect(start, request)
    wanted = request.wanted(dialect.names)
    limits.CELLS.check(file.lines * len(wanted))
    columns: list[Pieces] = [[] for _ in wanted]
    rows, empty_rows = [], 0
    for block in _blocks(chain([start], runs), dialect, wanted):
        rows.append(block.rows)
        empty_rows += block.empty_rows
        for pieces, piece in zip(columns, block.columns, strict=True):
            pieces.append(compact(piece))
    decimal = _decimal_mark(request, dialect, columns)
    decisions = file.decisions + skipped_rows(dialect.header_row, empty_rows)
    if dialect.separator != ",":
        decisions.append(f"Cells are separated by {SEPARATORS[dialect.separator]}.")
    if decimal == ",":
        decisions.append("Numbers were read with a decimal comma.")
    warnings = []
    in_doubt = decimal is None and dialect.separator == ";"
    if decimal is None and dialect.separator not in ",;":
        pointed = [pieces for pieces in columns if _holds(pieces, _POINT_OR_THOUSAND)]
        # 987 beside 1.131 is how a spreadsheet groups whole numbers; a fixed three decimals would give 987.000.
        in_doubt = any(_holds(pieces, _UNDER_A_THOUSAND) for pieces in pointed)
        if pointed and not in_doubt:
            decisions.append("Numbers such as 1.234 were read as fractions, though no cell shows that they are.")
            warnings.append(f'{decisions[-1]} Set decimal: "." or thousands: "." for this table.')
    if unnamed := dialect.names.count(""):
        decisions.append(f"{counted(unnamed, 'column')} without a name, such as row names, went unread.")
    if any(len(row.cells) > len(dialect.names) for row in dialect.sample):
        decisions.append("Separators after the last column were ignored.")
    if not file.last_line_ends:
        decisions.append("The last row has no line end, as in a file that is cut short. It was read as it stands.")
    return Contents(
        dialect.names,
        sum(map(len, rows)),
        {dialect.names[at]: pieces for at, pieces in zip(wanted, columns, strict=True)},
        rows=joined(rows),
        layout={
            "encoding": file.encoding,
            "separator": dialect.separator,
            "decimal": decimal or ".",
            "header_row": dialect.header_row,
        },
        decisions=decisions,
        decimal_in_doubt=in_doubt,
        warnings=warnings,
        may_be_undecoded=file.lenient,
        encoding_guessed=file.guessed,
    )


def _holds(pieces: Pieces, pattern: str) -> bool:
    return any(any_true(fits(getattr(piece, "dictionary", piece), pattern)) for piece in pieces)


def _blocks(runs: Iterator[str], dialect: Dialect, wanted: list[int]) -> Iterator[_Block]:
    # The lines above the header are dropped unsplit, since a "sep=" line need not be well formed.
    *_, start = next(runs).split("\n", dialect.header_row - 1)
    splitter = Splitter(dialect.separator, dialect.header_row)
    next(splitter.rows(start))
    *_, start = start.split("\n", splitter.line - dialect.header_row)
    for lines in chain([start], runs):
        if not splitter.rest and (block := _regular_block(lines, splitter.line, dialect, wanted)):
            splitter.line += len(block.rows)
            yield block
        else:
            yield _irregular_block(splitter.rows(lines), dialect, wanted)
    splitter.finish()


def _regular_block(lines: str, first: int, dialect: Dialect, wanted: list[int]) -> _Block | None:
    """The block, if each line is a record of the same width with textbook quoting. Otherwise None."""
    separator, named = dialect.separator, len(dialect.names)
    width = len(dialect.sample[0].cells) if dialect.sample else named
    if not named <= width <= limits.COLUMNS.most or lines.startswith("\ufeff") or _has_long_line(lines):
        return None
    textbook = f'^(?:(?:"(?:[^"\n]|"")*"|[^"{separator}\n]*)[{separator}\n])*$'
    if '"' in lines and not any_true(fits(pa.array([lines]), textbook)):
        return None
    data = lines.encode()
    telling = wanted or [named - 1]
    included = [str(at) for at in [*telling, *range(named, width)]]
    try:
        parsed = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(column_names=list(map(str, range(width))), use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(include_columns=included, column_types=dict.fromkeys(included, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    columns = [column.combine_chunks() for column in parsed.columns]
    if not all(_blank(column).all() for column in columns[len(telling) :]):
        return None
    maybe_empty = np.ones(len(parsed), bool)
    for column in columns[: len(telling)]:
        maybe_empty &= _blank(column)
        if not maybe_empty.any():
            return _Block(np.arange(first, first + len(parsed), dtype=np.int32), columns[: len(wanted)], 0)
    return None


def _has_long_line(lines: str) -> bool:
    """Whether a line may be past the limit: such a line covers one of these stretches whole."""
    half = limits.ROW_LENGTH.most // 2
    return any(lines.find("\n", at, at + half) < 0 for at in range(0, len(lines), half))


def _blank(cells: pa.Array) -> np.ndarray:
    return np.asarray(pc.equal(pc.utf8_trim(cells, SPACES), ""))


def _irregular_block(rows: Iterator[Line], dialect: Dialect, wanted: list[int]) -> _Block:
    named = len(dialect.names)
    numbers, records, empty_rows = [], [], 0
    for row in rows:
        if not (extent := row.extent):
            empty_rows += 1
        elif extent > named or len(row.cells) < named:
            raise _wrong_width(row, dialect)
        else:
            numbers.append(row.number)
            records.append(row.cells)
    columns = [pa.array([cells[at] for cells in records], pa.string()) for at in wanted]
    return _Block(np.array(numbers, np.int32), columns, empty_rows)


def _wrong_width(row: Line, dialect: Dialect) -> UnreadableError:
    named = len(dialect.names)
    remedy = (
        f"Put quotes round cells that hold {SEPARATORS[dialect.separator]}, and give every column a name."
        if len(row.cells) > named
        else "Complete the row, or remove it if it is a note. If the file is cut short, copy it again."
    )
    return UnreadableError(
        f"row {row.number} has {counted(len(row.cells), 'cell')}, but the header in row {dialect.header_row} has "
        f"{named:,}. {remedy} If that is not the header, set header_row or separator for this table."
    )


def _decimal_mark(request: Request, dialect: Dialect, columns: list[Pieces]) -> str | None:
    """The mark that the plan gives, or that most of the telling cells have. None where no cell tells."""
    if declared := request.source.declared_decimal:
        return declared
    points, commas = decimal_votes(pa.array([cell for row in dialect.sample for cell in row.cells], pa.string()))
    for piece in chain.from_iterable(columns if dialect.separator != "," else []):
        if points or commas:
            break
        points, commas = decimal_votes(piece.dictionary if pa.types.is_dictionary(piece.type) else piece)
    return None if points == commas else "." if points > commas else ","
