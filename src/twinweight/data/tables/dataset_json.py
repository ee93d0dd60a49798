"""CDISC Dataset-JSON 1.1, as one object or as lines, read a row at a time."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from twinweight.data.tables import limits
from twinweight.data.tables.contents import Contents, Pieces, Request, UnreadableError, compact
from twinweight.data.tables.spelling import SPACES, Notation
from twinweight.data.tables.streams import TextFile, open_text
from twinweight.errors import counted

_BATCH_ROWS = 20_000
_NOT_SPACE = re.compile(r"[^ \t\n]")
# Numbers stay text until their column's type is known, so that a long integer keeps its digits.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


class _Scanner:
    """JSON values and punctuation from a stream of text."""

    def __init__(self, file: TextFile) -> None:
        self._blocks = file.blocks()
        self._text, self._at, self._line = "", 0, 1

    def peek(self) -> str:
        """The next character that is not a space, or "" at the end."""
        while not (found := _NOT_SPACE.search(self._text, self._at)):
            self._at = len(self._text)
            if not self._extend():
                return ""
        self._at = found.start()
        return found[0]

    def take(self, expected: str) -> str:
        found = self.peek()
        if not found or found not in expected:
            raise self._malformed(self._at)
        self._at += 1
        return found

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                at_the_end = error.pos + 20 > len(self._text) or error.msg.startswith("Unterminated string")
                if not (at_the_end and self._extend()):
                    raise self._malformed(error.pos) from None
            except RecursionError:
                raise self._malformed(self._at) from None
            else:
                # A number near the end of the text may go on in the next block, as "1e+" does.
                if end + 2 < len(self._text) or not self._extend():
                    self._at = end
                    return value

    def items(self, brackets: str) -> Iterator[None]:
        """Stop before each item of an array or object, for the caller to read it."""
        self.take(brackets[0])
        if self.peek() == brackets[1]:
            self.take(brackets[1])
            return
        yield
        while self.take("," + brackets[1]) == ",":
            yield

    def _extend(self) -> bool:
        if (block := next(self._blocks, None)) is None:
            return False
        limits.JSON_VALUE_LENGTH.check(len(self._text) - self._at)
        self._line += self._text.count("\n", 0, self._at)
        self._text, self._at = self._text[self._at :] + block, 0
        return True

    def _malformed(self, at: int) -> UnreadableError:
        line = self._line + self._text.count("\n", 0, at)
        return UnreadableError(f"the JSON is cut short or malformed in line {line}. Export or copy the file again.")


def _rows(file: TextFile, attributes: dict[str, Any]) -> Iterator[Any]:
    """Each row, from `rows` or from the lines after the object. `attributes` gets the two others that matter."""
    scanner, seen = _Scanner(file), set[str]()
    if scanner.peek() != "{":
        raise _not_dataset_json()
    for _ in scanner.items("{}"):
        key = scanner.value()
        scanner.take(":")
        if not isinstance(key, str) or key in seen or len(seen) > 1000:
            raise _not_dataset_json()
        seen.add(key)
        if key == "rows":
            for _ in scanner.items("[]"):
                yield scanner.value()
        elif key in {"columns", "records"}:
            attributes[key] = scanner.value()
        else:
            scanner.value()
    while scanner.peek():
        yield scanner.value()


def _not_dataset_json() -> UnreadableError:
    return UnreadableError(
        'this JSON is not Dataset-JSON 1.1: one object with "records", "columns" that each have a "name", and rows. '
        "Export it as version 1.1, or as SAS transport or CSV."
    )


def _description(file: TextFile) -> tuple[list[dict[str, Any]], int]:
    """The columns and the number of records, which as a rule come before the rows but need not."""
    attributes: dict[str, Any] = {}
    for count, _ in enumerate(_rows(file, attributes), 1):
        limits.ROWS.check(count)
        if len(attributes) == 2:
            break
    columns, records = attributes.get("columns"), attributes.get("records")
    if not isinstance(columns, list) or not isinstance(records, str) or not re.fullmatch("[0-9]{1,18}", records):
        raise _not_dataset_json()
    limits.COLUMNS.check(len(columns))
    limits.ROWS.check(int(records))
    if not columns or not all(isinstance(column, dict) and isinstance(column.get("name"), str) for column in columns):
        raise _not_dataset_json()
    return columns, int(records)


def read(request: Request) -> Contents:
    file = open_text(request)
    described, records = _description(file)
    names = [_printable(column["name"]) for column in described]
    wanted = request.wanted(names)
    limits.CELLS.check(records * len(wanted))
    columns: dict[int, Pieces] = {at: [] for at in wanted}
    cells = _wanted_cells(_rows(file, {}), len(names), wanted, records)
    while batch := list(islice(cells, _BATCH_ROWS)):
        for (at, pieces), values in zip(columns.items(), zip(*batch, strict=True), strict=True):
            pieces.append(_piece(values, names[at], described[at].get("dataType")))
    labels = [column.get("label") for column in described]
    return Contents(
        names,
        records,
        {names[at]: pieces for at, pieces in columns.items()},
        {name: _printable(label) for name, label in zip(names, labels, strict=True) if isinstance(label, str)},
        layout={"encoding": file.encoding},
        decisions=file.decisions,
        may_be_undecoded=file.lenient,
        encoding_guessed=file.guessed,
    )


def _printable(text: str) -> str:
    return text.encode(errors="replace").decode().strip(SPACES)


def _wanted_cells(rows: Iterator[Any], width: int, wanted: list[int], records: int) -> Iterator[list[Any]]:
    count = 0
    for count, row in enumerate(islice(rows, records + 1), 1):
        if not isinstance(row, list) or len(row) != width:
            raise UnreadableError(f"row {count} is not a list of {counted(width, 'value')}. Export the file again.")
        yield [row[at] for at in wanted]
    if count != records:
        held = "more" if count > records else f"{count:,}"
        raise UnreadableError(
            f'"records" says {records:,}, but the file holds {held}: it is cut short or was edited. Export it again.'
        )


def _piece(values: tuple[Any, ...], name: str, data_type: object) -> pa.Array:
    try:
        cells = pa.array([str(value).lower() if isinstance(value, bool) else value for value in values], pa.string())
    except (pa.ArrowException, UnicodeError):
        raise UnreadableError(
            f'column "{name}" holds a list, an object or broken Unicode in place of a value. Export the file again.'
        ) from None
    if data_type in ("float", "double", "decimal"):
        # A decimal is a string, in which the standard lets commas group thousands.
        notation = Notation(thousands="," if data_type == "decimal" else None)
        cells = notation.plain(notation.trimmed(cells))
        if pc.all(pc.or_(notation.is_number(cells), cells.is_null())).as_py():
            return cells.cast(pa.float64())
    return compact(cells)
