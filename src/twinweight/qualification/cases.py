"""What a qualification case is, and running one."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

Verdict = Literal["passed", "failed", "not_run"]
Value = str | int | float


@dataclass(frozen=True)
class Check:
    """One observed value beside the value that was expected."""

    what: str
    expected: Value
    observed: Value
    tolerance: str
    passed: bool


def equal(what: str, expected: Value, observed: Value) -> Check:
    return Check(what, expected, observed, "exact", bool(expected == observed))


def near(what: str, expected: float, observed: float, most: float, tolerance: str | None = None) -> Check:
    """Within `most`, which `tolerance` may put another way. What is not finite fails, and is kept as text."""
    passed = bool(abs(observed - expected) <= most < float("inf"))
    return Check(what, _storable(expected), _storable(observed), tolerance or f"±{most:.2g}", passed)


def relative(what: str, expected: float, observed: float, share: float) -> Check:
    return near(what, expected, observed, share * abs(expected), f"relative {share:.0e}".replace("e-0", "e-"))


def _storable(value: float) -> Value:
    return float(value) if abs(value) < float("inf") else str(value)


class NotRunError(Exception):
    """Raised by a case that cannot run here. It says why, and what that leaves unshown."""


@dataclass(frozen=True)
class Case:
    requirement: str
    name: str
    title: str
    source: str
    """Where the expected values come from."""
    checks: Callable[..., Iterable[Check]]


def case(requirement: str, title: str, *, source: str) -> Callable[[Callable[..., Iterable[Check]]], Case]:
    """Make a case of a function that yields checks."""
    return lambda checks: Case(requirement, checks.__name__, title, source, checks)


@dataclass(frozen=True)
class Outcome:
    requirement: str
    name: str
    title: str
    source: str
    verdict: Verdict
    checks: tuple[Check, ...]
    remark: str | None
    """Why it did not run, or what stopped it."""


def execute(case: Case, *arguments: object) -> Outcome:
    """A case that raises or checks nothing has failed. The checks that it made before then are kept."""
    checks: list[Check] = []
    verdict: Verdict
    try:
        for check in case.checks(*arguments):
            checks.append(check)
        verdict, remark = ("passed", None) if checks else ("failed", "It checked nothing.")
    except NotRunError as reason:
        verdict, remark = "not_run", str(reason)
    except (Exception, SystemExit) as error:
        verdict, remark = "failed", f"It stopped with {described(error)}"
    if not all(check.passed for check in checks):
        verdict = "failed"
    return Outcome(case.requirement, case.name, case.title, case.source, verdict, tuple(checks), remark)


def described(error: BaseException) -> str:
    return f"{type(error).__name__}: {str(error)[:600]}"
