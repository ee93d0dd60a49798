"""Bundles are built, moved elsewhere, and rerun by what their guide says."""

import csv
import gzip
import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from urllib.parse import unquote_to_bytes

import pandas as pd
import pyreadstat
import pytest
from pypdf import PdfReader

from tests.conftest import CHECKOUT
from tests.pipeline.driving import contents, pdf_text, run_stages
from tests.studies import trial_frame, write_study
from twinweight.audit.enforce import lock_study
from twinweight.audit.folders import Folders
from twinweight.errors import CheckError, InputError
from twinweight.submission import build
from twinweight.submission import bundle as bundle_module
from twinweight.submission.build import build_bundle

pytestmark = [pytest.mark.xdist_group("submission"), pytest.mark.slow]

MODEL = CHECKOUT / "tests/fixtures/released/twin-model"
AWKWARD = """\
sap_version: 1
study: {id: "Étude/7 <b>", title: "100% Zoë's 😀 trial"}
tables:
  trial: ../Raw data/Trial_v1.2.CSV.gz
  twins: ABSOLUTE
  visits: data/Twins.csv
  ages: data/AGES_V8.xpt
participants: {table: trial, id: id, arm: arm, control: NA?, treatments: [=Dosé]}
analyses:
  - &base
    id: für-alle
    role: primary
    outcome: {column: y}
    twin: {table: twins, mean: mean, variance: variance}
    method: weighted_procova
    standard_error: HC3
    alpha: 0.05
  - {<<: *base, id: modelled, role: secondary, twin: {model: models/Twin_1.json, outcome: level},
     covariates: [{table: ages, column: age}], randomization_test: {draws: 199, seed: 1}}
  - {<<: *base, id: imputed, role: sensitivity,
     missing: {method: multiple_imputation, imputations: 20, seed: 3, auxiliary: [{table: visits, column: y1}]}}
"""
BLOCKER = """\
import sys

class Blocker:
    def find_spec(self, name, path, target=None):
        if name in BLOCKED:
            raise ModuleNotFoundError(name, name=name)

sys.meta_path.insert(0, Blocker())
"""


def write_awkward(folder):
    """A plan in UTF-16, with paths that climb, are absolute and collide, a twin model, and an amended lock."""
    study, frame = folder / "study", trial_frame(76, ("NA?", "=Dosé"))
    baseline = pd.read_csv(MODEL / "participants.csv").drop(columns="id").sample(76, replace=True, random_state=1)
    frame = frame.drop(columns="site").join(baseline.reset_index(drop=True))
    for path in (folder / "Raw data", study / "data", study / "models"):
        path.mkdir(parents=True)
    trial = frame.drop(columns=["mean", "variance"]).to_csv(index=False)
    (folder / "Raw data/Trial_v1.2.CSV.gz").write_bytes(gzip.compress(trial.encode()))
    frame[["id", "mean", "variance"]].to_csv(folder / "twins.csv", index=False)
    frame[["id", "y1"]].to_csv(study / "data/Twins.csv", index=False)
    pyreadstat.write_xport(frame[["id", "age"]], study / "data/AGES_V8.xpt", file_format_version=8)
    shutil.copy(MODEL / "model.json", study / "models/Twin_1.json")
    plan = AWKWARD.replace("ABSOLUTE", json.dumps(str(folder / "twins.csv")))
    for text, reason in ((plan.replace("HC3", "HC1"), None), (plan, "Use HC3, as the agency asked")):
        (study / "sap.yaml").write_text(text, encoding="utf-16", newline="\r\n")
        lock_study(Folders.of(study), reason, "lock")
    return study


class Sent:
    """A study that was run and bundled, with the bundle as a reviewer receives it."""

    def __init__(self, study, elsewhere):
        run_stages(study)
        self.study, self.root = study, elsewhere / "The reviewer's copy"
        _, self.warnings = build_bundle(Folders.of(study), elsewhere / "built")
        (elsewhere / "built").rename(self.root)
        (self.pdf,) = self.root.rglob("adrg.pdf")
        self.guide = pdf_text(self.pdf)
        self.programs = self.root / re.search(r"m5/\S+/programs", self.guide)[0]
        self.data = self.root / re.search(r"m5/\S+/adam/datasets", self.guide)[0]


