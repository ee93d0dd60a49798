"""One random table, written in each format and form, reads back equal."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.data.tables.opening import read, texts
from tests.data.tables.writers import FORMATS, FORMS
from twinweight.files import csv_text

# Each starts with a letter, so that none is a number or a mark, and ends with one, so that trimming leaves it.
WORDS = st.builds("s{}z".format, st.text("aÄé€ ,;\t|\"'\n=.01\\<&", max_size=8))
# Within the range of IBM floating point.
NUMBERS = st.one_of(
    st.integers(-(10**6), 10**6).map(float),
    st.floats(1e-60, 1e60),
    st.floats(-1e3, -1e-3),
    st.decimals(0, 99, places=3).map(float),
)


@st.composite
def frames(draw):
    count = draw(st.integers(1, 8))

    def column(cells):
        return draw(st.lists(st.none() | cells, min_size=count, max_size=count))

    frame = pd.DataFrame(
        {
            "ID": np.arange(1001.0, 1002 + count),
            "Site": pd.Series(["NA", *column(WORDS)], dtype=object),
            "Code": pd.Series(["001", *column(st.sampled_from(["1", "01", "1.10", "1.1"]))], dtype=object),
            "Score": np.array([0.5, *column(NUMBERS)], float),
            "Dose": np.array([2.5, *column(st.sampled_from([0.0, 6.0, 0.25]))], float),
            "Base": np.full(count + 1, 0.125),
        }
    )
    frame.attrs["labels"] = {"Score": "Score at week 24"}
    return frame


def assert_reads_back(frame, path):
    for columns in (None, list(frame)):
        table = read(path, columns)
        assert [name.lower() for name in table.header] == [name.lower() for name in frame]
        assert texts(table, "ID") == [str(1001 + at) for at in range(len(frame))]
        assert texts(table, "Site") == list(frame["Site"])
        assert texts(table, "Code") == list(frame["Code"])
        values, bad = table.numbers("Score", np.arange(len(table)))
        np.testing.assert_array_equal(values, frame["Score"])
        assert bad == []
        np.testing.assert_array_equal(table.matches("Dose", 6.0), frame["Dose"] == 6)
        np.testing.assert_array_equal(table.matches("Dose", "2.5"), frame["Dose"] == 2.5)
        np.testing.assert_array_equal(table.matches("Dose", None), frame["Dose"].isna())
        assert table.label("Score") == (None if table.layout["format"] in {"csv", "xlsx"} else "Score at week 24")


@pytest.mark.parametrize("form", [form for form in FORMS if form != "sas7bdat"])
@settings(max_examples=10)
@given(frame=frames())
def test_a_table_reads_back_equal(form, frame, tmp_path_factory):
    assert_reads_back(frame, FORMS[form](frame, tmp_path_factory.mktemp("table") / "data"))


@settings(max_examples=3)
@given(frame=frames())
def test_a_sas_data_set_reads_back_equal(frame, rscript, tmp_path_factory):
    assert_reads_back(frame, FORMS["sas7bdat"](frame, tmp_path_factory.mktemp("table") / "data"))


@pytest.mark.parametrize("form", [form for form in FORMS if "." not in form and form not in FORMATS])
def test_a_form_is_reported_as_a_decision(form, tmp_path):
    frame = pd.DataFrame({"ID": ["é", "b"], "Score": [0.5, np.nan]})
    table = read(FORMS[form](frame, tmp_path / "data"), ["ID", "Score"])
    table.numbers("Score", np.arange(2))
    nothing_to_decide = {"cr", "spaces", "spaces-and-quotes", "whole-as-float", "dsjc-zlib", "parquet-row-groups"}
    assert bool(table.decisions) == (form not in nothing_to_decide)
    assert str(tmp_path) not in " ".join(table.decisions)


@given(cells=st.lists(st.builds("{}z".format, st.text("'=+-@", max_size=4)), min_size=1))
def test_our_own_csv_reads_back_equal(cells, tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "data.csv"
    path.write_text(csv_text(["=id", "y"], [[cell, -1.5] for cell in cells]))
    assert texts(read(path), "=id") == cells
