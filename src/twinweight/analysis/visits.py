"""Which analyses are one endpoint at several visits."""

from collections.abc import Iterator

from twinweight.analysis.results import Series
from twinweight.plan.analysis import Analysis
from twinweight.plan.variables import Records, Variable, condition, spell


def series(analysis: Analysis) -> Series | None:
    """As the plan states it, or else from a filter on a column whose name holds "visit"."""
    if analysis.endpoint and analysis.visit:
        return Series(analysis.endpoint, analysis.visit)
    if analysis.role in ("sensitivity", "supplementary"):
        return None
    for source in filter(None, (analysis.outcome, analysis.twin)):
        for column, visit in _visits(source):
            rest = [condition(other, values) for other, values in source.where.items() if other != column]
            measure = [analysis.outcome.column] if source is analysis.outcome else []
            return Series(analysis.endpoint or ", ".join(measure + rest) or "Outcome", analysis.visit or visit)
    return None


def visit_label(variable: Variable, name: str) -> str:
    """A variable's name, with its visit where its filter shows one."""
    if variable.label:
        return variable.label
    conditions = [f"{column} {visit}" for column, visit in _visits(variable)]
    conditions = conditions or [condition(column, values) for column, values in variable.where.items()]
    return f"{name} ({', '.join(conditions)})" if conditions else name


def _visits(source: Records) -> Iterator[tuple[str, str]]:
    for column, values in source.where.items():
        if "visit" in column.lower() and len(values) == 1:
            yield column, spell(values[0]).strip('"')
