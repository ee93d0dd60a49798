"""SAS data sets, through ReadStat."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyreadstat

from twinweight.data.tables import limits
from twinweight.data.tables.contents import Contents, Pieces, Request, UnreadableError, compact
from twinweight.data.tables.streams import wrong_encoding
from twinweight.data.tables.times import sas_numbers

# ReadStat hands over Python objects, so a large file is read in parts.
_BATCH_CELLS = 2_000_000


def read(request: Request) -> Contents:
    _, about = _parse(request, metadataonly=True)
    names, records = about.column_names, about.number_rows or 0
    if records < 0 or not all(isinstance(name, str) for name in names):
        raise _damaged()
    limits.COLUMNS.check(len(names))
    limits.ROWS.check(records)
    columns: dict[str, Pieces] = {names[at]: [] for at in request.wanted(names)}
    limits.CELLS.check(records * len(columns))
    step = _BATCH_CELLS // max(1, len(columns))
    for first in range(0, records if columns else 0, step):
        batch, _ = _parse(request, usecols=list(columns), row_offset=first, row_limit=step)
        for name, pieces in columns.items():
            if len(values := batch.get(name, ())) != min(step, records - first):
                raise _damaged()
            if about.readstat_variable_types[name] == "string":
                pieces.append(compact(pa.array(values, pa.string())))
            else:
                pieces.append(sas_numbers(np.array(values, np.float64), about.original_variable_types[name]))
    declared = request.source.encoding
    return Contents(
        names,
        records,
        columns,
        {name: label.strip() for name, label in about.column_names_to_labels.items() if label},
        layout={"encoding": declared} if declared else {},
        decisions=[f"The text was read as {declared}, as the plan says."] if declared else [],
    )


def _parse(request: Request, **options: Any) -> tuple[Any, Any]:
    encoding = request.source.encoding
    try:
        with request.path.open("rb") as file:
            return pyreadstat.read_sas7bdat(
                file, encoding=encoding, output_format="dict", disable_datetime_conversion=True, **options
            )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error) or "character set" in str(error):
            raise wrong_encoding(encoding or "in the encoding that the file states") from None
        raise _damaged() from None


def _damaged() -> UnreadableError:
    return UnreadableError(
        "the SAS data set is cut short, damaged or encrypted. Copy it again, or save it without a password."
    )
