"""What Calamine does not tell about a workbook.

It reads an error value and a formula without a saved value as blanks, and it sets aside memory for the whole
rectangle of a sheet. So each sheet's XML is gone through first.
"""

import posixpath
import re
from collections.abc import Callable
from functools import lru_cache
from xml.parsers import expat
from zipfile import ZipFile

from twinweight.data.tables import limits

Attributes = dict[str, str]
Place = tuple[int, int]
"""A row and a column, both counted from 1."""


def _parse(
    archive: ZipFile,
    part: str,
    start: Callable[[str, Attributes], None],
    text: Callable[[str], None] | None = None,
) -> None:
    def refuse_doctype(*_: object) -> None:
        raise ValueError("a workbook has no document type")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.CharacterDataHandler = text
    parser.StartDoctypeDeclHandler = refuse_doctype
    with archive.open(_member(archive, part) or part) as stream:
        # In large blocks, since expat goes over an unfinished tag again with each one.
        while block := stream.read(1 << 24):
            parser.Parse(block)
    parser.Parse(b"", True)


def _member(archive: ZipFile, part: str) -> str | None:
    return next((name for name in archive.namelist() if name.replace("\\", "/").lower() == part.lower()), None)


def _elements(archive: ZipFile, part: str, tag: str) -> list[Attributes]:
    found = []

    def start(name: str, attributes: Attributes) -> None:
        if name.rpartition(":")[2] == tag:
            found.append({key.rpartition(":")[2]: value for key, value in attributes.items()})
            limits.COLUMNS.check(len(found))

    _parse(archive, part, start)
    return found


def sheet_parts(archive: ZipFile) -> dict[str, tuple[str, bool]]:
    """For each sheet's name, its part of the archive and whether it is visible."""
    targets = {link["Id"]: link["Target"] for link in _elements(archive, "xl/_rels/workbook.xml.rels", "Relationship")}
    return {
        sheet["name"]: (
            posixpath.normpath(posixpath.join("/xl", targets[sheet["id"]]))[1:],
            sheet.get("state", "visible") == "visible",
        )
        for sheet in _elements(archive, "xl/workbook.xml", "sheet")
    }


def awaits_calculation(archive: ZipFile) -> bool:
    """Whether the workbook says that its formulas' saved values are not to be trusted."""
    return any(
        settings.get("fullCalcOnLoad") in {"1", "true"}
        or settings.get("calcCompleted") in {"0", "false"}
        or (settings.get("calcMode") == "manual" and settings.get("calcOnSave") in {"0", "false"})
        for settings in _elements(archive, "xl/workbook.xml", "calcPr")
    )


def saved_by_excel(archive: ZipFile) -> bool:
    """Excel keeps the order in which it computed the formulas. Libraries, which compute none, have no such list."""
    return "xl/calcChain.xml" in archive.namelist()


def shared_lengths(archive: ZipFile) -> list[int]:
    """The length of each text that cells refer to by number."""
    lengths = [0]

    def start(name: str, attributes: Attributes) -> None:
        if name.rpartition(":")[2] == "si":
            lengths.append(0)
            limits.SHEET_CELLS.check(len(lengths))
        elif "uniqueCount" in attributes:
            limits.SHEET_CELLS.check(int(attributes["uniqueCount"]))

    def text(data: str) -> None:
        lengths[-1] += len(data)

    if _member(archive, "xl/sharedStrings.xml"):
        _parse(archive, "xl/sharedStrings.xml", start, text)
    return lengths[1:]


def _place(reference: str) -> Place:
    letters = reference.rstrip("0123456789")
    return int(reference[len(letters) :]), _column_number(letters)


@lru_cache(maxsize=1 << 14)
def _column_number(letters: str) -> int:
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        raise ValueError(f"{letters} names no column")
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters.upper())))


def _values_at_least(archive: ZipFile, part: str) -> int:
    """A count of closing tags, which finds a sheet too large long before parsing would."""
    with archive.open(_member(archive, part) or part) as stream:
        return sum(block.count(b"</v>") + block.count(b"</is>") for block in iter(lambda: stream.read(1 << 20), b""))


class SheetSurvey:
    def __init__(self, archive: ZipFile, part: str, lengths: list[int]) -> None:
        self.height = self.width = 0
        self.errors: dict[Place, str] = {}
        self.formulas: dict[Place, str | None] = {}
        """The value saved with each formula, or None."""
        self.merged: dict[str, tuple[Place, Place]] = {}
        self._lengths = lengths
        self._row = self._column = self._characters = 0
        self._tag = self._type = ""
        limits.SHEET_CELLS.check(_values_at_least(archive, part))
        self._arrays: dict[Place, Place] = {}
        _parse(archive, part, self._start, self._text)
        # An array formula stands in the first cell of its range, and fills every column of it.
        for (row, left), (_, right) in self._arrays.items():
            self.formulas |= {(row, at): self.formulas[row, left] for at in range(left, min(right, self.width) + 1)}

    def _start(self, name: str, attributes: Attributes) -> None:
        self._tag = tag = name.rpartition(":")[2]
        if tag == "c":
            reference = attributes.get("r")
            self._row, self._column = _place(reference) if reference else (self._row, self._column + 1)
            self._type = attributes.get("t", "")
        elif tag in {"v", "is", "f"}:
            self._fill()
            place = self._row, self._column
            if tag == "f":
                self.formulas[place] = None
                if attributes.get("t") == "array" and "ref" in attributes:
                    self._arrays[place] = _place(attributes["ref"].split(":")[-1])
            elif place in self.formulas and (self._type == "str" or tag == "is"):
                self.formulas[place] = ""
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif tag == "mergeCell":
            corners = attributes["ref"].split(":")
            self.merged[attributes["ref"]] = _place(corners[0]), _place(corners[-1])

    def _fill(self) -> None:
        if self._row < 1 or self._column < 1:
            raise ValueError("a value outside any cell")
        if self._row > self.height or self._column > self.width:
            self.height, self.width = max(self.height, self._row), max(self.width, self._column)
            limits.SHEET_CELLS.check(self.height * self.width)

    def _text(self, data: str) -> None:
        if self._tag not in {"v", "t"} or data.isspace():
            return
        if (self._row, self._column) in self.formulas:
            self.formulas[self._row, self._column] = "text" if self._type == "s" else data.strip()
        if self._type == "e":
            self.errors[self._row, self._column] = data.strip()
        elif self._type == "s":
            self._characters += self._lengths[int(data)]
            limits.WORKBOOK_BYTES.check(self._characters)
