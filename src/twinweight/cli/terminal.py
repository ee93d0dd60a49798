"""What reaches the terminal. Text from a file or a plan is shown, never obeyed."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from twinweight.errors import TwinweightError

_QUIET_SECONDS = 2
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """`text` with escape sequences and direction overrides spelled out."""
    return _CONTROLS.sub(lambda match: match.group().encode("unicode_escape").decode(), text)


def say(text: str) -> None:
    """A message or progress, on standard error."""
    print(printable(text), file=sys.stderr, flush=True)


def show(text: str) -> None:
    """A result for people to read, on standard output."""
    print(printable(text))


def emit(text: str) -> None:
    """A result for programs to read, such as CSV: exact UTF-8 unless a terminal would receive it."""
    sys.stdout.flush()
    sys.stdout.buffer.write((printable(text) if sys.stdout.isatty() else text).encode())
    sys.stdout.flush()


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield `advance(done, total)`, which draws a bar on a terminal and writes a line each tenth elsewhere."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(escape(printable(label)), total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    reached = 0

    def advance(done: int, total: int) -> None:
        nonlocal reached
        if 10 * done // total > reached:
            reached = 10 * done // total
            say(f"{label}: {done:,} of {total:,}")

    yield advance


@contextmanager
def progress_if_slow(label: str) -> Iterator[Callable[[int, int], None]]:
    """As `progress`, but work that ends within moments reports none."""
    quiet_until = time.monotonic() + _QUIET_SECONDS
    with progress(label) as advance:
        yield lambda done, total: advance(done, total) if time.monotonic() > quiet_until else None


def explain(error: TwinweightError | OSError) -> tuple[str, int]:
    """The message and the exit code for an error that is not a fault of the program."""
    if isinstance(error, TwinweightError):
        return str(error), error.exit_code
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{error.strerror or error}. Check the path, its permissions and the free space, then try again.", 2
