import io
import json

import pandas as pd
import pytest

from tests.pipeline.driving import run_stages
from tests.studies import PLAN, analyse, edit, trial_frame, write_study
from twinweight.analysis.table import estimates_csv
from twinweight.errors import InputError
from twinweight.files import sha256

MODELLED = PLAN.replace("{table: twins, mean: mean, variance: variance}", "{model: twin.json, outcome: y}")


def with_baseline(frame):
    return frame.assign(score=frame["mean"], spread=frame["variance"])


@pytest.fixture(scope="module")
def trained(cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    controls = with_baseline(trial_frame(300, ("C",), seed=9))
    controls.to_csv(folder / "controls.csv", index=False)
    arguments = ["--id", "id", "--outcome", "y", "--covariates", "score,spread,age", "--out", folder / "twin.json"]
    assert cli("twins", "train", folder / "controls.csv", *arguments).returncode == 0
    return controls, (folder / "twin.json").read_bytes()


@pytest.fixture
def study(trained, tmp_path):
    write_study(tmp_path, MODELLED.replace(", twins: data/twins.csv", ""), with_baseline(trial_frame()))
    (tmp_path / "twin.json").write_bytes(trained[1])
    return tmp_path


@pytest.mark.slow
def test_a_model_in_the_plan_gives_what_its_predictions_give(cli, study):
    run_stages(study)
    record = json.loads((study / "results/results.json").read_bytes())
    assert record["provenance"]["inputs"]["twin.json"] == sha256(study / "twin.json")
    assert record["twin_cards"]["twin.json"]["controls"] == 300
    assert any("start from those predictions" in line for line in record["cross_checks"]["not_checked"])
    cli("twins", "predict", study / "twin.json", study / "data/trial.csv", "--id", "id", "--out", study / "p.csv")
    (study / "sap.yaml").write_text(PLAN.replace("data/twins.csv", "p.csv"))
    from_table = pd.read_csv(io.StringIO(estimates_csv(analyse(study)[1])))
    pd.testing.assert_frame_equal(pd.read_csv(study / "results/estimates.csv"), from_table, rtol=1e-12)


def test_a_model_trained_on_the_trials_participants_is_refused(trained, study):
    frame = with_baseline(trial_frame())
    rows, columns = trained[0].dropna(subset="y").index[:5], ["score", "spread", "age"]
    frame.loc[rows, columns] = trained[0].loc[rows, columns]
    write_study(study, MODELLED, frame)
    with pytest.raises(InputError, match="trained on 5 of this trial's participants"):
        analyse(study)


def test_an_outcome_that_the_model_lacks_is_refused(study):
    edit(study / "sap.yaml", "outcome: y}", "outcome: z}")
    with pytest.raises(InputError, match=r'has no outcome "z"\. It predicts "y"'):
        analyse(study)
