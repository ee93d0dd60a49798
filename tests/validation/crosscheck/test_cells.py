"""How cells are read as text and as numbers, selected by a `where`, and summed up by --read."""

import csv
import datetime
import json
import math
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from tests.validation.crosscheck.running import FailedError
from tests.validation.crosscheck.studies import close, trial

pytestmark = [pytest.mark.xdist_group("crosscheck"), pytest.mark.slow]


def counted(where, column="y"):
    return {"outcome": {"column": column}, "population": {"where": where}}


def listed(column, texts):
    """The `text` rows of a column with these canonical texts. An empty one is missing."""
    at = {text: [number for number, each in enumerate(texts, 1) if each == text] for text in texts if text}
    return {(column, text): (len(numbers), sum(numbers)) for text, numbers in at.items()}


def summed(cells):
    """The `numbers` row of cells that are given by their records' numbers."""
    return pytest.approx((sum(at * math.asinh(cell) for at, cell in cells.items()), len(cells), sum(cells)), rel=1e-12)


@pytest.mark.parametrize(
    ("cells", "layout", "expected"),
    [
        ("1001.0|1e+05|1.5e+00|001|1.10|TRUE|y|'-a| b\u00a0", {}, "1001|100000|1.5e+00|001|1.10|true|y|'-a|b"),
        ("1|NA|.A", {}, "1||"),
        ("01|NA", {}, "01|NA"),
        ("EU|NA", {}, "EU|NA"),
        ("1|NA", {"missing": []}, "1|NA"),
        ("EU|NA|9.0", {"missing": ["NA", "9"]}, "EU||"),
    ],
)
def test_canonical_text_and_marks(script, tmp_path, cells, layout, expected):
    (tmp_path / "t.csv").write_text("a\n" + cells.replace("|", "\n"), encoding="utf-8")
    found, texts = script.read("t.csv", ["a"], **layout), expected.split("|")
    assert found.pop(("", "records"))[0] == len(texts)
    assert found == listed("a", texts)


def test_cells_match_and_go_missing_as_documented(script):
    def column(*cells):
        """The i-th cell fills 4 * 2**i rows, so a count names the cells that were selected."""
        return np.repeat([*cells, *[cells[-1]] * (6 - len(cells))], 4 * 2 ** np.arange(6))

    data = trial(252).assign(
        visit=column("6", "6.0", "6e0", "06", "1e+05", "6.50"),
        spelled=column("6", "6.00", "6e0", "06", "six"),
        site=column("NA", "", "EU"),
        dose=column("NA", ".A", "1"),
        code=column("NA", "", "01"),
        kind=column("NA", "", "TRUE"),
    )
    data["holes"] = np.where(data.index < 28, column("-99.0", "nan", "n/a"), data.y.astype(str))
    cases = {
        "number": ({"visit": 6}, 4 + 8 + 16),
        "spellings of a number": ({"spelled": 6}, 4 + 8 + 16),
        "spellings of a text": ({"spelled": "6"}, 4 + 8),
        "text": ({"visit": ["6.00", "6.5"]}, 4 + 8),
        "quoted exponent": ({"visit": "6e0"}, 16),
        "code": ({"visit": "06"}, 32),
        "abbreviated": ({"visit": ["100000", 6.5]}, 64 + 128),
        "site": ({"site": "NA"}, 4),
        "marks among numbers": ({"dose": None}, 4 + 8),
        "marks among codes": ({"code": "NA"}, 4),
        "listed": ({"kind": [""]}, 4 + 8),
        "truth": ({"kind": True}, 240),
    }
    analyses = {name: counted(where) for name, (where, _) in cases.items()} | {"holes": counted({}, "holes")}
    values = script.analyse(data, analyses, table={"path": "t.csv", "missing": {"KIND": ["NA"], "holes": [-99, "n/a"]}})
    assert values.sizes() == {name: size for name, (_, size) in cases.items()} | {"holes": 224}


@pytest.mark.parametrize(
    ("script", "name"), [("python", "t.xlsx"), ("r", "t.xlsx"), ("python", "t.parquet")], indirect=["script"]
)
def test_stored_values_have_their_canonical_text(script, tmp_path, name):
    moments = [datetime.datetime(2014, 1, 2), datetime.datetime(2014, 1, 2, 10, 30, 0, 500000)]
    data = pd.DataFrame({"moment": moments, "flag": [True, False], "number": [1001.0, 2.5], "error": ["#N/A", "a"]})
    (data.to_excel if name == "t.xlsx" else data.to_parquet)(tmp_path / name)
    texts = [["2014-01-02", "2014-01-02T10:30:00.5"], ["true", "false"], ["1001", "2.5"], ["#N/A", "a"]]
    expected = {("", "records"): (2, 3)}
    for column, cells in zip(data, texts, strict=True):
        expected |= listed(column, cells)
    assert script.read(name, data.columns) == expected


