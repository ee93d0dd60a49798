"""What a plan shows to be known only after randomization, and so unfit for a twin, a covariate or a subgroup."""

import re
from os.path import normpath

from twinweight.plan.sap import Plan
from twinweight.plan.variables import Value, Variable, condition

BASELINE_KEYS = ("covariates", "subgroups")
ONLY_BASELINE = "Only what is known before randomization may be used here, or the estimate is biased."

_CDISC_ARM = re.compile(r"(act)?arm(cd|n)?|trt(\d\d)?[pa]n?|tr\d\d[pa]g\d+n?|trt[pa]g\d+n?")
_CDISC_CHANGE = {"chg", "pchg"}
_CDISC_OF_THE_VISIT = {"aval", "avalc", *_CDISC_CHANGE}
_WHEN = re.compile("visit|week|month|day|time|atpt|epoch|period|phase|ablfl", re.IGNORECASE)
_BEFORE = re.compile(r"(?<!post.)base ?line|screen|run.?in|lead.?in|random|pre.?treat|ablfl y", re.IGNORECASE)
_AT_THE_END = re.compile(
    r"\b(end of|endpoint|eo[ts]|follow.?up|final|last|termination|discontinuation)\b", re.IGNORECASE
)
_NUMBERED = re.compile(r"(\D*?)(-?\d+(?:\.\d+)?)(\D*)")
_WIDE = re.compile(r"((?:.*[^a-z])?(?:w|wk|week|m|mo|month|v|visit|d|day)[_.]?)(\d+)")
_DAYS = {"day": 1.0, "week": 7.0, "month": 30.4, "year": 365.0}


def why_too_late(plan: Plan, variable: Variable) -> str | None:
    """What the plan shows `variable` to be, if that is known only after randomization."""
    if is_arm(plan, variable):
        return "the arm itself"
    for analysis in plan.analyses:
        if same_cells(plan, variable, analysis.outcome):
            return f'the outcome of analysis "{analysis.id}"'
    for analysis in plan.analyses:
        if _later_column(plan, variable, analysis.outcome):
            return f'named for a visit no earlier than the outcome of analysis "{analysis.id}"'
        if _at_a_visit(plan, variable, analysis.outcome) and _no_earlier(variable, analysis.outcome):
            return f'measured no earlier than the outcome of analysis "{analysis.id}" ({_filters(variable)})'
        if _at_a_visit(plan, variable, analysis.outcome) and _says(_AT_THE_END, variable):
            return f"measured at a later visit ({_filters(variable)})"
    if variable.column.casefold() in _CDISC_CHANGE and _at_a_visit(plan, variable, variable):
        return f"a change from baseline at a later visit ({_filters(variable)})"
    return None


def why_doubtful(plan: Plan, variable: Variable) -> str | None:
    """What suggests that `variable` follows randomization, which only the protocol can confirm."""
    for analysis in plan.analyses:
        if any(same_cells(plan, variable, earlier) for _, earlier in analysis.variables("auxiliary")):
            return f'one of the visits that analysis "{analysis.id}" imputes from'
        visits = _numbers(variable)
        if _at_a_visit(plan, variable, analysis.outcome) and visits and all(n > 1 for _, n in visits.values()):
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


def _at_a_visit(plan: Plan, variable: Variable, outcome: Variable) -> bool:
    """Whether it belongs to its row's visit, as BASE does not, and nothing marks that visit as baseline or earlier."""
    like = _file(plan, variable) == _file(plan, outcome) and _same_column(plan, variable, outcome.column)
    before = _says(_BEFORE, variable) or any(n <= 0 for at, (_, n) in _numbers(variable).items() if "atpt" not in at)
    return (like or variable.column.casefold() in _CDISC_OF_THE_VISIT) and bool(_when(variable)) and not before


def _later_column(plan: Plan, variable: Variable, outcome: Variable) -> bool:
    """In a wide table: y_w24 against y_w12."""
    mine, theirs = (_WIDE.fullmatch(side.column.casefold()) for side in (variable, outcome))
    later = bool(mine and theirs and mine[1] == theirs[1] and int(mine[2]) > int(theirs[2]))
    return later and _file(plan, variable) == _file(plan, outcome)


def _same_column(plan: Plan, variable: Variable, column: str) -> bool:
    source = plan.tables.get(variable.table or plan.participants.table)
    exact = source is not None and source.header_case == "exact"
    return variable.column == column if exact else variable.column.casefold() == column.casefold()


def _file(plan: Plan, variable: Variable) -> object:
    name = variable.table or plan.participants.table
    return (normpath(source.path), source.sheet) if (source := plan.tables.get(name)) else name


def _no_earlier(variable: Variable, outcome: Variable) -> bool:
    """In every filter that says when. One that differs and has no number, or another unit, leaves it open."""
    mine, theirs, at, until = _when(variable), _when(outcome), _numbers(variable), _numbers(outcome)

    def reaches(column: str) -> bool:
        if column in at and column in until:
            return at[column][0] == until[column][0] and at[column][1] >= until[column][1]
        return mine[column] == theirs[column]

    return mine.keys() == theirs.keys() and all(map(reaches, mine))


def _when(variable: Variable) -> dict[str, tuple[Value, ...]]:
    return {column.casefold(): values for column, values in variable.where.items() if _WHEN.search(column)}


def _says(words: re.Pattern[str], variable: Variable) -> bool:
    return any(words.search(f"{column} {value}") for column, values in _when(variable).items() for value in values)


def _numbers(variable: Variable) -> dict[str, tuple[str, float]]:
    """By column, what a visit's number counts and the number. Weeks, months and years become days."""
    found = {}
    for column, (value, *_) in _when(variable).items():
        if match := _NUMBERED.fullmatch(str(value).casefold()):
            words = f"{match[1]}{match[3]}".strip()
            days = next((days for unit, days in _DAYS.items() if unit in (words or column)), None)
            found[column] = ("day", days * float(match[2])) if days else (words, float(match[2]))
    return found


def _filters(variable: Variable) -> str:
    return ", ".join(condition(column, values) for column, values in variable.where.items() if _WHEN.search(column))
