import pandas as pd
import pyreadstat
import pytest

from tests.data.tables.opening import numbers, read, saved, texts
from tests.data.tables.writers import FORMATS
from twinweight.errors import InputError

FRAME = pd.DataFrame({"site": ["Zürich", "Łódź", "Bern"], "note": ["x", "cutQ", "y"]})


def spoilt(folder, form, frame=FRAME):
    """A file in which each Q of a cell or label has become the first half of a character."""
    path = FORMATS[form](frame, folder / "data")
    assert b"cutQ" in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(b"cutQ", b"cut\xc3"))
    return path


@pytest.mark.parametrize("form", ["csv", "xpt5", "xpt8", "json", "ndjson", "sas7bdat"])
@pytest.mark.parametrize("keys", [{}, {"encoding": "UTF-8"}])
def test_a_bad_byte_matters_only_in_a_column_that_is_read(tmp_path, rscript, form, keys):
    frame = FRAME.copy()
    frame.attrs["labels"] = {"site": "Località cutQ"}
    path = spoilt(tmp_path, form, frame)
    table = read(path, ["site"], **keys)
    assert texts(table, "site") == ["Zürich", "Łódź", "Bern"]
    assert table.layout["encoding"] == "UTF-8"
    assert table.label("site") == (None if form == "csv" else "Località cut\ufffd")
    assert bool(table.warnings) == (not keys and form != "sas7bdat")
    with pytest.raises(InputError, match=f'row {3 if form == "csv" else 2}, column "note": .*not valid UTF-8'):
        read(path, ["site", "note"], **keys)


def test_a_title_in_another_encoding(tmp_path):
    path = saved(tmp_path, "Étude été à Noël\n".encode("cp1252") + "Größe,y\na,1\n".encode())
    assert texts(read(path, ["Größe", "y"]), "Größe") == ["a"]


@pytest.mark.parametrize("unused", [b"x", "Genève".encode(), b"\x81"])
def test_a_windows_file_stays_one(tmp_path, unused):
    path = saved(tmp_path, "site,note\nZürich,a\nSAINT-ANDRÉ\u00a0,".encode("cp1252") + unused + b"\n")
    table = read(path, ["site"])
    assert texts(table, "site") == ["Zürich", "SAINT-ANDRÉ"]
    (warning,) = table.warnings
    assert 'a guess, which gives "Zürich"' in warning
    assert read(path, ["site"], encoding="CP1252").warnings == []


def test_a_guess_that_touches_no_cell_is_no_warning(tmp_path):
    table = read(saved(tmp_path, "y,note\n1,é\n".encode("cp1252")), ["y"])
    assert (table.layout["encoding"], table.warnings) == ("CP1252", [])


def test_two_encodings_in_one_column_are_refused(tmp_path):
    path = saved(tmp_path, "site\nZürich\n".encode() + "Zürich\n".encode("cp1252"))
    with pytest.raises(InputError, match='row 3, column "site"'):
        read(path)


def test_a_sas_time_is_seconds_as_a_number_and_a_time_as_text(tmp_path):
    frame = pd.DataFrame({"t": [90.25, -30, 9999, 60, None]})
    pyreadstat.write_xport(frame, path := tmp_path / "data.xpt", variable_format={"t": "TIME8."})
    table = read(path, missing=["9999", "00:01:00"])
    assert numbers(table, "t") == [90.25, -30, None, None, None]
    assert texts(table, "t")[:2] == ["00:01:30.25", "-00:00:30"]
    assert "read as seconds" in " ".join(table.decisions)
