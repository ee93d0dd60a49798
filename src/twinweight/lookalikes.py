"""Texts that look alike and differ, and the code points by which they do."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

from twinweight.errors import listing

_MOST_PAIRS, _MOST_POINTS = 5, 4
_SAME_SHAPE = str.maketrans(
    "\u0410\u0412\u0415\u041a\u041c\u041d\u041e\u0420\u0421\u0422\u0423\u0425\u0406\u0408\u0405"  # Cyrillic
    "\u0430\u0432\u0435\u043a\u043c\u043d\u043e\u0440\u0441\u0442\u0443\u0445\u0456\u0458\u0455"
    "\u0391\u0392\u0395\u0396\u0397\u0399\u039a\u039c\u039d\u039f\u03a1\u03a4\u03a5\u03a7"  # Greek
    "\u03b1\u03b2\u03b5\u03b6\u03b7\u03b9\u03ba\u03bc\u03bd\u03bf\u03c1\u03c4\u03c5\u03c7"
    "\u0131\u00f8\u00d8\u0142\u0141\u2010\u2012\u2013\u2014\u2015\u2212\u2018\u2019\u02bc\u201c\u201d",
    "ABEKMHOPCTYXIJS" * 2 + "ABEZHIKMNOPTYX" * 2 + "ioOlL------'''\"\"",
)
_ACCENTS_AND_SELECTORS = re.compile("[\u0300-\u036f\ufe00-\ufe0f]")


def loosely(text: str) -> str:
    """`text` without what the eye overlooks: case, spaces, accents, invisible characters, and a letter's alphabet."""
    if not (text.isascii() and text.isprintable()):
        text = _ACCENTS_AND_SELECTORS.sub("", unicodedata.normalize("NFKD", text)).translate(_SAME_SHAPE)
        text = "".join(char for char in text if unicodedata.category(char) not in {"Cc", "Cf", "Zl", "Zp"})
    return text.replace(" ", "").casefold()


def code_points(chars: str) -> str:
    named = [f"U+{ord(char):04X} {unicodedata.name(char, '')}".strip() for char in chars[:_MOST_POINTS]]
    return ", ".join(named) + " and more" * (len(chars) > _MOST_POINTS)


def unusual(text: str) -> str:
    """The code points in `text` that pass for a space, for nothing, or for ASCII punctuation or digits."""
    odd = (char for char in text if not char.isascii() and not char.isalpha() and loosely(char).isascii())
    return code_points("".join(dict.fromkeys(odd)))


def difference(text: str, other: str) -> str:
    """Such as: "a b" has U+00A0 NO-BREAK SPACE where "a b" has U+0020 SPACE."""
    edits = difflib.SequenceMatcher(None, text, other, autojunk=False).get_opcodes()
    here = "".join(text[start:end] for kind, start, end, _, _ in edits if kind != "equal")
    there = "".join(other[start:end] for kind, _, _, start, end in edits if kind != "equal")
    if here and there:
        return f"{listing([text])} has {code_points(here)} where {listing([other])} has {code_points(there)}"
    longer, shorter = (text, other) if here else (other, text)
    return f"{listing([longer])} has {code_points(here or there)} where {listing([shorter])} has nothing"


def resemblances(texts: Iterable[str], others: Iterable[str]) -> str:
    """How those of `texts` that look like one of `others` differ from it. Empty if none does."""
    by_look = {loosely(other): other for other in others}
    return _differences([(text, other) for text in texts if (other := by_look.get(loosely(text), text)) != text])


def hint(texts: Iterable[str], others: Iterable[str]) -> str:
    """`resemblances` as a sentence to follow another."""
    found = resemblances(texts, others)
    return f" Some look alike and differ: {found}." if found else ""


def lookalike_warnings(subject: str, noun: str, values: Iterable[str]) -> list[str]:
    """A warning if some of the distinct `values` look like each other, or like a blank."""
    firsts = {"": ""}
    found = _differences(
        [(value, first) for value in values if (first := firsts.setdefault(loosely(value), value)) != value]
    )
    advice = "If they are the same, write them alike."
    return [f"{subject}: values that look alike are taken as separate {noun}: {found}. {advice}"] if found else []


def _differences(pairs: list[tuple[str, str]]) -> str:
    shown = "; ".join(difference(*pair) for pair in pairs[:_MOST_PAIRS])
    return shown if len(pairs) <= _MOST_PAIRS else f"{shown}; and {len(pairs) - _MOST_PAIRS:,} more"
