import csv
import io
import math
import shlex
from dataclasses import replace

import numpy as np
import pytest
from pypdf import PdfReader
from typer.testing import CliRunner

from twinweight.cli.main import build_app
from twinweight.errors import InputError
from twinweight.files import csv_text
from twinweight.twins.model import load_model, model_bytes

NUMBERS = "--sd 15 --correlation 0.5 --gamma1 1 --log-variance-sd 0.707"
GOAL = "--effect 0.4 --power 0.8"


def run(line):
    """In this process, which spares the imports."""
    done = CliRunner().invoke(build_app(), shlex.split(line), catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return done


def rows_of(line):
    return {row["method"]: row for row in csv.DictReader(io.StringIO(run(f"design {line} --csv").stdout))}


@pytest.fixture
def controls(tmp_path, monkeypatch):
    """`controls.csv`, whose first 10 of 300 have no outcome, and the same twins in `twins.csv`, reversed."""
    monkeypatch.chdir(tmp_path)
    mean, spread, noise = np.random.default_rng(1).standard_normal((3, 300))
    sd = np.exp(0.5 * spread)
    y = mean + sd * noise
    table = [[f"p{i:03}", None if i < 10 else y[i], mean[i], sd[i] ** 2, sd[i], i % 2] for i in range(300)]
    (tmp_path / "controls.csv").write_text(csv_text(["id", "y", "mean", "variance", "s", "site"], table))
    twins = [[row[0], name, row[2] * sign, row[3]] for row in table[::-1] for name, sign in (("y", 1), ("z", 0))]
    (tmp_path / "twins.csv").write_text(csv_text(["id", "outcome", "mean", "variance"], twins))
    return y[10:], mean[10:]


def test_the_contracts_command(cli):
    done = cli("design", *f"--effect 8 {NUMBERS} --power 0.8 --csv".split())
    header, *rows = (line.split(",") for line in done.stdout.splitlines())
    assert done.returncode == 0 and header[:4] == ["method", "n_total", "n_control", "n_treatment"]
    assert [row[0] for row in rows] == ["unadjusted", "procova", "weighted_procova"]
    assert rows[0][1:4] == ["114", "57", "57"]
    assert 0 < int(rows[2][1]) - 110.4 * 0.75 * math.exp(-0.5) < 8


def test_every_problem_is_told_at_once_and_nothing_is_written(cli, tmp_path):
    done = cli("design", *f"--sd -1 --alpha 5 --sd-factor 0.5 --trials 1 {GOAL}".split(), "--out", tmp_path / "d.pdf")
    assert done.returncode == 2 and not done.stdout and not list(tmp_path.iterdir())
    assert sorted(line.split()[0] for line in done.stderr.splitlines()) == ["alpha", "sd", "sd_factor", "trials"]


def test_postcards_example():
    trial = f"--sd {27.3**0.5} --effect 2 --margin -1 --allocation {2 / 3} --power 0.9 --correction guenther_schouten"
    for test in "", "--alpha 0.025 --alternative higher":
        assert float(rows_of(f"{trial} {test}")["unadjusted"]["n_unrounded"]) == pytest.approx(134.7229, abs=5e-5)


def test_the_three_questions_agree():
    trial = f"{NUMBERS} --dropout 0.1 --allocation 2 --n-total 150"
    effect = rows_of(f"{trial} --power 0.9")["weighted_procova"]["effect"]
    assert float(rows_of(f"{trial} --effect {effect}")["weighted_procova"]["power"]) == pytest.approx(0.9)
    back = rows_of(f"{trial.removesuffix('--n-total 150')} --effect {effect} --power 0.9")["weighted_procova"]
    assert (back["n_control"], back["n_treatment"], back["n_analysed"]) == ("50", "100", "135")


def test_sizing_by_simulation_is_seeded_and_heeds_heavy_tails():
    line = f"{NUMBERS} --effect 10 --power 0.8 --psi-squared 4 --size-by simulation --trials 3000"
    rows = rows_of(line)
    assert rows == rows_of(line) != rows_of(f"{line} --seed 2")
    assert int(rows["procova"]["n_total"]) < float(rows["procova"]["n_unrounded"]) - 2


def test_controls_give_the_design_of_their_own_sd_and_correlation(controls):
    y, mean = controls
    source = "--controls controls.csv --id id --outcome y"
    estimated = rows_of(f"{GOAL} {source}")
    stated = rows_of(f"{GOAL} --sd {y.std(ddof=1)} --correlation {np.corrcoef(y, mean)[0, 1]}")
    for method, row in stated.items():
        assert float(estimated[method]["n_unrounded"]) == pytest.approx(float(row["n_unrounded"]))
        assert int(estimated[method]["conf_low"]) < int(row["n_total"]) < int(estimated[method]["conf_high"])
    assert rows_of(f"{GOAL} {source} --twins twins.csv") == estimated == rows_of(f"{GOAL} {source} --twin-sd s")
    assert "10 of 300 controls have no outcome" in run(f"design {GOAL} {source}").stderr
    assert "from 145 controls" in " ".join(run(f"design {GOAL} {source} --where site=1").stdout.split())


def test_a_frozen_model_gives_the_design_of_its_cards_figures(controls, tmp_path):
    run("twins train controls.csv --id id --outcome y --covariates mean,variance --out m.json --no-card")
    model = load_model(tmp_path / "m.json")
    card = model.card.outcomes[0]
    rows = rows_of(f"{GOAL} --model m.json --outcome y --correction none --out design.pdf --trials 200")
    plain = 4 * (1.959964 + 0.841621) ** 2 * (card.sd.estimate / 0.4) ** 2
    expected = [plain, plain * (1 - card.adjusting.estimate), plain * (1 - card.combined.estimate)]
    assert [float(row["n_unrounded"]) for row in rows.values()] == pytest.approx(expected, rel=1e-5)
    text = "".join("".join(page.extract_text().split()) for page in PdfReader(tmp_path / "design.pdf").pages)
    assert model.digest in text and "Simulatedpower" in text and "worselimits" in text
    assert rows_of(f"{GOAL} --model m.json") == rows_of(f"{GOAL} --model m.json --outcome y")
    with pytest.raises(InputError, match=r'no outcome "z"\. Give --outcome one of "y"'):
        run(f"design {GOAL} --model m.json --outcome z")

    constant = replace(card, outcome="z", gamma1=None, log_variance_sd=None, weighting=None)
    both = replace(
        model, twins=dict.fromkeys("yz", model.twins["y"]), card=replace(model.card, outcomes=(card, constant))
    )
    (tmp_path / "both.json").write_bytes(model_bytes(both))
    assert "Weighted PROCOVA is PROCOVA" in run(f"design {GOAL} --model both.json --outcome z").stderr
    with pytest.raises(InputError, match=r'several outcomes\. Give --outcome one of "y", "z"'):
        run(f"design {GOAL} --model both.json")

    useless = replace(card, correlation=replace(card.correlation, estimate=-0.3, low=-0.5, high=-0.1))
    (tmp_path / "m.json").write_bytes(model_bytes(replace(model, card=replace(model.card, outcomes=(useless,)))))
    rows = rows_of(f"{GOAL} --model m.json --correction none")
    assert rows["procova"]["n_unrounded"] == rows["unadjusted"]["n_unrounded"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--sd 1 --effect 1", "exactly two of"),
        (f"{GOAL} --sd 1 --n-total 50", "exactly two of"),
        (GOAL, "exactly one of --sd"),
        (f"{GOAL} --sd 1 --controls controls.csv", "exactly one of --sd"),
        (f"{GOAL} --model m.json --correlation 0", "--correlation cannot be used with --model"),
        (f"{GOAL} --sd 1 --where site=1", "--where cannot be used with --sd"),
        (f"{GOAL} --model controls.csv", "not a twin model"),
        (f"{GOAL} --controls controls.csv", "needs --id and --outcome"),
        (f"{GOAL} --controls none.csv --id id --outcome y", "no such file"),
        (f"{GOAL} --controls controls.csv --id id --outcome why", "why"),
        (f"{GOAL} --controls controls.csv --id id --outcome mean", "fits the outcome exactly"),
        (f"{GOAL} --controls controls.csv --id id --outcome y --twin-sd s --variance variance", "--twin-sd, or"),
        (f"{GOAL} --controls controls.csv --id id --outcome y --where id=p020,p021", "too few controls"),
        (f"{GOAL} --sd 1 --out controls.csv", "ends in .pdf"),
        (f"{GOAL} --sd 1 --out controls.csv/design.pdf", "not a folder"),
    ],
)
def test_bad_options_are_refused(controls, line, message):
    with pytest.raises(InputError, match=message):
        run(f"design {line}")


def test_a_margin_with_two_sides_names_the_hypothesis_that_was_sized(cli):
    question = ("design", "--effect", "-0.5", "--sd", "6", "--power", "0.9", "--csv")
    warned = cli(*question, "--margin", "1.5")
    assert ",382," in warned.stdout and "is lower than 1.5, which is non-inferiority if lower" in warned.stderr
    meant = cli(*question, *warned.stderr.partition("give ")[2].strip().removesuffix(".").split())
    assert ",1516," in meant.stdout and meant.stderr == ""
