"""A study gives the same numbers in every format and layout of its files."""

import csv
import datetime
import gzip
import json
import shutil
import subprocess
import zlib
from functools import cache

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from statsmodels.regression.linear_model import OLS

from tests.validation.crosscheck.running import FailedError
from tests.validation.crosscheck.studies import ADJUSTED, FIT, WEIGHTED, close, longhand, trial, write_plan

pytestmark = [pytest.mark.xdist_group("crosscheck"), pytest.mark.slow]


def dataset_json(data):
    columns = [{"name": name, "dataType": "decimal" if name == "x" else "string"} for name in data]
    rows = json.loads(data.assign(x=data.x.map("{:,}".format)).to_json(orient="values", date_format="iso"))
    rows = [[cell[:10] if str(cell).startswith("2014-") else cell for cell in row] for row in rows]
    return {"columns": columns, "records": len(rows)}, rows


def ndjson(data):
    about, rows = dataset_json(data)
    return "\n".join(map(json.dumps, [about, *rows])).encode()


def write_json(data, path):
    about, rows = dataset_json(data)
    path.write_text(
        json.dumps({"rows": rows} | about, indent=1) if "first" in path.name else json.dumps(about | {"rows": rows})
    )


def write_european(data, path):
    grouped = data.assign(x=data.x.map(lambda x: f"{x:_}".replace(".", ",").replace("_", ".")))
    text = "sep=;\rA title\r\r" + grouped.to_csv(sep=";", decimal=",", index=False, lineterminator="\r") + ";;\r\x1a"
    path.write_bytes(text.encode("cp1252"))


def write_table_as_r(data, path):
    text = data.to_csv(sep="\t", index_label=False, na_rep="NA", quoting=csv.QUOTE_NONNUMERIC)
    path.write_bytes(text.replace('\t"', '\t  "').encode("utf-16"))


