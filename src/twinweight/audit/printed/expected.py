"""What a table must hold, and the rows that several tables share."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from twinweight.audit.printed.agreed import Agreed, Values
from twinweight.audit.printed.text import Text
from twinweight.plan.analysis import Analysis

Line = list[Text]
"""A row's label and its cells. A heading within the table has no cells."""
ANY = Text("{}")
SUMMARY = {"n": "{n}", "Mean (SD)": "{mean} ({sd})", "Median (range)": "{median} ({minimum}, {maximum})"}


@dataclass(frozen=True)
class Expected:
    title: str
    subtitle: Text
    headings: Line
    lines: Callable[[list[list[str]]], Iterable[Line]]
    """Is given the printed rows, for a table whose order is free."""
    notes: Sequence[Text] = ()


def words(text: str) -> Text:
    return Text("{text}", {"text": text})


def line(label: str | Text, template: str, columns: Sequence[Values], needs: str = "") -> Iterator[Line]:
    """A cell is blank where its column lacks the value that it `needs`, and a row of blanks is not printed."""
    cells = [Text(template, values) if values and (not needs or needs in values) else Text() for values in columns]
    if any(cell.template for cell in cells):
        yield [words(label) if isinstance(label, str) else label, *cells]


def summary_lines(columns: Sequence[Values]) -> Iterator[Line]:
    for label, template in SUMMARY.items():
        yield from line(label, template, columns)


def share_line(label: str | Text, agreed: Agreed, analysis: Analysis, counts: Iterable[float]) -> Iterator[Line]:
    sizes = [agreed.at(analysis, "count", arm=arm)["population"] for arm in agreed.arms]
    return line(label, "{n} ({share:%}%)", [{"n": n, "share": n / size} for n, size in zip(counts, sizes, strict=True)])


def arm_headings(agreed: Agreed, analysis: Analysis) -> Line:
    sizes = (agreed.at(analysis, "count", arm=arm) | {"arm": arm} for arm in agreed.arms)
    return [ANY, *(Text("{arm} (N = {population})", size) for size in sizes)]
