"""A table of the plan: its file, and the keys that settle what the file leaves ambiguous."""

import codecs
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from twinweight.plan.base import Section, Text, Whole

Format = Literal["csv", "xlsx", "xpt", "sas7bdat", "json", "ndjson", "dsjc", "parquet"]

_PORTABLE_ENCODING = re.compile(
    r"UTF-8|UTF-(16|32)(LE|BE)?|ASCII|ISO-8859-\d+|CP(125\d|437|85[02]|866|874|932|949|950)"
    r"|SHIFT_JIS|EUC-(JP|KR)|GBK|GB2312|GB18030|BIG5|KOI8-[RU]|MACINTOSH"
)
_SAS_ENCODINGS = {"wlatin1": "cp1252", "wlatin2": "cp1250", "wcyrillic": "cp1251"}
_RESPELLINGS = {"-SIG": "", "-LE": "LE", "-BE": "BE", "ISO8859": "ISO-8859", "EUC_": "EUC-", "MAC-ROMAN": "MACINTOSH"}


def _portable_encoding(name: str) -> str:
    """The spelling of an encoding that Python and iconv both know."""
    try:
        portable = codecs.lookup(_SAS_ENCODINGS.get(name.lower(), name)).name.upper()
    except (LookupError, ValueError):
        portable = ""
    for python, iconv in _RESPELLINGS.items():
        portable = portable.replace(python, iconv)
    if not _PORTABLE_ENCODING.fullmatch(portable):
        raise ValueError(f'"{name}" is not a known encoding. Write one such as UTF-8, UTF-16, CP1252 or SHIFT_JIS')
    return portable


class TableSource(Section):
    """A file to read. In the plan, a bare path stands for `{path: ...}`."""

    path: Text
    """The file, relative to the plan."""
    format: Format | None = None
    """The file's format, where its name says another. `csv` stands for all delimited text."""
    encoding: Annotated[Text, AfterValidator(_portable_encoding)] | None = None
    """The text encoding of a CSV, SAS or Dataset-JSON file, such as UTF-8, CP1250 or SHIFT_JIS."""
    separator: Literal[",", ";", "\t", "|"] | None = None
    """What stands between the cells of delimited text."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of numbers that are written as text."""
    thousands: Literal[",", ".", " ", "'"] | None = None
    """The mark between groups of three digits. Without it, grouped digits are an error."""
    header_row: Annotated[Whole, Field(ge=1, le=1000)] | None = None
    """The line of a CSV file, or the row of a sheet, that holds the column names. The first is 1."""
    header_case: Literal["any", "exact"] = "any"
    """`exact` tells apart column names that differ only in letter case."""
    sheet: Text | None = None
    """The name of the sheet to read from a workbook."""
    missing: tuple[Text, ...] | dict[Text, tuple[Text, ...]] | None = None
    """The spellings that mean missing: one list for all columns, or a list a column. `[]` keeps NA as text."""

    @model_validator(mode="after")
    def _marks_differ(self) -> Self:
        if self.decimal and self.decimal == self.thousands:
            raise ValueError("decimal and thousands are the same mark. Change one of them")
        return self

    @property
    def declared_decimal(self) -> str | None:
        """The decimal mark, where `decimal` gives it or `thousands` leaves only one."""
        return self.decimal or {",": ".", ".": ","}.get(self.thousands or "")
