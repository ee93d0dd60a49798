"""Plain text: lists in words, and rows as columns for a terminal."""

from collections.abc import Iterable, Sequence


def listed(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def aligned(rows: Sequence[Sequence[str]], indent: str = "") -> list[str]:
    """Labels to the left and cells to the right. A row without cells is a heading, and sets no width."""
    widths = [max(map(len, column)) for column in zip(*(row for row in rows if row[1:]), strict=True)]
    return [
        (indent + "  ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])).rstrip()
        for label, *cells in rows
    ]
