"""How reading scales with rows and with unused columns, and what a refusal costs.

    python benchmarks/reading.py [scaling] [columns] [draws] [refusals]

Each measurement runs in a new process. Time is CPU time after the imports; memory is that process's peak.
"""

import gzip
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pyreadstat

COLUMNS = ["id", "endpoint", "visit", "draw"]
MEASURE = """
import json, re, sys, time
from pathlib import Path
import numpy as np
from twinweight.data.tables import read_table
from twinweight.errors import InputError
from twinweight.plan.tables import TableSource

path, start, outcome = Path(sys.argv[1]), time.process_time(), "read"
try:
    table = read_table(TableSource(path=path.name), path.parent, ["id", "endpoint", "visit", "draw"])
    selected = np.flatnonzero(table.matches("endpoint", "ADAS") & table.matches("visit", 24.0))
    identifiers, draws = table.text("id"), table.numbers("draw", selected)
    assert len(identifiers) == len(selected) and np.isfinite(draws.values).all()
except InputError as error:
    outcome = str(error)
peak = int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6
print(json.dumps([time.process_time() - start, peak, outcome]))
"""


def measure(path: Path, expected: str = "read") -> tuple[float, float]:
    seconds, megabytes, outcome = json.loads(subprocess.check_output([sys.executable, "-c", MEASURE, path]))
    path.unlink()
    if expected not in outcome:
        raise SystemExit(outcome)
    return seconds, megabytes


def draws(rows: int, unused: int = 0) -> pa.Table:
    random = np.random.default_rng(1)
    identifiers = pa.array([f"01-701-{number:05}" for number in range(rows // 1000 + 1)])
    columns = [identifiers.take(np.arange(rows) // 1000), pa.repeat("ADAS", rows), np.full(rows, 24)]
    columns += [random.normal(size=rows) for _ in range(1 + unused)]
    return pa.table(columns, names=COLUMNS + [f"x{number}" for number in range(unused)])


def write(table: pa.Table, path: Path) -> Path:
    match path.suffix:
        case ".csv":
            pyarrow.csv.write_csv(table, path)
        case ".parquet":
            pyarrow.parquet.write_table(table, path)
        case ".xpt":
            pyreadstat.write_xport(table.to_pandas(), path, table_name="DRAWS")
        case ".sas7bdat":
            script = "a <- commandArgs(TRUE); haven::write_sas(haven::read_xpt(a[1]), a[2])"
            source = write(table, path.with_suffix(".xpt"))
            subprocess.run(["Rscript", "-e", script, source, path], check=True, capture_output=True)
        case ".json":
            columns = [{"name": f.name, "dataType": "string" if f.type == "string" else "double"} for f in table.schema]
            rows = list(zip(*table.to_pydict().values(), strict=True))
            path.write_text(json.dumps({"records": len(table), "columns": columns, "rows": rows}))
        case ".xlsx":
            book = openpyxl.Workbook(write_only=True)
            sheet = book.create_sheet()
            for row in [table.column_names, *zip(*table.to_pydict().values(), strict=True)]:
                sheet.append(row)
            book.save(path)
    return path


def scaling(folder: Path) -> None:
    print("Ten times the rows")
    sizes = {"csv": 10**6, "parquet": 10**6, "xpt": 10**6, "sas7bdat": 10**6, "json": 10**6, "xlsx": 10**5}
    for suffix, rows in sizes.items():
        small, large = (measure(write(draws(count), folder / f"draws.{suffix}")) for count in (rows // 10, rows))
        print(
            f"  {suffix:9}{rows:>10,} rows {large[0]:6.2f} s {large[1]:5.0f} MB:"
            f" time x{large[0] / small[0]:.1f}, memory x{large[1] / small[1]:.1f}"
        )


def columns(folder: Path) -> None:
    print("100,000 rows with 100 unused columns, against none")
    for suffix in ("csv", "parquet", "xpt"):
        narrow, wide = (measure(write(draws(10**5, unused), folder / f"draws.{suffix}")) for unused in (0, 100))
        print(f"  {suffix:9} time x{wide[0] / narrow[0]:.1f}, memory x{wide[1] / narrow[1]:.2f}")


def ten_million(folder: Path) -> None:
    small, large = (measure(write(draws(rows), folder / "draws.csv")) for rows in (10**6, 10**7))
    print(
        f"Ten million draws in CSV: {large[0]:.1f} s, {large[1]:.0f} MB;"
        f" against one million, time x{large[0] / small[0]:.1f}, memory x{large[1] / small[1]:.1f}"
    )


def refusals(folder: Path) -> None:
    def report(name: str, path: Path) -> None:
        seconds, megabytes = measure(path, "past the limit")
        print(f"  {name:32}{seconds:5.1f} s {megabytes:5.0f} MB")

    print("Refusing input that is past a limit")
    path = folder / "past.csv.gz"
    path.write_bytes(gzip.compress(b"a" * 10**7) * 500)
    report("5 GB in a gzip file", path)
    path.write_bytes(gzip.compress(b"1,2,3,4\n" * 10**6) * 30)
    report("30 million rows", path)
    path.write_bytes(gzip.compress(b"a," * 10**5 + b"\n" + b"1," * 10**5))
    report("100,000 columns", path)
    path.write_bytes(gzip.compress(b"a" * 10**7) * 100)
    report("a row of 1 GB", path)
    with (path := folder / "past.csv").open("wb") as file:
        file.truncate(10**10)
    report("a file of 10 GB", path)
    pyarrow.parquet.write_table(pa.table({"id": pa.nulls(3 * 10**7)}), path := folder / "past.parquet")
    report("30 million rows in Parquet", path)
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(path := folder / "past.xlsx")
    report("a sheet filled in its last cell", path)


if __name__ == "__main__":
    parts = {"scaling": scaling, "columns": columns, "draws": ten_million, "refusals": refusals}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](Path(scratch))
