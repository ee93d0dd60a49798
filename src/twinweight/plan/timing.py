"""What a plan shows to be known only after randomization, and so unfit for a twin, a covariate or a subgroup."""

import re
from itertools import product
from pathlib import PurePath

from twinweight.plan.sap import Plan
from twinweight.plan.variables import Value, Variable, condition

BASELINE_KEYS = ("covariates", "subgroups")
ONLY_BASELINE = "Only what is known before randomization may be used here, or the estimate is biased."

_CDISC_ARM = re.compile(r"(act)?arm(cd|n)?|trt(\d\d)?[pa]n?|tr\d\d[pa]g\d+n?|trt[pa]g\d+n?")
_CDISC_CHANGE = {"chg", "pchg"}
_CDISC_OF_THE_VISIT = {"aval", "avalc", *_CDISC_CHANGE}
_WHEN = re.compile("visit|week|month|day|time|atpt|epoch|period|phase|ablfl", re.IGNORECASE)
_NUMBERED = re.compile(r"([^\d-]*)(\d+(?:\.\d+)?)(\D*)")


def why_too_late(plan: Plan, variable: Variable) -> str | None:
    """What the plan shows `variable` to be, if that is known only after randomization."""
    if is_arm(plan, variable):
        return "the arm itself"
    for analysis in plan.analyses:
        if same_cells(plan, variable, analysis.outcome):
            return f'the outcome of analysis "{analysis.id}"'
    for analysis in plan.analyses:
        if _measured_like(plan, variable, analysis.outcome) and _no_earlier(variable, analysis.outcome):
            return f'measured no earlier than the outcome of analysis "{analysis.id}" ({_filters(variable)})'
    if variable.column.casefold() in _CDISC_CHANGE and _past_first_visit(variable):
        return f"a change from baseline at a later visit ({_filters(variable)})"
    return None


def why_doubtful(plan: Plan, variable: Variable) -> str | None:
    """What suggests that `variable` follows randomization, which only the protocol can confirm."""
    for analysis in plan.analyses:
        if any(same_cells(plan, variable, earlier) for _, earlier in analysis.variables("auxiliary")):
            return f'one of the visits that analysis "{analysis.id}" imputes from'
        if _measured_like(plan, variable, analysis.outcome) and _past_first_visit(variable):
            return f"measured where {_filters(variable)}"
    return None


def is_arm(plan: Plan, variable: Variable) -> bool:
    """The arm's column in any table. In a CDISC study, also the other names of the planned and the actual arm."""
    names = variable.column.casefold(), plan.participants.arm.casefold()
    return _same_column(plan, variable, plan.participants.arm) or all(map(_CDISC_ARM.fullmatch, names))


def same_cells(plan: Plan, one: Variable, other: Variable) -> bool:
    """Each filter leaves one row a participant, so a filter that only adds to the other leaves the same row."""
    if _file(plan, one) != _file(plan, other) or not _same_column(plan, one, other.column):
        return False
    fewer, more = sorted(({key.casefold(): set(v) for key, v in side.where.items()} for side in (one, other)), key=len)
    return all(key in more and (values <= more[key] or values >= more[key]) for key, values in fewer.items())


def _measured_like(plan: Plan, variable: Variable, outcome: Variable) -> bool:
    """Whether it belongs to its row's visit. A baseline value that is copied to every row, as BASE is, does not."""
    like = _file(plan, variable) == _file(plan, outcome) and _same_column(plan, variable, outcome.column)
    return like or variable.column.casefold() in _CDISC_OF_THE_VISIT


def _same_column(plan: Plan, variable: Variable, column: str) -> bool:
    source = plan.tables.get(variable.table or plan.participants.table)
    exact = source is not None and source.header_case == "exact"
    return variable.column == column if exact else variable.column.casefold() == column.casefold()


def _file(plan: Plan, variable: Variable) -> object:
    name = variable.table or plan.participants.table
    return (PurePath(source.path), source.sheet) if (source := plan.tables.get(name)) else name


def _no_earlier(variable: Variable, outcome: Variable) -> bool:
    """In every filter that says when. One that differs and has no number, such as Baseline, leaves it open."""
    mine, theirs = _when(variable), _when(outcome)

    def reaches(value: Value, end: Value) -> bool:
        at, until = _numbered(value), _numbered(end)
        return value == end or bool(at and until and at[0] == until[0] and at[1] >= until[1])

    return (
        bool(mine)
        and mine.keys() == theirs.keys()
        and all(any(reaches(*pair) for pair in product(mine[column], theirs[column])) for column in mine)
    )


def _past_first_visit(variable: Variable) -> bool:
    """Baseline is often visit 0 or visit 1."""
    visits = [_numbered(value) for values in _when(variable).values() for value in values]
    return bool(visits) and all(visit and visit[1] > 1 for visit in visits)


def _when(variable: Variable) -> dict[str, tuple[Value, ...]]:
    return {column.casefold(): values for column, values in variable.where.items() if _WHEN.search(column)}


def _numbered(value: Value) -> tuple[str, float] | None:
    """The words around a visit's number, and the number."""
    if isinstance(value, float):
        return "", value
    match = _NUMBERED.fullmatch(value or "")
    return (f"{match[1]}{match[3]}".strip().casefold().removesuffix("s"), float(match[2])) if match else None


def _filters(variable: Variable) -> str:
    return ", ".join(condition(column, values) for column, values in variable.where.items() if _WHEN.search(column))
