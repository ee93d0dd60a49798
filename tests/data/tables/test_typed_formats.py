"""What is particular to SAS transport, Dataset-JSON and Parquet."""

import datetime as dt
import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.data.tables.opening import numbers, read, refusal, saved, texts
from tests.data.tables.writers import write_xpt
from twinweight.data.tables import streams
from twinweight.data.tables.transport import ibm_numbers


def test_ibm_numbers_by_the_definition():
    # 0x76A000 / 16^6 * 16^2 = 118.625
    cells = {"41100000": 1, "c276a000": -118.625, "00000000": 0, "40800000": 0.5, "2e100000": 16.0**-19}
    cells |= dict.fromkeys(["2e000000", "5f000000", "41000000", "5a000000"], np.nan)
    stored = np.frombuffer(bytes.fromhex("".join(cells)), np.uint8).reshape(-1, 4)
    np.testing.assert_array_equal(ibm_numbers(stored), list(cells.values()))


@pytest.mark.parametrize("count", [1, 9, 10, 11])
def test_padding_is_no_record(tmp_path, count):
    path = write_xpt(pd.DataFrame({"y": np.arange(count)}), tmp_path / "data", version=5)
    assert numbers(read(path), "y") == list(range(count))


def test_version_8_has_long_names_and_labels(tmp_path):
    frame = pd.DataFrame({"change_from_baseline": [1.0]})
    frame.attrs["labels"] = {"change_from_baseline": "A label of more than forty characters, and then some"}
    assert read(write_xpt(frame, tmp_path / "data")).label(*frame) == frame.attrs["labels"]["change_from_baseline"]


def test_a_transport_file_cut_at_a_card_or_holding_two_data_sets(tmp_path):
    whole = write_xpt(pd.DataFrame({"id": ["abcde"] * 30, "y": 1.5}), tmp_path / "data", version=5).read_bytes()
    assert "cut short" in refusal(saved(tmp_path, whole[:-80], "cut.xpt"))
    assert "several data sets" in refusal(saved(tmp_path, whole + whole[240:], "two.xpt"))


def dataset(data_type, cells, **more):
    columns = [{"name": "x", "dataType": data_type}]
    return json.dumps({"rows": [[cell] for cell in cells], "columns": columns, "records": len(cells)} | more)


@pytest.mark.parametrize(
    ("data_type", "cells", "expected"),
    [
        ("integer", [2**63 + 1, None], ["9223372036854775809", None]),
        ("decimal", ["1,234.50", "", 2], ["1234.5", None, "2"]),
        ("boolean", [True, False], ["true", "false"]),
        ("string", [" 001 ", "1001.0"], ["001", "1001"]),
    ],
)
def test_dataset_json_types(tmp_path, data_type, cells, expected):
    assert texts(read(saved(tmp_path, dataset(data_type, cells), "data.json")), "x") == expected


def test_text_in_a_float_column_is_a_bad_cell(tmp_path):
    table = read(saved(tmp_path, dataset("float", [1.5, "<0.1", float("inf"), None]), "data.json"))
    assert [table.place(position) for position, _ in table.numbers("x", np.arange(4)).bad] == ["row 2", "row 3"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (dataset("float", [1], records=2), '"records" says 2, but the file holds 1'),
        (dataset("float", [1, 2], records=1), "holds more"),
        (dataset("float", [1], rows=[[1, 2]]), "row 1 is not a list of 1 value"),
        (dataset("float", [[1]]), "holds a list"),
        (dataset("string", ["\ud800"]), "broken Unicode"),
        ('{"clinicalData": {}}', "not Dataset-JSON 1.1"),
        ('[{"x": 1}]', "not Dataset-JSON 1.1"),
        ('{"a": ' + "[" * 100_000, "malformed"),
        ('{"a":\n oops' + " " * 12_000_000, "malformed in line 2"),
    ],
    ids=range(9),
)
def test_broken_dataset_json(tmp_path, text, message):
    assert message in refusal(saved(tmp_path, text, "data.json"))


@given(st.lists(st.none() | st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.integers(1, 30))
def test_json_reads_the_same_wherever_blocks_end(tmp_path_factory, cells, block):
    path = saved(tmp_path_factory.getbasetemp(), dataset("double", cells, label='é\\"' * 9, n=1e22), "data.json")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(streams, "BLOCK", block)
        assert numbers(read(path), "x") == cells


@pytest.mark.parametrize(
    ("cell", "kind", "text"),
    [
        (2**63 - 1, pa.int64(), "9223372036854775807"),
        (2.5, pa.float32(), "2.5"),
        (Decimal("0.10"), pa.decimal128(5, 2), "0.1"),
        (True, pa.bool_(), "true"),
        (dt.date(2020, 1, 2), pa.date32(), "2020-01-02"),
        (dt.datetime(2020, 1, 2, 3, 4, 5, 500_000), pa.timestamp("ns"), "2020-01-02T03:04:05.5"),
        (dt.datetime(2020, 1, 2, 3, tzinfo=dt.UTC), pa.timestamp("ms", "Asia/Tokyo"), "2020-01-02T03:00:00"),
        (dt.time(1, 2), pa.time32("ms"), "01:02:00"),
        ("é", pa.dictionary(pa.int8(), pa.string()), "é"),
        ("é", pa.large_string(), "é"),
        (b"a", pa.binary(), "a"),
        (None, pa.null(), None),
    ],
)
def test_parquet_types(tmp_path, cell, kind, text):
    pq.write_table(pa.table({"x": pa.array([cell, None], kind)}), tmp_path / "data.parquet")
    assert texts(read(tmp_path / "data.parquet"), "x") == [text, None]


def test_a_nested_parquet_column_matters_only_if_it_is_read(tmp_path):
    pq.write_table(pa.table({"draws": [[1.0]], "id": ["a"]}), path := tmp_path / "data.parquet")
    assert 'column "draws" holds lists' in refusal(path, ["draws"])
    assert texts(read(path, ["id"]), "id") == ["a"]


def test_a_parquet_footer_that_contradicts_itself(tmp_path):
    """Found by fuzzing: Arrow ends the process when asked about such a column chunk."""
    pq.write_table(pa.table({"x": ["a", "b"]}), path := tmp_path / "data.parquet", store_schema=False)
    optional_text, required_text = b"\x25\x02\x18\x01x", b"\x25\x00\x18\x01x"
    assert path.read_bytes().count(optional_text) == 1
    path.write_bytes(path.read_bytes().replace(optional_text, required_text))
    assert "damaged" in refusal(path)
