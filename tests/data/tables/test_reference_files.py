"""Files that SAS and CDISC wrote, against their published values and against R's haven."""

import csv
import io
import subprocess

import numpy as np
import pytest

from tests.data.tables.opening import numbers, read, refusal, texts
from twinweight.errors import InputError

HAVEN = """
for (path in commandArgs(TRUE)) {
  data <- if (grepl("sas7bdat$", path)) haven::read_sas(path) else haven::read_xpt(path)
  for (name in names(data)) {
    x <- data[[name]]
    if (is.character(x)) {
      x <- trimws(ifelse(validUTF8(x), x, iconv(x, "CP1252", "UTF-8")))
      cells <- paste0("t", vapply(x, function(cell) paste(charToRaw(cell), collapse = ""), ""))
    } else if (inherits(x, "Date")) {
      cells <- paste0("d", as.numeric(x))
    } else if (inherits(x, c("POSIXct", "difftime"))) {
      next
    } else cells <- paste0("n", sprintf("%.17g", x))
    cat(path, name, cells, sep = ","); cat("\\n")
  }
}
"""


@pytest.fixture
def formats(shared):
    return shared / "data" / "formats"


def test_every_sas_file_agrees_with_haven(formats, rscript):
    paths = sorted(path for path in formats.glob("*/*") if path.suffix.startswith((".xpt", ".sas7bdat")))
    done = subprocess.run([rscript, "-e", HAVEN, *paths], capture_output=True, text=True, check=True)
    tables = {str(path): read(path) for path in paths}
    compared = set()
    for path, name, *cells in csv.reader(io.StringIO(done.stdout)):
        kind, cells = cells[0][0], [None if cell[1:] in {"", "NA", "NaN"} else cell[1:] for cell in cells]
        if kind == "n":
            assert numbers(tables[path], name) == [cell and float(cell) for cell in cells], (path, name)
        elif kind == "d":
            assert texts(tables[path], name) == [cell and str(np.datetime64(int(cell), "D")) for cell in cells]
        else:
            assert texts(tables[path], name) == [cell and bytes.fromhex(cell).decode() for cell in cells], (path, name)
        compared.add(path)
    assert len(compared) == len(paths) == 19


@pytest.mark.parametrize("name", ["sample.sas7bdat", "sample.xpt", "sample_bincompressed.sas7bdat"])
def test_the_sample_has_the_values_of_its_csv(formats, name):
    table, source = read(formats / "pyreadstat" / name), read(formats / "pyreadstat" / "sample.csv")
    assert numbers(table, "mynum") == numbers(source, "mynum") == [1.1, 1.2, -1000.3, -1.4, 1000.3]
    assert texts(table, "mychar") == texts(source, "mychar") == list("abcde")
    assert texts(table, "mydate") == texts(source, "mydate")
    assert texts(table, "dtime") == ["2018-05-06T10:10:10", "1880-05-06T10:10:10", "1960-01-01", "1583-01-01", None]
    assert texts(table, "mytime") == ["10:10:10", "23:10:10", "00:00:00", "16:10:10", None]


def test_dates_and_times_are_those_written_beside_them(formats):
    table, source = read(formats / "pyreadstat" / "dates.sas7bdat"), read(formats / "pyreadstat" / "dates.csv")
    for column in source.header:
        assert texts(table, column) == [cell.removesuffix(".000000") for cell in texts(source, column)]
    table = read(formats / "pyreadstat" / "dates_xpt_v8.xpt")
    assert texts(table, "dates") == texts(table, "string_dates")
    assert texts(table, "times") == texts(table, "string_times")
    assert texts(table, "dt") == [
        cell.removesuffix(" 00:00:00").replace(" ", "T") for cell in texts(table, "string_dt")
    ]
    table = read(formats / "haven" / "datetime.sas7bdat")
    assert [texts(table, name)[0] for name in table.header] == ["2015-02-02T14:42:12", *["2015-02-02"] * 3, "14:42:12"]


def test_special_missing_values_are_missing(formats):
    assert numbers(read(formats / "haven" / "tagged-na.sas7bdat"), "x") == [1, 2, 3, 4, 5, None, None, None]
    for name in ("missing_test.sas7bdat", "missing_unformatted.csv"):
        table = read(formats / "pyreadstat" / name)
        assert [numbers(table, column) for column in table.header] == [[None]] * 8 + [[1]]


def test_a_windows_apostrophe_in_a_transport_file(formats):
    table = read(formats / "cdisc" / "ts.xpt")
    assert "Patients with Probable Mild to Moderate Alzheimer’s Disease" in texts(table, "TSVAL")
    assert table.layout == {"format": "xpt", "encoding": "CP1252"}
    assert "Windows-1252" in table.decisions[0]
    with pytest.raises(InputError, match=r'column "TSVAL": the text is not valid UTF-8'):
        read(formats / "cdisc" / "ts.xpt", encoding="utf8")


@pytest.mark.parametrize("name", ["haven/tagged-na.sas7bcat", "pyreadstat/missing_formats.sas7bcat"])
def test_a_format_catalog_is_named_as_such(formats, name):
    assert "format catalog" in refusal(formats / name)


@pytest.mark.parametrize("suffix", ["json", "ndjson", "dsjc"])
def test_adsl_is_the_same_in_each_format(shared, suffix):
    data = shared / "studies" / "cdisc-pilot" / "data"
    transport, table = read(data / "adsl.xpt"), read(data / f"adsl.{suffix}")
    assert table.header == transport.header
    assert [texts(table, name) for name in table.header] == [texts(transport, name) for name in table.header]
    assert table.label("TRT01P") == transport.label("TRT01P") == "Planned Treatment for Period 01"
    assert table.decisions == transport.decisions == []
    # The pilot study randomized 86 participants to placebo, whose dose is a true zero.
    assert numbers(transport, "TRT01PN").count(0) == transport.matches("TRT01P", "Placebo").sum() == 86
