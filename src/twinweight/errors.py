"""The errors that a user is meant to read, each with its exit code."""

import difflib
import math
from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral


class TwinweightError(Exception):
    """One or more problems. Each says where, what, and how to mend it."""

    exit_code = 1

    def __init__(self, *problems: str) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__(*self.problems)

    def __str__(self) -> str:
        return "\n".join(self.problems)


class InputError(TwinweightError, ValueError):
    """The plan, the data or an argument cannot be used."""

    exit_code = 2


class CheckError(TwinweightError):
    """A check failed: a cross-check disagrees, or a hash differs."""


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` most resembles, whatever its letter case."""
    folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.5)
    return folded[matches[0]] if matches else None


def listing(values: Sequence[object], most: int = 12) -> str:
    """Values in quotes for a message, cut short when there are many."""
    shown = ", ".join(f'"{str(value)[:80]}"' for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def whole_number_problems(name: str, value: object, least: int, most: int | None = None) -> Iterator[str]:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= (most or math.inf):
        allowed = f"from {least} to {most:,}" if most else f"of {least} or more"
        yield f"{name} is {value!r}. Give a whole number {allowed}."