@pytest.fixture(scope="module")
def sent(request, tmp_path_factory):
    """`sent(name)` runs and bundles a study the first time that it is asked for."""
    made = {}

    def get(name):
        if name not in made:
            study = (folder := tmp_path_factory.mktemp(name)) / "study"
            if name == "awkward":
                write_awkward(folder)
            elif name == "example":
                shutil.copytree(
                    CHECKOUT / "examples/alzheimers", study, ignore=shutil.ignore_patterns("audit", "results")
                )
            else:
                request.getfixturevalue("copy_study")(name, study)
            made[name] = Sent(study, tmp_path_factory.mktemp("elsewhere"))
        return made[name]

    return get


@pytest.fixture(params=["awkward", "example", "opt", "cdisc-pilot"])
def each(request, sent):
    return sent(request.param)


@pytest.fixture(params=["python", "Rscript"])
def rerun(request, tmp_path):
    """Runs the guide's command. Python has none of the product, and only the file readers asked for."""
    interpreter = sys.executable if request.param == "python" else request.getfixturevalue("rscript")

    def run(bundle, *arguments, programs=None):
        asked = (bundle.programs / "requirements.txt").read_text().replace("-", "_")
        blocked = ["twinweight", "snakemake", "weasyprint", "ruamel", "pydantic", "sklearn"]
        blocked += [name for name in ("pyreadstat", "python_calamine") if name not in asked]
        (tmp_path / "sitecustomize.py").write_text(BLOCKER.replace("BLOCKED", repr(blocked)))
        options = {"env": os.environ | {"PYTHONPATH": str(tmp_path)}, "capture_output": True, "text": True}
        assert subprocess.run([sys.executable, "-c", "import twinweight"], check=False, **options).returncode == 1
        _, *words = shlex.split(re.search(rf"{request.param} rerun\.\w+", bundle.guide)[0])
        done = subprocess.run(
            [interpreter, *words, *arguments], cwd=programs or bundle.programs, check=False, **options
        )
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def test_the_guide_alone_reproduces_the_estimates(each, rerun, tmp_path):
    before = contents(each.root)
    done = rerun(each, tmp_path / "kept")
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[-1] == re.search(r"Reproduced: all \d+ numbers agree\.", each.guide)[0]
    found = {
        (row["analysis"], row["method"], row["arm"], row["quantity"]): row
        for row in rows(tmp_path / "kept/recomputed.csv")
        if row["part"] == "effect"
    }
    for row in rows(each.study / "results/estimates.csv"):
        for quantity in ("estimate", "std_error"):
            again = found[row["analysis"], row["method"], row["arm"], quantity]
            near = {"abs": float(row["std_error"]) / 2} if again["draws"] else {"rel": 1e-8}
            assert float(again["value"]) == pytest.approx(float(row[quantity]), **near)
            assert f" {float(row[quantity]):.10g} " in done.stdout
    assert (each.study / "sap.yaml").read_bytes() in contents(tmp_path / "kept").values()
    assert contents(each.root) == before


def test_names_text_data_and_checksums(each):
    files = contents(each.root)
    assert all(re.fullmatch(r"([a-z0-9-]+/)*[a-z0-9-]+\.[a-z0-9]+", name) for name in files)
    for name, content in contents(each.programs).items():
        assert "/" not in name and re.fullmatch(rb"[\t\r\n -~]+", content) and name in each.guide
    record = json.loads((each.study / "results/results.json").read_bytes())
    tables = [(each.study / table["path"]).read_bytes() for table in record["plan"]["tables"].values()]
    assert sorted(contents(each.data).values()) == sorted([*tables, each.pdf.read_bytes()])
    for script in record["cross_checks"]["scripts"]:
        assert sha256((each.programs / script["script"].lower()).read_bytes()) == script["sha256"]
    for name in ("report.pdf", "tables.rtf", "estimates.csv", "ars.json"):
        assert next(each.root.rglob(name)).read_bytes() == (each.study / "results" / name).read_bytes()
    listed = files.pop("sha256sums.txt").decode().splitlines()
    assert sorted(listed) == sorted(f"{sha256(content)}  {name}" for name, content in files.items())


