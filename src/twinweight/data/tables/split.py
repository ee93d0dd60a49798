"""Splitting delimited text into rows and cells, strictly enough that a stray quote cannot swallow a record."""

import re
from collections.abc import Iterator

from twinweight.data.tables import limits
from twinweight.data.tables.contents import UnreadableError
from twinweight.data.tables.header import Line


class Splitter:
    """Splits one run of whole lines after another. A row whose quote is still open is kept in `rest`."""

    def __init__(self, separator: str, line: int = 1) -> None:
        self.separator = separator
        self.line = line
        self.rest = ""
        space = "[ \u00a0]*+" if separator == "\t" else "[ \t\u00a0]*+"
        quoted = f'{space}"((?:[^"]++|"")*+)'
        self._cell = re.compile(f'(?:{quoted}"{space}|(?!{space}")([^{separator}\n]*+))([{separator}\n])')
        self._open_cell = re.compile(rf"{quoted}\Z")

    def rows(self, lines: str) -> Iterator[Line]:
        text, start, self.rest = self.rest + lines, 0, ""
        while start < len(text):
            end = text.index("\n", start) + 1
            if text.find('"', start, end) < 0:
                cells = text[start : end - 1].split(self.separator)
            elif split := self._quoted_row(text, start):
                cells, end = split
            else:
                self.rest = text[start:]
                limits.ROW_LENGTH.check(len(self.rest))
                return
            limits.ROW_LENGTH.check(end - start)
            row = Line(self.line, cells)
            self.line += text.count("\n", start, end)
            start = end
            yield row

    def finish(self) -> None:
        if self.rest:
            raise UnreadableError(
                f"row {self.line} opens a quote that is never closed. Close it, or copy the file again if it is cut."
            )

    def _quoted_row(self, text: str, at: int) -> tuple[list[str], int] | None:
        cells = []
        while cell := self._cell.match(text, at):
            quoted, bare, after = cell.groups()
            cells.append(bare if quoted is None else quoted.replace('""', '"'))
            at = cell.end()
            if after == "\n":
                return cells, at
        if self._open_cell.match(text, at):
            return None
        raise UnreadableError(
            f"row {self.line} has a quote that does not close at the end of cell {len(cells) + 1}. "
            'Put the whole cell in quotes, and write a quote inside it as "".'
        )


def whole_lines(blocks: Iterator[str]) -> Iterator[str]:
    """The same text, cut only at line ends."""
    rest = ""
    for block in blocks:
        if "\0" in block:
            raise UnreadableError(
                "the file holds zero bytes, so it is damaged or is not text. "
                "Export it again or, if it is UTF-16, set encoding: UTF-16 for this table."
            )
        lines, end, rest = (rest + block).rpartition("\n")
        limits.ROW_LENGTH.check(len(rest))
        if end:
            yield lines + end
    # Some Windows programs end a file with Ctrl-Z.
    if rest := rest.removesuffix("\x1a"):
        yield rest + "\n"
