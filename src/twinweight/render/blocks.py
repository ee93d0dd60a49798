"""What a report is made of. The PDF, the RTF and the terminal all print these same tables."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import ClassVar, TypeVar

from twinweight.render.numbers import count

V = TypeVar("V")
_SHORT_TABLE, _SHORT_GROUP = 15, 12
_LONGEST_COMPARISON = 19
"""The rows of one arm in an efficacy table, which must not part from the heading that names the arm."""


@dataclass(frozen=True)
class Heading:
    key: str
    heading: str
    width: float = 1
    """Relative to the other columns."""


@dataclass(frozen=True)
class Row:
    """Cells are held by their column's key, never by position. A row without cells spans the table."""

    label: str
    cells: Mapping[str, str] | None = None
    indent: int = 0

    @property
    def is_heading(self) -> bool:
        return self.cells is None and not self.indent


@dataclass(frozen=True)
class Display:
    kind: ClassVar[str] = "table"
    title: str
    subtitle: str
    columns: tuple[Heading, ...]
    rows: tuple[Row, ...]
    notes: tuple[str, ...] = ()
    stub: str = ""
    """The heading of the row labels."""
    stub_share: float = 0.34
    prose: bool = False
    """The cells are sentences, not numbers."""
    efficacy: bool = False
    """The table goes into the RTF too."""
    most_columns: int = 4
    """Beside the row labels. More would not fit a portrait page at 9 points."""

    def cells(self, row: Row) -> list[str]:
        return [] if row.cells is None else [row.cells.get(column.key, "") for column in self.columns]

    def shares(self) -> list[float]:
        """Of the table's width: the row labels', then each column's."""
        unit = (1 - self.stub_share) / sum(column.width for column in self.columns)
        return [self.stub_share, *(unit * column.width for column in self.columns)]

    def joined_rows(self) -> set[int]:
        """The rows after which a page may not end: a short table stays whole, and so does a short group of rows."""
        if self.prose:
            return set()
        if len(self.rows) <= _SHORT_TABLE:
            return set(range(len(self.rows) - 1))
        starts = [number for number, row in enumerate(self.rows) if not number or row.is_heading]
        short = _LONGEST_COMPARISON if self.efficacy else _SHORT_GROUP
        lines = [1 + row.label.count("\n") for row in self.rows]
        return {
            number
            for start, end in pairwise([*starts, len(self.rows)])
            for number in range(start, end - 1)
            if sum(lines[start:end]) <= short or number < start + 2 or number == end - 2
        }

    def panels(self) -> Iterator["Display"]:
        """The table itself, or its columns spread evenly over as many tables as they need."""
        parts = -(-len(self.columns) // self.most_columns)
        edges = [-(-part * len(self.columns) // parts) for part in range(parts + 1)]
        for part, (start, end) in enumerate(pairwise(edges)):
            title = f"{self.title} (part {part + 1} of {parts})" if parts > 1 else self.title
            yield replace(self, title=title, columns=self.columns[start:end])


@dataclass(frozen=True)
class Figure:
    kind: ClassVar[str] = "figure"
    name: str
    """Its drawings are `name.1`, `name.2` and so on."""
    caption: str


@dataclass(frozen=True)
class Paragraph:
    kind: ClassVar[str] = "paragraph"
    text: str
    lead: str = ""
    """Bold words before the text."""
    style: str = ""
    """A class of the style sheet."""
    digest: str = ""
    """A hash, printed whole on a line of its own."""


@dataclass(frozen=True)
class Template:
    """A part that is written in `reports/`."""

    kind: ClassVar[str] = "template"
    name: str
    subject: object = None
    figure: str = ""
    """The name of its drawings, if it has any."""


Block = Display | Figure | Paragraph | Template


@dataclass(frozen=True)
class Chapter:
    title: str
    blocks: tuple[Block, ...]
    level: int = 1
    number: str = ""


def arm_columns(sizes: Mapping[str, int], arms: Iterable[str]) -> tuple[Heading, ...]:
    return tuple(Heading(arm, f"{arm}\n(N = {count(sizes[arm])})") for arm in arms)


def keyed_row(label: str, values: Mapping[str, V], show: Callable[[V], str], indent: int = 1) -> Row:
    return Row(label, {key: show(value) for key, value in values.items()}, indent)


def warning(text: str) -> Paragraph:
    return Paragraph(text, "Warning.", "warning")


def chapter(title: str, blocks: Iterable[Block], level: int = 1) -> Chapter:
    parts = (part for block in blocks for part in (block.panels() if isinstance(block, Display) else [block]))
    return Chapter(title, tuple(parts), level)


def numbered(chapters: Iterable[Chapter]) -> Iterator[Chapter]:
    seen: Counter[str] = Counter()

    def titled(block: Block) -> Block:
        seen[block.kind] += 1
        if isinstance(block, Display):
            return replace(block, title=f"Table {seen[block.kind]}. {block.title}")
        if isinstance(block, Figure):
            return replace(block, caption=f"Figure {seen[block.kind]}. {block.caption}")
        return block

    major = minor = 0
    for part in chapters:
        major, minor = (major + 1, 0) if part.level == 1 else (major, minor + 1)
        number = f"{major}.{minor}" if minor else str(major)
        yield replace(part, number=number, blocks=tuple(map(titled, part.blocks)))