def test_the_guide_ties_an_escaped_plan_to_the_lodged_digest(sent):
    bundle = sent("awkward")
    first, last = json.loads((bundle.study / "audit/lock/lock.json").read_bytes())["versions"]
    lock, plan = (bundle.programs / "lock-2.txt").read_bytes(), sha256((bundle.study / "sap.yaml").read_bytes())
    assert sha256(lock) == last["digest"] and plan.encode() in lock
    for words in (first["digest"], last["digest"], plan, "Plan: amended", "as the agency asked", "Étude/7 <b>"):
        assert words in bundle.guide
    assert b"standard_error: HC1" in (bundle.programs / "sap-version-1.txt").read_bytes()
    reader = PdfReader(bundle.pdf)
    assert reader.page_mode == "/UseOutlines" and reader.outline


def test_the_guide_claims_for_a_rerun_only_what_a_rerun_compares(sent):
    claimed, left = re.search(r"Reproduced:\W+To a relative(.*)Not reproduced:(.*)", sent("awkward").guide).groups()
    assert "adjusted means" in claimed and "own draws" in claimed
    assert not re.search("every draw|read back|observed outcomes", claimed)
    assert "Descriptive tables" in left and "verdict or adjusted p-value that rests on random draws" in left


def test_only_files_that_are_not_transport_version_5_are_warned_of(sent):
    for name, named in (("cdisc-pilot", ["adadas.json"]), ("awkward", ["ages-v8.xpt", "trial-v1-2-csv.gz"])):
        warning = sent(name).warnings[0]
        assert "version 5" in warning and "adsl.xpt" not in warning and all(file in warning for file in named)
        fact, _ = warning.split(" Convert them")
        assert re.sub("[- ]", "", fact) in re.sub("[- ]", "", sent(name).guide)


def test_a_rerun_refuses_a_changed_file(sent, rerun, tmp_path):
    bundle = sent("awkward")
    adam = shutil.copytree(bundle.programs.parent, tmp_path / "adam")
    with (adam / "datasets/twins.csv").open("ab") as file:
        file.write(b"\n")
    done = rerun(bundle, programs=adam / "programs")
    assert done.returncode == 1 and "twins.csv is not the file that was submitted" in done.stderr


def test_a_rerun_names_each_kind_of_number_that_differs(sent, rerun, tmp_path):
    bundle = sent("awkward")
    programs = shutil.copytree(bundle.programs.parent, tmp_path / "adam") / "programs"
    old, (*expected, _dropped) = (programs / "expected.txt").read_bytes(), rows(programs / "expected.txt")
    changes = {
        "exact": lambda value: value + 1,
        "relative": lambda value: value * (1 + 1e-7),
        "random": lambda value: value + 1,
        "random_p": lambda value: 1.0 if value < 0.5 else 0.0,
    }
    for rule, change in changes.items():
        row = next(row for row in expected if row["rule"] == rule)
        row["value"] = repr(change(float(row["value"])))
    pd.DataFrame([*expected, expected[0] | {"arm": "Another"}]).to_csv(programs / "expected.txt", index=False)
    index = (programs / "rerun-index.txt").read_text()
    for algorithm in (hashlib.sha256, hashlib.md5):
        was, now = (algorithm(unquote_to_bytes(b)).hexdigest() for b in (old, (programs / "expected.txt").read_bytes()))
        index = index.replace(was, now)
    (programs / "rerun-index.txt").write_text(index)
    done = rerun(bundle, programs=programs)
    assert done.returncode == 1 and "6 of the numbers differ" in done.stderr
    assert done.stdout.count("DIFFERS") == 6 and "Reproduced" not in done.stdout


