"""The tables and paragraphs of the finished documents, as text."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from html.parser import HTMLParser

from twinweight.audit.printed.text import plain

_RTF_TOKEN = re.compile(r"\\([a-z]+)(-?\d+)?(?:(?<=\d)\?| )?|\\([\\{}])|([^\\{}\n]+)")
_NOT_A_FIGURE = re.compile(r"[^0-9.<>-]")
_MARGIN = 48
"""Points. A page's head and foot lie nearer its edge than this."""


@dataclass
class PrintedTable:
    title: str
    subtitle: str
    rows: list[list[str]] = field(default_factory=list)
    """The headings first. Each row starts with its label."""
    notes: str = ""


@dataclass
class PrintedParagraph:
    style: str
    lead: str
    text: str


class Page(HTMLParser):
    """The report as it went to the typesetter."""

    def __init__(self) -> None:
        super().__init__()
        self.tables: list[PrintedTable] = []
        self.paragraphs: list[PrintedParagraph] = []
        self.passages: list[str] = []
        """In order, texts that the PDF must hold unbroken."""
        self._text, self._lead, self._style, self._inside, self._after_table = "", "", "", False, False
        self._cells: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        style = dict(attrs).get("class") or ""
        if tag == "table":
            self._inside = "study" in style.split()
        elif tag == "tr":
            self._cells = []
        elif tag in ("p", "td", "th"):
            self._text, self._lead, self._style = "", "", style

    def handle_data(self, data: str) -> None:
        self._text += data

    def handle_endtag(self, tag: str) -> None:
        if tag == "b" and not self._lead:
            self._lead, self._text = plain(self._text), ""
        elif tag == "p":
            self._paragraph(PrintedParagraph(self._style, self._lead, plain(self._text)))
        elif tag == "table":
            self._inside, self._after_table = False, self._inside
        elif self._inside and tag in ("td", "th") and self._style == "title":
            self.tables.append(PrintedTable(self._lead, plain(self._text)))
        elif self._inside and tag in ("td", "th"):
            self._cells.append(plain(self._text))
        elif self._inside and tag == "tr" and self._cells:
            self.tables[-1].rows.append(self._cells)
            if all(cell.isascii() and len(cell) < 60 for cell in self._cells[1:]):  # prose may run over a page's end
                self.passages.append(" ".join(self._cells[1:]))

    def _paragraph(self, paragraph: PrintedParagraph) -> None:
        if self._after_table and paragraph.style == "note":
            self.tables[-1].notes = paragraph.text
        self._after_table = False
        self.paragraphs.append(paragraph)
        backwards = any(unicodedata.bidirectional(letter) in ("R", "AL", "AN") for letter in set(paragraph.text))
        if paragraph.style == "answer" and not backwards:
            self.passages.append(paragraph.text)


def read_html(html: str) -> Page:
    page = Page()
    page.feed(html)
    page.close()
    return page


def not_typeset(page: Page, pdf: bytes) -> Iterator[str]:
    """Whether the PDF shows the page's numbers, in their order. Letters may share a glyph, so are left out."""
    import pypdfium2

    with pypdfium2.PdfDocument(pdf) as document:
        sheets = [
            sheet.get_textpage().get_text_bounded(0, _MARGIN, sheet.get_width(), sheet.get_height() - _MARGIN)
            for sheet in document
        ]
    # PDFium marks a hyphen that ends a line.
    figures, position = _NOT_A_FIGURE.sub("", re.sub("[\x02\ufffe]", "-", "".join(sheets))), 0
    for passage in page.passages:
        wanted = _NOT_A_FIGURE.sub("", passage)
        if (start := figures.find(wanted, position)) < 0:
            yield f'as typeset: the numbers of "{passage}" are not there.'
            return
        position = start + len(wanted)


def read_rtf(content: bytes) -> list[PrintedTable]:
    """Each page has a title, a subtitle, rows and notes."""
    tables: list[PrintedTable] = []
    paragraphs: list[str] = []
    cells: list[str] = []
    text, in_table = "", False
    for word, number, escaped, literal in _RTF_TOKEN.findall(content.decode("ascii")):
        text += chr(int(number) % 65536) if word == "u" else " " if word == "line" else escaped + literal
        if word in ("cell", "par"):
            ended, text = plain(text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")), ""
            (cells if word == "cell" else paragraphs).append(ended)
            if word == "par" and in_table:
                tables[-1].notes, in_table = ended, False
        elif word == "row":
            if not in_table:
                tables.append(PrintedTable(paragraphs[-2], paragraphs[-1]))
            tables[-1].rows.append(cells)
            cells, in_table = [], True
    return tables
