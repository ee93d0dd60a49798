"""The result in words and in plain text."""

from dataclasses import replace

import pytest

from twinweight.report.study import cells
from twinweight.report.study.sentences import primary_sentences
from twinweight.report.study.text import estimates_text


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
