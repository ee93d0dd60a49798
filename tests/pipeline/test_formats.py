"""One study in every format and form: the same estimates from each, and both cross-checks read the files too."""

import json

import numpy as np
import pytest

from tests.data.tables.writers import FORMS
from tests.pipeline.driving import pdf_text, run_stages
from tests.studies import analyse, trial_frame
from twinweight.analysis.table import estimate_rows

pytestmark = pytest.mark.xdist_group("formats")

HEAD = """\
sap_version: 1
study: {{id: FORMS, title: Every form}}
tables: {tables}
participants: {{table: "{first}", id: id, arm: arm, control: C, treatments: [T], population: {{where: {{n: Y}}}}}}
analyses:
"""
ANALYSIS = """\
  - id: "{name}"
    role: primary
    outcome: {{table: "{name}", column: y, where: {{visit: 2, dtype: [null, LOCF]}}}}
    twin: {{table: "{name}", mean: mean, variance: variance, where: {{visit: 2}}}}
    covariates: [{{table: "{name}", column: site, categorical: true, where: {{visit: 2}}}}]
    method: weighted_procova
    standard_error: HC1
    alpha: 0.05
"""


@pytest.fixture(scope="module")
def files(tmp_path_factory, rscript):
    folder, frame = tmp_path_factory.mktemp("forms"), trial_frame(60).round(4).drop(columns=["y1", "y2"])
    frame = frame.assign(
        id=np.arange(1001.0, 1061), visit=2.0, age=frame["age"] * 1.0, dtype=["LOCF", None, "AVG"] * 20
    )
    frame["site"] = frame["site"].replace({"A": "Zürich"})
    frame.loc[0, "y"] = 0.0
    return {name: write(frame, folder / name.replace(".", "-")) for name, write in FORMS.items()}


def study(folder, files, names):
    tables = json.dumps({name: str(files[name]) for name in names})
    plan = HEAD.format(tables=tables, first=names[0]) + "".join(ANALYSIS.format(name=name) for name in names)
    (folder / "sap.yaml").write_text(plan)
    return folder


def numbers(folder):
    return [{**row, "analysis": None} for row in estimate_rows(analyse(folder)[1])]


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_clean_files_estimates(files, tmp_path, name):
    assert numbers(study(tmp_path, files, [name])) == numbers(study(tmp_path, files, ["csv"]))


def scripts(run):
    return json.loads((run.outputs / "results.json").read_bytes())["cross_checks"]["scripts"]


@pytest.mark.slow
def test_both_cross_checks_read_every_form_but_parquet(files, tmp_path):
    run = run_stages(study(tmp_path, files, [name for name in FORMS if "parquet" not in name]), until="compare")
    assert [script["not_run"] for script in scripts(run)] == [None, None]


@pytest.mark.slow
def test_python_reads_parquet_and_the_report_says_that_r_could_not(files, tmp_path):
    run = run_stages(study(tmp_path, files, ["semicolons", "parquet", "parquet-row-groups"]), until="report")
    python, r = scripts(run)
    assert python["not_run"] is None and "parquet" in r["not_run"].lower()
    text = pdf_text(run.outputs / "report.pdf")
    assert r["not_run"] in text and "decimal" in text
