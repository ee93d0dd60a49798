"""The result in words and in plain text."""

from dataclasses import replace

import pytest

from tests.report.conftest import report_on
from tests.studies import PLAN, write_study
from twinweight.report import cells, efficacy, supporting
from twinweight.report.sentences import every_primary_sentence, primary_sentences
from twinweight.report.text import estimates_text

pytestmark = pytest.mark.xdist_group("report")


def with_primary(results, effect=None, decision=None):
    first, *rest = results.analyses
    fits = tuple(replace(fit, effects=(replace(fit.effects[0], **effect or {}),)) for fit in first.fits)
    decisions = (replace(results.decisions[0], **decision or {}), *results.decisions[1:])
    return replace(results, analyses=(replace(first, fits=fits), *rest), decisions=decisions)


def test_the_cdisc_result_in_a_sentence(cdisc):
    low, high = primary_sentences(cdisc.record.plan, cdisc.record.results)
    assert "0.5 lower with Xanomeline Low Dose than with Placebo" in low
    assert "ANCOVA, n = 234 in 3 arms" in low and "not met (nominal): two-sided t test, p = 0.569" in low
    assert "1.0 lower with Xanomeline High Dose" in high and "p = 0.233" in high


def test_significant_harm_is_not_called_success(example):
    harm = {"estimate": 3.0, "conf_low": 1.0, "conf_high": 5.0}
    results = with_primary(example.record.results, harm, {"verdict": "not_met", "wrong_side": True, "p_adjusted": 1.0})
    (sentence,) = primary_sentences(example.record.plan, results)
    assert "3.0 higher with Active" in sentence and "is not met" in sentence and "unfavourable side" in sentence


def test_a_limit_is_not_rounded_onto_the_null_value(example):
    results = with_primary(example.record.results, {"conf_high": -0.004})
    assert "to -0.004;" in primary_sentences(example.record.plan, results)[0]


@pytest.mark.parametrize(
    ("p", "alpha", "shown"),
    [
        (0.5688, 0.05, "0.569"),
        (0.0312, 0.05, "0.0312"),
        (0.050004, 0.05, "0.050004"),
        (0.05, 0.05, "0.0500"),
        (3e-7, 0.05, "<0.0001"),
        (5e-5, 1e-5, "0.000050"),
        (0.9996, 0.05, ">0.999"),
    ],
)
def test_a_p_value_shows_its_side_of_alpha(p, alpha, shown):
    assert cells.p_value(p, alpha) == shown


def test_the_plain_text_has_every_fit_verdict_and_warning(stress):
    results = stress.record.results
    text = estimates_text(stress.record.plan, results)
    rows = [line for line in text.splitlines() if line.startswith(("  Unadj", "  ANCOVA", "  PROCOVA", "  Weighted"))]
    effects = [fit.effect(arm) for a in results.analyses for arm in results.treatments for fit in a.fits]
    for row, effect in zip(rows, effects, strict=True):
        assert float(row[22:].split()[0]) == pytest.approx(effect.estimate, rel=0, abs=effect.std_error / 100)
    assert text.count("Hypothesis of") == len(results.decisions) and ": not tested;" in text
    assert all(warning in text for analysis in results.analyses for warning in analysis.warnings)


@pytest.mark.parametrize(("procedure", "named"), [("bootstrap", "bootstrap"), ("randomization_test", "t-based")])
def test_the_interval_beside_a_resampled_verdict_is_its_own_or_is_named(tmp_path, procedure, named):
    keys = f"    {procedure}: {{draws: 199, seed: 1}}\n    hypothesis: {{benefit: higher, decided_by: {procedure}}}"
    record = report_on(write_study(tmp_path, PLAN + keys), tmp_path).record
    plan, results = record.plan, record.results
    effect, scale = results.analyses[0].deciding.effects[0], cells.brief_scale(results.analyses[0])
    low, high = (scale(getattr(effect.bootstrap or effect, side)) for side in ("conf_low", "conf_high"))
    assert ((low, high) != (scale(effect.conf_low), scale(effect.conf_high))) == (procedure == "bootstrap")
    assert f"{named} 95% CI {low} to {high};" in primary_sentences(plan, results)[0]
    for table in efficacy.primary_table(plan, plan.primary[0], results), efficacy.hypotheses_table(plan, results):
        assert f"({low}, {high})" in repr(table.rows)


def test_the_terminal_has_room_for_every_primary_estimate(stress):
    plan, results = stress.record.plan, stress.record.results
    assert len(primary_sentences(plan, results)) == 1
    assert ["(difference " in sentence for sentence in every_primary_sentence(plan, results)] == [True] * 4


def test_a_tipping_point_says_that_it_adds_to_the_planned_delta(stress):
    analysis, result = stress.record.plan.analysis("imputed"), stress.record.results.analysis("imputed")
    assert "on top of the planned shift of 0.1 in Zoë" in supporting.tipping_sentence(analysis, result.tipping)


def test_one_outcome_has_one_precision_among_the_hypotheses(example):
    plan = example.record.plan
    results = with_primary(example.record.results, {"conf_high": -0.004})
    rows = efficacy.hypotheses_table(plan, results).rows
    labels = tuple(a.title for a in plan.analyses if a.outcome.where == plan.primary[0].outcome.where)
    shown = [row.cells["difference"].split()[0] for row in rows if row.label.startswith(labels)]
    assert [len(estimate.partition(".")[2]) for estimate in shown] == [3, 3, 3]
