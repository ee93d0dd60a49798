import numpy as np
import pandas as pd
import pytest

from tests.studies import PLAN, trial_frame, write_study
from twinweight.analysis.validate import BASELINE_ONLY, validate_study
from twinweight.errors import InputError
from twinweight.plan.read import load_plan

DRAWS = PLAN.replace("mean: mean, variance: variance", "draws: draw")


@pytest.fixture
def frame():
    return trial_frame().fillna({"y": 0.5}).astype(object)


@pytest.fixture
def validate(tmp_path):
    def run(frame, plan=PLAN, twins=None):
        write_study(tmp_path, plan, frame, twins)
        return validate_study(load_plan(tmp_path), tmp_path).sets["main"]

    return run


def refusal(validate, *arguments, **options):
    with pytest.raises(InputError) as caught:
        validate(*arguments, **options)
    return str(caught.value)


def test_every_problem_is_listed_at_once_with_file_row_and_column(validate, frame):
    for row, column, value in [(0, "y", "<0.1"), (1, "arm", "X"), (2, "variance", 0), (3, "mean", "inf")]:
        frame.loc[row, column] = value
    for row, column, value in [(4, "age", None), (5, "site", None), (6, "y", 1e80), (7, "arm", None)]:
        frame.loc[row, column] = value
    message = refusal(validate, frame, f"{PLAN}    covariates: [{{column: age}}, {{column: weight}}]")
    for row, column in [(2, "y"), (3, "arm"), (6, "age"), (7, "site"), (8, "y"), (9, "arm")]:
        assert f'data/trial.csv, row {row}, column "{column}"' in message
    assert 'data/twins.csv, row 4, column "variance": a twin\'s variance must be above zero' in message
    assert 'data/twins.csv, row 5, column "mean"' in message
    assert 'there is no column "weight"' in message
    assert len(message.splitlines()) == 9


def test_many_problems_of_one_kind_are_counted(validate, frame):
    assert "60 more like those above" in refusal(validate, frame.assign(variance=-1))


def test_an_identifier_that_lost_its_zeros_is_not_the_same(validate, frame):
    twins = frame[["id", "mean", "variance"]].replace({"id": {"001": "1"}})
    message = refusal(validate, frame, twins=twins)
    assert '"1" is not a participant, but "001" is' in message
    assert 'participant "001" has no row' in message


def test_an_outcome_under_a_misspelt_identifier_does_not_become_missing(validate, frame):
    other = frame[["id", "y", "mean", "variance"]].replace({"id": {"007": "7"}})
    plan = PLAN.replace("outcome: {column: y}", "outcome: {table: twins, column: y}")
    assert 'row 8, column "id": "7" is not a participant' in refusal(validate, frame, plan, other)


def test_001_and_1_are_two_participants(validate, frame):
    frame.loc[1, "id"] = "1"
    assert {"001", "1"} <= set(validate(frame).ids)


def test_a_blank_identifier_is_refused(validate, frame):
    frame.loc[3, "id"] = None
    assert 'data/trial.csv, row 5, column "id": the identifier is blank' in refusal(validate, frame)


def test_records_of_strangers_are_reported_and_not_used(validate, frame):
    twins = pd.concat([frame, frame.head(1).assign(id="other")])[["id", "mean", "variance"]]
    assert "1 identifier not in data/trial.csv" in validate(frame, twins=twins).warnings[0]


def test_only_the_analysed_need_a_twin_and_covariates(validate, frame):
    frame.loc[0, ["y", "age", "mean", "variance"]] = None
    plan = f"{PLAN}    covariates: [{{column: age}}]\n"
    assert validate(frame, plan).analysed.sum() == 79
    imputing = f"{plan}    missing: {{method: multiple_imputation, imputations: 5, seed: 1}}"
    assert 'column "age": participant "001" has no value' in refusal(validate, frame, imputing)


def test_two_rows_are_refused_with_the_columns_that_tell_them_apart(validate, frame):
    twins = frame[["id", "mean", "variance"]].assign(flag="Y")
    message = refusal(validate, frame, twins=pd.concat([twins, twins.iloc[2:5].assign(flag=None)]))
    assert 'more than one row for 3 participants (first: participant "003", on row 4, row 82)' in message
    assert 'They differ in "flag". Add the one that picks the right row to twin.where.' in message
    assert "copies of one another" in refusal(validate, frame, twins=pd.concat([twins, twins.head(1)]))


def test_a_where_that_matches_nothing_shows_what_is_there(validate, frame):
    plan = PLAN.replace("{column: y}", "{column: y, where: {sex: female}}")
    assert 'The file has these values: "F", "M".' in refusal(validate, frame, plan)


def test_a_listed_value_that_nobody_has_is_a_warning(validate, frame):
    found = validate(frame, PLAN.replace("{column: y}", "{column: y, where: {sex: [F, X]}}"))
    assert 'lists "X" for sex, which no record has' in found.warnings[0]


def test_a_long_participants_table_must_agree_on_the_arm(validate, frame):
    long = pd.concat([frame.assign(visit=1), frame.assign(visit=2)], ignore_index=True)
    plan, twins = PLAN.replace("{column: y}", "{column: y, where: {visit: 2}}"), frame[["id", "mean", "variance"]]
    assert len(validate(long, plan, twins).ids) == 80
    long.loc[80, "arm"] = "T"
    assert 'row 82, column "arm": participant "001" has another value on row 2' in refusal(validate, long, plan, twins)


def test_an_empty_arm_is_named(validate, frame):
    frame.loc[frame["arm"] == "T", "y"] = None
    assert 'nobody in the arm "T" has a value of "y"' in refusal(validate, frame)


