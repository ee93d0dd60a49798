"""Rules that both cross-checks must follow, each tested against the definition or another program's value."""

import csv
import datetime
import importlib.util
import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

SCRIPTS = Path(__file__).resolve().parents[2] / "validation"
WEIGHTED = "weighted_procova"


class FailedError(Exception):
    """A script's exit code and reason."""


@pytest.fixture(params=["python", "r"])
def launch(request, tmp_path, capsys, monkeypatch):
    """Runs a script, and returns the rows that it wrote."""
    if request.param == "python":  # in this process, which spares the time of importing statsmodels
        spec = importlib.util.spec_from_file_location("crosscheck", SCRIPTS / "crosscheck.py")
        monkeypatch.setitem(sys.modules, "crosscheck", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)

    def launch(study, *flags, **hints):
        (tmp_path / "hints.json").write_text(json.dumps({"format_version": 1, **hints}))
        arguments = [*flags, str(study), str(tmp_path / "out.csv"), str(tmp_path / "hints.json")]
        if request.param == "python":
            code, said = module.main(arguments), capsys.readouterr().err
        else:
            (tmp_path / "profile.R").write_text("options(warnPartialMatchDollar = TRUE)\n")
            command = [request.getfixturevalue("rscript"), SCRIPTS / "crosscheck.R", *arguments]
            environment = os.environ | {"R_PROFILE_USER": str(tmp_path / "profile.R")}
            done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False, env=environment)
            code, said = done.returncode, done.stderr
        if code:
            raise FailedError(f"{code}: {said}")
        with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
            return list(csv.reader(file))[1:]

    return launch


def write_plan(folder, table, analyses=({},), strata=()):
    common = {"outcome": {"column": "y"}, "method": "unadjusted", "standard_error": "HC3", "alpha": 0.05}
    people = {"table": "t", "id": "id", "arm": "arm", "control": "C", "treatments": ["T"], "strata": list(strata)}
    analyses = [common | {"id": str(number)} | keys for number, keys in enumerate(analyses)]
    plan = {"sap_version": 1, "tables": {"t": table}, "participants": people, "analyses": analyses}
    (folder / "sap.yaml").write_text(json.dumps(plan))


@pytest.fixture
def analyse(launch, tmp_path):
    """The values by analysis number, part, method and quantity."""

    def analyse(data, *analyses, strata=()):
        data.to_csv(tmp_path / "t.csv", index_label="id")
        write_plan(tmp_path, "t.csv", analyses, strata)
        return {(int(row[0]), row[1], row[2], row[5]): float(row[6]) for row in launch(tmp_path)}

    return analyse


@pytest.fixture
def read(launch, tmp_path):
    """The cells and positions of each row of --read; for `numbers`, with its value before them."""

    def read(path, text=(), numbers=(), **layout):
        write_plan(tmp_path, {"path": str(path), **layout})
        rows = launch(tmp_path, "--read", read={"t": {"text": list(text), "numbers": list(numbers)}})
        found = {}
        for _, column, kind, value, *counts in rows:
            key = (column, value) if kind == "text" else (column, kind)
            found[key] = (*([float(value)] if kind == "numbers" else []), *map(int, counts))
        assert len(found) == len(rows)
        return found

    return read


def summed(cells):
    """The `numbers` row of cells that are given by their records' numbers."""
    return pytest.approx((sum(at * math.asinh(cell) for at, cell in cells.items()), len(cells), sum(cells)), rel=1e-12)


def trial(n=60):
    x, m, u, e = np.random.default_rng(1).standard_normal((4, n))
    arm = np.resize(["C", "T"], n)
    y = x + m + (arm == "T") * (0.3 + 3 * m) + np.exp(u / 2) * e
    return pd.DataFrame({"arm": arm, "x": x, "m": m, "s2": np.exp(u), "y": y, "site": "a"})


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
def test_cases_give_their_reference_values(launch, shared, case, method, layout, expected):
    rows = launch(shared / "cases" / case, tables={"trial": layout} if layout else {})
    found = {row[5]: float(row[6]) for row in rows if row[1:3] == ["effect", method] and row[5] in expected}
    assert found == pytest.approx(expected, abs=1e-6)


# ---------------------------------------------------------------------------------------------- a leverage of 1

SITE = {"covariates": [{"column": "site", "categorical": True}], "method": "ancova"}
TWIN = {"twin": {"mean": "m", "variance": "s2"}, "method": WEIGHTED}
BOOTSTRAP = {"bootstrap": {"draws": 999, "seed": 1}}


