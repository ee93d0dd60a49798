import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from tests.studies import PLAN, analyse, trial_frame, write_every_option, write_study
from twinweight.analysis.table import estimates_csv
from twinweight.errors import InputError


def estimates(folder):
    return pd.read_csv(io.StringIO(estimates_csv(analyse(folder)[1])))


@pytest.fixture
def main(tmp_path):
    return lambda plan=PLAN, frame=None: analyse(write_study(tmp_path, plan, frame))[1].analyses[0]


@pytest.mark.parametrize("name", ["opt", "cdisc-pilot"])
def test_real_trials_match_their_expected_estimates(shared, name):
    expected = pd.read_csv(shared / "studies" / name / "expected.csv")
    found = estimates(shared / "studies" / name).iloc[:, : expected.shape[1]]
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9, atol=0)


def test_the_order_of_rows_changes_no_byte_even_with_resampling_and_imputation(tmp_path):
    before = estimates_csv(analyse(write_every_option(tmp_path))[1])
    for path in (tmp_path / "data").iterdir():
        pd.read_csv(path, dtype=str, keep_default_na=False).sample(frac=1, random_state=len(path.name)).to_csv(
            path, index=False
        )
    assert estimates_csv(analyse(tmp_path)[1]) == before


def test_no_cell_of_the_estimates_is_a_formula_or_nan(tmp_path):
    text = estimates_csv(analyse(write_every_option(tmp_path))[1])
    assert ",'=Dosé," in text and ",=" not in text and "nan" not in text and "'-" not in text


def test_the_gains_follow_the_papers_definitions(main):
    from scipy.stats import norm

    unadjusted, procova, weighted = (fit.effects[0] for fit in main().fits)
    assert weighted.variance_reduction == pytest.approx(1 - (weighted.std_error / unadjusted.std_error) ** 2)
    assert weighted.variance_reduction_vs_procova == pytest.approx(1 - (weighted.std_error / procova.std_error) ** 2)
    boosted = norm.cdf((norm.ppf(0.975) + norm.ppf(0.8)) * unadjusted.std_error / procova.std_error - norm.ppf(0.975))
    assert procova.power_boost == pytest.approx(boosted - 0.8)
    assert unadjusted.variance_reduction is None


@pytest.mark.parametrize(
    ("change", "addition", "reason"),
    [
        (lambda f: f.assign(age=2 * f["mean"] + 1), "covariates: [{column: age}]", "singular: the twin's mean"),
        (lambda f: f.assign(age=0.1), "covariates: [{column: age}]", 'singular: "age" is constant'),
        (lambda f: f.assign(sex=f["arm"]), "covariates: [{column: sex, categorical: true}]", 'singular: "sex" = "T"'),
        (lambda f: f.assign(sex="F"), "covariates: [{column: sex, categorical: true}]", '"sex" = "F" is constant'),
        (lambda f: f.head(19), "bootstrap: {draws: 99, seed: 1}", 'needs 10 analysed in each arm, and "T" has 9'),
        (lambda f: f.assign(y=f["mean"] * 3), "", 'fits "y" exactly'),
        (lambda f: f.assign(y=0.1), "", 'fits "y" exactly'),
        (lambda f: f.head(3), "", '3 participants have "y", and the model has 3 columns|leverage 1'),
        (lambda f: f.head(4), "covariates: [{column: age}]", '4 participants have "y", and the model has 4 columns'),
        (lambda f: f[(f["arm"] == "C") | (f["id"] == "008")], "", '"008" has leverage 1'),
        (
            lambda f: f.assign(sex=f["id"].isin(["007", "008", "009", "010"]), site="A"),
            "covariates: [{column: sex, categorical: true}]\n    interactions: true\n"
            "    randomization_test: {draws: 99, seed: 1}",
            "of the randomization test's 99 draws could not be fitted.* 4 participant.*sex.*leave out the interactions",
        ),
        (
            lambda f: f.assign(y=f["y"].where((f["arm"] == "C") | (f.index < 8))),
            "missing: {method: multiple_imputation, imputations: 5, seed: 1}",
            'the outcome cannot be imputed in the arm "T": it has 4 observed values and needs 5',
        ),
    ],
)
def test_a_fit_that_is_undefined_is_refused_by_name(main, change, addition, reason):
    with pytest.raises(InputError, match=f'analysis "main": .*(?:{reason})'):
        main(f"{PLAN}    {addition}", change(trial_frame().fillna({"y": 0.5})))


