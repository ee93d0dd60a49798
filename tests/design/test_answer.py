import math

import numpy as np
import pytest

from twinweight.design import Assumptions, Caution, Protocol, power, sample_size
from twinweight.design.answer import Question, design_trial
from twinweight.design.controls import from_controls
from twinweight.design.simulated import MonteCarlo
from twinweight.errors import InputError

TRUTH = Assumptions(
    sd=math.sqrt(1 + math.exp(0.25)), correlation=(1 + math.exp(0.25)) ** -0.5, variance_reduction=0.3935
)
SIZE = Question(effect=0.4, power=0.8)


def controls(n, seed=1):
    """Calibrated twins with Var log s² = 0.5, whose true inputs are `TRUTH`."""
    mean, spread, noise = np.random.default_rng(seed).standard_normal((3, n))
    variance = np.exp(math.sqrt(0.5) * spread)
    return mean + np.sqrt(variance) * noise, mean, variance


def test_the_intervals_of_the_size_cover_the_size_that_the_truth_needs():
    """Of 20 95% intervals, fewer than 16 cover with probability 0.003."""
    truth = {method: sample_size(TRUTH, method, effect=0.4, power=0.8).n_total for method in TRUTH.methods}
    designs = [design_trial(from_controls(*controls(300, seed)), SIZE) for seed in range(20)]
    for method, n in truth.items():
        low, high = np.transpose([design.answers[method].limits for design in designs])
        assert ((low <= n) & (n <= high)).sum() >= 16
        assert np.median(high / low) < 1.6


@pytest.mark.parametrize(
    ("question", "answer"),
    [
        (Question(effect=-0.4, power=0.8), lambda a: a.size.n_total),
        (Question(effect=-0.4, n_total=100), lambda a: a.power),
        (Question(power=0.8, n_total=100), lambda a: a.effect),
    ],
)
def test_each_interval_surrounds_its_answer_under_caution(question, answer):
    caution = Caution(sd_factor=1.3, correlation_factor=0.5, reduction_factor=0.2)
    design = design_trial(
        from_controls(*controls(300)), question, protocol=Protocol(alternative="lower"), caution=caution
    )
    for found in design.answers.values():
        assert found.limits[0] < answer(found) < found.limits[1]


def test_a_design_from_controls_has_its_power_in_trials_resampled_from_them():
    design = design_trial(from_controls(*controls(2000)), SIZE, monte_carlo=MonteCarlo(trials=3000))
    for answer in design.answers.values():
        for check in answer.simulated, answer.resampled:
            assert check.power.value == pytest.approx(0.8, abs=0.02 + 3 * check.power.error)


def test_twins_without_a_variance_size_procova_only_and_constant_ones_gain_nothing():
    outcome, mean, _ = controls(100)
    assert list(design_trial(from_controls(outcome, mean), SIZE).answers) == ["unadjusted", "procova"]
    assert design_trial(from_controls(outcome, mean, [3.0] * 100), SIZE).saved("weighted_procova", "procova") == 0


def test_the_power_left_is_that_of_the_planned_size_under_the_worse_truth():
    design = design_trial(TRUTH, SIZE, caution=Caution(reduction_factor=0.5))
    worse = Assumptions(sd=TRUTH.sd, correlation=TRUTH.correlation / 2, variance_reduction=0.3935 / 4)
    n = design.answers["weighted_procova"].size.n_total
    left = design.power_if("weighted_procova", Caution(correlation_factor=0.5, reduction_factor=0.5))
    assert left == pytest.approx(power(worse, "weighted_procova", effect=0.4, n_total=n))


def test_participants_saved_at_a_given_size_follow_the_variance_ratio():
    design = design_trial(Assumptions(sd=1, correlation=0.5**0.5), Question(effect=0.1, n_total=1000))
    assert design.saved("procova", "unadjusted") == pytest.approx(1000, abs=6)


@pytest.mark.parametrize("question", [Question(effect=9, n_total=1000), Question(power=0.8, n_total=10**9)])
def test_a_saving_that_cannot_be_counted_is_none(question):
    assert design_trial(TRUTH, question).saved("procova", "unadjusted") is None


OUTCOME, MEAN, VARIANCE = controls(30)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        (controls(19), "there are 19 controls"),
        ((np.full(30, 0.1), MEAN), "same outcome"),
        ((OUTCOME, 2 * OUTCOME), "fits the outcome exactly"),
        ((OUTCOME, MEAN[1:]), "one length"),
        ((OUTCOME, MEAN, -VARIANCE), "positive"),
        (([np.nan, *OUTCOME[1:]], MEAN), "finite"),
    ],
)
def test_unusable_controls_are_refused(arrays, message):
    with pytest.raises(InputError, match=message):
        from_controls(*arrays)


@pytest.mark.parametrize(
    ("question", "options", "message"),
    [
        (Question(effect=1, n_total=50), {"size_by": "simulation"}, "n_total is given"),
        (SIZE, {"size_by": "guess"}, "size_by is 'guess'"),
        (SIZE, {"caution": Caution(correlation_factor=0.9)}, "no correlation to scale"),
        (SIZE, {"caution": Caution(reduction_factor=0.9)}, "no weights to scale"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(question, options, message):
    with pytest.raises(InputError, match=message):
        design_trial(Assumptions(sd=1), question, **options)
