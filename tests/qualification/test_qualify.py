"""The qualification's own machinery, and that its cases can fail."""

import json
import math
import shutil
import sys

import pytest

from tests.pipeline.driving import contents, pdf_text
from twinweight.qualification import catalogue, installed
from twinweight.qualification.cases import Case, NotRunError, equal, execute, near, relative
from twinweight.qualification.qualify import FORMAT_VERSION

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cases():
    return [*installed.CASES, *(case for name in catalogue.case_files() for case in catalogue.read_cases(name))]


@pytest.fixture
def bench(tmp_path_factory):
    return catalogue.carried_module("bench").Bench(tmp_path_factory.mktemp("bench"))


def named(cases, name):
    (case,) = (case for case in cases if case.name == name)
    return case


def made(checks, requirement="R05"):
    return Case(requirement, "made", "A <b>made</b> case", "This test.", checks)


def test_every_requirement_has_a_case_and_every_case_a_requirement(cases):
    requirements = catalogue.read_specification().requirements
    assert catalogue.untraced(requirements, cases) == []
    assert len({case.name for case in cases}) == len(cases)
    assert catalogue.untraced(requirements, [*cases[1:], made(list, "R99")]) == [
        "Requirement R01 has no case.",
        "Case made has no requirement R99.",
    ]


def checks_then(error, *checks):
    def run():
        yield from checks
        if error:
            raise error

    return run


@pytest.mark.parametrize(
    ("checks", "verdict"),
    [
        (checks_then(None, equal("", 1, 1)), "passed"),
        (checks_then(None, equal("", 1, 1), equal("", 1, 2)), "failed"),
        (checks_then(None), "failed"),
        (checks_then(ZeroDivisionError(), equal("", 1, 1)), "failed"),
        (checks_then(SystemExit(0), equal("", 1, 1)), "failed"),
        (checks_then(NotRunError("no R")), "not_run"),
        (checks_then(NotRunError("no R"), equal("", 1, 2)), "failed"),
    ],
)
def test_a_case_passes_only_if_it_checks_something_and_all_of_it_holds(checks, verdict):
    assert execute(made(checks)).verdict == verdict


def test_tolerances_hold_at_their_edge_and_never_for_what_is_not_finite():
    assert relative("", -2, -2 - 1.9e-8, 1e-8).passed and not relative("", -2, -2 - 2.1e-8, 1e-8).passed
    for check in (near("", 1, math.nan, 1), near("", math.inf, math.inf, 1), near("", 1, 9, math.inf)):
        assert not check.passed
        json.dumps(vars(check), allow_nan=False)


@pytest.mark.parametrize("name", ["four_fits", "standard_errors", "verdicts", "formats", "layouts"])
def test_a_case_fails_when_the_package_errs(cases, bench, monkeypatch, name):
    from twinweight.stats import weighted

    honest = weighted.weights
    monkeypatch.setattr(weighted, "weights", lambda *arguments: honest(*arguments) ** 1.0001)
    outcome = execute(named(cases, name), bench)
    assert (outcome.verdict, outcome.remark) == ("failed", None)


def test_the_papers_power_is_missed_with_useless_twins(cases, bench, monkeypatch):
    from twinweight.simulation.scenario import Scenario

    honest = Scenario.draw

    def draw(*arguments):
        trial = honest(*arguments)
        trial.log_variance[:] = trial.log_variance[:, ::-1].copy()
        return trial

    monkeypatch.setattr(Scenario, "draw", draw)
    assert not next(iter(named(cases, "paper_power").checks(bench))).passed


def test_without_r_its_cases_are_not_run_and_say_what_is_unshown(cases, bench, monkeypatch):
    which = shutil.which
    monkeypatch.setattr(shutil, "which", lambda name, *rest: None if name == "Rscript" else which(name, *rest))
    for case in (case for case in cases if case.requirement == "R17"):
        outcome = execute(case, bench)
        assert outcome.verdict == "not_run" and "R is not installed. So nothing here shows" in outcome.remark
    assert execute(named(cases, "python_catches"), bench).verdict == "passed"


@pytest.fixture
def qualify(monkeypatch, capsys):
    """The command in this checkout, with one made case for each requirement and the libraries left unhashed."""
    from twinweight.cli.main import main

    def run(folder, checks):
        ids = [requirement.id for requirement in catalogue.read_specification().requirements][len(installed.CASES) :]
        monkeypatch.setattr(installed.installation, "library_files", lambda _: [])
        monkeypatch.setattr(catalogue, "case_files", lambda: ["made"])
        monkeypatch.setattr(catalogue, "read_cases", lambda _: [made(lambda _: checks(), id) for id in ids])
        monkeypatch.setattr(sys, "argv", ["twinweight", "qualify", "--out", str(folder)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, capsys.readouterr().err

    return run


def test_a_checkout_is_never_called_passed_and_earlier_files_are_kept(qualify, tmp_path):
    (tmp_path / "validation-report.pdf").write_text("signed")
    exit_code, message = qualify(tmp_path, checks_then(None, equal("One", 1, 1)))
    assert exit_code == 0 and "runs from a checkout" in message and "Incomplete" in message and "Passed" not in message
    assert sorted(contents(tmp_path)) == [
        "validation-report-2.json",
        "validation-report-2.pdf",
        "validation-report.pdf",
    ]
    assert (tmp_path / "validation-report.pdf").read_text() == "signed"
    content = json.loads((tmp_path / "validation-report-2.json").read_bytes())
    assert (content["format_version"], content["verdict"]) == (FORMAT_VERSION, "incomplete")
    assert [each["id"] for each in content["requirements"] if each["verdict"] != "passed"] == ["R02"]
    assert "runs from a checkout" in pdf_text(tmp_path / "validation-report-2.pdf", last_page=1)
    assert "A <b>made</b> case" in pdf_text(tmp_path / "validation-report-2.pdf")


def test_a_case_that_raises_fails_the_qualification_and_is_in_the_report(qualify, tmp_path):
    exit_code, message = qualify(tmp_path, checks_then(KeyError("planted")))
    assert exit_code == 1 and "R05, made: It stopped with KeyError: 'planted'" in message
    page = pdf_text(tmp_path / "validation-report.pdf", last_page=1)
    assert "FAILED" in page and "planted" in page


def test_a_file_for_the_folder_is_refused_before_any_work(qualify, tmp_path):
    (tmp_path / "taken").write_text("mine")
    exit_code, message = qualify(tmp_path / "taken", list)
    assert exit_code == 2 and "this is a file" in message and "Checking" not in message
