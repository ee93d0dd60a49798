"""Rows that sum up the others, as a spreadsheet's last row often does. They are no participants."""

from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd

from twinweight.data.tables import Table
from twinweight.errors import listing
from twinweight.stats.arrays import Array, Index

_WORD = (
    "(grand|sub-?)?total(s|e|es)?|totaux|totaal|totalt|overall|summary|averages?|mean|median|"
    "summe|gesamt(summe|ergebnis)?|mittelwert|durchschnitt|moyenne|promedio|gemiddelde|"
    "合計|合计|総計|总计|小計|平均|итого|всего"
)
# A word among others, as in "Grand total" or "Site 1 mean (n=8)", unless a serial number follows it.
_LABEL = rf"^(.* )?(?:{_WORD}|sum of)(?: *[:*]| *\(.*| +[^0-9 ].*)?$"
# These may be someone's initials or name, so they count only among identifiers that have digits.
_SHORT_LABEL = (
    r"^(?:sum|suma|soma|summa|somme|media|avg|all|count|n|min|max|minimum|maximum|sd|se|std|st(d|d\.)? ?dev|σ|∑|ø)"
    r"\.? *(?::|\(.*)?$"
)
_LAST_ROWS, _FEWEST_OTHERS, _MOST_NAMED = 3, 5, 20
_OUTLYING_SUM, _UNLIKELY, _BEYOND_CHANCE, _MOSTLY = 1e-3, 0.05, 2e-6, 0.9


class TotalsRow(NamedTuple):
    record: int
    sure: bool
    message: str


def totals_rows(table: Table, id_column: str, records: Index) -> list[TotalsRow]:
    """Those of `records` whose identifier says that they are totals, or whose numbers do."""
    cells = table.text(id_column)
    ids, codes = pd.Series(cells.categories), cells.codes[records]
    labels = ids.str.lower().str.replace("\u00a0", " ")
    has_digit = ids.str.contains("[0-9]").to_numpy(bool)
    numbered = 2 * has_digit.sum() > len(ids)
    labelled = labels.str.match(f"{_LABEL}|{_SHORT_LABEL}" if numbered else _LABEL).to_numpy(bool)
    # Where most identifiers have such a word, it is the trial's name.
    is_labelled = np.append(labelled & (2 * labelled.sum() <= len(ids)), False)[codes]

    def row(record: int, sure: bool, what: str) -> TotalsRow:
        label = "" if cells.codes[record] < 0 else f' ("{cells[record]}")'
        advice = "It is no participant: delete it." if sure else "If it is no participant, delete it."
        return TotalsRow(record, sure, f"{table.name}, {table.place(record)}{label}: this row holds {what}. {advice}")

    found = [row(int(record), True, "totals or averages") for record in records[is_labelled][:_MOST_NAMED]]
    rest, codes = records[~is_labelled], codes[~is_labelled]
    # Among numbered identifiers, a subtotal in the middle stands out by its name.
    odd = np.flatnonzero(np.append(~has_digit & (has_digit.mean() >= _MOSTLY), False)[codes])[:_MOST_NAMED].tolist()
    for at in sorted({*range(len(rest))[:1], *range(len(rest))[-_LAST_ROWS:], *odd}):
        # Someone with many rows is no total, and this spares a table of draws the arithmetic.
        if codes[at] >= 0 and (codes == codes[at]).sum() > 2:
            continue
        block = max((before + 1 for before in odd if before < at), default=0)
        chances = _coincidences(table, rest[at], rest[1:] if at == 0 else rest[:at])
        chances = chances or (_coincidences(table, rest[at], rest[block:at]) if block else {})
        chance = np.prod(list(chances.values()))
        unlike_the_others = codes[at] < 0 or (numbered and not has_digit[codes[at]])
        beyond_chance = len(chances) > 1 and chance < _BEYOND_CHANCE
        if beyond_chance or (unlike_the_others and chance < _UNLIKELY):
            # A participant may well hold means, put in for missing values.
            sure = beyond_chance and (unlike_the_others or list(chances.values()).count(_OUTLYING_SUM) > 1)
            sure = sure or (at in odd and _OUTLYING_SUM in chances.values())
            found.append(row(int(rest[at]), bool(sure), f"the sum or mean of the other rows in {listing([*chances])}"))
        elif at in odd:
            found.append(row(int(rest[at]), False, "an identifier without the digits of the others, as a total does"))
    return found


def _coincidences(table: Table, record: int, others: Index) -> dict[str, float]:
    """The columns in which `record` has the sum or mean of `others`, each with roughly how often a participant would.

    Empty if they are under half of its numbers, as in a row of totals.
    """
    numbers, chances = table.numbers_of(record), {}
    for tried, (name, value) in enumerate(numbers.items(), 1):
        values = table.glance(name, others)
        values = values[np.abs(values) < 1e100]
        if len(values) >= _FEWEST_OTHERS and (chance := _chance(value, values)) < 1:
            chances[name] = chance
        if 2 * (tried - len(chances)) > len(numbers):
            return {}
    return chances


def _chance(value: float, values: Array) -> float:
    """A sheet saves numbers as it shows them, so a sum of fractions may be off by the rounding of its terms."""
    shown = 10.0 ** min(0, int(Decimal(f"{value:.12g}").as_tuple().exponent))
    step = min(shown, next((10.0**-n for n in range(12) if (values.round(n) == values).all()), 1e-12))
    slack = (0 if step == 1 else step * np.sqrt(len(values))) + 1e-9 * abs(value)
    if abs(value - values.sum()) <= slack and not values.min() <= value <= values.max():
        return _OUTLYING_SUM
    half = min(shown, 10 * step) / 2 + 1e-9 * abs(value)
    if abs(value - values.mean()) <= half and values.std() > 2 * half:
        return float(2 * half / values.std())
    return 1.0
