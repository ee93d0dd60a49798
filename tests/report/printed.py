"""Reads tables back from a finished PDF, by where its text stands, and from an RTF file, by its control words."""

import io
import re
from bisect import bisect
from dataclasses import dataclass, field
from itertools import accumulate

from pypdf import PdfReader, Transformation
from pypdf.generic import ContentStream, NameObject

LEFT, WIDTH = 72, 468
_ROW_STEP = 11.3
"""Points. The lines of one cell are closer than this, and rows are further apart."""


@dataclass
class Printed:
    title: str
    """With the subtitle."""
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)


def squeezed(text):
    """Without white space, which a line break can add or take."""
    return "".join(text.split())


def lines_of(page):
    """Each line of text in the page's body, in the order of drawing, with its left end and baseline."""
    content, found, drawn_at = ContentStream(page["/Contents"], page.pdf, "bytes"), [], []

    def note_place(operator, _operands, page_matrix, text_matrix):
        if operator == b"TJ":
            drawn_at[:] = Transformation(page_matrix).apply_on(text_matrix[4:])

    def note_text(text, *_):
        if text.strip() and 48 < drawn_at[1] < 740:
            found.append((*drawn_at, text.strip()))

    restart = [([], b"ET"), ([], b"BT")]  # or pypdf would join a row's cells
    own_text = (one for one in content.operations if one[1] != b"Do")  # forms hold only figures' labels
    content.operations = [step for one in own_text for step in [*restart * (one[1] == b"Tm"), one]]
    page[NameObject("/Contents")] = content
    page.extract_text(visitor_operand_before=note_place, visitor_text=note_text)
    return found


def _joined(pieces):
    tables = {}
    for number, piece in pieces:
        table = tables.setdefault(number, Printed(piece.title, piece.header))
        assert (table.title, table.header) == (piece.title, piece.header), "a continued table repeats its head"
        table.rows += piece.rows
    return tables


def pdf_tables(pdf, shares):
    """By number. `shares` gives each table's column widths, and nothing of what they hold."""
    pieces = []
    for page in PdfReader(io.BytesIO(pdf)).pages:
        for number, title, body in _pieces(lines_of(page)):
            header, *rows = _rows(body, [LEFT + WIDTH * share for share in accumulate(shares[number])])
            pieces.append((number, Printed(title, header, rows)))
    return _joined(pieces)


def _pieces(lines):
    """Cells start within the margin, so the next line at the margin, or a figure further up, ends a table."""
    pieces, inside, top = [], False, 0
    for x, y, text in lines:
        at_margin = x < LEFT + 1
        if at_margin and (match := re.match(r"Table (\d+)\. ", text)):
            pieces.append([int(match[1]), squeezed(text), []])
            inside, top = True, y
        elif inside and not at_margin and y < top:
            pieces[-1][2].append((x, y, text))
        elif inside and not pieces[-1][2]:
            pieces[-1][1] += squeezed(text)
        else:
            inside = False
    return pieces


def _rows(lines, edges):
    rows, last_column, last_y = [], 0, 0
    for x, y, text in lines:
        column = bisect(edges, x)
        if not rows or (column == 0 and (last_column > 0 or last_y - y > _ROW_STEP)):
            rows.append([""] * len(edges))
        rows[-1][column] += squeezed(text)
        last_column, last_y = column, y
    return rows


def rtf_tables(rtf):
    """By number."""
    pieces, table, text, row = [], None, "", []
    body = rtf.decode("ascii").replace("\n", "")
    for word, value, symbol, plain in re.findall(r"\\([a-z]+)(-?\d+)?[ ?]?|\\(.)|([^\\{}]+)", body):
        text += chr(int(value) % 65536) if word == "u" else symbol + plain
        if word not in ("par", "cell", "row"):
            continue
        done, text = text.encode("utf-16", "surrogatepass").decode("utf-16"), ""
        if word == "cell":
            row.append(squeezed(done))
        elif word == "row" and table.header:
            table.rows.append(row + [""] * (len(table.header) - len(row)))
        elif word == "row":
            table.header = row
        elif match := re.match(r"Table (\d+)\. ", done):
            pieces.append((int(match[1]), table := Printed(squeezed(done))))
        elif table and not table.header:
            table.title += squeezed(done)
        row = row if word == "cell" else []
    return _joined(pieces)
