"""Quick versions of `validation/evidence/design.py`. A tolerance is 2 points, plus three Monte Carlo errors."""

import math

import numpy as np
import pytest

from twinweight.design import Assumptions, Protocol, Size, power, sample_size
from twinweight.design.simulated import (
    MonteCarlo,
    check_by_resampling,
    check_by_simulation,
    size_by_simulation,
)
from twinweight.errors import InputError
from twinweight.simulation.scenario import Scenario
from validation.evidence.design import assumptions_of, measured_power

TRIALS = 6000
ERROR = math.sqrt(0.8 * 0.2 / TRIALS)
MONTE_CARLO = MonteCarlo(trials=TRIALS)


@pytest.mark.parametrize(("setting", "gamma1"), [(1, 1.4), (2, 0.4), (2, 1.4), (3, 1.0)])
def test_the_papers_settings_sized_by_formula_have_80_percent_power(setting, gamma1):
    scenario = Scenario.of_setting(setting, n=100, gamma1=gamma1, beta1=0.4)
    n = sample_size(assumptions_of(scenario), "weighted_procova", effect=0.4, power=0.8).n_total
    assert measured_power(scenario, "weighted_procova", n, "HC1", TRIALS) == pytest.approx(0.8, abs=0.02 + 3 * ERROR)


@pytest.mark.parametrize(("correction", "enough"), [("t", True), ("none", False)])
def test_a_small_weighted_trial_needs_the_correction(correction, enough):
    scenario = Scenario.of_setting(2, n=100, gamma1=1.4, beta1=0.8)
    protocol = Protocol(standard_error="HC3", correction=correction)
    n = sample_size(assumptions_of(scenario), "weighted_procova", effect=0.8, power=0.8, protocol=protocol).n_total
    assert (abs(measured_power(scenario, "weighted_procova", n, "HC3", TRIALS) - 0.8) < 0.02 + 3 * ERROR) == enough


def test_simulation_sizes_a_small_heavy_tailed_trial_that_the_formula_oversizes():
    scenario = Scenario.of_setting(1, n=100, gamma1=0.4, beta1=0.8)
    goal = {"effect": 0.8, "power": 0.8, "protocol": Protocol()}
    sizes = (
        sample_size(assumptions_of(scenario), "weighted_procova", **goal),
        size_by_simulation(assumptions_of(scenario), "weighted_procova", **goal, monte_carlo=MONTE_CARLO),
    )
    by_formula, by_simulation = (measured_power(scenario, "weighted_procova", s.n_total, "HC1", TRIALS) for s in sizes)
    assert abs(by_simulation - 0.8) < 0.02 + 3 * ERROR < by_formula - 0.8


PROTOCOL = Protocol(alpha=0.025, alternative="lower", margin=3, allocation=2, dropout=0.25, standard_error="model")
TWINS = Assumptions(sd=10, correlation=-0.6)


def assert_exact(check, method):
    """With normal errors of one variance, the t formula is exact or nearly so."""
    expected = power(TWINS, method, effect=-1.5, n_total=120, protocol=PROTOCOL)
    assert check.power.value == pytest.approx(expected, abs=4 * check.power.error)
    assert check.type1_error.value == pytest.approx(0.025, abs=4 * check.type1_error.error)
    assert 0.3 < expected < 0.8 and check.power.error < 0.007


@pytest.mark.parametrize("method", TWINS.methods)
def test_both_checks_honour_margin_side_allocation_and_dropout(method):
    trial = {"effect": -1.5, "size": Size(40, 80), "protocol": PROTOCOL, "monte_carlo": MONTE_CARLO}
    assert_exact(check_by_simulation(TWINS, method, **trial), method)
    mean, noise = np.random.default_rng(1).standard_normal((2, 200_000))
    assert_exact(check_by_resampling((50 - 6 * mean + 8 * noise, mean, None), method, **trial), method)


def test_sizing_by_simulation_keeps_the_allocation_and_allows_for_dropout():
    goal = {"effect": -5, "power": 0.8, "protocol": PROTOCOL}
    size = size_by_simulation(TWINS, "procova", **goal, monte_carlo=MONTE_CARLO)
    left = PROTOCOL.analysed(size)
    assert left.n_treatment == 2 * left.n_control
    assert abs(size.n_control - sample_size(TWINS, "procova", **goal).n_control) <= 2


def test_a_trial_too_large_to_simulate_is_refused():
    with pytest.raises(InputError, match="Use the formula"):
        size_by_simulation(TWINS, "procova", effect=0.01, power=0.8, protocol=Protocol(), monte_carlo=MONTE_CARLO)
