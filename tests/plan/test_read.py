import json
import pickle

import jsonschema
import pydantic
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from tests.studies import EVERY_OPTION, PLAN
from twinweight.errors import InputError
from twinweight.plan.read import load_plan, plan_schema
from twinweight.resources import EXAMPLE_PLAN, SCHEMAS

IMPUTE = "method: multiple_imputation, imputations: 5, seed: 1"
SECOND = "  - {id: b, role: secondary, outcome: {column: y}, method: unadjusted, standard_error: HC1, alpha: 0.01}\n"


@pytest.fixture
def load(tmp_path):
    def read(text):
        (tmp_path / "sap.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_plan(tmp_path)

    return read


def refusal(load, text):
    with pytest.raises(InputError) as caught:
        load(text)
    return str(caught.value)


def test_a_plan_cannot_be_changed(load):
    plan = load(EVERY_OPTION)
    with pytest.raises(pydantic.ValidationError):
        plan.analyses[0].alpha = 0.1
    with pytest.raises(TypeError):
        plan.participants.population.where["n"] = ("N",)
    assert pickle.loads(pickle.dumps(plan)) == plan


def test_the_defaults_are_the_papers_method(load):
    analysis = load(PLAN).analyses[0]
    assert analysis.weighting.model_dump() == {
        "residual_floor": 1e-6,
        "skedastic_fit": "log_ols",
        "iterations": 1,
        "pretest_alpha": None,
        "negative_slope": "keep",
    }
    assert (analysis.interactions, analysis.randomization_test, analysis.bootstrap) == (False, None, None)
    assert analysis.missing.method == "complete_case"


@pytest.mark.parametrize("word", ["y", "n", "Y", "N", "no", "on", "true", "001", "0x10", "1_000", "2020-01-01", "1:30"])
def test_what_yaml_1_1_would_convert_stays_text(load, word):
    plan = load(PLAN.replace("control: C", f"control: {word}\n  population: {{where: {{{word}: {word}}}}}"))
    assert plan.participants.control == word
    assert dict(plan.participants.population.where) == {word: (word,)}


def test_a_number_as_a_label_keeps_its_spelling(load):
    plan = load(PLAN.replace("control: C", "control: 0").replace("[T]", "[1.10]"))
    assert plan.participants.arms == ("0", "1.10")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_a_plan_saved_on_windows_is_the_same_plan(load, encoding):
    assert load(EVERY_OPTION.replace("\n", "\r\n").encode(encoding)) == load(EVERY_OPTION)


def test_every_problem_comes_with_its_line_and_the_nearest_key(load):
    message = refusal(load, PLAN.replace("alpha:", "alpah:").replace("HC3", "HC4").replace("variance:", "varaince:"))
    assert 'line 18: analyses[1].alpah: unknown key. Did you mean "alpha"?' in message
    assert 'line 15: analyses[1].twin.varaince: unknown key. Did you mean "variance"?' in message
    assert 'line 17: analyses[1].standard_error: found "HC4"' in message


@pytest.mark.parametrize("key", ["control", "method", "standard_error", "alpha"])
def test_the_choices_that_decide_have_no_default(load, key):
    lines = [line for line in PLAN.splitlines() if not line.strip().startswith(f"{key}:")]
    assert f'the key "{key}" is missing' in refusal(load, "\n".join(lines))


@pytest.mark.parametrize(
    ("addition", "reason"),
    [
        ("    alpha: 0.1", 'line 19: the key "alpha" is repeated (first on line 18)'),
        ("    interactions: yes", "true or false"),
        ("    label: <choose>", "line 19: this choice is still open"),
        ("    label: !!python/name:os.system x", "tags are not used"),
        ("    label: *nothing", "refers to nothing"),
        ("    label: [a", "line 19"),
        ("\tlabel: a", "line 19"),
        ("---\na: 1", "second document"),
        ("    weighting: {iterations: 0}", "from 1 to 20, or converge"),
        ("    covariates: [{column: y}]", "the outcome itself"),
        ("    subgroups: [{column: arm}]", "the arm itself"),
        ("    covariates: [{column: arm, table: trial, categorical: true}]", "the arm itself"),
        ("    covariates: [{column: x, table: twin}]", 'Did you mean "twins"?'),
        ("    covariates: [{column: x, where: {a: []}}]", "one or more values"),
        ("    subgroups: [{column: x, cuts: [2, 1]}]", "rising order"),
        ("    hypothesis: {benefit: lower, type: non_inferiority}", "needs a margin"),
        ("    hypothesis: {benefit: lower, decided_by: bootstrap}", "has no bootstrap"),
        ("    bootstrap: {draws: 19, seed: 1}", "cannot reach alpha"),
        ("    bootstrap: {draws: 999}", '"seed" is missing'),
        ("    missing: {method: complete_case, delta: {T: 1}}", "nothing is imputed"),
        ("    missing: {method: multiple_imputation}", 'needs the key "imputations"'),
        (f"    missing: {{{IMPUTE}, delta: {{X: 1}}}}", 'there is no arm "X"'),
        (f"    missing: {{{IMPUTE}}}\n    randomization_test: {{draws: 99, seed: 1}}", "treat them as observed"),
        (f"    missing: {{{IMPUTE}}}\n    subgroups: [{{column: sex}}]", "hide their differences"),
        ("multiplicity: [{method: dunnett, analyses: [main]}]", "two or more arms"),
        ("multiplicity: [{method: holm, analyses: [main, main]}]", "tested twice"),
        (f"{SECOND}multiplicity: [{{method: holm, analyses: [main, b]}}]", "one error rate needs one level"),
        (SECOND.replace("id: b", "id: main"), "already the id"),
        (SECOND.replace("unadjusted", "procova"), "needs a twin"),
        (SECOND.replace("unadjusted", "ancova"), "needs covariates"),
        (SECOND.replace("0.01", "0.01, interactions: true"), "nothing to interact with"),
        (SECOND.replace("0.01", "0.01, weighting: {iterations: 2}"), "no twin to weight by"),
        (SECOND.replace("0.01", "5"), "less than 0.5"),
    ],
)
def test_a_plan_without_a_sound_meaning_is_refused_with_the_reason(load, addition, reason):
    assert reason in refusal(load, f"{PLAN}{addition}\n")


@pytest.mark.parametrize(
    ("benefit", "kind", "null_value"),
    [
        ("higher", "superiority", 2),
        ("higher", "non_inferiority", -2),
        ("lower", "superiority", -2),
        ("lower", "non_inferiority", 2),
    ],
)
def test_the_margin_takes_its_sign_from_the_benefit(load, benefit, kind, null_value):
    test = load(f"{PLAN}    hypothesis: {{benefit: {benefit}, type: {kind}, margin: 2, sides: 1}}").analyses[0].test
    assert (test.null_value, test.alternative, test.tail) == (null_value, benefit, 0.05)


def test_limits_on_size_nesting_and_aliases(load):
    laughs = "a0: &a0 [x, x]\n" + "".join(f"a{i}: &a{i} [*a{i - 1}, *a{i - 1}]\n" for i in range(1, 60))
    assert "aliases expand" in refusal(load, laughs)
    assert "nested more than" in refusal(load, "a: " + "[" * 100_000)
    assert "bytes at most" in refusal(load, PLAN + "#" * 400_000)
    assert "refers to nothing" in refusal(load, "a: &self [*self]")


@given(st.integers(0, len(EVERY_OPTION)), st.integers(0, 30), st.text(" \n:-[]{},&*<!?|>'\"\\%#0.ey\0\x85", max_size=6))
def test_any_slip_gives_a_plan_or_a_message(tmp_path_factory, at, cut, typed):
    folder = tmp_path_factory.mktemp("plan")
    (folder / "sap.yaml").write_text(EVERY_OPTION[:at] + typed + EVERY_OPTION[at + cut :], encoding="utf-8")
    try:
        assert load_plan(folder).primary
    except InputError as error:
        assert all(problem.startswith("sap.yaml") for problem in error.problems)


def test_the_json_schema_is_that_of_the_models_and_accepts_real_plans(shared):
    schema = json.loads((SCHEMAS / "sap.schema.json").read_bytes())
    assert schema == plan_schema(), "run scripts/write-schema.py"
    for path in [EXAMPLE_PLAN, *shared.glob("studies/*/sap.yaml")]:
        jsonschema.validate(yaml.safe_load(path.read_bytes()), schema)
    with pytest.raises(jsonschema.ValidationError, match="alpah"):
        jsonschema.validate(yaml.safe_load(f"{PLAN}    alpah: 1"), schema)


@pytest.mark.parametrize(("procedure", "fewest"), [("randomization_test", 39), ("bootstrap", 79)])
def test_holm_needs_draws_enough_for_its_first_step(load, procedure, fewest):
    def plan(draws):
        return (
            f"{PLAN.replace('[T]', '[T, U]')}    {procedure}: {{draws: {draws}, seed: 1}}\n"
            f"    hypothesis: {{benefit: lower, decided_by: {procedure}}}\n"
            "multiplicity: [{method: holm, analyses: [main]}]\n"
        )

    assert load(plan(fewest)).multiplicity
    assert "after Holm's adjustment" in refusal(load, plan(fewest - 1))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("alpha: 0.05", "alpha: 5%", "a share, such as 0.05"),
        ("alpha: 0.05", "alpha:\u00a00.05", "U+00A0"),
        ("alpha: 0.05", "alpha\u200b: 0.05", "U+200B"),
        ("  arm: arm", "\u00a0\u00a0arm: arm", "U+00A0"),
        ("alpha: 0.05", "alpha: 0.05\n    hypothesis: {benefit: lower, margin: 1,5}", "decimal comma"),
        ("alpha: 0.05", "alpha: 0.05\n    hypothesis: {benefit: lower, margin: \u22121}", "U+2212"),
        ("data/trial.csv", '"data\\study.csv"', "In a path, write /"),
    ],
)
def test_text_pasted_from_a_document_is_named(load, old, new, cause):
    assert cause in refusal(load, PLAN.replace(old, new))