def test_a_constant_variance_gives_procova_and_a_warning(main):
    result = main(frame=trial_frame().assign(variance=0.3))
    assert result.deciding.effects[0].estimate == pytest.approx(result.fit("procova").effects[0].estimate, rel=1e-12)
    assert (result.deciding.gamma1, result.deciding.estimand_checks) == (0, ())
    assert "same variance" in result.warnings[0]


@pytest.mark.parametrize(
    ("weighting", "rule", "words"),
    [
        ("{}", None, "γ₁ is negative"),
        ("{negative_slope: unweighted}", "negative_slope", "negative_slope rule fired"),
        ("{pretest_alpha: 1e-30}", "failed_pretest", "pretest found no clear variance model"),
    ],
)
def test_the_rule_that_fired_is_named(main, weighting, rule, words):
    frame = trial_frame(300)
    result = main(f"{PLAN}    weighting: {weighting}", frame.assign(variance=1 / frame["variance"]))
    assert result.deciding.variance_model.rule == rule
    assert result.deciding.variance_model.first_gamma1 < 0
    assert (result.deciding.gamma1 == 0) == (rule is not None)
    assert any(words in warning for warning in result.warnings)


def test_hc1_is_a_warning_in_a_small_trial_only(main):
    plan = PLAN.replace("HC3", "HC1")
    assert "the HC1 test can reject true null" in main(plan).warnings[0]
    assert not any("HC1" in warning for warning in main(plan, trial_frame(600)).warnings)
    assert not any("can reject" in warning for warning in main().warnings)


def test_an_effect_that_varies_with_the_variance_trips_the_estimand_check(main):
    frame = trial_frame(1000)
    result = main(frame=frame.assign(y=frame["y"] + (frame["arm"] == "T") * np.log(frame["variance"])))
    (check,) = result.deciding.estimand_checks
    assert check.difference == pytest.approx(
        result.deciding.effects[0].estimate - result.fit("procova").effects[0].estimate
    )
    assert check.disagrees and "not the average effect" in result.warnings[0]


def test_subgroups_are_refitted_and_a_small_one_is_shown_as_such(main):
    frame = trial_frame(200)
    frame.loc[:3, "sex"], frame.loc[4, ["sex", "y"]] = "X", [None, 1.0]
    plan = PLAN.replace("weighted_procova", "procova") + "    covariates: [{column: sex, categorical: true}]\n"
    result = main(PLAN.replace("weighted_procova", "procova") + "    subgroups: [{column: sex}]", frame).subgroups[0]
    women, _, few = result.levels
    reference = smf.ols("y ~ arm + mean", frame.query("sex == 'F'")).fit(cov_type="HC3")
    assert (women.effects[0].estimate, women.effects[0].std_error) == pytest.approx(
        (reference.params.iloc[1], reference.bse.iloc[1])
    )
    assert "Too small" in few.not_fitted and not few.effects
    assert (result.without_value, result.interaction["T"].numerator_df) == (1, 1)
    adjusted = main(f"{plan}    subgroups: [{{column: sex}}]", frame.dropna(subset="sex").query("sex != 'X'"))
    assert adjusted.subgroups[0].levels[0].effects[0].estimate == pytest.approx(women.effects[0].estimate)
    assert adjusted.subgroups[0].levels[0].dropped_columns == ('"sex" = "F"',)


