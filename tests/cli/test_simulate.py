import csv
import inspect
import io
from dataclasses import fields

import pytest
from typer.testing import CliRunner

from twinweight.cli.commands import simulate as command
from twinweight.cli.main import build_app
from twinweight.simulation.engine import Analysis, simulate
from twinweight.simulation.scenario import Scenario
from twinweight.stats.options import Test, Weighting

CELL = ["simulate", "--setting", "3", "--n", "41", "--gamma1", "1", "--beta1", "0.4", "--trials", "300", "--seed", "5"]


def invoke(*options):
    return CliRunner().invoke(build_app(), [*CELL, *options], catch_exceptions=False)


def test_csv_holds_the_contracts_columns_and_the_functions_numbers(cli):
    done = cli(*CELL, "--standard-error", "HC3", "--csv", "--errors", "t", "--iterations", "2", "--alpha", "0.1")
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("method,trials,rejection_rate,coverage,bias,variance,")
    scenario = Scenario.of_setting(3, n=41, gamma1=1, beta1=0.4, errors="t")
    result = simulate(scenario, Analysis("HC3", False, Weighting(iterations=2), Test(0.1)), trials=300, seed=5)
    rows = list(csv.DictReader(io.StringIO(done.stdout)))
    assert [row["method"] for row in rows] == ["unadjusted", "procova", "weighted_procova"]
    for row in rows:
        figures = vars(result.performance[row["method"]]) | {
            "variance_reduction_vs_unadjusted": result.reduction_from_unadjusted[row["method"]],
            "variance_reduction_vs_procova": result.reduction_from_procova[row["method"]],
        }
        assert (int(row["trials"]), int(row["undefined"])) == (figures.pop("trials"), figures.pop("undefined"))
        for name, figure in figures.items():
            assert (float(row[name]), float(row[f"{name}_mc_error"])) == (figure.value, figure.error)


def test_the_options_have_the_defaults_of_the_python_objects():
    options = inspect.signature(command.simulate).parameters
    own = {"n", "gamma0", "gamma1", "psi_squared", "alpha"}
    for field in (field for kind in (Scenario, Weighting, Test) for field in fields(kind) if field.name not in own):
        assert str(options[field.name].default) == str(field.default), field.name


def test_the_table_states_the_model_and_the_fits_that_failed():
    done = invoke("--iterations", "converge", "--treated-share", "0.25")
    assert "300 trials of 41 participants (10 treated), seed 5." in done.stdout
    assert "treated_share=0.25" in done.stdout
    assert "Weighted PROCOVA could not be fitted in" in done.stderr


def test_a_long_run_shows_progress(monkeypatch):
    monkeypatch.setattr("twinweight.progress.QUIET_SECONDS", -1)
    assert "300 of 300" in invoke("--csv").stderr


@pytest.mark.parametrize(("option", "value"), [("setting", "4"), ("gamma1", "nan"), ("iterations", "-1")])
def test_bad_arguments_exit_with_2_and_their_name(cli, option, value):
    done = cli(*CELL, f"--{option}", value)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith(option)
