"""Dates and times as ISO 8601 text, and SAS's numbers for them."""

import datetime as dt
import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from twinweight.data.tables.spelling import number_text
from twinweight.stats.arrays import Array

_SAS_EPOCH = dt.datetime(1960, 1, 1)
_DATE = r"DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|[BE]8601DA|IS8601DA|MONYY|WEEKDAT[EX]|WORDDAT[EX]"
_DATETIME = r"DATETIME|DATEAMPM|[BE]8601D[TN]|IS8601DT"
_TIME = r"TIME|TIMEAMPM|TOD|HHMM|[BE]8601TM|IS8601TM"


def iso_text(moment: dt.date | dt.time | dt.timedelta) -> str:
    """A date and time at midnight is its date, since a spreadsheet cannot tell the two apart."""
    if isinstance(moment, dt.timedelta):
        minutes, rest = divmod(abs(moment), dt.timedelta(minutes=1))
        sign = "-" if moment < dt.timedelta(0) else ""
        text = f"{sign}{minutes // 60:02}:{minutes % 60:02}:{rest.seconds:02}.{rest.microseconds:06}"
    else:
        text = moment.isoformat()
    return text.rstrip("0").rstrip(".") if "." in text else text.removesuffix("T00:00:00")


def is_sas_time(display_format: str | None) -> bool:
    return bool(re.fullmatch(_TIME, _without_width(display_format)))


def _without_width(display_format: str | None) -> str:
    return re.sub(r"[0-9]*\.?[0-9]*$", "", (display_format or "").strip().upper())


def sas_numbers(values: Array, display_format: str | None = None) -> pa.Array:
    """A numeric SAS variable: ISO text under a date or time format, and numbers otherwise."""
    numbers = pa.array(values, pa.float64(), mask=np.isnan(values))
    name = _without_width(display_format)
    if re.fullmatch(_DATE, name):
        return _spelled(numbers, lambda days: _SAS_EPOCH + dt.timedelta(days=days // 1))
    if re.fullmatch(_DATETIME, name):
        return _spelled(numbers, lambda seconds: _SAS_EPOCH + dt.timedelta(seconds=seconds))
    if is_sas_time(display_format):
        return _spelled(numbers, lambda seconds: dt.timedelta(seconds=seconds))
    return numbers


def _spelled(numbers: pa.Array, moment: Callable[[float], dt.datetime | dt.timedelta]) -> pa.Array:
    def text(number: float) -> str:
        try:
            return iso_text(moment(number))
        except (OverflowError, ValueError):
            return number_text(number)

    distinct = pc.dictionary_encode(numbers)
    texts = pa.array([text(number) for number in distinct.dictionary.to_pylist()], pa.string())
    return pa.DictionaryArray.from_arrays(distinct.indices, texts)