def test_a_lone_participant_changes_no_weight_and_no_effect(analyse):
    options = [{"iterations": 3, "pretest_alpha": 0.5}, {"skedastic_fit": "gamma_glm", "iterations": "converge"}]
    analyses = [SITE | TWIN | {"weighting": weighting} for weighting in options]
    # With no outcome missing, imputation repeats the fit by the code that resampling uses.
    analyses += [
        each | {"missing": {"method": "multiple_imputation", "imputations": 5, "seed": 1}} for each in analyses
    ]
    data = trial().assign(site=np.resize(list("aabb"), 60))
    without = analyse(data, *analyses[:2])
    data.loc[60] = "T", 0, 0, 500, 99, "lone"
    found = analyse(data, *analyses)
    wanted = [("effect", "estimate"), ("effect", "std_error")]
    wanted += [("weights", name) for name in ("gamma1", "first_gamma1", "r_squared", "floored")]
    for number in range(4):
        for part, quantity in wanted:
            expected = without[number % 2, part, WEIGHTED, quantity]
            assert found[number, part, WEIGHTED, quantity] == pytest.approx(expected, rel=1e-9)
        assert found[number, "effect", WEIGHTED, "n"] == 61
    for number in range(2):
        assert found[number, "effect", WEIGHTED, "gamma0"] == pytest.approx(
            without[number, "effect", WEIGHTED, "gamma0"]
        )


def test_an_unmeasured_participant_refuses_hc3_and_the_bootstrap(analyse):
    data, keys = trial().assign(site=["b"] * 3 + ["a"] * 57), SITE | {"interactions": True}
    assert analyse(data, keys | {"standard_error": "HC1"})[0, "effect", "ancova", "n"] == 60
    for more in ({}, BOOTSTRAP | {"standard_error": "HC1"}):
        with pytest.raises(FailedError, match=r"^1: .*(refused|leverage of 1)"):
            analyse(data, keys | more)


# ---------------------------------------------------------------------------------------------- the bootstrap


