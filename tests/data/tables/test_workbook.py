import datetime as dt
import zipfile

import numpy as np
import openpyxl
import pytest

from tests.data.tables.opening import numbers, read, refusal, texts


def workbook(folder, *rows, change=lambda book: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book)
    book.save(folder / "data.xlsx")
    return folder / "data.xlsx"


def edited(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in part for part in parts.values())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(name, part.replace(old, new))
    return path


def test_typed_cells(tmp_path):
    cells = [1001, "001", 2.5, True, dt.date(2020, 1, 2), dt.datetime(2020, 1, 2, 3, 4), dt.time(5, 6), "'=a"]
    table = read(workbook(tmp_path, ["x"], *([cell] for cell in cells)))
    assert texts(table, "x") == ["1001", "001", "2.5", "true", "2020-01-02", "2020-01-02T03:04:00", "05:06:00", "'=a"]
    assert table.layout == {"format": "xlsx", "sheet": "Sheet", "header_row": 1, "decimal": "."}


def test_a_decimal_comma_applies_to_text_and_leaves_numbers_alone(tmp_path):
    assert numbers(read(workbook(tmp_path, ["y"], ["1.234,5"], [1.234]), thousands="."), "y") == [1234.5, 1.234]


def test_an_error_value_is_no_missing_value(tmp_path):
    path = workbook(tmp_path, [], [None, "id", "y"], [None, "a", 1], [], [None, "b", "#DIV/0!"])
    table = read(path)
    [(position, why)] = table.numbers("y", np.arange(2)).bad
    assert (table.place(position), why[:25]) == ("row 5", '"#DIV/0!" is not a number')
    assert numbers(read(path, missing=["#DIV/0!"]), "y") == [1, None]


def test_a_formula_needs_its_saved_value(tmp_path):
    path = workbook(tmp_path, ["id", "y"], ["a", "=1+1"])
    assert 'row 2, column "y" has a formula without a saved value' in refusal(path)
    assert texts(read(path, ["id"]), "id") == ["a"]
    assert numbers(read(edited(path, b"<v />", b"<v>2</v>")), "y") == [2]


def test_merged_cells_are_refused_below_the_header_only(tmp_path):
    rows = ["Title"], ["id", "arm"], ["a", "T"], ["b"]
    assert len(read(workbook(tmp_path, *rows, change=lambda book: book.active.merge_cells("A1:B1")))) == 2
    assert "B3:B4 are merged" in refusal(workbook(tmp_path, *rows, change=lambda b: b.active.merge_cells("B3:B4")))


def test_several_sheets_need_the_key(tmp_path):
    def add(book):
        book.create_sheet("Later").append(["id"])
        book["Later"].append(["z"])

    path = workbook(tmp_path, ["id"], ["a"], change=add)
    assert 'several sheets: "Sheet", "Later". Set sheet' in refusal(path)
    assert texts(read(path, sheet="Later"), "id") == ["z"]
    assert 'no sheet "Last"' in refusal(path, sheet="Last")
    assert "no cell is filled" in refusal(workbook(tmp_path))


def test_a_far_cell_is_refused_before_memory_is_set_aside(tmp_path):
    path = workbook(tmp_path, ["id"], ["a"], change=lambda book: book.active.cell(1_000_000, 16_000, 1))
    assert "5,000,000 cells in a sheet" in refusal(path)


@pytest.mark.parametrize(
    ("old", "new"),
    [(b'r="A2"', b'r="A0"'), (b'r="A2"', b'r="2"'), (b"<worksheet", b"<!DOCTYPE a><worksheet"), (b"</row>", b"")],
)
def test_damaged_sheets(tmp_path, old, new):
    assert "damaged" in refusal(edited(workbook(tmp_path, ["id"], ["a"]), old, new))


def with_shared_text(folder, text, rows):
    """A sheet as Excel writes it: each cell of text refers to a list. openpyxl writes text in the cell."""
    path = workbook(folder, ["id"], *[["a"]] * rows)
    edited(path, b't="inlineStr"><is><t>a</t></is>', b't="s"><v>1</v>')
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("xl/sharedStrings.xml", f"<sst><si><t>unused</t></si><si><t>{text}</t></si></sst>")
    return path


def test_shared_text_counts_against_the_limit_each_time_it_is_used(tmp_path):
    assert texts(read(with_shared_text(tmp_path, "Köln", 2)), "id") == ["Köln", "Köln"]
    assert "unpacked bytes in a workbook" in refusal(with_shared_text(tmp_path, "a" * 1_000_000, 301))


def with_formulas(folder, saved, kind=b"", computed=False, formula=b"<f>"):
    """A formula for each of `saved`. openpyxl asks for recalculation, as XlsxWriter does and Excel does not."""
    path = workbook(folder, ["id", "y", "z"], *([f"p{n}", f"={n}+0", 0] for n in range(len(saved))))
    for n, value in enumerate(saved):
        cell = b"" if value is None else b"<v>%s</v>" % value.encode()
        edited(path, b"><f>%d+0</f><v />" % n, kind + b">" + formula + b"%d+0</f>" % n + cell)
    if computed:
        with zipfile.ZipFile(edited(path, b' fullCalcOnLoad="1"', b""), "a") as archive:
            archive.writestr("xl/calcChain.xml", "<calcChain/>")
    return path


def test_zeros_that_no_spreadsheet_program_computed_are_placeholders_without_the_flag_too(tmp_path):
    path = edited(with_formulas(tmp_path, "00"), b' fullCalcOnLoad="1"', b"")
    assert 'row 2, column "y" (2 cells in all)' in refusal(path)


@pytest.mark.parametrize(
    ("saved", "kind", "computed"),
    [(["0"], b"", False), (["0.0", "0"], b"", False), ([""], b' t="str"', False), ([None], b' t="str"', True)],
)
def test_a_placeholder_is_no_value(tmp_path, saved, kind, computed):
    path = with_formulas(tmp_path, saved, kind, computed)
    assert 'row 2, column "y"' in refusal(path)
    assert read(path, ["id", "z"]).warnings == []


def test_an_array_formula_fills_every_column_of_its_range(tmp_path):
    path = with_formulas(tmp_path, ["0"], formula=b'<f t="array" ref="B2:C2">')
    assert 'row 2, column "z"' in refusal(path, ["z"])


@pytest.mark.parametrize(
    ("saved", "computed", "warned"),
    [("012", True, False), ("0", True, False), ("123", False, False), ("012", False, True), ("000", True, False)],
)
def test_saved_values_are_read_and_doubtful_zeros_warned_of(tmp_path, saved, computed, warned):
    table = read(with_formulas(tmp_path, saved, computed=computed))
    assert numbers(table, "y") == list(map(int, saved))
    assert bool(table.warnings) == warned


def test_computed_empty_text_is_missing(tmp_path):
    table = read(with_formulas(tmp_path, ["", "", ""], b' t="str"', computed=True))
    assert (numbers(table, "y"), table.warnings) == ([None] * 3, [])