def test_a_sheet_keeps_its_cells_types(script, tmp_path):
    cells = {
        "2014-01-02": datetime.date(2014, 1, 2),
        "2014-01-02T10:30:00": datetime.datetime(2014, 1, 2, 10, 30),
        "10:30:00.5": datetime.time(10, 30, 0, 500_000),
        "true": True,
        "2.5": 2.5,
        "100000": 1e5,
        "#N/A": "#N/A",
        "NA": " NA ",
    }
    book = openpyxl.Workbook()
    book.active.append(["cover"])
    sheet = book.create_sheet("données")
    for row in [[], ["title"], [None, "ID", "arm", "y", "kind"]]:
        sheet.append(row)
    for i, cell in enumerate(np.repeat(np.array(list(cells.values()), dtype=object), 4)):
        sheet.append([None, i, "CT"[i % 2], i / 4 if i % 3 else str(i / 4).replace(".", ","), cell])
        sheet.append([" "])
    book.save(tmp_path / "données.xlsx")
    analyses = {text: counted({"kind": text}) for text in cells} | {"all": counted({})}
    hints = {"tables": {"t": {"sheet": "données", "header_row": 3}}}
    values = script.analyse(None, analyses, hints, "C", table={"path": "données.xlsx", "decimal": ","})
    assert values.sizes() == dict.fromkeys(cells, 4) | {"all": 32}
    assert values["all", "mean", "unadjusted", "T", "", "estimate"] == close(4)


def test_sas_dates_follow_the_documented_formats(script, tmp_path):
    formats = {"day": "MONYY7.", "moment": "DATETIME20.", "clock": "TOD8.", "plain": "YEAR4."}
    data = trial(20).assign(**dict.fromkeys(formats, np.repeat([3660.0, 1.0], [8, 12])))
    data.site = np.repeat(["Z?rich", "Bern"], [8, 12])
    path = tmp_path / "trial.xpt"
    pyreadstat.write_xport(data, path, variable_format=formats)
    path.write_bytes(path.read_bytes().replace(b"Z?rich", "Zürich".encode("cp1252")))
    cells = {
        "day": "1970-01-08",
        "moment": "1960-01-01T01:01:00",
        "clock": "01:01:00",
        "plain": 3660,
        "site": "Zürich",
    }
    analyses = {name: counted({name: cell}) for name, cell in cells.items()}
    values = script.analyse(None, analyses, {"tables": {"t": {"encoding": "cp1252"}}}, "C", table=path.name)
    assert values.sizes() == dict.fromkeys(cells, 8)


@pytest.mark.parametrize("name", ["sample.sas7bdat", "sample_bincompressed.sas7bdat", "sample.xpt"])
def test_sas_files_read_as_their_csv(script, shared, name):
    folder, columns = shared / "data/formats/pyreadstat", ["mychar", "mynum", "mydate", "myord"]
    assert script.read(folder / name, columns) == script.read(folder / "sample.csv", columns)
    found = script.read(folder / name, ["dtime", "mytime"])
    assert found["dtime", "2018-05-06T10:10:10"] == found["mytime", "10:10:10"] == (1, 1)


def test_a_transport_file_in_windows_1252(script, shared):
    found = script.read(shared / "data/formats/cdisc/ts.xpt", ["TSVAL"], encoding="cp1252")
    assert ("TSVAL", "Patients with Probable Mild to Moderate Alzheimer’s Disease") in found


@pytest.mark.parametrize("name", ["t.csv", "padded.csv", "t.xlsx"])
def test_reading_sums_up_the_records(script, tmp_path, name):
    rows = [["a", "y", "note"], ["-x", 2.5, ""], ["", "", " "], ["", "", "kept"], ["1.0", "NA", ""], ["1", "<1", ""]]
    rows += [["-x", -99, ""], ["-x", "+3", ' "' if name == "padded.csv" else ""]]
    if name == "t.xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(tmp_path / name)
    else:
        with (tmp_path / name).open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    assert script.read(tmp_path / name, ["A"], ["y"], missing={"y": [-99]}) == {
        ("", "records"): (6, 21),
        ("A", "'-x"): (3, 12),
        ("A", "1"): (2, 7),
        ("y", "numbers"): summed({1: 2.5, 6: 3}),
        ("y", "missing"): (3, 10),
    }


def test_a_table_without_records_has_no_rows(script, tmp_path):
    (tmp_path / "t.csv").write_text("a,y\n")
    assert script.read(tmp_path / "t.csv", ["a"], ["y"]) == {}


def test_a_quoted_cell_keeps_its_line_ends(script, tmp_path):
    (tmp_path / "t.csv").write_bytes(b'"title\r\na,b\r"x\r\ny",1\r\n"x\ny",5"\r\n')
    found = script.read(tmp_path / "t.csv", ["a"], header_row=2)
    assert found == {("", "records"): (2, 3), ("a", "x\r\ny"): (1, 1), ("a", "x\ny"): (1, 2)}