def test_the_wild_bootstrap_nears_its_definition(analyse):
    """The interaction is strong, so limits that kept the term for the centre in error* would be far narrower."""
    data = trial().assign(site=np.arange(60) // 4)
    keys = BOOTSTRAP | {"covariates": [{"column": "m"}], "interactions": True, "standard_error": "HC0"}
    found = analyse(data, keys, strata=["site"])
    w, m = (data.arm == "T").to_numpy(float), (data.m - data.m.mean()).to_numpy()
    v = np.column_stack([np.ones(60), w, m, w * m])
    solve = np.linalg.pinv(v)
    room = np.eye(60) - v @ solve
    y = np.random.default_rng(2).choice([-1, 1], (50_000, 60)) * (room @ data.y.to_numpy() / np.diag(room))
    t = y @ solve[1] / np.sqrt((y @ room) ** 2 @ solve[1] ** 2)
    estimate, error = (found[0, "effect", "ancova", name] for name in ("estimate", "std_error"))
    limits = [(estimate - found[0, "bootstrap", "ancova", name]) / error for name in ("conf_low", "conf_high")]
    assert limits == pytest.approx(np.quantile(t, [0.975, 0.025]), abs=0.25)  # 4 Monte Carlo errors


def test_small_cells_and_rare_levels_choose_signs(analyse):
    """One outlier skews the t* of drawn participants. Those of drawn signs are symmetric."""
    data = trial(40).assign(y=[0.0, 30.0, *np.linspace(0, 1, 38)], five=np.arange(40) < 5, four=np.arange(40) < 4)
    data = data.astype({"five": int, "four": int})

    def symmetric(found, number):
        low, high = (found[number, "bootstrap", "unadjusted", name] for name in ("conf_low", "conf_high"))
        estimate = found[number, "effect", "unadjusted", "estimate"]
        return 0.5 < (high - estimate) / (estimate - low) < 2

    five, four = ({"column": name} for name in ("five", "four"))  # exp(-5) < 0.01 < exp(-4)
    choices = [[five], [four], [four | {"categorical": True}]]
    analyses = [BOOTSTRAP | {"covariates": each} for each in choices]
    analyses.append(analyses[0] | {"interactions": True})
    found = analyse(data.assign(site=np.arange(40) // 20), *analyses, strata=["site"])
    assert [symmetric(found, number) for number in range(4)] == [False, True, True, True]
    assert symmetric(analyse(data.assign(site=np.arange(40) // 21), BOOTSTRAP, strata=["site"]), 0)


def test_a_bootstrap_needs_ten_in_each_arm(analyse):
    with pytest.raises(FailedError, match=r"^1: .*10 analysed participants in each arm"):
        analyse(trial(19), BOOTSTRAP)


# ---------------------------------------------------------------------------------------------- reading alone


@pytest.mark.parametrize("name", ["t.csv", "padded.csv", "t.xlsx"])
def test_reading_sums_up_the_records(read, tmp_path, name):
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
    assert read(tmp_path / name, ["A"], ["y"], missing={"y": [-99]}) == {
        ("", "records"): (6, 21),
        ("A", "'-x"): (3, 12),
        ("A", "1"): (2, 7),
        ("y", "numbers"): summed({1: 2.5, 6: 3}),
        ("y", "missing"): (3, 10),
    }


def test_a_table_without_records_has_no_rows(read, tmp_path):
    (tmp_path / "t.csv").write_text("a,y\n")
    assert read(tmp_path / "t.csv", ["a"], ["y"]) == {}


def test_a_quoted_cell_keeps_its_line_ends(read, tmp_path):
    (tmp_path / "t.csv").write_bytes(b'"title\r\na,b\r"x\r\ny",1\r\n"x\ny",5"\r\n')
    found = read(tmp_path / "t.csv", ["a"], header_row=2)
    assert found == {("", "records"): (2, 3), ("a", "x\r\ny"): (1, 1), ("a", "x\ny"): (1, 2)}


def test_spaces_group_thousands(read, tmp_path):
    cells = ["y", "1 000\u00a0000\u202f000", "0 123", "1\u2009000", "1 00", "\u22121", "12\u00a0345.5"]
    (tmp_path / "t.csv").write_text("\n".join(cells), encoding="utf-8")
    found = read(tmp_path / "t.csv", ["y"], ["y"], thousands=" ")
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
def test_bad_bytes_matter_only_in_a_column_that_is_read(read, tmp_path, encoding, text, bad):
    content = b'title?\nn?,a,b\n?,T,"?"\n?,T,?\n'.replace(b"T", text.encode(encoding)).replace(b"?", bad)
    (tmp_path / "t.csv").write_bytes(content)
    layout = {"encoding": encoding, "header_row": 2}
    assert read(tmp_path / "t.csv", ["a"], **layout) == {("", "records"): (2, 3), ("a", text): (2, 3)}
    with pytest.raises(FailedError, match=r"^1: .*t\.csv.*no character"):
        read(tmp_path / "t.csv", ["b"], **layout)


def test_bad_bytes_in_dataset_json_and_transport_files_are_harmless(read, tmp_path):
    about = {"records": 1, "columns": [{"name": "a", "label": "Q~"}, {"name": "bQ~"}], "rows": [["é", "Q~"]]}
    (tmp_path / "t.json").write_text(json.dumps(about, ensure_ascii=False), encoding="utf-8")
    pyreadstat.write_xport(pd.DataFrame({"a": ["é"], "bQZ": ["Q~"]}), tmp_path / "t.xpt", column_labels=["Q~", "Q~"])
    for path in (tmp_path / "t.json", tmp_path / "t.xpt"):
        path.write_bytes(path.read_bytes().replace(b"Q~", b"Q\xc3").replace(b"QZ", b"Q\xc3"))
        assert read(path, ["a"]) == {("", "records"): (1, 1), ("a", "é"): (1, 1)}


def test_a_sas_time_is_seconds_as_numbers_and_a_time_as_text(read, tmp_path):
    data = pd.DataFrame({"t": [0.1234567, 9999, 90000, -10, np.nan, 77], "d": datetime.date(2014, 1, 2)})
    pyreadstat.write_xport(data, tmp_path / "t.xpt", variable_format={"t": "TIME8."})
    assert read(tmp_path / "t.xpt", ["t"], ["t", "d"], missing=["02:46:39", 77]) == {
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
def test_rows_that_sas_deleted_are_no_records(read, shared, tmp_path, name, column):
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
    found = read(path, numbers=[column])
    assert found["", "records"][0] == len(kept)
    assert found[column, "numbers"] == summed({at: cell for at, cell in enumerate(kept, 1) if not math.isnan(cell)})
