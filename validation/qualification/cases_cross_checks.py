"""Every option against the two cross-check scripts, and errors planted for them to catch."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

from twinweight.audit.claims import full_claims
from twinweight.audit.compare import compare, read_answers
from twinweight.data.sets import AnalysisSet
from twinweight.errors import CheckError
from twinweight.pipeline.analyze import analyze_study
from twinweight.qualification.cases import Check, case, equal, near, relative
from twinweight.report import rtf
from twinweight.stats import linear as fits
from twinweight.stats import weighted

from . import reference
from .bench import Bench, Done
from .studies import write_study

Rows = list[dict[str, str]]

_PYTHON = "validation/crosscheck.py, which uses statsmodels and no code of the package."
_R = "validation/crosscheck.R, which uses lm and sandwich."
_DRAWS = " From the package's draws it must agree to 1e-8, and from its own to 6 Monte Carlo errors of the difference."
_PLANTED = "The design of the case: the package is made to err, and the script's answers stay as they were."


def agreement(what: str, rows: Rows, **wanted: str) -> Iterator[Check]:
    """How many of the wanted numbers agree, and the one that came nearest to its tolerance."""
    rows = [row for row in rows if all(row[column] in values.split() for column, values in wanted.items())]
    agreeing = sum(row["agrees"] == "yes" for row in rows)
    yield Check(f"{what}: numbers that agree", len(rows), agreeing, "all", 0 < agreeing == len(rows))
    if inexact := [row for row in rows if float(row["tolerance"] or 0)]:
        worst = max(inexact, key=lambda row: float(row["difference"]) / float(row["tolerance"]))
        label = ", ".join(filter(None, (worst[key] for key in ("analysis", "method", "arm", "item", "quantity"))))
        theirs, ours, most = (float(worst[key]) for key in ("cross_check", "twinweight", "tolerance"))
        if worst["rule"] == "random_p":
            yield Check(f"Worst: {label}", theirs, ours, f"±{most:.2g} in arcsin √p", worst["agrees"] == "yes")
        else:
            yield near(f"Worst: {label}", theirs, ours, most)


@case("R10", "The gamma fit with interactions, iteration with a floor, and the pretest", source=_PYTHON)
def weighting_options(bench: Bench) -> Iterator[Check]:
    rows = bench.compared("Python")
    for label, analysis in (("Gamma fit", "gamma"), ("Iteration", "iterated"), ("Pretest", "pretest")):
        yield from agreement(label, rows, analysis=analysis, part="effect mean weights")
    yield from agreement("Estimand check", rows, part="estimand")


@case("R12", "1,999 permutations and resamples within strata", source=_PYTHON + _DRAWS)
def resampling(bench: Bench) -> Iterator[Check]:
    yield from agreement("Randomization test", bench.compared("Python"), part="randomization")
    yield from agreement("Bootstrap", bench.compared("Python"), part="bootstrap")
    yield from agreement("Refitted draws", bench.compared("Python"), part="draws", item="randomization bootstrap")
    yield from agreement("Its own draws", bench.compared("Python"), part="own_randomization own_bootstrap")


@case("R13", "200 imputations with an earlier visit and a delta", source=_PYTHON + _DRAWS)
def imputation(bench: Bench) -> Iterator[Check]:
    yield from agreement("Imputed fits", bench.compared("Python"), analysis="imputed", part="effect mean")
    yield from agreement("Tipping point", bench.compared("Python"), part="tipping tipping_point")
    yield from agreement("Refitted sets", bench.compared("Python"), part="draws", item="imputation")
    yield from agreement("Its own draws", bench.compared("Python"), part="own_effect own_mean own_tipping imputed")


@case("R14", "Subgroups by level and by cut", source=_PYTHON)
def subgroups(bench: Bench) -> Iterator[Check]:
    yield from agreement("Subgroups", bench.compared("Python"), part="subgroup")
    yield from agreement("Interaction tests", bench.compared("Python"), part="heterogeneity")


@case("R15", "Dunnett, Holm and co-primary families in sequence", source=_PYTHON)
def gatekeeping(bench: Bench) -> Iterator[Check]:
    yield from agreement("Decisions", bench.compared("Python"), part="decision")


@case("R16", "twinweight run on a locked study, through Snakemake", source=f"{reference.SOURCE} Then {_PYTHON}")
def workflow(bench: Bench) -> Iterator[Check]:
    results = bench.finished / "results"
    expected = ["report.pdf", "tables.rtf", "estimates.csv", "results.json", "ars.json", "manifest.json", "SHA256SUMS"]
    yield equal("Files written", ", ".join(expected), ", ".join(n for n in expected if (results / n).is_file()))
    fits = Done(0, (results / "estimates.csv").read_text(encoding="utf-8"), "").table().set_index(["method", "arm"])
    ours = fits.loc[("weighted_procova", "High"), "estimate"]
    yield relative("Weighted estimate for High", reference.fit().params["High"], ours, 1e-8)
    yield from agreement("This run", bench.compared("Python", results))
    yield from agreement("The plan with every option", bench.compared("Python"))


@case("R17", "The same runs against R", source=_R)
def agreement_with_r(bench: Bench) -> Iterator[Check]:
    rows = bench.compared("R")
    yield from agreement("The workflow's run", bench.compared("R", bench.finished / "results"))
    yield from agreement("Every option", rows)
    yield from agreement("Those held exactly, or to 1e-8", rows, rule="exact relative dunnett")


def _planted(owner: object, name: str, change: Callable[[Any], Any]) -> AbstractContextManager[Any]:
    honest = getattr(owner, name)
    return patch.object(owner, name, lambda *arguments, **options: change(honest(*arguments, **options)))


_FAULTS = {
    "A variance off by a millionth": (fits, "covariance", lambda variance: variance * (1 + 1e-6)),
    "Weights upside down": (weighted, "weights", lambda q: 1 / q),
    "Two arms swapped": (AnalysisSet, "trial", lambda trial: replace(trial, arm=np.array([0, 2, 1])[trial.arm])),
    "Twins of other participants": (AnalysisSet, "trial", lambda trial: replace(trial, score=trial.score[::-1])),
}


def _caught(bench: Bench, language: str) -> Iterator[Check]:
    bench.require(language)
    answers = read_answers(bench.every_option.build / f"{language}.csv")
    folders = replace(bench.every_option.folders, study=write_study(bench.folder()))

    def disagreements() -> int:
        ours = full_claims(*analyze_study(folders))
        rows = compare(language, ours, {key: answers.get(key) for key in ours})
        return sum(not row.agrees for row in rows)

    yield equal("Disagreements with no fault", 0, disagreements())
    for fault, where in _FAULTS.items():
        with _planted(*where):
            count = disagreements()
        yield Check(fault, "Disagreements", count, "at least 1", count > 0)


@case("R17", "Planted errors, against R", source=_PLANTED)
def r_catches(bench: Bench) -> Iterator[Check]:
    yield from _caught(bench, "R")


@case("R18", "Planted errors, against Python", source=_PLANTED)
def python_catches(bench: Bench) -> Iterator[Check]:
    yield from _caught(bench, "Python")


@case("R18", "The workflow's stages with a variance off by a millionth", source=_PLANTED)
def no_report(bench: Bench) -> Iterator[Check]:
    study, ending = write_study(bench.folder()), Done(0, "", "")
    try:
        with _planted(*_FAULTS["A variance off by a millionth"]):
            bench.stages(study)
    except CheckError as error:
        ending = Done(error.exit_code, "", str(error))
    yield ending.ended("The run", 1, "cross-checks disagree")
    yield equal("Reports written", 0, len(list(study.rglob("*.pdf"))))
    yield equal("Comparisons kept", 1, len(list(study.glob("audit/logs/*/cross-check.csv"))))


@case("R18", "The workflow's stages with a verdict misprinted in the RTF", source="The design of the case.")
def no_misprint(bench: Bench) -> Iterator[Check]:
    study, ending = write_study(bench.folder()), Done(0, "", "")
    try:
        with _planted(rtf, "render_rtf", lambda content: content.replace(b"met", b"not met")):
            bench.stages(study)
    except CheckError as error:
        ending = Done(error.exit_code, "", str(error))
    yield ending.ended("The run", 1, "differs from the cross-checked results", "tables.rtf")
    yield equal("Results published", False, (study / "results").exists())