def test_an_analysis_may_have_its_own_population(main):
    frame = trial_frame()
    result = main(f"{PLAN}    population: {{label: Per protocol, where: {{pp: y}}}}", frame)
    assert (result.population, result.deciding.n) == ("Per protocol", frame.query("pp == 'y'")["y"].count())


ANTIDEPRESSANT = """\
sap_version: 1
study: {{id: DIA, title: Antidepressant}}
tables: {{trial: "{path}"}}
participants: {{table: trial, id: PATIENT, arm: THERAPY, control: PLACEBO, treatments: [DRUG]}}
analyses:
  - id: main
    role: primary
    outcome: {{column: CHANGE, where: {{VISIT: 7}}}}
    covariates: [{{column: BASVAL, where: {{VISIT: 4}}}}]
    method: ancova
    standard_error: model
    alpha: 0.05
    missing:
      method: multiple_imputation
      imputations: 500
      seed: 1
      auxiliary:
        - {{column: CHANGE, where: {{VISIT: 4}}}}
        - {{column: CHANGE, where: {{VISIT: 5}}}}
        - {{column: CHANGE, where: {{VISIT: 6}}}}
      tipping_point: {{deltas: [0, 1, 2, 3, 4, 5]}}
"""


def test_imputation_agrees_with_sas_on_the_antidepressant_trial(shared, tmp_path):
    """SAS, as recorded in CAMIS: -2.825 (1.123), and significance is first lost at a delta of 3."""
    plan = ANTIDEPRESSANT.format(path=shared / "data/antidepressant/antidepressant.csv")
    (tmp_path / "sap.yaml").write_text(plan)
    result = analyse(tmp_path)[1].analyses[0]
    (effect,) = result.deciding.effects
    assert effect.estimate == pytest.approx(-2.825, abs=0.1)
    assert effect.std_error == pytest.approx(1.123, abs=0.04)
    assert result.tipping.tipping_point == {"DRUG": 3}
    assert [sum(visit.observed.values()) for visit in result.missingness] == [172, 158, 149, 129]
    (tmp_path / "sap.yaml").write_text(f"{plan}      delta: {{DRUG: 3}}")
    shifted = analyse(tmp_path)[1].analyses[0].deciding.effects[0]
    assert shifted.estimate == pytest.approx(result.tipping.steps[3].effects[0].estimate, rel=1e-12)


def test_weights_that_magnify_rounding_are_a_warning(main):
    frame = trial_frame()
    assert "hardly differ" in main(frame=frame.assign(variance=2 + 1e-8 * frame["variance"])).warnings[0]


@pytest.mark.parametrize(
    ("change", "warned"),
    [
        (lambda f: f.assign(y=(f["y"] > 0) * 1.0), "only two values"),
        (lambda f: f.assign(mean=f["mean"] + 2 * (f["arm"] == "T")), "means differ between the arms"),
        (lambda f: f.assign(variance=f["variance"] * 8.0 ** (f["arm"] == "T")), "variances differ between the arms"),
        (lambda f: f[(f["arm"] == "C") | (f["id"] == "008")], "rests on 1 participant with a leverage of 1"),
    ],
)
def test_what_could_mislead_is_warned_of(main, change, warned):
    plan, frame = PLAN.replace("HC3", "HC1"), trial_frame().fillna({"y": 0.5})
    assert [any(warned in text for text in main(plan, f).warnings) for f in (frame, change(frame))] == [False, True]


@pytest.mark.parametrize(("rare", "wild"), [(4, True), (5, False)])
@pytest.mark.parametrize("categorical", ["true", "false"])
def test_signs_are_drawn_where_a_draw_of_participants_could_lose_a_level(main, rare, wild, categorical):
    plan = (
        f"{PLAN}    covariates: [{{column: sex, categorical: {categorical}}}]\n    bootstrap: {{draws: 199, seed: 1}}"
    )
    frame = trial_frame().fillna({"y": 0.5}).assign(site="A", sex=(np.arange(80) < rare) * 1)
    assert {fit.effects[0].bootstrap.wild for fit in main(plan, frame).fits} == {wild}
