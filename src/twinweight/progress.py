"""Telling a user, or a log, how far long work has come and how long it has left."""

import time
from collections.abc import Callable

QUIET_SECONDS = 2
_LONGEST_SILENCE = 60

Advance = Callable[[int], None]
"""Called with the number of draws just made."""


def unwatched(_draws: int) -> None:
    """The `Advance` of work that nobody follows."""


class Meter:
    """Says nothing of work that ends within moments. Then it speaks at growing intervals, and each minute at least."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say, self._start, self._due = say, time.monotonic(), float(QUIET_SECONDS)

    def report(self, text: str, share: float) -> None:
        """`share` is that of the whole work which is done."""
        if (elapsed := time.monotonic() - self._start) > self._due and share > 0:
            self._due = elapsed + min(elapsed, _LONGEST_SILENCE)
            self._say(f"{text}; about {duration(elapsed * (1 - share) / share)} left" if share < 1 else text)

    def counting(self, label: str) -> Callable[[int, int], None]:
        return lambda done, total: self.report(f"{label}: {done:,} of {total:,}", done / total)


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} hours"
