from urllib.parse import unquote_to_bytes

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.studies import PLAN
from twinweight.errors import InputError
from twinweight.plan.read import load_plan
from twinweight.submission.programs import as_ascii, relocated_plan


def test_ascii_text_is_left_alone_and_other_text_stays_readable():
    assert as_ascii(b"95% CI\r\n\t%41") == (b"95% CI\r\n\t%41", "")
    assert as_ascii("95% é".encode()) == (b"95%25 %C3%A9", "UTF-8")
    assert as_ascii("\ufeffalpha\n".encode("utf-16-be")) == (b"%EF%BB%BFalpha\n", "UTF-16BE")


@given(st.text(), st.sampled_from(["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]))
def test_escaped_text_gives_back_its_bytes(text, encoding):
    original = f"\ufeff#{text}".encode(encoding)
    escaped, named = as_ascii(original)
    assert all(32 <= byte < 127 or byte in b"\t\r\n" for byte in escaped)
    assert unquote_to_bytes(escaped).decode().encode(named) == original


def relocate(folder, text):
    (folder / "sap.yaml").write_bytes(text.encode())
    return relocated_plan(text.encode(), load_plan(folder), {"C:\\é.csv": "moved-1/e.csv"}).decode()


@pytest.mark.parametrize("written", ["C:\\é.csv", "'C:\\é.csv'", '"C:\\\\\\u00e9.csv"', ">-\r\n    C:\\é.csv"])
def test_a_path_is_replaced_however_it_is_quoted_and_nothing_else_is(tmp_path, written):
    tables = "tables: # 😀 C:\\é.csv\r\n  trial: PATH\r\n  twins: t.csv"
    plan = "\ufeff" + PLAN.replace("tables: {trial: data/trial.csv, twins: data/twins.csv}", tables)
    assert relocate(tmp_path, plan.replace("PATH", written)) == plan.replace("PATH", '"moved-1/e.csv"')


def test_a_replacement_that_would_change_the_analysis_is_refused(tmp_path):
    plan = PLAN.replace("data/trial.csv", "'C:\\é.csv'").replace("control: C", "control: 'C:\\é.csv'")
    with pytest.raises(InputError, match="same text in other places"):
        relocate(tmp_path, plan)
