"""The package against both scripts, and faults planted in it that each script must catch."""

import csv
import math
from dataclasses import replace

import numpy as np
import pytest

from tests.pipeline.driving import run_stages
from tests.studies import PLAN, analyse, trial_frame, write_study
from twinweight.analysis import imputed
from twinweight.analysis.quantities import Place
from twinweight.audit.claims import Claim, Key, _allowance, full_claims
from twinweight.audit.compare import ScriptValue, compare, read_answers
from twinweight.data import roster, sets
from twinweight.stats import linear, multiplicity, resampling, weighted
from twinweight.stats.imputation import impute
from twinweight.stats.trial import Trial

pytestmark = [pytest.mark.xdist_group("cross_checking"), pytest.mark.slow]


def test_both_scripts_agree_on_every_option_and_hold_random_verdicts_to_1e_8(every_option):
    with (every_option.outputs / "cross-check.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert {row["agrees"] for row in rows} == {"yes"}
    parts = """count effect mean weights estimand randomization bootstrap tipping subgroup heterogeneity decision test
        summary baseline level tipping_point draws imputed
        own_effect own_mean own_tipping own_randomization own_bootstrap"""
    assert {(row["script"], row["part"]) for row in rows} == {(s, p) for s in ("Python", "R") for p in parts.split()}
    decisions = [row for row in rows if row["part"] == "decision" and row["analysis"] in ("resampled", "imputed")]
    assert len(decisions) == 2 * 2 * 2 * 2  # scripts, analyses, treatments and quantities
    assert {(row["quantity"], row["rule"]) for row in decisions} == {("p_value", "relative"), ("verdict", "exact")}


def test_an_arm_without_events_and_labels_that_look_like_numbers_raise_no_false_alarm(tmp_path, rscript):
    frame = trial_frame(arms=("0.0", "TRUE"))
    frame["y"] = (frame["y"] > 0.5) * (frame["arm"] == "TRUE") * 1.0
    plan = PLAN.replace("control: C", "control: 0.0").replace("[T]", "[TRUE]")
    run = run_stages(write_study(tmp_path, plan, frame), until="compare")
    assert ",NO" not in (run.outputs / "cross-check.csv").read_text()


def altered(function, change):
    return lambda *arguments, **options: change(function(*arguments, **options))


def one_outcome_mistyped(trial):
    return replace(trial, outcome=trial.outcome + 1e-4 * (np.arange(trial.n) == 5))


FAULTS = {
    "a variance off by a millionth": (linear, "covariance", lambda v: v * (1 + 1e-6), "effect"),
    "weights upside down": (weighted, "weights", lambda q: 1 / q, "effect"),
    "no term for the centre": (linear.LinearFit, "_centre_covariance", lambda v: 0 * v, "effect"),
    "no adjustment by Dunnett": (multiplicity, "dunnett", lambda p: p + 2e-4, "decision"),
    "delta on the wrong side": (imputed, "_shift", lambda shift: -shift, "tipping"),
    "a bootstrap too narrow": (resampling, "_studentized", lambda statistic: statistic / 3, "bootstrap"),
    "one outcome mistyped": (sets.AnalysisSet, "trial", one_outcome_mistyped, "effect"),
    "twins joined to the wrong people": (
        sets.AnalysisSet,
        "trial",
        lambda t: replace(t, score=t.score[::-1]),
        "effect",
    ),
    "arms swapped": (sets.AnalysisSet, "trial", lambda t: replace(t, arm=np.array([0, 2, 1])[t.arm]), "effect"),
    "a participant lost": (
        roster.Roster,
        "cohort",
        lambda c: replace(c, members=c.members[1:], stratum=c.stratum[1:]),
        "count",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_each_script_catches_a_planted_fault(every_option, monkeypatch, fault):
    owner, name, change, part = FAULTS[fault]
    monkeypatch.setattr(owner, name, altered(getattr(owner, name), change))
    ours = full_claims(*analyse(every_option.folders.study))
    for language in ("Python", "R"):
        theirs = read_answers(every_option.build / f"{language}.csv")
        assert part in {row.key.part for row in compare(language, ours, theirs) if not row.agrees}


KEY = Key("a", "effect", "procova", "T", "", "estimate")


@pytest.mark.parametrize(
    ("claim", "answer", "agrees"),
    [
        (Claim(2.0), ScriptValue(2 + 1.9e-8), True),
        (Claim(2.0), ScriptValue(2 + 2.1e-8), False),
        (Claim(0.0), ScriptValue(0.9e-10), True),
        (Claim(0.0), ScriptValue(1.1e-10), False),
        (Claim(1e-12, floor=1e-22), ScriptValue(2e-12), False),
        (Claim(80, "exact"), ScriptValue(80 + 1e-12), False),
        (Claim(1.0, "random", draws=100), ScriptValue(1.11, 0.01, 300), True),
        (Claim(1.0, "random", draws=100), ScriptValue(1.13, 0.01, 300), False),
        (Claim(1.0, "random", draws=100), ScriptValue(1.0), False),
        (Claim(0.05, "random_p", draws=9999), ScriptValue(0.07, 0, 1999), True),
        (Claim(0.05, "random_p", draws=9999), ScriptValue(0.10, 0, 1999), False),
        (Claim(1.0), None, False),
    ],
)
def test_the_stated_tolerances(claim, answer, agrees):
    assert compare("R", {KEY: claim}, {KEY: answer})[0].agrees == agrees


def test_a_row_that_is_absent_extra_repeated_or_nan_disagrees(tmp_path):
    assert not compare("R", {KEY: Claim(1.0)}, {})[0].agrees
    assert not compare("R", {}, {KEY: ScriptValue(1.0)})[0].agrees
    header, row = ",".join([*Key._fields, "value,mc_error,draws\n"]), ",".join(KEY)
    for body in (f"{row},1,,\n{row},1,,\n", f"{row},{math.nan},,\n", f"{row},NA,,\n"):
        (tmp_path / "out.csv").write_text(header + body)
        assert read_answers(tmp_path / "out.csv") == {KEY: None}


@pytest.mark.parametrize(("n", "imputations"), [(16, 5), (16, 100), (40, 5), (400, 5), (400, 20)])
def test_correct_imputations_agree_with_other_correct_ones(n, imputations):
    """Both sides pool by the definition, from one stock of draws. Six errors alone would stop 0.01% to 2% of these."""
    rng, arm, repeats = np.random.default_rng(n), np.arange(n) % 2, 5000
    score = rng.normal(size=n)
    outcome = np.where(np.arange(n) < n // 3, np.nan, score + rng.normal(size=n))
    draws = impute(Trial(outcome, arm, score=score), np.zeros((0, n)), np.ones(n), 20_000, 1)
    stock = np.concatenate([draws.make(*block) for block in draws.blocks()])
    effects = stock[:, arm == 1].mean(axis=1) - stock[:, arm == 0].mean(axis=1)
    variances = sum(stock[:, arm == one].var(axis=1, ddof=1) for one in (0, 1)) / (n / 2)

    def pooled(count):
        chosen = rng.integers(len(stock), size=(repeats, count))
        between, within = (1 + 1 / count) * effects[chosen].var(axis=1, ddof=1), variances[chosen].mean(axis=1)
        share, total = between / (between + within), between + within
        terms = variances[chosen] + (effects[chosen] - effects[chosen].mean(axis=1, keepdims=True)) ** 2
        df = 1 / (share**2 / (count - 1) + (n + 1) / ((n - 2) * (n - 1) * (1 - share)))
        return zip(np.sqrt(total), df, terms.std(axis=1) / np.sqrt(4 * count * total), strict=True)

    for (ours, df, _), (theirs, _, mc_error) in zip(pooled(imputations), pooled(200), strict=True):
        rows = {Place("effect"): {"std_error": ours, "df": df}, Place("summary"): {"n": (n - n // 3) // 2}}
        floor = _allowance(rows, Place("effect"), "std_error", imputations)
        claim = Claim(ours, "random", floor, imputations)
        assert compare("R", {KEY: claim}, {KEY: ScriptValue(theirs, mc_error, 200)})[0].agrees
