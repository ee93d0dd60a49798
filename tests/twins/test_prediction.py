import subprocess
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from twinweight.data.tables import read_table
from twinweight.errors import InputError
from twinweight.plan.tables import TableSource
from twinweight.twins.cells import read_columns
from twinweight.twins.fingerprints import Overlap, match_fingerprints, take_fingerprints
from twinweight.twins.prediction import find_overlap, predict
from twinweight.twins.read import Rows, read_controls


def table_of(frame, folder, name="trial.csv"):
    """The arguments that `predict` and `find_overlap` take after the model."""
    writers = {
        "csv": lambda path: frame.to_csv(path, index=False),
        "parquet": lambda path: frame.astype({"base": "float32"}).to_parquet(path),
        "xlsx": lambda path: frame.to_excel(path, index=False),
        "xpt": lambda path: pyreadstat.write_xport(frame.rename(columns=str.upper), path, file_format_version=5),
    }
    writers[name.split(".")[1]](folder / name)
    table = read_table(TableSource(path=name), folder, None)
    return table, np.arange(len(frame)), list(table.text("id"))


def test_twins_follow_the_truth_and_depend_on_nothing_but_their_own_baseline(model, cohort, here):
    trial = cohort(200, 2, "T")
    twins = predict(model, *table_of(trial, here))
    assert np.corrcoef(twins.mean["late"], 0.5 * trial.base + 2 * (trial.site == "west"))[0, 1] > 0.99
    assert np.corrcoef(np.log(twins.variance["early"]), trial.base)[0, 1] > 0.9
    assert len(set(twins.variance["late"])) == 1
    assert not any("shifted" in warning or "unseen" in warning for warning in twins.warnings)
    few = predict(model, *table_of(trial.iloc[[7, 3], ::-1].assign(early="spoilt").drop(columns="late"), here))
    assert few.mean["early"].tolist() == twins.mean["early"][[7, 3]].tolist()
    assert few.variance["early"].tolist() == twins.variance["early"][[7, 3]].tolist()


def test_unfamiliar_participants_are_named_and_get_sane_twins(model, cohort, here):
    top = cohort(250, 1).base.max()
    trial = pd.DataFrame({"id": list("abcdef"), "base": [top, 1e6, None, 20, 20, 20], "age": 70})
    trial["site"] = ["west", "west", "west", "east", "north", "west"]
    twins = predict(model, *table_of(trial, here))
    assert [warning.split(". Their")[0] for warning in twins.warnings if "shifted" not in warning] == [
        f'"base" is outside the training range, {cohort(250, 1).base.min():g} to {top:g}, for 1 of 6 participants '
        '(first: "b")',
        '"base" is missing for 1 of 6 participants (first: "c")',
        '"site" has a level unseen in training ("east") for 1 of 6 participants (first: "d")',
    ]
    at_top, beyond, unknown, east, north, west = twins.mean["late"]
    assert (beyond, unknown) == (at_top, pytest.approx(west, abs=0.3))
    assert north < east < west


@pytest.mark.parametrize(
    ("change", "words"), [({"age": 85}, '"age" averages 85'), ({"site": "west"}, '"west" in 100%')]
)
def test_a_shift_of_population_is_named(model, cohort, here, change, words):
    first = predict(model, *table_of(cohort(100, 2).assign(**change), here)).warnings[0]
    assert first.startswith("The population has shifted") and words in first and '"base"' not in first


def test_absent_and_unreadable_covariates_are_refused(model, cohort, here):
    with pytest.raises(InputError, match=r'(?s)no column "base".*no column "site".*The model needs it'):
        predict(model, *table_of(cohort(5, 2).drop(columns=["base", "site"]), here))
    with pytest.raises(InputError, match='row 3, column "age": "old" is not a number'):
        predict(model, *table_of(cohort(3, 2).assign(age=[60, "old", 70]), here))


@pytest.mark.parametrize("name", ["trial.csv", "trial.parquet", "trial.xlsx", "trial.xpt"])
def test_training_controls_are_found_in_any_format(model, cohort, here, name):
    seen = cohort(250, 1).iloc[100:]
    namesakes = cohort(100, 2)
    overlap = find_overlap(model, *table_of(pd.concat([namesakes, seen]), here, name))
    assert overlap == Overlap(tuple(seen.id), ())


def test_one_control_among_strangers_is_found_but_not_under_another_identifier(model, cohort, here):
    one = cohort(250, 1).iloc[[17]]
    trial = pd.concat([cohort(80, 2, "T"), one, one.assign(id="T9999")])
    assert find_overlap(model, *table_of(trial, here)).participants == ("H0017",)


def test_row_numbers_with_coarse_covariates_match_by_chance_alone():
    def study(seed):
        rng = np.random.default_rng(seed)
        return {"age": rng.integers(60, 70, 300).astype(float), "sex": rng.choice(["F", "M"], 300).astype(object)}

    ids = [str(number) for number in range(1, 301)]
    fingerprints = take_fingerprints(ids, study(1), seed=1)
    strangers = match_fingerprints(fingerprints, ids, study(2))
    assert not strangers.participants and strangers.coincidences
    padded = [id_.zfill(4) for id_ in ids]
    assert match_fingerprints(fingerprints, padded, study(1)).participants == tuple(padded)


def test_two_real_studies_that_number_their_rows_alike_do_not_overlap(shared):
    names = ["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"]
    cps, nsw = (
        read_controls(Rows(TableSource(path=str(shared / f"data/nsw-cps/{name}_mixtape.csv")), "rownames"), [], names)
        for name in ("cps", "nsw")
    )
    assert set(nsw.ids) <= set(cps.ids)
    assert match_fingerprints(take_fingerprints(cps.ids, cps.baseline, 1), nsw.ids, nsw.baseline) == Overlap((), ())


def test_a_model_holds_no_identifier(trained):
    assert "H00" not in (trained / "model.json").read_text()


def test_predicting_needs_neither_scikit_learn_nor_matplotlib(trained, here):
    arguments = ["twins", "predict", *map(str, (trained / "model.json", trained / "controls.csv")), "--id", "id"]
    code = "import sys; sys.modules.update(sklearn=None, matplotlib=None); from twinweight.cli.main import main; main()"
    done = subprocess.run([sys.executable, "-c", code, *arguments, "--out", "t.csv"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    assert "trained on 250 of these participants" in done.stderr
    assert len(pd.read_csv("t.csv")) == 500


def test_a_level_called_na_is_not_said_to_be_missing(tmp_path):
    (tmp_path / "t.csv").write_text("id,site\n1,a\n2,NA\n3,b\n")
    table = read_table(TableSource(path="t.csv"), tmp_path, None)
    assert list(read_columns(table, np.arange(3), {"site": None})["site"]) == ["a", "NA", "b"]
    assert table.decisions == ['In column "site", "NA" was read as a value, not as missing.']
