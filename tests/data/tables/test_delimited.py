import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.data.tables.opening import numbers, read, refusal, saved, texts
from twinweight.data.tables import delimited, dialect, streams
from twinweight.errors import InputError


def test_a_clean_file_needs_no_decision(tmp_path):
    table = read(saved(tmp_path, "id,y\r\na,1.5\r\n"))
    assert table.decisions == []
    assert table.layout == {"format": "csv", "encoding": "UTF-8", "separator": ",", "decimal": ".", "header_row": 1}


@pytest.mark.parametrize("columns", [None, ["id", "y"]])
@pytest.mark.parametrize(
    "text",
    [
        "Study 7;;\n;;\nid;y;z\na;1,5;0\nb;2,125;0\n",
        '"sep=|"\nid|y\na|1.5\nb|2.125',
        "id,y\na,1.5,\nb,2.125\n,\n\n\x1a",
        "id,y,,\na,1.5\nb,2.125\n",
        'id,y\na,"1,5"\nb,"2,125"\n',
        '"id","y"\n"7","a",1.5\n"9","b",2.125\n',
        "id\ty\n1\ta\t1.5\n2\tb\t2.125\n",
        ",id,y\n0,a,1.5\n1,b,2.125\n",
        'id,height,y\na,5" 6,1.5\nb,"one\ntwo",2.125\n',
        "id,y\ra,1.5\r\nb,2.125\n",
    ],
)
def test_files_as_people_save_them(tmp_path, text, columns):
    table = read(saved(tmp_path, text), columns)
    assert (texts(table, "id"), numbers(table, "y")) == (["a", "b"], [1.5, 2.125])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,y\na,1\nb", "row 3 has 1 cell, but the header in row 1 has 2"),
        ("id,y\n1,1,5\n2,2,5\n", "row 2 has 3 cells"),
        ('id,y\na,"1\nb,2\n', "row 2 opens a quote that is never closed"),
        ('id,y,z\na,1,"x\nb,2,"y"\n', "row 2 has a quote that does not close"),
        ('"id","y"\n"1","a",""\n"2","b",""\n', "either R's row names come first"),
        ("id,y\na,1\n\0\0\0\0", "zero bytes"),
        ("id,y\n", "no records"),
        ("\ufeff \n,,\n", "empty"),
    ],
)
def test_broken_files(tmp_path, text, message):
    assert message in refusal(saved(tmp_path, text), ["id", "y"])


def test_a_last_row_without_line_end_is_reported(tmp_path):
    assert "cut short" in read(saved(tmp_path, "id,y\na,1.2")).decisions[0]


def test_places_are_an_editors_line_numbers(tmp_path):
    table = read(saved(tmp_path, 'Title\nid,note\n\na,"x\ny"\nb,z\n'))
    assert [table.place(0), table.place(1)] == ["row 4", "row 6"]


def test_header_row_skips_whatever_is_above(tmp_path):
    path = saved(tmp_path, '"Final" export\nid,y\nid,y\na,1\n')
    assert texts(read(path, header_row=3), "id") == ["a"]
    assert "row 9 holds no column names" in refusal(path, header_row=9)


@pytest.mark.parametrize("cell", ["1,234", "1.234"])
def test_between_semicolons_three_decimals_are_ambiguous(tmp_path, cell):
    text = f"id;y\na;{cell}\n"
    assert "is ambiguous" in read(saved(tmp_path, text)).numbers("y", np.array([0])).bad[0][1]
    assert numbers(read(saved(tmp_path, text + "c;1\n" * 2000 + f"b;0{cell[1]}5\n")), "y")[0] == 1.234


def test_encodings(tmp_path):
    path = saved(tmp_path, "id,site\na,Łódź\n".encode("cp1250"))
    assert texts(read(path, encoding="windows-1250"), "site") == ["Łódź"]
    assert read(path, encoding="wlatin2").layout["encoding"] == "CP1250"
    with pytest.raises(InputError, match=r"row 2, column .*not valid UTF-8.*Set encoding"):
        read(path, encoding="utf-8")
    with pytest.raises(InputError, match=r"not valid CP1252.*Set encoding"):
        read(saved(tmp_path, "id,site\na,Київ Ѓ\n".encode("cp1251")))
    assert texts(read(saved(tmp_path, "id\n東京\n".encode("utf-32"))), "id") == ["東京"]
    assert "byte-order mark says UTF-8" in refusal(saved(tmp_path, "\ufeffid\na\n"), encoding="latin1")


def outcome(path, columns):
    try:
        table = read(path, columns, separator=",", header_row=1)
    except InputError as error:
        return error.problems
    return [texts(table, name) for name in columns], [table.place(at) for at in range(len(table))], table.decisions


CELLS = st.sampled_from(["", " ", "a", "1", '"', '""', '"a"', ' "a"', '"a" ', '"a,\nb"', 'a"', "\ufeff", "\\", "\x0c"])
LINES = st.one_of(*[st.lists(CELLS, min_size=3, max_size=3)] * 6, st.lists(CELLS, max_size=5)).map(",".join)


@settings(max_examples=200)
@given(lines=st.lists(LINES, max_size=5), columns=st.sampled_from([["a"], ["b", "c"], []]))
def test_arrow_and_the_splitter_agree(tmp_path_factory, lines, columns):
    path = saved(tmp_path_factory.getbasetemp(), "\n".join(["a,b,c", "1,2,3", *lines, ""]))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dialect, "SAMPLED_ROWS", 2)
        quick = outcome(path, columns)
        patch.setattr(delimited, "_regular_block", lambda *_: None)
        assert outcome(path, columns) == quick


@given(
    rows=st.lists(st.lists(st.builds("<{}>".format, st.text('a,"\n', max_size=5)), min_size=2, max_size=2), min_size=1),
    block=st.integers(6, 40),
)
def test_pythons_csv_reads_back_wherever_blocks_end(tmp_path_factory, rows, block):
    text = io.StringIO()
    csv.writer(text).writerows([["a", "b"], *rows])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(streams, "BLOCK", block)
        table = read(saved(tmp_path_factory.getbasetemp(), text.getvalue()), separator=",", header_row=1)
    assert [list(row) for row in zip(texts(table, "a"), texts(table, "b"), strict=True)] == rows


def test_a_file_of_several_blocks(tmp_path):
    count = 150_000
    table = read(saved(tmp_path, "id,visit,y\n" + "".join(f"p{at // 9},{at % 3},{at}.5\n" for at in range(count))))
    positions = np.random.default_rng(1).integers(count, size=1000)
    np.testing.assert_array_equal(table.numbers("y", positions).values, positions + 0.5)
    np.testing.assert_array_equal(table.matches("visit", 2.0), np.arange(count) % 3 == 2)
    assert list(table.text("id")[positions]) == [f"p{at // 9}" for at in positions]
    assert table.place(count - 1) == f"row {count + 1}"
