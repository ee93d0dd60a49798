"""Records to report on: the example, the real trials, and a study with every option and awkward text."""

import csv
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytest
import yaml

from tests.conftest import CHECKOUT
from twinweight.analysis.diagnose import diagnose_study
from twinweight.analysis.fit import fit_study
from twinweight.analysis.validate import validate_study
from twinweight.audit.lock import Amendment, LockState
from twinweight.audit.record import CrossChecks, Provenance, Record, ScriptOutcome, read_record, record_json
from twinweight.plan.read import load_plan
from twinweight.report.figures import draw_figures
from twinweight.report.pdf import render_report

ARMS = (
    "Placébo <b>&amp;",
    "Zoë $5 or $10 {x}\\par",
    "Ångström 20 µg once daily with a meal, titrated over twelve weeks",
    "Arm ≥ 3",
    "Alpha",
)
AMENDED = LockState("amended", "c" * 64, "a" * 64, False, (Amendment("The agency asked for <HC3>.", True, "c" * 64),))
CHECKS = CrossChecks(
    (
        ScriptOutcome("Python", "crosscheck.py", "1" * 64, "statsmodels 0.15", None, 900, 40, 3e-13, 2.1),
        ScriptOutcome("R", "crosscheck.R", "2" * 64, None, "R is not installed.", 0, 0, None, None),
    ),
    ("estimates, to a relative 1e-8",),
    ("the diagnostics",),
)


@dataclass(eq=False)
class Reported:
    stored: str
    """The text of `results.json`."""
    record: Record
    points: dict

    @cached_property
    def figures(self):
        return draw_figures(self.record.plan, self.record, self.points)

    @cached_property
    def pdf(self):
        return render_report(self.record, self.figures)


def report_on(study, scratch, lock=AMENDED):
    plan = load_plan(study)
    data = validate_study(plan, study)
    diagnosed = diagnose_study(plan, data)
    provenance = Provenance(dict.fromkeys(plan.files, "e" * 64), "f" * 64, {"numpy": "2.4"}, lock)
    diagnostics = {id: found for id, (found, _) in diagnosed.items()}
    stored = record_json(Record(fit_study(plan, data), diagnostics, plan, CHECKS, provenance))
    (path := scratch / "results.json").write_text(stored, encoding="utf-8")
    return Reported(stored, read_record(path), {id: points for id, (_, points) in diagnosed.items()})


def write_stress_study(folder, n=400):
    rng = np.random.default_rng(11)
    arm, mean, sd = np.arange(n) % len(ARMS), rng.normal(size=n), np.exp(rng.normal(0, 0.4, n))
    y = mean + sd * rng.normal(size=n) + np.array([0, -0.9, -0.4, 0.5, -0.1])[arm]
    early, gone = y + rng.normal(size=n), rng.random(n) < 0.25
    sites = ["Genève $1", "A site with a very long name, which goes on <well> past the room for a label", "Rare"]
    columns = {
        "id": [f"P-{i:03}" for i in range(n)],
        "arm": np.array(ARMS)[arm],
        "site": np.array(sites)[np.where(np.arange(n) < 7, 2, rng.integers(0, 2, n))],
        "age": rng.normal(70, 8, n).round(),
        "pp": np.where(rng.random(n) < 0.9, "Y", "N"),
        "one": np.ones(n),
        "mean": mean,
        "sd": sd,
        "inverse": 1 / sd,
        "early": early,
        "y": [None if absent else value for absent, value in zip(gone, y, strict=True)],
        **{
            f"{name}_{size}": values * unit
            for size, unit in (("tiny", 1e-9), ("huge", 1e12))
            for name, values in (("y", y), ("mean", mean), ("sd", sd))
        },
    }
    with (folder / "trial.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=";").writerows([columns, *zip(*columns.values(), strict=True)])

    def analysis(id, outcome="y", role="secondary", mean="mean", sd="sd", **options):
        fixed = {"method": "weighted_procova", "standard_error": "HC3", "alpha": 0.025}
        hypothesis = {"benefit": "lower", "sides": 1}
        named = {"id": id, "role": role, "outcome": {"column": outcome}, "twin": {"mean": mean, "sd": sd}}
        return named | fixed | {"hypothesis": hypothesis} | options

    resampling = {"draws": 199, "seed": 1}
    imputation = {"method": "multiple_imputation", "imputations": 5, "seed": 1, "auxiliary": [{"column": "early"}]}
    analyses = [
        analysis(
            "main",
            role="primary",
            label="Coût in $ & <i>€</i> per_day at $t$, a label long enough to need a second line in its heading",
            endpoint="Coût",
            visit="Week 12",
            covariates=[{"column": "age", "label": "Âge"}, {"column": "site", "categorical": True}],
            hypothesis={"benefit": "lower", "sides": 1, "type": "non_inferiority", "margin": 0.15},
            randomization_test=resampling,
            bootstrap=resampling,
            subgroups=[{"column": "site"}, {"column": "age", "cuts": [70]}],
        ),
        analysis("early", "early", endpoint="Coût", visit="Week 2", sd="one"),
        analysis(
            "tiny",
            "y_tiny",
            mean="mean_tiny",
            sd="sd_tiny",
            interactions=True,
            weighting={"skedastic_fit": "gamma_glm", "iterations": "converge", "pretest_alpha": 0.2},
        ),
        analysis(
            "huge", "y_huge", mean="mean_huge", sd="sd_huge", population={"label": "Per protocol", "where": {"pp": "Y"}}
        ),
        analysis(
            "imputed",
            role="sensitivity",
            sd="inverse",
            weighting={"negative_slope": "unweighted"},
            missing=imputation | {"delta": {ARMS[1]: 0.1}, "tipping_point": {"deltas": [0, 1, 3]}},
        ),
    ]
    plan = {
        "sap_version": 1,
        "study": {"id": "Étude <1> & {2}", "title": "A </title> trial of naïve $ signs", "synthetic": True},
        "tables": {"trial": "trial.csv"},
        "participants": {
            "table": "trial",
            "id": "id",
            "arm": "arm",
            "control": ARMS[0],
            "treatments": list(ARMS[1:]),
            "strata": ["site"],
        },
        "analyses": analyses,
        "multiplicity": [{"method": "dunnett", "analyses": ["main"]}, {"method": "holm", "analyses": ["early"]}],
    }
    (folder / "sap.yaml").write_text(yaml.safe_dump(plan, allow_unicode=True), encoding="utf-8")
    return folder


@pytest.fixture(scope="session")
def stress(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stress")
    return report_on(write_stress_study(folder), folder)


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    return report_on(CHECKOUT / "examples" / "alzheimers", tmp_path_factory.mktemp("example"), LockState("not_locked"))


@pytest.fixture(scope="session")
def cdisc(shared, tmp_path_factory):
    lock = LockState("locked", "a" * 64, "a" * 64)
    return report_on(shared / "studies" / "cdisc-pilot", tmp_path_factory.mktemp("cdisc"), lock)


@pytest.fixture(scope="session")
def opt(shared, tmp_path_factory):
    return report_on(shared / "studies" / "opt", tmp_path_factory.mktemp("opt"))