def test_spaces_group_thousands(script, tmp_path):
    cells = ["y", "1 000\u00a0000\u202f000", "0 123", "1\u2009000", "1 00", "\u22121", "12\u00a0345.5"]
    (tmp_path / "t.csv").write_text("\n".join(cells), encoding="utf-8")
    found = script.read(tmp_path / "t.csv", ["y"], ["y"], thousands=" ")
    assert found["y", "numbers"] == summed({1: 1e9, 6: 12345.5})
    assert {("y", "1000000000"), ("y", "0 123"), ("y", "12345.5")} < set(found)


@pytest.mark.parametrize(
    ("encoding", "text", "bad"),
    [
        ("UTF-8", "é\ufffd", b"\xc3"),
        ("CP1252", "é", b"\x81"),
        ("SHIFT_JIS", "表\\~", b"\x82"),
        ("EUC-JP", "薬", b"\x8f"),
    ],
)
def test_bad_bytes_matter_only_in_a_column_that_is_read(script, tmp_path, encoding, text, bad):
    content = b'title?\nn?,a,b\n?,T,"?"\n?,T,?\n'.replace(b"T", text.encode(encoding)).replace(b"?", bad)
    (tmp_path / "t.csv").write_bytes(content)
    layout = {"encoding": encoding, "header_row": 2}
    assert script.read(tmp_path / "t.csv", ["a"], **layout) == {("", "records"): (2, 3), ("a", text): (2, 3)}
    with pytest.raises(FailedError, match=r"^1: .*t\.csv.*no character"):
        script.read(tmp_path / "t.csv", ["b"], **layout)


def test_bad_bytes_in_dataset_json_and_transport_files_are_harmless(script, tmp_path):
    about = {"records": 1, "columns": [{"name": "a", "label": "Q~"}, {"name": "bQ~"}], "rows": [["é", "Q~"]]}
    (tmp_path / "t.json").write_text(json.dumps(about, ensure_ascii=False), encoding="utf-8")
    pyreadstat.write_xport(pd.DataFrame({"a": ["é"], "bQZ": ["Q~"]}), tmp_path / "t.xpt", column_labels=["Q~", "Q~"])
    for path in (tmp_path / "t.json", tmp_path / "t.xpt"):
        path.write_bytes(path.read_bytes().replace(b"Q~", b"Q\xc3").replace(b"QZ", b"Q\xc3"))
        assert script.read(path, ["a"]) == {("", "records"): (1, 1), ("a", "é"): (1, 1)}


def test_a_sas_time_is_seconds_as_numbers_and_a_time_as_text(script, tmp_path):
    data = pd.DataFrame({"t": [0.1234567, 9999, 90000, -10, np.nan, 77], "d": datetime.date(2014, 1, 2)})
    pyreadstat.write_xport(data, tmp_path / "t.xpt", variable_format={"t": "TIME8."})
    assert script.read(tmp_path / "t.xpt", ["t"], ["t", "d"], missing=["02:46:39", 77]) == {
        ("", "records"): (6, 21),
        ("t", "00:00:00.123457"): (1, 1),
        ("t", "25:00:00"): (1, 3),
        ("t", "'-00:00:10"): (1, 4),
        ("t", "00:01:17"): (1, 6),
        ("t", "numbers"): summed({1: 0.1234567, 3: 90000, 4: -10}),
        ("t", "missing"): (3, 13),
    }


@pytest.mark.parametrize(
    ("name", "column"),
    [("parso/mix_and_missing", "x1"), ("haven/iris", "Sepal_Length"), ("pyreadstat/sample", "mynum")],
)
def test_rows_that_sas_deleted_are_no_records(script, shared, tmp_path, name, column):
    """A compressed file, and uncompressed ones of 32 and 64 bits, get marks on their second and fifth rows."""
    path = Path(shutil.copyfile(shared / f"data/formats/{name}.sas7bdat", tmp_path / "t.sas7bdat"))
    data = pyreadstat.read_sas7bdat(path, disable_datetime_conversion=True)[0]
    content = bytearray(path.read_bytes())
    word = 8 if content[32] == 0x33 else 4

    def whole(offset, size=word):
        return int.from_bytes(content[offset : offset + size], "little")

    page = whole(196 + 4 * (content[35] == 0x33), 4)
    first = page + 4 * word + 8
    pointers, sizes = range(first, first + 3 * word * whole(first - 4, 2), 3 * word), page + whole(first)
    content[first - 8] |= 0x80
    content[sizes + 7 * word] = 2
    if codes := [at + 2 * word for at in pointers if content[at + 2 * word] == 4]:
        content[codes[1]] = content[codes[4]] = 5
    else:
        bitmap = 8 * math.ceil(pointers.stop / 8) + len(data) * whole(sizes + 5 * word) + whole(page + 3 * word)
        content[bitmap] = 0b01001000
    path.write_bytes(content)
    kept = data[column].drop([1, 4])
    found = script.read(path, numbers=[column])
    assert found["", "records"][0] == len(kept)
    assert found[column, "numbers"] == summed({at: cell for at, cell in enumerate(kept, 1) if not math.isnan(cell)})