FORMATS = {
    "t.csv.gz": (lambda data, path: path.write_bytes(gzip.compress(data.to_csv().encode("utf-8-sig"))), {}),
    "european.txt": (
        write_european,
        {"format": "csv", "encoding": "cp1252", "separator": ";", "decimal": ",", "header_row": 4},
    ),
    "r.tsv": (write_table_as_r, {"encoding": "utf-16", "separator": "\t"}),
    "t.xlsx": (lambda data, path: data.to_excel(path, startrow=2, startcol=1), {"header_row": 3}),
    "t.parquet": (lambda data, path: data.astype({"site": "category"}).to_parquet(path), {}),
    "t.xpt": (lambda data, path: pyreadstat.write_xport(data, path), {}),
    "t.json": (write_json, {}),
    "rows-first.json": (write_json, {}),
    "t.ndjson": (lambda data, path: path.write_bytes(ndjson(data)), {}),
    "t.dsjc": (lambda data, path: path.write_bytes(zlib.compress(ndjson(data))), {}),
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_numbers(script, tmp_path, name):
    data = trial().round(4).assign(x=lambda frame: (4000 * frame.x).round() / 2, visit=6.0)
    data = data.assign(site=data.site.map({"a": "Zürich", "b": "-5; b"}), day=datetime.date(2014, 1, 2))
    data.loc[0, "x"], data.loc[1, "y"], data.loc[2, "y"], data.loc[3, "visit"] = 0, np.nan, -99, np.nan
    write, layout = FORMATS[name]
    write(data.rename(columns={"m": "M"}), tmp_path / name)
    outcome = {"column": "y", "where": {"visit": 6, "day": "2014-01-02"}}
    table = {"path": name, "missing": {"Y": [-99]}} | ({"thousands": "."} if "decimal" in layout else {})
    analysis = ADJUSTED | {"outcome": outcome, "subgroups": [{"column": "site"}]}
    write_plan(tmp_path, {"a": analysis}, table=table)
    if (script.language, name) == ("r", "t.parquet"):
        with pytest.raises(FailedError, match=r"^3: "):
            script.run()
        return
    values = script.run(hints={"tables": {"t": layout}})
    assert values.of("a", "effect", WEIGHTED, *FIT) == close(longhand(data.drop([1, 2, 3])))
    assert {key[4] for key in values.part("subgroup")} == {"1:Zürich", "1:-5; b"}


def test_every_form_of_the_pilot_study_gives_the_same_numbers(script, copy_study, tmp_path):
    study = copy_study("cdisc-pilot", tmp_path / "étude")
    expected = script.run(study)
    document = json.loads((study / "data/adsl.json").read_text())
    (study / "data/rows-first.json").write_text(json.dumps({"rows": document.pop("rows"), **document}, indent=1))
    (study / "data/zlib.dsjc").write_bytes(zlib.compress((study / "data/adsl.ndjson").read_bytes()))
    # The large table is slow to read, so the later forms get a copy of it without the columns that the plan leaves out.
    plan, large = (study / "sap.yaml").read_text(), json.loads((study / "data/adadas.json").read_text())
    kept = [at for at, column in enumerate(large["columns"]) if column["name"] in plan]
    large["columns"], *large["rows"] = ([row[at] for at in kept] for row in [large["columns"], *large["rows"]])
    (study / "data/narrow.json").write_text(json.dumps(large))
    forms = {"adsl.xpt": "adadas.dsjc"} | dict.fromkeys(["adsl.ndjson", "rows-first.json", "zlib.dsjc"], "narrow.json")
    for name, other in forms.items():
        (study / "sap.yaml").write_text(plan.replace("adsl.xpt", name).replace("adadas.json", other))
        assert script.run(study, locale="C") == expected


def test_delimited_text_is_read_in_every_layout(script, tmp_path):
    arms = ["témoin", 'a "b"; c']
    data = trial(60, arms).assign(note='two\nlines; "quoted",', last="")
    data.loc[59, "last"] = "filled"
    data.y = (data.y * 1000).round(2)
    groups = [data.y[data.arm == arm] for arm in arms]
    european = data.assign(y=[f"{y:_.2f}".replace(".", ",").replace("_", ".") for y in data.y])
    spaced = "".join(
        f' {r.id} |5\'3"| "{r.arm.replace(chr(34), chr(34) * 2)}" |\'{r.y:+}\u00a0||\r' for r in data.itertuples()
    )
    files = [
        (f"sep=;\n\n{european.to_csv(sep=';')};;\n\x1a".encode("cp1252"), {"separator": ";", "header_row": 3}),
        (gzip.compress(data.to_csv(sep="\t", lineterminator="\r\n").encode("utf-16-be")), {"separator": "\t"}),
        (data.to_csv(index_label=False, quoting=csv.QUOTE_ALL).encode("utf-8-sig"), {}),
        (f"ID|height| Arm |Y|\r{spaced}".encode(), {"separator": "|"}),
    ]
    files[0][1].update(encoding="cp1252", decimal=",")
    files[1][1].update(encoding="utf-16-be")
    for content, layout in files:
        (tmp_path / "t.txt").write_bytes(content)
        table = {"path": "t.txt", "thousands": "." if "decimal" in layout else None}
        values = script.analyse(
            None, {"a": {}}, {"tables": {"t": {"format": "csv", **layout}}}, "C", arms=arms, table=table
        )
        assert values["a", "effect", "unadjusted", arms[1], "", "estimate"] == close(
            groups[1].mean() - groups[0].mean()
        )


@cache
def several_blocks():
    data = trial(3000).assign(note='\U0001f600"\r\n,' * 300)
    return data.to_csv(), data.y[data.arm == "T"].mean()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_of_several_blocks_loses_nothing(script, tmp_path, encoding):
    text, mean = several_blocks()
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    assert script.analyse(None, {"a": {}})["a", "mean", "unadjusted", "T", "", "estimate"] == close(mean)


def test_a_sas_data_set_is_read(script, shared):
    path = shared / "data/formats/haven/iris.sas7bdat"
    iris = pd.read_sas(path, encoding="ascii")
    # The file has no identifier, so its flowers' sepal lengths serve as one, and petal lengths as draws.
    twin = iris.groupby("Sepal_Length").Petal_Length.agg(["mean", "var"]).query("var > 0")
    data = trial(len(twin)).assign(Sepal_Length=twin.index)
    keys = {"twin": {"table": "iris", "draws": "Petal_Length"}, "method": WEIGHTED}
    values = script.analyse(data, {"a": keys}, tables={"iris": str(path)}, id_column="Sepal_Length")
    fit = OLS(data.y.to_numpy(), np.column_stack([np.ones(len(data)), data.arm == "T", twin["mean"]])).fit()
    assert values["a", "effect", "procova", "T", "", "estimate"] == close(fit.params[1])


@pytest.fixture(scope="module", params=["tr_TR.UTF-8", "tr_TR.ISO-8859-9", "C"])
def locale(request, tmp_path_factory):
    """The environment variables of a locale, which is built once."""
    name, folder = request.param, tmp_path_factory.mktemp("locale")
    if name != "C":
        language, charset = name.split(".")
        command = ["localedef", "-i", language, "-f", charset, folder / name]
        if not shutil.which("localedef") or subprocess.run(command, capture_output=True, check=False).returncode:
            pytest.skip("the locale cannot be made")
    return {"LC_ALL": name, "LOCPATH": str(folder)}


def test_names_match_in_any_locale(script, tmp_path, locale):
    trial().rename(columns={"id": "ID", "y": "GRÖSSE_I"}).to_csv(tmp_path / "t.csv")
    if script.language == "python":  # a whole run would add only the seconds of importing statsmodels
        assert script.read("t.csv", ["id"], ["größe_i"], alone=locale)["größe_i", "numbers"][1] == 120
    else:
        write_plan(tmp_path, {"a": {"outcome": {"column": "größe_i"}}})
        assert script.run(alone=locale).sizes() == {"a": 120}
