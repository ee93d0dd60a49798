"""One table, written in random forms: the package reads what was written, and both scripts read as it does."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

from tests.data.tables.opening import numbers, read, texts
from tests.data.tables.writers import FORMS, write_csv
from twinweight.audit.readers import compare_readings
from twinweight.audit.scripts import frozen_scripts
from twinweight.data.assembly import Access
from twinweight.plan.read import load_plan

pytestmark = pytest.mark.slow

WORDS = ["Zürich", "New\u00a0York", "a,b;c|d", 'say "so"', "two\nlines", "x\ty", "s=1", "€5", "it's", "01", "s#\\", "T"]
CHOICES = {
    "encoding": ["utf-8", "utf-8-sig", "utf-16", "cp1252"],
    "line_end": ["\n", "\r\n", "\r"],
    "above": [(), ("Étude 1, final export", "")],
    "missing_number": ["", "NA", ".", "NaN"],
    "whole": ["", ".0"],
    "quote_all": [False, True],
    "pad": ["", " "],
    "trailing": [0, 2],
    "empty_rows": [False, True],
    "header": [str, str.swapcase],
    "suffix": [".csv", ".txt", ".csv.gz"],
}


def random_table(rng, n=25):
    score = rng.normal(size=n) * 10.0 ** rng.integers(-7, 9, n)
    return pd.DataFrame(
        {
            "id": np.arange(99_990.0, 99_990 + n),
            "arm": rng.choice(["C", "T"], n).astype(object),
            "Site": pd.Series([*WORDS, None, *rng.choice(WORDS, n - len(WORDS) - 1).tolist()], dtype=object),
            "Visit": rng.choice([0, 6, 2.5, np.nan], n),
            "Score": np.where(rng.random(n) < 0.2, np.nan, np.where(rng.random(n) < 0.5, score, score.round(2) + 0.0)),
        }
    )


def random_text_form(rng):
    def pick(options):
        return options[rng.integers(len(options))]

    separator, decimal = pick([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("|", ".")])
    return partial(write_csv, separator=separator, decimal=decimal, **{key: pick(v) for key, v in CHOICES.items()})


def plan_of(folder, paths):
    tables = {f"t{number}": path.name for number, path in enumerate(paths)}
    analyses = [
        {
            "id": name,
            "role": "primary",
            "outcome": {"table": name, "column": "Score", "where": {"Visit": 6}},
            "covariates": [{"table": name, "column": "Site", "categorical": True}],
            "method": "ancova",
            "standard_error": "HC3",
            "alpha": 0.05,
        }
        for name in tables
    ]
    people = {"table": "t0", "id": "id", "arm": "arm", "control": "C", "treatments": ["T"]}
    top = {"sap_version": 1, "study": {"id": "S", "title": "S"}, "tables": tables, "participants": people}
    lines = [f"{key}: {json.dumps(value)}" for key, value in (top | {"analyses": analyses}).items()]
    (folder / "sap.yaml").write_text("\n".join(lines))
    return load_plan(folder)


@pytest.mark.parametrize("seed", [1, 2])
def test_all_three_read_a_table_alike_in_any_form(tmp_path, rscript, seed):
    rng = np.random.default_rng(seed)
    frame = random_table(rng)
    forms = [*(FORMS[name] for name in FORMS if "parquet" not in name), *(random_text_form(rng) for _ in range(60))]
    paths = [write(frame, tmp_path / f"t{number}") for number, write in enumerate(forms)]
    for path in paths:
        table = read(path, list(frame))
        assert texts(table, "Site") == list(frame["Site"]), path
        assert numbers(table, "Score") == [None if np.isnan(value) else value for value in frame["Score"]], path
    readings = compare_readings(plan_of(tmp_path, paths), tmp_path, Access(), frozen_scripts())
    assert [(reading.execution.state, reading.differences) for reading in readings] == [("ran", [])] * 2


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda f: f.head(24), "it finds 25 records, and twinweight finds 24"),
        (lambda f: f.replace({"Site": {"€5": "5"}}), 'it finds 0 cells of "5" in column "Site"'),
        (lambda f: f.assign(Score=f["Score"] * (1 + 1e-7)), 'its numbers in column "Score" are not'),
        (lambda f: f.assign(Site=f["Site"].to_numpy()[::-1]), 'in column "Site" are not'),
    ],
)
def test_a_difference_is_named(tmp_path, monkeypatch, change, named):
    frame = random_table(np.random.default_rng(1))
    misread = read(write_csv(change(frame), tmp_path / "other"))
    monkeypatch.setattr("twinweight.audit.readers.read_table", lambda *_: misread)
    plan = plan_of(tmp_path, [write_csv(frame, tmp_path / "t")])
    (reading,) = compare_readings(plan, tmp_path, Access(), {"Python": frozen_scripts()["Python"]})
    assert reading.differences[0].startswith("t.csv: the Python cross-check") and named in reading.differences[0]
