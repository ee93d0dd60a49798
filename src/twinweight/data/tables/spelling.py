"""How cells spell numbers, missing values and canonical text. Every function works on a whole array."""

import re
from dataclasses import dataclass
from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc

from twinweight.lookalikes import loosely, unusual

SPACES = " \t\r\n\u00a0"
MISSING_MARK = r"^(NA|NaN|nan|\.[A-Z_]?)$"
NUMBER = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"
LEADING_ZERO = r"^[+-]?0[0-9]"
FRACTION_OR_THOUSAND = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"

_ESCAPED_FORMULA = r"^'('*[=+\-@\t\r\n])"
_ZERO_FRACTION = r"^(-?(?:0|[1-9][0-9]*))\.0+$"
_R_EXPONENT = r"^-?[1-9](\.[0-9]+)?e\+(0[0-9]|1[0-4])$"
_BOOLEAN = r"^(TRUE|True|FALSE|False)$"


def fits(cells: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(cells, pattern).fill_null(False)


def any_true(mask: pa.Array) -> bool:
    return bool(pc.any(mask).as_py())


def blank_out(cells: pa.Array, mask: pa.Array) -> pa.Array:
    return pc.if_else(mask, pa.scalar(None, cells.type), cells) if any_true(mask) else cells


def number_text(number: float) -> str:
    """The shortest text that gives the number back; a whole number has no point."""
    return str(int(number)) if number.is_integer() and abs(number) < 1e16 else repr(number)


def unescaped(name: str) -> str:
    name = name.strip(SPACES)
    return re.sub(_ESCAPED_FORMULA, r"\1", name).strip(SPACES) if name.startswith("'") else name


@dataclass(frozen=True)
class Notation:
    """How one table writes its cells."""

    decimal: str = "."
    thousands: str | None = None
    escapes_formulas: bool = False
    has_keys: bool = True
    """The format takes the keys decimal and thousands."""

    def trimmed(self, cells: pa.Array) -> pa.Array:
        """Cells without surrounding spaces or our own apostrophe. A blank becomes null."""
        cells = pc.utf8_trim(cells, SPACES)
        if self.escapes_formulas and any_true(pc.starts_with(cells, "'")):
            cells = pc.utf8_trim(pc.replace_substring_regex(cells, _ESCAPED_FORMULA, r"\1"), SPACES)
        return blank_out(cells, pc.equal(cells, ""))

    def is_number(self, cells: pa.Array) -> pa.Array:
        whole = "[0-9]+"
        if self.thousands:
            whole = f"([0-9]+|[1-9][0-9]{{0,2}}([{self._group_marks}][0-9]{{3}})+)"
        return fits(cells, rf"^[+-]?({whole}([{self.decimal}][0-9]*)?|[{self.decimal}][0-9]+)([eE][+-]?[0-9]+)?$")

    def plain(self, cells: pa.Array) -> pa.Array:
        """Trimmed cells, with each number rewritten to have a decimal point and no grouping."""
        if self.decimal == "." and not self.thousands:
            return cells
        numbers = pc.replace_substring_regex(cells, f"[{self._group_marks}]", "") if self.thousands else cells
        return pc.if_else(self.is_number(cells), pc.replace_substring(numbers, self.decimal, "."), cells)

    @property
    def _group_marks(self) -> str | None:
        return " \u00a0\u202f" if self.thousands == " " else self.thousands


def canonical(plain: pa.Array) -> pa.Array:
    """One text for the ways in which programs write the same whole number or truth value."""
    text = pc.replace_substring_regex(plain, _ZERO_FRACTION, r"\1")
    if any_true(exponents := fits(text, _R_EXPONENT)):
        digits = [_whole_digits(cell) for cell in text.filter(exponents).to_pylist()]
        text = pc.replace_with_mask(text, exponents, pa.array(digits, pa.string()))
    return pc.if_else(fits(text, _BOOLEAN), pc.ascii_lower(text), text)


def _whole_digits(cell: str) -> str:
    number = Decimal(cell)
    return str(int(number)) if number == int(number) else cell


def decimal_votes(cells: pa.Array) -> tuple[int, int]:
    """How many cells can only be a number with a decimal point, and how many with a decimal comma."""
    cells = pc.utf8_trim(cells, SPACES)
    cells = cells.filter(fits(cells, r"^[+-]?[0-9]*[.,][0-9]+([eE][+-]?[0-9]+)?$"))
    cells = cells.filter(pc.invert(fits(cells, FRACTION_OR_THOUSAND)))
    commas = len(cells.filter(pc.match_substring(cells, ",")))
    return len(cells) - commas, commas


def why_not_a_number(cell: str, notation: Notation, witness: str | None) -> str:
    """What is wrong with a cell that should be a number, and how to mend it.

    `witness` is a column of the file that has numbers with the table's decimal mark.
    """
    shown = f'"{cell[:80]}"'
    if not notation.has_keys and re.fullmatch(r"[+-]?[0-9.]*[,' \u00a0\u202f][0-9.,' \u00a0\u202f]*[0-9]", cell):
        return f"{shown} is text with a comma or grouped digits. Store the column as numbers."
    if re.fullmatch(FRACTION_OR_THOUSAND, cell):
        mark = cell[-4]
        return (
            f"{shown} is ambiguous: its mark may be a decimal mark or may group thousands. "
            f'Set decimal: "{mark}" or thousands: "{mark}" for this table.'
        )
    if grouped := re.fullmatch(r"[+-]?[1-9][0-9]{0,2}([,.' \u00a0\u202f])[0-9]{3}(\1[0-9]{3})*([.,][0-9]+)?", cell):
        mark = " " if grouped[1].isspace() else grouped[1]
        return f'{shown} has grouped digits. Set thousands: "{mark}" for this table, or remove the grouping.'
    if (odd := unusual(cell)) and re.fullmatch(r"([+-]?[0-9.,']*[0-9](e[+-]?[0-9]+)?)?", loosely(cell)):
        return f"{shown} is not a number: it has {odd}. Write it with plain digits and - as its minus."
    if re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(T.+)?|-?[0-9]+:[0-9]{2}(:[0-9.]+)?", cell):
        return (
            f"{shown} is a date or a time, not a number. Store the column as days or seconds, "
            "without a date or time format."
        )
    other = "," if notation.decimal == "." else "."
    if re.fullmatch(rf"[+-]?[0-9]*[{other}][0-9]+([eE][+-]?[0-9]+)?", cell):
        if witness:
            return (
                f'{shown} has the decimal mark "{other}", but column "{witness}" has numbers with '
                f'"{notation.decimal}". A file has one decimal mark: write all its numbers with the same.'
            )
        return (
            f'{shown} is not a number where the decimal mark is "{notation.decimal}". '
            f'Correct it, or set decimal: "{other}" for this table.'
        )
    if re.fullmatch(NUMBER, cell.replace(",", ".")) or cell.lstrip("+-").lower() in {"inf", "infinity"}:
        return f"{shown} is not a finite number. Correct it."
    has_unit = re.fullmatch(r"-?[$€£¥] ?-?[0-9.,]+|[+-]?[0-9.,]*[0-9]\s?[^0-9\s.,+-][^0-9]{0,11}[23]?", cell)
    mend = "Remove its unit or other text" if has_unit else "Correct it"
    return f"{shown} is not a number. {mend} or, if it means missing, list it under this table's key missing."
