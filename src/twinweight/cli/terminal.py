"""What reaches the terminal. Text from a file or a plan is shown, never obeyed."""

import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from twinweight.errors import TwinweightError
from twinweight.progress import Meter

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
def progress(label: str, at_once: bool = False) -> Iterator[Callable[[int, int], None]]:
    """Yield `advance(done, total)`, which draws a bar on a terminal and elsewhere writes lines, if the work is long."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(escape(printable(label)), total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    yield Meter(say, at_once).counting(label)


def explain(error: TwinweightError | OSError | MemoryError) -> tuple[str, int]:
    """The message and the exit code for an error that is not a fault of the program."""
    if isinstance(error, TwinweightError):
        return str(error), error.exit_code
    if isinstance(error, MemoryError):
        return "The memory ran out. Give it more, or use fewer cores, covariates or levels.", 2
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{error.strerror or error}. Check the path, its permissions and the free space, then try again.", 2


def use_one_blas_thread() -> None:
    """Call before NumPy is imported. A threaded BLAS sums in an order that depends on its number of threads."""
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
