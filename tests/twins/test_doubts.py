"""What the commands without a plan say of a doubtful table."""

import pandas as pd
import pytest

from twinweight.cli.main import build_app
from twinweight.errors import InputError
from twinweight.plan.tables import TableSource
from twinweight.twins.read import Rows, read_controls

JUDGED = "--id id --outcome early --mean base --variance base"


@pytest.mark.parametrize("command", ["twins evaluate c.csv", "design --effect 1 --power 0.8 --controls c.csv"])
def test_guesses_are_printed_as_warnings(here, cohort, capsys, command):
    controls = cohort(40, 2).assign(group=["Genève"] * 39 + ["Geneve"])
    controls.to_csv("c.csv", index=False, encoding="cp1252")
    build_app()([*command.split(), *JUDGED.split(), "--where", "group=Genève"], standalone_mode=False)
    warnings = " ".join(line for line in capsys.readouterr().err.splitlines() if line.startswith("Warning: c.csv"))
    assert "Windows-1252" in warnings and "U+00E8" in warnings


def test_prediction_names_look_alike_levels_and_refuses_totals(here, cohort, trained, twins, capsys):
    trial = cohort(40, 2, "T").replace({"site": {"west": "west\u200b"}})
    trial.to_csv("t.csv", index=False)
    command = ("predict", trained / "model.json", "t.csv", "--id", "id", "--out", "twins.csv")
    twins(*command)
    assert 'has U+200B ZERO WIDTH SPACE where "west" has nothing' in capsys.readouterr().err
    pd.concat([trial, pd.DataFrame({"id": ["Average"]})]).to_csv("t.csv", index=False)
    with pytest.raises(InputError, match=r'row 42 \("Average"\)'):
        twins(*command)


def baseline(frame):
    frame.to_csv("c.csv", index=False)
    return read_controls(Rows(TableSource(path="c.csv"), "id"), ["early"], ["site"])


@pytest.mark.parametrize("form", ["{} kg", "{}%", "€{}", "USD {}.50", "{} kg/m2", "\u2212{}"])
def test_measurements_with_a_unit_are_not_taken_for_levels(here, cohort, form):
    with pytest.raises(InputError, match=r'column "site".*is not a number'):
        baseline(cohort(60, 2).assign(site=[form.format(n) for n in range(1, 21)] * 3))


@pytest.mark.parametrize("levels", [["10 mg", "20 mg", "40 mg"], [f"S-{n}" for n in range(20)]])
def test_doses_and_codes_stay_levels(here, cohort, levels):
    controls = baseline(cohort(60, 2).assign(site=levels * (60 // len(levels))))
    assert (set(controls.baseline["site"]), controls.warnings) == (set(levels), ())


def test_the_card_keeps_the_warnings_on_levels(here, cohort):
    controls = baseline(cohort(60, 2).assign(site=["a b", "a\u00a0b", "NA"] * 20))
    notes = " ".join(controls.card("held_out", [], 1, 1).notes)
    assert "U+00A0" in notes and "Does it mean missing?" in notes
