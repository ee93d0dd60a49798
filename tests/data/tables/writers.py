"""Write a DataFrame in each format and form, with other programs' writers wherever there is one.

`FORMS[name](frame, stem)` writes `stem` plus the form's suffix and returns the path. Every form reads back as the
same table with no key in the plan. A column is text (None or NaN where missing) or numeric. `frame.attrs["labels"]`
may map columns to labels. `xpt5` needs names of at most 8 characters, and `sas7bdat` needs R with haven.
"""

import csv
import gzip
import io
import json
import subprocess
import zlib
from functools import partial

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
from pandas.api.types import is_numeric_dtype


def _named(stem, suffix):
    return stem.with_name(stem.name + suffix)


def _rows(frame):
    return [[None if pd.isna(cell) else cell for cell in row] for row in frame.astype(object).to_numpy().tolist()]


def _number(value, whole):
    return f"{int(value)}{whole}" if value == int(value) and abs(value) < 1e15 else repr(value)


def write_csv(
    frame,
    stem,
    *,
    suffix=".csv",
    separator=",",
    decimal=".",
    encoding="utf-8",
    mark="",
    line_end="\n",
    above=(),
    missing_number="",
    whole="",
    quote_all=False,
    pad="",
    trailing=0,
    empty_rows=False,
    row_names=None,
    header=str,
):
    """`row_names` is "csv" for R's write.csv, whose header starts with "", and "table" for write.table."""

    def spelled(cell, numeric):
        if cell is None:
            return missing_number if numeric else ""
        return _number(cell, whole).replace(".", decimal) if numeric else cell

    def line(cells):
        return separator.join(pad + quoted(cell) + pad for cell in cells) + separator * trailing

    def quoted(cell):
        buffer = io.StringIO()
        quoting = csv.QUOTE_ALL if quote_all else csv.QUOTE_MINIMAL
        csv.writer(buffer, delimiter=separator, quoting=quoting).writerow([cell])
        return buffer.getvalue()[:-2] if cell or quote_all else ""

    numeric = [is_numeric_dtype(frame[name]) for name in frame]
    lines = [*above, line([""] * (row_names == "csv") + [header(name) for name in frame])]
    for number, row in enumerate(_rows(frame), 1):
        lines.append(line([str(number)] * bool(row_names) + list(map(spelled, row, numeric))))
        if empty_rows and number % 3 == 1:
            lines += ["", separator * (len(row) - 1)]
    data = (mark + line_end.join(lines) + line_end).encode(encoding)
    path = _named(stem, suffix)
    path.write_bytes(gzip.compress(data, mtime=0) if suffix.endswith(".gz") else data)
    return path


def write_xlsx(frame, stem, *, above=(), left=0, sheet="Data", empty_sheets=()):
    """openpyxl writes 16 significant digits, so numbers are handed to it ready spelled."""
    workbook = openpyxl.Workbook()
    workbook.active.title = sheet
    for number, row in enumerate([*([title] for title in above), list(frame), *_rows(frame)], 1):
        for column, value in enumerate(row, left + 1):
            if value is not None:
                cell = workbook.active.cell(number, column, value if isinstance(value, str) else repr(value))
                cell.data_type = "s" if isinstance(value, str) else "n"
    for name in empty_sheets:
        workbook.create_sheet(name, 0)
    workbook.save(path := _named(stem, ".xlsx"))
    return path


def _labels(frame):
    return {name: frame.attrs.get("labels", {}).get(name, "") for name in frame}


def write_xpt(frame, stem, *, version=8):
    frame_for_sas = frame.apply(lambda c: c.astype(float) if is_numeric_dtype(c) else c.fillna("").astype(object))
    path = _named(stem, ".xpt")
    labels = list(_labels(frame).values())
    pyreadstat.write_xport(frame_for_sas, path, table_name="DATA", column_labels=labels, file_format_version=version)
    return path


def write_sas7bdat(frame, stem):
    source, path = write_xpt(frame, _named(stem, "-for-r")), _named(stem, ".sas7bdat")
    script = "a <- commandArgs(TRUE); haven::write_sas(haven::read_xpt(a[1]), a[2])"
    subprocess.run(["Rscript", "-e", script, source, path], check=True, capture_output=True)
    source.unlink()
    return path


