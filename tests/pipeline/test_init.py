import re

import pandas as pd
import pytest

from tests.pipeline.driving import contents
from tests.studies import PLAN, analyse, trial_frame, write_study


@pytest.mark.slow
def test_init_writes_the_example_and_overwrites_nothing(cli, tmp_path):
    assert cli("init", tmp_path / "new study").returncode == 0
    _, results = analyse(tmp_path / "new study")
    gains = [result.deciding.effects[0].variance_reduction for result in results.analyses]
    assert sum(gains) / len(gains) < 0.2  # the paper's DHA study: 9% to 17%
    before = contents(tmp_path)
    assert cli("init", tmp_path / "new study").returncode == 2
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_a_draft_from_adam_is_refused_until_its_choices_are_made(cli, copy_study, tmp_path):
    pilot, study = copy_study("cdisc-pilot", tmp_path / "pilot"), tmp_path / "study"
    assert cli("init", study, "--from", pilot / "data").returncode == 0
    draft = (study / "sap.yaml").read_text()
    for fact in ('"Placebo" (86)', "EFFFL", '"ACTOT"', '24, "Week 24"', '"LOCF"', "../pilot/data/adsl.xpt"):
        assert fact in draft
    refused = cli("check", study)
    assert refused.returncode == 2 and "this choice is still open" in refused.stderr
    choices = {
        "title": "Pilot", "arm": "TRT01P", "control": "Placebo", "label": "Efficacy", "where": "{EFFFL: Y}",
        "column": "CHG", "PARAMCD": "ACTOT", "AVISITN": "24", "ANL01FL": "Y", "DTYPE": "[null, LOCF]",
        "covariates": "[{column: SITEGR1, categorical: true}, {table: adadas, column: BASE, where: *record}]",
        "method": "ancova", "standard_error": "model", "alpha": "0.05",
    }  # fmt: skip
    draft = draft.replace("[<choose>]", "[Xanomeline Low Dose, Xanomeline High Dose]")
    (study / "sap.yaml").write_text(re.sub(r"(\w+): <choose>", lambda m: f"{m[1]}: {choices[m[1]]}", draft))
    found = [effect.estimate for effect in analyse(study)[1].analyses[0].deciding.effects]
    assert found == pytest.approx(pd.read_csv(pilot / "expected.csv")["estimate"][2:4].tolist(), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda frame: frame, "No problem was found in the plan or the data.\n"),
        (lambda frame: frame.drop(columns="arm"), 'has no column "arm"'),
        (lambda frame: frame.assign(arm="X"), "taken for a dummy"),
    ],
)
def test_check_runs_before_unblinding_and_compares_nothing(cli, tmp_path, change, said):
    frame = change(trial_frame())
    before = contents(write_study(tmp_path, frame=frame))
    done = cli("check", tmp_path)
    assert done.returncode == 0 and said in done.stdout
    assert f"{frame['y'].isna().sum()} left out for a missing outcome" in done.stdout
    assert contents(tmp_path) == before
    write_study(tmp_path, frame=frame.assign(y=frame["y"] + (frame.index % 2) * 0.3))
    assert cli("check", tmp_path).stdout == done.stdout


def test_check_lists_problems_while_blind(cli, tmp_path):
    write_study(tmp_path, frame=trial_frame().drop(columns="arm").assign(variance=0))
    done = cli("check", tmp_path)
    assert done.returncode == 2 and "must be above zero" in done.stderr


@pytest.mark.parametrize("flags", [(), ("--blind",), ("--no-outcomes",)])
@pytest.mark.slow
def test_check_prints_the_pilots_flow_with_its_derived_records(cli, shared, flags):
    done = cli("check", shared / "studies/cdisc-pilot", *flags)
    assert done.returncode == 0 and re.search(r'EFFFL is "Y" +234 +234', done.stdout)
    assert re.search(r"Derived among the analysed: LOCF +79", done.stdout)
    assert ("Outcome CHG" in done.stdout) == (flags != ("--no-outcomes",))


@pytest.mark.slow
def test_a_design_that_cannot_be_fitted_is_found_before_unblinding(cli, tmp_path):
    plan, frame = (
        f"{PLAN}    covariates: [{{column: sex, categorical: true}}]",
        trial_frame().drop(columns=["arm", "y"]),
    )
    write_study(tmp_path, plan, frame.assign(sex="F"))
    checked, locked = cli("check", tmp_path, "--no-outcomes"), cli("lock", tmp_path)
    assert (checked.returncode, locked.returncode) == (2, 0)
    assert "is constant" in checked.stderr and "is constant" in locked.stderr
    alone = write_study(tmp_path / "alone in a level", plan, frame.assign(sex=["M"] + ["F"] * 79))
    assert cli("check", alone, "--no-outcomes").returncode == 0
