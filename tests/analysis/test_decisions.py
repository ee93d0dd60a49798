from dataclasses import replace

import pytest

from tests.studies import PLAN, analyse, write_study
from twinweight.analysis.decisions import decide
from twinweight.plan.read import load_plan

OTHERS = "".join(f"  - {{<<: *main, id: {id}}}\n" for id in "bc")
THREE = PLAN.replace("  - id: main", "  - &main\n    id: a") + "    hypothesis: {benefit: higher}\n" + OTHERS


@pytest.fixture(scope="module")
def verdicts(tmp_path_factory):
    """`verdicts(families, a=0.01, ...)` decides from made-up p-values; a negative one stands for harm."""
    folder = write_study(tmp_path_factory.mktemp("study"), THREE)
    fitted = analyse(folder)[1].analyses[0]

    def result(p):
        effect = replace(fitted.deciding.effects[0], p_value=abs(p), estimate=p)
        return replace(fitted, fits=(replace(fitted.deciding, effects=(effect,)),))

    def run(families, **p_values):
        (folder / "sap.yaml").write_text(f"{THREE}multiplicity: {families}")
        decisions = decide(load_plan(folder), {id: result(p) for id, p in p_values.items()})
        return [d.verdict for d in decisions], [d.p_adjusted for d in decisions]

    return run


def test_without_a_strategy_verdicts_are_nominal_and_harm_is_not_a_success(verdicts):
    assert verdicts([], a=0.05, b=0.0501, c=-0.001) == (["met", "not_met", "not_met"], [None] * 3)


def test_a_fixed_sequence_stops_at_the_first_failure(verdicts):
    found = verdicts("[{method: fixed_sequence, analyses: [a, b, c]}]", a=0.01, b=0.2, c=0.001)
    assert found == (["met", "not_met", "not_tested"], [0.01, 0.2, 0.2])


def test_significant_harm_opens_no_gate(verdicts):
    found = verdicts("[{method: fixed_sequence, analyses: [a, b, c]}]", a=-0.001, b=0.001, c=0.001)
    assert found == (["not_met", "not_tested", "not_tested"], [1, 1, 1])


def test_holm_steps_down(verdicts):
    found, adjusted = verdicts("[{method: holm, analyses: [a, b, c]}]", a=0.04, b=0.01, c=0.03)
    assert found == ["not_met", "met", "not_met"]
    assert adjusted == pytest.approx([0.06, 0.03, 0.06])


def test_co_primary_endpoints_stand_or_fall_together_and_gate_what_follows(verdicts):
    families = "[{method: co_primary, analyses: [a, b]}, {method: holm, analyses: [c]}]"
    assert verdicts(families, a=0.01, b=0.06, c=0.001) == (["not_met", "not_met", "not_tested"], [0.06] * 3)
    assert verdicts(families, a=0.01, b=0.04, c=0.001) == (["met"] * 3, [0.04] * 3)


def test_a_one_sided_margin_test_and_its_interval_agree(tmp_path):
    from scipy.stats import t

    hypothesis = "    hypothesis: {benefit: lower, sides: 1, type: non_inferiority, margin: 2}"
    results = analyse(write_study(tmp_path, PLAN + hypothesis))[1]
    (effect,) = results.analyses[0].deciding.effects
    assert effect.p_value == pytest.approx(t.cdf((effect.estimate - 2) / effect.std_error, effect.df))
    assert effect.conf_high == pytest.approx(effect.estimate + t.ppf(0.95, effect.df) * effect.std_error)
    assert (results.decisions[0].verdict == "met") == (effect.conf_high < 2)


def test_the_plan_may_let_the_randomization_test_decide(tmp_path):
    extra = "    hypothesis: {benefit: higher, decided_by: randomization_test}\n"
    extra += "    randomization_test: {draws: 99, seed: 1}"
    results = analyse(write_study(tmp_path, PLAN + extra))[1]
    (effect,) = results.analyses[0].deciding.effects
    assert results.decisions[0].p_value == effect.randomization.p_value != effect.p_value


def test_holms_multiple_of_a_resampled_p_value_may_equal_alpha(tmp_path):
    others = "".join(f"  - {{<<: *main, id: {id}}}\n" for id in "bcdefg")
    plan = THREE.replace(OTHERS, others).replace("0.05", "0.03")
    plan, results = analyse(write_study(tmp_path, plan + "multiplicity: [{method: holm, analyses: [a,b,c,d,e,f,g]}]"))
    fitted = results.analyses[0]
    fit = replace(fitted.deciding, effects=(replace(fitted.deciding.effects[0], p_value=3 / 700),))
    assert 7 * (3 / 700) > 0.03
    decisions = decide(plan, dict.fromkeys("abcdefg", replace(fitted, fits=(fit,))))
    assert {(decision.verdict, decision.p_adjusted) for decision in decisions} == {("met", 0.03)}
