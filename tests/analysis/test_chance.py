"""The warning that another seed could give another verdict."""

import re

import numpy as np
import pytest

from tests.studies import PLAN, analyse, trial_frame, write_study
from twinweight.analysis.chance import _at
from twinweight.analysis.fit import fit_study
from twinweight.analysis.validate import validate_study
from twinweight.plan.read import load_plan

IMPUTED = "missing: {method: multiple_imputation, imputations: %d, seed: %d}"
PERMUTED = (
    "randomization_test: {draws: %d, seed: %d}\n    hypothesis: {benefit: higher, decided_by: randomization_test}"
)
DRAWN = "bootstrap: {draws: %d, seed: %d}\n    hypothesis: {benefit: higher, decided_by: bootstrap}"


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    """A modest effect, with a third of the outcomes missing."""
    frame = trial_frame(120)
    frame["y"] = (frame["y"] - 0.35 * (frame["arm"] == "T")).where(frame.index % 4 > 0)
    study = write_study(tmp_path_factory.mktemp("study"), PLAN, frame)
    data = validate_study(load_plan(study), study)
    imputable = validate_study(load_plan(write_study(study, f"{PLAN}    {IMPUTED % (5, 1)}", frame)), study)

    def results(keys, alpha):
        (study / "sap.yaml").write_text(f"{PLAN}    {keys}\n".replace("alpha: 0.05", f"alpha: {alpha}"))
        plan = load_plan(study)
        return plan, fit_study(plan, imputable if "missing" in keys else data)

    return results


def warning(results):
    return next((text for text in results.warnings if "Monte Carlo error could change the verdict" in text), None)


@pytest.mark.parametrize(("keys", "draws"), [(IMPUTED, 100), (PERMUTED, 1999), (DRAWN, 1999)])
def test_where_seeds_disagree_each_warns_and_where_none_can_none_does(fit, keys, draws):
    level = round(float(np.median([fit(keys % (draws, seed), 0.05)[1].decisions[0].p_value for seed in range(7)])), 6)
    near = [fit(keys % (draws, seed), level + 1e-6)[1] for seed in range(7)]
    assert {results.decisions[0].verdict for results in near} == {"met", "not_met"}
    assert all(map(warning, near))
    assert not any(warning(fit(keys % (draws, seed), 0.45)[1]) for seed in range(3))


@pytest.mark.parametrize(("keys", "draws"), [(IMPUTED, 10), (PERMUTED, 99)])
def test_the_number_that_it_names_is_the_first_of_its_ladder_to_settle_it(fit, keys, draws):
    plan, results = fit(keys % (draws, 1), 0.05)
    level = 1.5 * results.decisions[0].p_value
    plan, results = fit(keys % (draws, 1), level)
    named = int(re.search(r"About ([\d,]+) ", warning(results))[1].replace(",", ""))
    (effect,) = results.analyses[0].deciding.effects

    def highest(count):
        moved = _at(plan.analyses[0], effect, draws, round(count / draws), 1)
        return (moved.randomization or moved).p_value

    assert highest(named) <= level < highest(named / 2.5)


def test_the_range_under_imputation_is_three_times_the_spread_over_seeds(fit):
    from scipy.stats import t

    found = [fit(IMPUTED % (40, seed), 0.05) for seed in range(60)]
    effects = [results.analyses[0].deciding.effects[0] for _, results in found]
    reaches = [t.isf(_at(found[0][0].analyses[0], e, 40, 1, 0).p_value / 2, e.df) - e.statistic for e in effects]
    spread = np.std([effect.statistic for effect in effects], ddof=1)
    assert np.mean(reaches) / t.isf(0.00135, 39) == pytest.approx(spread, rel=0.3)  # three errors of that spread


def test_a_family_is_judged_at_its_adjusted_level(tmp_path):
    """No draw in 199 is extreme, which shows p < 5%. Beside a failed hypothesis Holm's test needs 2.5%."""
    frame = trial_frame(120).assign(y1=np.arange(120) // 2 % 7)
    frame["y"] += 5 * (frame["arm"] == "T")
    other = "{id: b, role: secondary, outcome: {column: y1}, method: unadjusted, standard_error: HC3, alpha: 0.05}"
    plan = f"{PLAN}    {PERMUTED % (199, 1)}\n  - {other}\n"
    assert warning(analyse(write_study(tmp_path, plan, frame))[1]) is None
    plan += "multiplicity: [{method: holm, analyses: [main, b]}]"
    assert 'With 199 draws in analysis "main"' in warning(analyse(write_study(tmp_path, plan, frame))[1])
