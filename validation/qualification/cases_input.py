"""The plan and the data: what is refused, and what must make no difference."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

from twinweight.qualification.cases import Check, case, relative

from . import reference
from .bench import Bench
from .studies import PLAN, SEED, edit, replaced, trial, write_study

_CONTRACT = "The manual: bad input ends with exit code 2 and a message that says where and what."


@case("R05", "Faults in the plan", source=_CONTRACT)
def bad_plans(bench: Bench) -> Iterator[Check]:
    yield bench.command("analyze", write_study(bench.folder())).ended("No fault", 0)
    alpha = "    alpha: 0.05\n"
    for fault, old, new, words in (
        ("A misspelt key", "covariates:", "covariats:", ["covariats", "unknown key"]),
        ("A repeated key", alpha, f"{alpha}    alpha: 0.1\n", ["alpha", "repeated"]),
        ("No control arm", "  control: Placebo\n", "", ["control", "missing"]),
        ("An unknown kind of error", "HC1", "HC4", ["standard_error", "HC4"]),
        ("A level above 1", "alpha: 0.05", "alpha: 5", ["alpha"]),
        ("Weights without a twin", "    twin: {table: twins, mean: MEAN, variance: VARIANCE}\n", "", ["twin"]),
        ("The outcome as a covariate", "{column: AGE}", "{column: CHG}", ["outcome"]),
    ):
        yield bench.command("analyze", write_study(bench.folder(), replaced(PLAN, old, new))).ended(fault, 2, *words)


@case("R06", "Faults in the data", source=_CONTRACT)
def bad_data(bench: Bench) -> Iterator[Check]:
    def with_cell(column: str, value: object) -> pd.DataFrame:
        frame = trial().astype({column: object})
        frame.loc[4, column] = value
        return frame

    for fault, frame, words in (
        ("Text for an outcome", with_cell("CHG", "twelve"), ["trial.csv", "CHG", "twelve"]),
        ("An infinite outcome", with_cell("CHG", np.inf), ["trial.csv", "CHG"]),
        ("An unplanned arm", with_cell("ARM", "Medium"), ["P005", "Medium"]),
        ("A blank covariate", with_cell("AGE", None), ["P005", "AGE"]),
        ("A twin's variance of zero", with_cell("VARIANCE", 0), ["twins.csv", "above zero"]),
        ("A participant twice", pd.concat([trial(), trial().loc[[4]]]), ["P005", "more than one row"]),
        ("An absent column", trial().drop(columns="AGE"), ["trial.csv", "AGE"]),
        ("A singular design", trial().assign(AGE=50), ["singular", "AGE"]),
    ):
        yield bench.command("analyze", write_study(bench.folder(), frame=frame)).ended(fault, 2, *words)
    study = write_study(bench.folder())
    edit(study / "data/twins.csv", "P005,", "Q905,")
    yield bench.command("analyze", study).ended("A participant with no twin", 2, "twins.csv", "P005")


def _estimate(bench: Bench, what: str, study: Path) -> Check:
    fits = bench.command("analyze", study, "--csv").table().set_index(["method", "arm"])
    return relative(what, reference.fit().params["High"], fits.loc[("weighted_procova", "High"), "estimate"], 1e-8)


def _write_dataset_json(frame: pd.DataFrame, path: Path) -> None:
    kinds = {name: "double" if frame[name].dtype == float else "string" for name in frame}
    columns = [{"itemOID": f"IT.{name}", "name": name, "label": name, "dataType": kind} for name, kind in kinds.items()]
    about = {"datasetJSONCreationDateTime": "2025-01-01T00:00:00", "datasetJSONVersion": "1.1.0", "records": len(frame)}
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    names = {"itemGroupOID": "IG.TRIAL", "name": "TRIAL", "label": "Trial"}
    path.write_text(json.dumps(about | names | {"columns": columns, "rows": rows}), encoding="utf-8")


@case("R07", "The weighted estimate for High, from each format", source=reference.SOURCE)
def formats(bench: Bench) -> Iterator[Check]:
    for label, name, write in (
        ("SAS transport", "trial.xpt", lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5)),
        ("Dataset-JSON", "trial.json", _write_dataset_json),
        ("Parquet", "trial.parquet", pd.DataFrame.to_parquet),
    ):
        study = write_study(bench.folder(), replaced(PLAN, "trial.csv", name))
        write(trial(), study / "data" / name)
        yield _estimate(bench, label, study)


@case("R07", "The same estimate from each layout, with the rows shuffled", source=reference.SOURCE)
def layouts(bench: Bench) -> Iterator[Check]:
    frame = trial()
    sd = np.sqrt(frame["VARIANCE"])
    # Two draws at the mean ± SD / √2 have exactly that mean and sample variance.
    draws = pd.concat([frame.assign(DRAW=frame["MEAN"] + sign * sd / np.sqrt(2)) for sign in (-1, 1)])
    visits = pd.concat(
        [
            frame.assign(AVAL=frame["EARLY"], AVISITN=1, ANL01FL="Y"),
            frame.assign(AVAL=frame["CHG"], AVISITN=2, ANL01FL="Y"),
            frame.assign(AVAL=frame["EARLY"], AVISITN=2, ANL01FL=""),
        ]
    )
    twin, flagged = "twins, mean: MEAN, variance: VARIANCE", "where: {AVISITN: 2, ANL01FL: Y}"
    for label, table, old, new in (
        ("A long table with flags", visits, "{column: CHG}", f"{{table: other, column: AVAL, {flagged}}}"),
        ("Twins as mean and SD", frame.assign(SD=sd), twin, "other, mean: MEAN, sd: SD"),
        ("Twins as draws", draws, twin, "other, draws: DRAW"),
    ):
        plan = replaced(replaced(PLAN, old, new), "tables: {", "tables: {other: data/other.csv, ")
        study = write_study(bench.folder(), plan, frame[::-1])
        table.sample(frac=1, random_state=SEED).to_csv(study / "data/other.csv", index=False)
        yield _estimate(bench, label, study)
