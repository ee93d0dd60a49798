"""Cut, mislabelled, oversized and fuzzed files get a message, never a traceback."""

import contextlib
import dataclasses
import gzip
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.data.tables.opening import read, refusal, saved
from tests.data.tables.writers import FORMATS
from twinweight.data.tables import limits
from twinweight.errors import InputError

FRAME = pd.DataFrame({"id": [f"p-{at:03}" for at in range(23)], "y": np.arange(23) / 8, "site": "Köln, A"})


@pytest.fixture(scope="module")
def files(tmp_path_factory, rscript):
    folder = tmp_path_factory.mktemp("formats")
    return {name: write(FRAME, folder / name.replace(".", "-")) for name, write in FORMATS.items()}


def use(path):
    """Do with a file all that a study would."""
    with contextlib.suppress(InputError):
        table = read(path)
        for name in table.header:
            assert len(table.text(name)) == len(table.numbers(name, np.arange(len(table))).values) == len(table)
            assert table.matches(name, 1.0).shape == table.matches(name, "a").shape == (len(table),)
            (table.label(name) or name).encode()
        table.place(len(table) - 1)
        " ".join(table.decisions).encode()


@pytest.mark.parametrize("name", [name for name in FORMATS if name not in {"csv", "tsv"}])
def test_a_file_cut_short_is_refused(files, name, tmp_path):
    whole = files[name].read_bytes()
    for length in np.linspace(0, len(whole) - 2, 25, dtype=int):
        refusal(saved(tmp_path, whole[:length], files[name].name), ["id", "y"])


@pytest.mark.parametrize("name", FORMATS)
def test_a_mislabelled_file_is_refused_until_the_plan_says_what_it_is(files, name, tmp_path):
    path = saved(tmp_path, files[name].read_bytes(), "data.parquet" if name != "parquet" else "data.csv")
    found = refusal(path).partition("set format: ")[2].split()[0]
    assert len(read(path, format=found)) == len(FRAME)


@pytest.mark.parametrize(
    ("start", "name", "message"),
    [
        (bytes.fromhex("d0cf11e0a1b11ae1") + bytes(600), "data.xlsx", "password-protected"),
        (b"PARE\x15\0\0", "data.parquet", "encrypted"),
        (b"PK\x03\x04" + bytes(26) + b"PK\x05\x06" + bytes(18), "data.xlsx", "zip archive"),
        (b"**COMPRESSED** " * 5, "data.xpt", "CPORT"),
        (b"<!DOCTYPE html><title>Sign in</title>", "data.csv", "web page"),
        (b"id\na\n", "data.csv.gz", "not compressed"),
        (gzip.compress(b"id\na\n"), "data.csv", "is compressed"),
        (b"", "data.csv", "empty"),
    ],
    ids=range(8),
)
def test_other_kinds_of_file_are_named(tmp_path, start, name, message):
    assert message in refusal(saved(tmp_path, start, name))


def test_paths_and_keys_that_cannot_be_used(files, tmp_path):
    assert "no such file" in refusal(tmp_path / "absent.csv")
    assert "folder" in refusal(tmp_path)
    assert "no use for separator or sheet" in refusal(files["xpt5"], separator=";", sheet="A")
    assert len(read(saved(tmp_path, "PARENT,PAR1\na,b\n"))) == 1


@pytest.mark.parametrize("name", FORMATS)
def test_only_the_columns_asked_for_are_read(files, name):
    table = read(files[name], ["Y", "absent"])
    assert (table.header, list(table._contents.columns)) == (("id", "y", "site"), ["y"])
    assert len(read(files[name], [])) == len(FRAME)


@pytest.mark.parametrize(
    ("limit", "most", "names"),
    [
        ("FILE_BYTES", 100, FORMATS),
        ("ROWS", 15, FORMATS.keys() - {"xlsx"}),
        ("COLUMNS", 2, FORMATS),
        ("CELLS", 60, FORMATS.keys() - {"xlsx"}),
        ("UNPACKED_BYTES", 300, ["csv", "json", "parquet"]),
        ("INFLATED_BYTES", 450, ["csv.gz", "dsjc"]),
        ("WORKBOOK_BYTES", 1000, ["xlsx"]),
        ("SHEET_CELLS", 60, ["xlsx"]),
    ],
)
def test_each_limit_holds(files, monkeypatch, limit, most, names):
    monkeypatch.setattr(limits, limit, dataclasses.replace(getattr(limits, limit), most=most))
    for name in names:
        assert f"past the limit of {most:,} {getattr(limits, limit).unit}" in refusal(files[name])


@pytest.mark.parametrize("row", ["a" * 1_000_001, '"' + "a\n" * 1_500_000], ids=["long", "open quote"])
def test_an_endless_row(tmp_path, row):
    assert "characters in one row" in refusal(saved(tmp_path, "id\n" + "a\n" * 1200 + row + "\n"))


def test_an_endless_json_value(tmp_path):
    assert "characters in one row or attribute" in refusal(saved(tmp_path, '{"a": "' + "a" * 12_000_000, "data.json"))


def test_reading_csv_loads_no_other_reader(tmp_path):
    script = (
        "import pathlib, sys; from twinweight.data.tables import read_table; "
        "from twinweight.plan.tables import TableSource; "
        "read_table(TableSource(path='data.csv'), pathlib.Path(sys.argv[1]), None); "
        "print({'pyreadstat', 'python_calamine'} & set(sys.modules))"
    )
    folder = saved(tmp_path, "id\na\n").parent
    assert subprocess.check_output([sys.executable, "-c", script, folder], text=True) == "set()\n"


TOKENS = [*",;\t|\n\r\"' .-+e10a{}[]:\\", "NA", "sep=", "\ufeff", "\0", "é", "null", "1e+05", "1e999", "\\ud800"]
INSERTS = st.binary(max_size=3) | st.lists(st.sampled_from(TOKENS), max_size=3).map(lambda t: "".join(t).encode())
EDITS = st.lists(st.tuples(st.integers(0, 10**6), st.booleans(), INSERTS), min_size=1, max_size=4)


def mutated(whole, edits):
    data = bytearray(whole)
    for at, overwrite, insert in edits:
        at %= len(data)
        data[at : at + overwrite * len(insert)] = insert
    return bytes(data)


@pytest.mark.parametrize("name", ["csv", "xpt5", "xpt8", "json", "ndjson", "dsjc", "xlsx", "parquet"])
@settings(max_examples=60)
@given(edits=EDITS)
def test_fuzzed_files(files, name, edits):
    use(saved(files[name].parent, mutated(files[name].read_bytes(), edits), f"fuzzed-{files[name].name}"))


@settings(max_examples=100)
@given(edits=EDITS, part=st.sampled_from(["sheet1.xml", "styles.xml", "workbook.xml", "workbook.xml.rels"]))
def test_fuzzed_xml_in_a_sound_archive(files, edits, part):
    path = files["xlsx"].with_name("fuzzed-xml.xlsx")
    with zipfile.ZipFile(files["xlsx"]) as sound, zipfile.ZipFile(path, "w") as fuzzed:
        for name in sound.namelist():
            fuzzed.writestr(name, mutated(sound.read(name), edits[:1] if name.endswith(part) else []))
    use(path)


@settings(max_examples=200)
@given(st.lists(st.sampled_from(TOKENS), max_size=30), st.sampled_from(["utf-8", "utf-16"]))
def test_fuzzed_text(tmp_path_factory, tokens, encoding):
    use(saved(tmp_path_factory.getbasetemp(), "".join(tokens).encode(encoding)))
