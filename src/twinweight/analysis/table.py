"""The rows of `estimates.csv`."""

from collections.abc import Iterator, Sequence
from typing import Any

from twinweight.analysis.quantities import Quantities, Values, effect_values, quantities
from twinweight.analysis.results import StudyResults
from twinweight.files import csv_text

FIT_COLUMNS = (
    *("method", "arm", "n", "estimate", "std_error", "df", "statistic", "p_value", "conf_low", "conf_high"),
    *("gamma0", "gamma1", "variance_reduction", "power_boost", "p_estimand_check"),
)
_PLANNED = ("standard_error", "null_value", "alternative", "confidence")
_COLUMNS = (
    *("analysis", *FIT_COLUMNS, "p_randomization", "p_bootstrap", "bootstrap_low", "bootstrap_high"),
    *(*_PLANNED, "p_adjusted", "verdict"),
)


def effect_rows(found: Quantities, columns: Sequence[str], **shared: Any) -> Iterator[Values]:
    for at in (place for place in found if place.part == "effect"):
        df = found[at]["df"]
        values = effect_values(found, at) | shared | {"method": at.method, "df": int(df) if df.is_integer() else df}
        yield {column: values.get(column) for column in columns}


def estimate_rows(results: StudyResults) -> Iterator[Values]:
    for result in results.analyses:
        planned = {name: getattr(result, name) for name in _PLANNED}
        yield from effect_rows(quantities(results, result.id), _COLUMNS, analysis=result.id, **planned)


def estimates_csv(results: StudyResults) -> str:
    return csv_text(_COLUMNS, (list(row.values()) for row in estimate_rows(results)))
