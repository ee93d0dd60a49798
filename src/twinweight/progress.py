"""Telling a user, or a log, how far long work has come and how long it has left."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

QUIET_SECONDS = 2
_LONGEST_SILENCE = 60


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


@contextmanager
def heartbeat(say: Callable[[str], None], label: str) -> Iterator[None]:
    """For work that cannot count its steps, such as another program's: say each minute that it goes on."""
    start, over = time.monotonic(), threading.Event()

    def beat() -> None:
        while not over.wait(_LONGEST_SILENCE):
            say(f"{label}: still at work after {duration(time.monotonic() - start)}")

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        over.set()


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} hours"
