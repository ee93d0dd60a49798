"""Numbers, canonical text, missing values and matching."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.data.tables.opening import numbers, read, refusal, saved, texts
from tests.data.tables.writers import write_xpt
from twinweight.data.tables import read_table
from twinweight.errors import InputError
from twinweight.plan.tables import TableSource


def column_of(folder, cells, **keys):
    return read(saved(folder, "id\tx\n" + "".join(f"p{at}\t{cell}\n" for at, cell in enumerate(cells))), **keys)


@given(st.lists(st.from_regex(r"[+-]?([0-9]{1,25}\.?[0-9]{0,25}|\.[0-9]{1,25})([eE][+-]?[0-9]{1,2})?", fullmatch=True)))
def test_text_is_rounded_as_python_rounds_it(tmp_path_factory, cells):
    cells += ["9007199254740993", "2.2250738585072011e-308", "1e-400", "0.1"]
    assert numbers(column_of(tmp_path_factory.mktemp("x"), cells), "x") == [float(cell) for cell in cells]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("<0.1", '"<0.1" is not a number'),
        ("inf", "not a finite number"),
        ("1e999", "not a finite number"),
        ("1,234", 'Set decimal: "," or thousands: ","'),
        ("1,234.5", 'Set thousands: ","'),
        ("2,5", 'column "x" has numbers with "."'),
        ("１", "U+FF11 FULLWIDTH DIGIT ONE"),
        ("2020-01-02", "a date or a time"),
        *((cell, "key missing") for cell in ["N/A", "12%", "0x10", "1_000", "-", "TRUE", "1e"]),
    ],
)
def test_a_bad_number_is_named_only_where_it_is_selected(tmp_path, cell, message):
    table = column_of(tmp_path, ["0.5", cell, "0.25"])
    values, [(position, why)] = table.numbers("x", np.array([2, 1, 0]))
    np.testing.assert_array_equal(values, [0.25, np.nan, 0.5])
    assert (position, table.place(position)) == (1, "row 3")
    assert message in why
    assert table.numbers("x", np.array([0, 2])).bad == []


def test_the_key_decimal_is_advised_where_it_would_help(tmp_path):
    table = read(saved(tmp_path, "x;y\n2,5;1\n"), decimal=".")
    assert 'set decimal: ","' in table.numbers("x", np.array([0])).bad[0][1]


def test_every_bad_cell_is_listed_however_many(tmp_path):
    table = column_of(tmp_path, [f"<{at}" for at in range(1500)])
    assert [position for position, _ in table.numbers("x", np.arange(1500)).bad] == list(range(1500))


@pytest.mark.parametrize(
    ("cell", "keys", "number"),
    [
        ("1,234", {"decimal": ","}, 1.234),
        ("1,234", {"thousands": ","}, 1234),
        ("1.234.567,5", {"thousands": "."}, 1234567.5),
        ("-1\u00a0234,5", {"thousands": " ", "decimal": ","}, -1234.5),
        ("1'234.5", {"thousands": "'"}, 1234.5),
    ],
)
def test_keys_settle_the_marks(tmp_path, cell, keys, number):
    assert numbers(column_of(tmp_path, [cell], **keys), "x") == [number]


@pytest.mark.parametrize(("cell", "mark"), [("1,23", ","), ("12,34,567", ","), ("0.125", "."), ("1.5", ".")])
def test_groups_must_have_three_digits(tmp_path, cell, mark):
    assert column_of(tmp_path, [cell], thousands=mark).numbers("x", np.array([0])).bad


def test_canonical_text(tmp_path):
    changed = {"1001.0": "1001", "-3.00": "-3", "1e+05": "100000", "1.5e+07": "15000000", "TRUE": "true", " a ": "a"}
    kept = ["001", "01.0", "1.10", "1.23457E+11", "1e5", "y", "'a", "12345678901234567890"]
    assert texts(column_of(tmp_path, [*changed, *kept]), "x") == [*changed.values(), *kept]


def test_matching(tmp_path):
    table = column_of(tmp_path, ["6", "6.0", "6.00", "06", "6e0", "six", "", "60"])
    assert list(np.flatnonzero(table.matches("x", 6.0))) == [0, 1, 2, 4]
    assert list(np.flatnonzero(table.matches("x", "6.0"))) == [0, 1, 2]
    assert list(np.flatnonzero(table.matches("x", "06"))) == [3]
    assert list(np.flatnonzero(table.matches("x", None))) == list(np.flatnonzero(table.matches("x", ""))) == [6]
    assert list(column_of(tmp_path, ["6,0", "6,5"]).matches("x", 6.0)) == [True, False]


def test_marks_among_numbers_are_missing(tmp_path):
    table = column_of(tmp_path, ["1", "NA", '"."', ".A", "._", "NaN", ""])
    assert numbers(table, "x") == [1, *[None] * 6]
    assert texts(table, "x") == ["1", *[None] * 6]
    assert 'In column "x", ".", ".A", "._", "NA", "NaN" was read as missing.' in table.decisions
    with pytest.raises(InputError, match=r'missing: \{"x": \[\]\} if it is a value'):
        table.matches("x", "NA")


@pytest.mark.parametrize("others", [["EU"], ["01", "02"], []])
def test_a_site_called_na_is_a_site(tmp_path, others):
    table = column_of(tmp_path, ["NA", *others])
    assert texts(table, "x") == ["NA", *others]
    assert table.matches("x", "NA").sum() == 1
    assert 'In column "x", "NA" was read as a value, not as missing.' in table.decisions


def test_null_in_a_column_with_na_needs_the_key(tmp_path):
    cells = ["NA", "LOCF", ""]
    with pytest.raises(InputError, match=r'missing: \{"x": \["NA"\]\} if it means missing'):
        column_of(tmp_path, cells).matches("x", None)
    assert list(column_of(tmp_path, cells, missing={"X": ["NA"]}).matches("x", None)) == [True, False, True]
    assert list(column_of(tmp_path, cells, missing=[]).matches("x", None)) == [False, False, True]
    assert texts(column_of(tmp_path, ["1", "NA"], missing={"x": []}), "x") == ["1", "NA"]


def test_typed_formats_keep_na_and_honour_the_key(tmp_path):
    path = write_xpt(pd.DataFrame({"site": ["1", "NA", None], "y": [-99, 1.5, 0]}), tmp_path / "data")
    assert list(read(path).matches("site", None)) == [False, False, True]
    table = read(path, missing=[-99])
    assert (numbers(table, "y"), texts(table, "y")) == ([None, 1.5, 0], [None, "1.5", "0"])
    assert not table.matches("y", -99.0).any()
    assert numbers(column_of(tmp_path, ["-99.0", "n.d.", "NA", "2"], missing=[-99, "n.d."]), "x") == [None] * 3 + [2]


def test_the_key_missing_must_name_real_columns(tmp_path):
    assert 'Did you mean "site"?' in refusal(saved(tmp_path, "id,site\n1,a\n"), missing={"sight": []})


def test_names_in_another_case(tmp_path):
    path = saved(tmp_path, "ID,chg,CHG,a,a\n1,2,3,4,5\n")
    table = read(path, ["id", "age"])
    assert (table.has("id"), table.has("age")) == (True, False)
    assert table.decisions == ['The column "ID" was taken for "id", which differs only in letter case.']
    assert "header_case: exact" in refusal(path, ["CHG"])
    assert numbers(read(path, ["CHG"], header_case="exact"), "CHG") == [3]
    assert '2 columns are named "a"' in refusal(path, ["a"])
    assert table.absent("IDs") == 'data.csv: there is no column "IDs". Did you mean "ID"?'


@pytest.mark.parametrize("separator", ["\t", "|"])
def test_points_that_may_group_thousands_are_never_read_silently(tmp_path, separator):
    def outcomes(*cells):
        (tmp_path / "t.txt").write_text(
            "".join(f"{i}{separator}{cell}\n" for i, cell in zip("iab", ("y", *cells), strict=True))
        )
        table = read_table(TableSource(path="t.txt"), tmp_path, ["i", "y"])
        return table.numbers("y", np.arange(2)), " ".join(table.decisions)

    assert "ambiguous" in outcomes("987", "1.131")[0].bad[0][1]
    cells, decisions = outcomes("9.870", "1.131")
    assert cells.values.tolist() == [9.87, 1.131] and "read as fractions" in decisions
    assert "fractions" not in outcomes("0.987", "1.131")[1]
