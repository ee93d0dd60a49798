"""The scripts as files and as programs: their parts, real studies, and exit codes."""

import csv
import json
import shutil
import subprocess
import sys

import pytest

from tests.validation.crosscheck.running import SCRIPTS, VALIDATION, FailedError
from tests.validation.crosscheck.studies import ADJUSTED, WEIGHTED, close, trial, write_plan

pytestmark = [pytest.mark.xdist_group("crosscheck"), pytest.mark.slow]


@pytest.mark.parametrize("language", SCRIPTS)
def test_a_script_is_its_parts_joined(language):
    parts = [
        path.read_bytes() for path in sorted((VALIDATION / "parts" / language).glob(f"*{SCRIPTS[language].suffix}"))
    ]
    assert all(part == part.rstrip() + b"\n" for part in parts)
    assert SCRIPTS[language].read_bytes() == b"\n\n".join(parts), "Run `twinweight freeze-cross-checks`."


@pytest.mark.parametrize("language", SCRIPTS)
def test_a_script_is_ascii(language):
    assert SCRIPTS[language].read_bytes().isascii()


@pytest.mark.parametrize(("name", "alone"), [("opt", {}), ("cdisc-pilot", None)])
def test_real_studies_give_their_expected_values(script, shared, name, alone):
    expected = {
        (row["analysis"], "effect", row["method"], row["arm"], "", quantity): float(row[quantity])
        for row in csv.DictReader((shared / "studies" / name / "expected.csv").read_text().splitlines())
        for quantity in list(row)[3:]
        if row[quantity]
    }
    assert script.run(shared / "studies" / name, alone=alone).part("effect") == close(expected)


@pytest.mark.parametrize(
    ("case", "method", "layout", "expected"),
    [
        ("lone-site-weights", WEIGHTED, {}, {"estimate": -0.829505}),
        ("lone-site-hc3", "ancova", {}, {"estimate": -2.166964, "std_error": 1.004201}),
        ("sas7bdat-cut-label", WEIGHTED, {}, {"estimate": -1.934883, "std_error": 0.621205}),
        ("xpt-time-outcome", WEIGHTED, {}, {"estimate": -116.092963, "std_error": 37.272313}),
        ("no-break-thousands", WEIGHTED, {"separator": ";", "decimal": ","}, {"estimate": -0.154083}),
        ("sas-deleted-rows", WEIGHTED, {}, {"n": 57, "estimate": -1.954363, "std_error": 0.638081}),
    ],
)
def test_cases_give_their_reference_values(script, shared, case, method, layout, expected):
    effects = script.run(shared / "cases" / case, hints={"tables": {"trial": layout} if layout else {}}).part("effect")
    found = {key[5]: value for key, value in effects.items() if key[2] == method and key[5] in expected}
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("column", "cell", "python", "r"),
    [
        ("id", 1, "Participant 1 has more than one row for y", "participant 1 has more than one row"),
        ("y", "<0.1", 'holds "<0.1", which is not a number', "not a number"),
        ("y", "12 mg", "not a number", "not a number"),
        ("y", "1e999", "not a number", "not a number"),
        ("y", "Inf", "not a number", "not a number"),
        ("arm", "D", "none of the plan's arms", "an arm that the plan does not name"),
        ("arm", "", "none of the plan's arms", "an arm that the plan does not name"),
        ("id", "", "A participant has no id", "a participant has no identifier"),
        ("s2", 0, "Participant 3 has no usable twin", "participant 3 lacks a twin with a positive variance"),
        ("x", "NA", "Participant 3 has no x", "participant 3 lacks a covariate"),
    ],
)
def test_bad_data_stop_a_script(script, column, cell, python, r):
    data = trial().astype(object)
    data.loc[3, column] = cell
    with pytest.raises(FailedError, match=f"^1: .*{r if script.language == 'r' else python}"):
        script.analyse(data, {"a": ADJUSTED})


def test_a_stop_is_the_exit_code_of_the_process(script, tmp_path):
    with pytest.raises(FailedError, match=r"^1: Usage: "):
        script.rows(tmp_path, "--read", alone={})


def test_a_csv_study_needs_no_optional_package(script, shared):
    assert script.run(shared / "studies/opt", hints={"tables": {"trial": {"format": "csv"}}}, bare=True)
    with pytest.raises(FailedError, match=r"^3: .*(haven is not installed|needs the package pyreadstat)"):
        script.run(shared / "studies/cdisc-pilot", bare=True)


def read_without_optional_packages(script, later, **plan):
    trial().to_csv(script.folder / "t.csv")
    write_plan(script.folder, {"a": {"outcome": {"table": "later", "column": "y"}}}, tables={"later": later}, **plan)
    script.rows(script.folder, "--read", hints={"read": {"t": {"text": ["id"]}}}, bare=True)


def test_reading_alone_exits_3_when_the_run_would(script):
    with pytest.raises(FailedError, match=r"^3: .*(haven|pyreadstat)"):
        read_without_optional_packages(script, "t.xpt")


# ---------------------------------------------------------------------------------------------- one language's own


def test_python_without_its_packages_exits_3(tmp_path):
    command = [sys.executable, "-I", "-S", SCRIPTS["python"], tmp_path, "o"]
    done = subprocess.run(command, capture_output=True, check=False)
    assert (done.returncode, done.stderr.strip()) == (3, b"The Python cross-check needs the package numpy.")


def test_python_reading_alone_loads_neither_scipy_nor_statsmodels(tmp_path):
    trial().to_csv(tmp_path / "t.csv")
    write_plan(tmp_path, {"a": {}})
    (tmp_path / "hints.json").write_text(json.dumps({"read": {"t": {"text": ["arm"], "numbers": ["y"]}}}))
    arguments = ["--read", tmp_path, tmp_path / "o", tmp_path / "hints.json"]
    command = [sys.executable, "-X", "importtime", SCRIPTS["python"], *arguments]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "scipy" not in loaded
    assert "statsmodels" not in loaded


@pytest.mark.parametrize(
    ("table", "plan", "reason"),
    [
        ("t.parquet", {}, "t.parquet"),
        ("t.csv", {"multiplicity": [{"method": "dunnett", "analyses": ["a"]}]}, "mvtnorm"),
    ],
)
def test_r_reading_alone_exits_3_at_its_own_limits(r_script, table, plan, reason):
    with pytest.raises(FailedError, match=f"^3: .*{reason}"):
        read_without_optional_packages(r_script, table, **plan)


def test_parquet_is_beyond_r(r_script, tmp_path):
    trial().to_parquet(tmp_path / "t.parquet")
    write_plan(tmp_path, {"a": {}}, table="t.parquet")
    with pytest.raises(FailedError, match=r"^3: .*parquet"):
        r_script.run(alone={})


def test_deleted_rows_that_r_cannot_find_exit_3(r_script, shared, tmp_path):
    content = (shared / "cases/sas-deleted-rows/adsl.sas7bdat").read_bytes()
    (tmp_path / "adsl.sas7bdat").write_bytes(content.replace(b"\x80\x01\x3c\x00", b"\x00\x01\x3c\x00"))
    shutil.copyfile(shared / "cases/sas-deleted-rows/sap.yaml", tmp_path / "sap.yaml")
    with pytest.raises(FailedError) as failure:
        r_script.run()
    assert str(failure.value) == "3: adsl.sas7bdat: SAS marked rows as deleted, and R cannot tell which."


def test_a_file_beyond_r_exits_3_with_its_name(r_script):
    with pytest.raises(FailedError, match=r"^3: t\.csv: "):
        r_script.analyse(trial().assign(note="a\0b"), {"a": {}})