def write_dataset_json(frame, stem, *, suffix=".json", pack=bytes, indent=None, encoding="utf-8"):
    columns = [
        {
            "itemOID": f"IT.DATA.{name}",
            "name": name,
            "label": label,
            "dataType": "double" if is_numeric_dtype(frame[name]) else "string",
        }
        for name, label in _labels(frame).items()
    ]
    about = {
        "datasetJSONCreationDateTime": "2025-01-01T00:00:00",
        "datasetJSONVersion": "1.1.0",
        "itemGroupOID": "IG.DATA",
        "records": len(frame),
        "name": "DATA",
        "label": "Data",
        "columns": columns,
    }
    values = [about | {"rows": _rows(frame)}] if suffix.startswith(".json") else [about, *_rows(frame)]
    text = "".join(json.dumps(value, ensure_ascii=False, indent=indent) + "\n" for value in values)
    path = _named(stem, suffix)
    path.write_bytes(pack(text.encode(encoding)))
    return path


def write_parquet(frame, stem, **options):
    fields = [
        pa.field(name, pa.float64() if is_numeric_dtype(frame[name]) else pa.string(), metadata={"label": label})
        for name, label in _labels(frame).items()
    ]
    arrays = [pa.array(frame[field.name], field.type, from_pandas=True) for field in fields]
    pq.write_table(pa.table(arrays, schema=pa.schema(fields)), path := _named(stem, ".parquet"), **options)
    return path


_gzip = partial(gzip.compress, mtime=0)

FORMATS = {
    "csv": write_csv,
    "tsv": partial(write_csv, suffix=".tsv", separator="\t"),
    "csv.gz": partial(write_csv, suffix=".csv.gz"),
    "xlsx": write_xlsx,
    "xpt5": partial(write_xpt, version=5),
    "xpt8": write_xpt,
    "sas7bdat": write_sas7bdat,
    "json": write_dataset_json,
    "ndjson": partial(write_dataset_json, suffix=".ndjson"),
    "dsjc": partial(write_dataset_json, suffix=".dsjc", pack=_gzip),
    "parquet": write_parquet,
}

FORMS = FORMATS | {
    "utf8-bom": partial(write_csv, mark="\ufeff"),
    "utf16le": partial(write_csv, suffix=".txt", separator="\t", mark="\ufeff", encoding="utf-16-le", line_end="\r\n"),
    "utf16be": partial(write_csv, mark="\ufeff", encoding="utf-16-be"),
    "utf16-no-bom": partial(write_csv, encoding="utf-16-le"),
    "cp1252": partial(write_csv, encoding="cp1252", line_end="\r\n"),
    "cr": partial(write_csv, line_end="\r"),
    "semicolons": partial(write_csv, separator=";", decimal=","),
    "bars": partial(write_csv, separator="|"),
    "sep-line": partial(write_csv, separator=";", above=["sep=;"]),
    "titles": partial(write_csv, above=["Study 1, final export", "", "Confidential"]),
    "empty-rows": partial(write_csv, empty_rows=True),
    "trailing-separators": partial(write_csv, trailing=2),
    "spaces": partial(write_csv, pad=" "),
    "spaces-and-quotes": partial(write_csv, pad=" ", quote_all=True),
    "r-write-csv": partial(write_csv, row_names="csv", quote_all=True, missing_number="NA"),
    "r-write-table": partial(write_csv, suffix=".tsv", separator="\t", row_names="table", quote_all=True),
    "sas-dots": partial(write_csv, missing_number="."),
    "other-case": partial(write_csv, header=str.swapcase),
    "whole-as-float": partial(write_csv, whole=".0"),
    "xlsx-titles": partial(write_xlsx, above=["Study 1", None], left=1, empty_sheets=["Sheet1"]),
    "json-indented-bom": partial(write_dataset_json, indent=2, encoding="utf-8-sig"),
    "json.gz": partial(write_dataset_json, suffix=".json.gz", pack=_gzip),
    "dsjc-zlib": partial(write_dataset_json, suffix=".dsjc", pack=zlib.compress),
    "parquet-row-groups": partial(write_parquet, row_group_size=3, compression="zstd", use_dictionary=False),
}