def test_too_many_levels_are_refused(validate):
    plan = f"{PLAN}    covariates: [{{column: id, categorical: true}}]"
    assert "600 levels are more than the 500" in refusal(validate, trial_frame(600), plan)


def test_the_flow_counts_by_arm_after_each_filter(validate):
    frame = trial_frame()
    found = validate(frame, PLAN.replace("  strata:", "  population: {where: {n: Y, sex: F}}\n  strata:"))
    stages = [frame, frame.query("n == 'Y'"), final := frame.query("n == 'Y' and sex == 'F'")]
    assert [step.by_arm for step in found.flows[0].steps] == [dict(rows["arm"].value_counts()) for rows in stages]
    assert found.flows[1].steps[-1].by_arm == dict(final.dropna(subset="y")["arm"].value_counts())


def test_the_cdisc_pilot_has_its_published_counts(shared):
    study = shared / "studies/cdisc-pilot"
    population, outcome, *_ = validate_study(load_plan(study), study).sets["adas-w24-locf"].flows
    assert list(population.steps[-1].by_arm.values()) == [79, 81, 74]
    assert outcome.derived == {"LOCF": 79}


def test_an_sd_is_squared_and_must_be_positive(validate, frame):
    plan = PLAN.replace("variance: variance", "sd: variance")
    assert validate(frame, plan).twin_variance == pytest.approx(frame["variance"].to_numpy(float) ** 2)
    assert "SD must be above zero" in refusal(validate, frame.assign(variance=-1.0), plan)


def draws_for(frame, count):
    noise = np.random.default_rng(5).normal(size=(len(frame), count))
    values = frame[["mean"]].to_numpy(float) + noise * np.sqrt(frame[["variance"]].to_numpy(float))
    return pd.DataFrame({"id": frame["id"].repeat(count).to_numpy(), "draw": values.ravel()})


def test_draws_give_their_sample_mean_and_variance_in_any_order(validate, frame):
    draws = draws_for(frame, 100)
    found, shuffled = validate(frame, DRAWS, draws), validate(frame, DRAWS, draws.sample(frac=1, random_state=1))
    assert found.twin_mean == pytest.approx(draws.groupby("id")["draw"].mean().to_numpy(), rel=1e-12)
    assert found.twin_variance == pytest.approx(draws.groupby("id")["draw"].var().to_numpy(), rel=1e-12)
    assert np.array_equal(found.twin_variance, shuffled.twin_variance)
    assert not found.warnings


def test_few_draws_are_a_warning_and_one_is_an_error(validate, frame):
    assert (
        "only 9 draws, which leaves their variance uncertain by about 50%"
        in validate(frame, DRAWS, draws_for(frame, 9)).warnings[0]
    )
    assert 'participant "001" has 1 draw, with no spread' in refusal(validate, frame, DRAWS, draws_for(frame, 1))


def test_twins_on_the_wrong_scale_are_a_warning(validate, frame):
    assert not validate(frame).warnings
    assert "a level and the other a change" in validate(frame.assign(mean=frame["mean"] + 24)).warnings[0]
    large = frame.assign(y=frame["y"] * 10, mean=frame["mean"] * 10, variance=(frame["variance"] * 100) ** 0.5)
    assert "Does the variance column hold SDs?" in validate(large).warnings[0]
    squared = large.assign(variance=large["variance"] ** 2)
    assert (
        "sd column hold variances" in validate(squared, PLAN.replace("variance: variance", "sd: variance")).warnings[0]
    )


def test_baseline_data_can_be_read_before_any_outcome_or_arm_exists(tmp_path, frame):
    write_study(tmp_path, frame=frame.drop(columns=["y", "arm"]))
    found = validate_study(load_plan(tmp_path), tmp_path, BASELINE_ONLY).sets["main"]
    assert found.analysed.all() and not found.arm.any() and not found.observed.any()


@pytest.mark.parametrize("arms", [("FALSE", "TRUE"), ("0.0", "1.0")])
def test_an_arm_is_found_as_the_file_and_the_plan_both_spell_it(validate, arms):
    plan = PLAN.replace("control: C", f"control: {arms[0]}").replace("[T]", f"[{arms[1]}]")
    assert validate(trial_frame(arms=arms), plan).arm.tolist() == [0, 1] * 40


def test_text_that_only_looks_alike_is_a_warning(validate, frame):
    frame.loc[0, "sex"], frame.loc[1:2, "pp"] = "f", ["K\u00f6ln", "Ko\u0308ln"]
    plan = PLAN.replace("{column: y}", "{column: y, where: {sex: [F, M]}}")
    left_out, levels = validate(frame, f"{plan}    covariates: [{{column: pp, categorical: true}}]").warnings
    assert (
        "leaves out records by sex" in left_out
        and '"f" has U+0066' in left_out
        and "taken as separate levels" in levels
    )


def test_draws_of_several_visits_are_not_pooled_silently(validate, frame):
    draws = pd.concat([draws_for(frame, 100).assign(AVISITN=visit) for visit in (6, 12)])
    assert 'draws differ in "AVISITN"' in validate(frame, DRAWS, draws).warnings[0]
    assert not validate(frame, DRAWS.replace("draws: draw", "draws: draw, where: {AVISITN: 6}"), draws).warnings


def test_a_continuous_subgroup_without_cuts_is_warned_of(validate, frame):
    (warning,) = validate(frame, f"{PLAN}    subgroups: [{{column: age}}, {{column: site}}]").warnings
    assert f'"age" has {frame["age"].nunique()} levels' in warning and "give it cuts" in warning
    assert not validate(frame, f"{PLAN}    subgroups: [{{column: age, cuts: [60]}}]").warnings