def test_r_finds_its_files_when_sourced_from_another_folder_and_keeps_its_profile_from_the_cross_check(
    sent, rscript, tmp_path
):
    program = f"source({json.dumps(str(sent('cdisc-pilot').programs / 'rerun.r'))})"
    (tmp_path / ".Rprofile").write_text("if (any(grepl('crosscheck', commandArgs()))) stop('the profile was read')\n")
    done = subprocess.run([rscript, "-"], input=program, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert "Reproduced: all" in done.stdout, done.stderr


def test_the_command_gives_the_same_bytes_from_a_copy_with_its_results_elsewhere(sent, cli, tmp_path):
    bundle = sent("example")
    study = shutil.copytree(bundle.study, tmp_path / "study")
    results, before = (study / "results").rename(tmp_path / "kept"), contents(study)
    (tmp_path / "out").mkdir()
    done = cli("bundle", study, "--out", tmp_path / "out", "--results", results)
    assert done.returncode == 0 and "Warning: FDA takes" in done.stderr and "not locked" in done.stderr
    assert contents(tmp_path / "out") == contents(bundle.root) and contents(study) == before


@pytest.fixture
def folders(sent, tmp_path):
    return Folders.of(shutil.copytree(sent("example").study, tmp_path / "study"))


def left(tmp_path):
    return sorted(path.name for path in tmp_path.iterdir())


def test_a_run_that_fails_verification_is_not_bundled(folders, cli, tmp_path):
    (folders.results / "estimates.csv").write_text("edited")
    done = cli("bundle", folders.study, "--out", tmp_path / "new/out")
    assert done.returncode == 1 and "estimates.csv: changed" in done.stderr and left(tmp_path) == ["study"]


def test_the_guide_says_when_r_did_not_run(tmp_path, monkeypatch):
    with monkeypatch.context() as without_r:
        without_r.setenv("PATH", "")
        run_stages(study := write_study(tmp_path / "study"))
    guide, warnings = build_bundle(Folders.of(study), tmp_path / "out")
    assert any("R cross-check is included, but did not run" in warning for warning in warnings)
    assert "This route was not tried when the results were made: R is not installed." in pdf_text(guide)


def test_a_study_that_is_locked_but_not_run_is_not_bundled(tmp_path):
    lock_study(folders := Folders.of(write_study(tmp_path / "study")), None, "lock")
    with pytest.raises(CheckError, match="no results"):
        build_bundle(folders, tmp_path / "out")


@pytest.mark.parametrize("out", ["study", "study/sap.yaml", "study/results/bundle", "study/audit/bundle"])
def test_nothing_is_overwritten_or_mixed(folders, tmp_path, out):
    before = contents(tmp_path)
    with pytest.raises(InputError, match="new or empty folder"):
        build_bundle(folders, tmp_path / out)
    assert contents(tmp_path) == before


def test_a_folder_that_is_filled_meanwhile_is_left_alone(folders, tmp_path, monkeypatch):
    def fill_destination(_bundle):
        (tmp_path / "out").mkdir()
        (tmp_path / "out/mine.txt").write_text("mine")
        return b""

    monkeypatch.setattr(build, "render_guide", fill_destination)
    with pytest.raises(InputError, match="already holds files"):
        build_bundle(folders, tmp_path / "out")
    assert left(tmp_path) == ["out", "study"] and contents(tmp_path / "out") == {"mine.txt": b"mine"}


@pytest.mark.parametrize("name", ["sap.yaml", "data/twins.csv", "results/report.pdf"])
def test_a_file_that_changes_after_verification_stops_the_bundle(folders, tmp_path, monkeypatch, name):
    found = build.verification.verify(folders)
    monkeypatch.setattr(build.verification, "verify", lambda _: found)
    (folders.study / name).write_text("later")
    with pytest.raises(CheckError, match=f"{name}: this is not the file of the run"):
        build_bundle(folders, tmp_path / "out")
    assert left(tmp_path) == ["study"]


def test_after_an_upgrade_only_a_locked_study_still_has_the_scripts_that_ran(sent, folders, tmp_path, monkeypatch):
    upgraded = shutil.copytree(CHECKOUT / "validation", tmp_path / "validation")
    (upgraded / "crosscheck.py").write_text("# a later release\n")
    monkeypatch.setattr(bundle_module, "VALIDATION", upgraded)
    with pytest.raises(CheckError, match=r"crosscheck\.py: this is not the file of the run"):
        build_bundle(folders, tmp_path / "unlocked")
    build_bundle(Folders.of(sent("awkward").study), tmp_path / "locked")
    assert contents(tmp_path / "locked") == contents(sent("awkward").root)
