"""The evidence at a small share of its trials. Each requirement is widened by three Monte Carlo errors."""

import importlib.util
import sys

import pytest

from twinweight.resources import VALIDATION
from twinweight.simulation.tally import Measured

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def evidence():
    spec = importlib.util.spec_from_file_location("inference_evidence", VALIDATION / "evidence" / "inference.py")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize(
    ("part", "trials", "requirements"),
    [
        ("hc3", 20_000, 3),
        ("slowing", 4_000, 2),
        ("estimand_check", 2_000, 1),
        ("randomization", 300, 3),
        ("multiplicity", 1_000, 2),
        ("lone_sites", 400, 2),
    ],
)
def test_each_requirement_holds_within_three_monte_carlo_errors(evidence, part, trials, requirements):
    rows = [row for row in getattr(evidence, part)(trials) if row.required]
    assert len(rows) == requirements
    assert [row for row in rows if not row.holds(3)] == []


def test_the_bootstrap_holds_its_level_with_one_control_a_stratum(evidence):
    assert [row for row in evidence.small_cells(300, ["3:1, 30 strata of 4"]) if not row.holds(3)] == []


def test_imputation_mends_a_bias_that_the_complete_cases_have(evidence):
    missing, bias, coverage, complete_case_bias, _ = evidence.imputation(200)
    assert abs(missing.figure.value - 0.25) < 3 * missing.figure.error
    assert bias.required and bias.holds(3) and coverage.required and coverage.holds(3)
    assert abs(complete_case_bias.figure.value) > 0.1 + 3 * complete_case_bias.figure.error


@pytest.mark.parametrize(("value", "exit_code", "verdict"), [(0.054, 0, ": met"), (0.056, 1, ": MISSED")])
def test_a_miss_is_named_and_exits_with_1(evidence, monkeypatch, capsys, value, exit_code, verdict):
    def part(_trials):
        yield evidence.Row("A level", Measured(value, 0.002), high=0.055)

    monkeypatch.setattr(evidence, "PARTS", {part: 100})
    assert evidence.main([]) == exit_code
    assert verdict in capsys.readouterr().out
