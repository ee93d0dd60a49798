"""The formulas against published values, other programs and their definition."""

import itertools
import math
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from statsmodels.stats.power import TTestIndPower

from twinweight.design import Assumptions, Protocol, Size, detectable_effect, power, sample_size, unrounded_size
from twinweight.design.formulas import power_of_arms
from twinweight.design.simulated import smallest

TWINS = Assumptions(sd=2, correlation=0.5, gamma1=1, log_variance_sd=math.sqrt(0.5))

assumptions = st.builds(
    Assumptions,
    sd=st.floats(0.5, 5),
    correlation=st.floats(-0.9, 0.9),
    gamma1=st.floats(-2, 2),
    log_variance_sd=st.floats(0, 1.2),
)
protocols = st.builds(
    Protocol,
    alpha=st.sampled_from([0.001, 0.025, 0.1]),
    alternative=st.sampled_from(["two_sided", "higher"]),
    margin=st.floats(-1, 0),
    allocation=st.sampled_from([1 / 3, 2 / 3, 1, 2]),
    dropout=st.sampled_from([0, 0.1, 0.3]),
    standard_error=st.sampled_from(["HC1", "HC3"]),
    correction=st.sampled_from(["t", "guenther_schouten", "none"]),
)
methods = st.sampled_from(TWINS.methods)


def test_postcards_guenther_schouten_size():
    protocol = Protocol(margin=-1, allocation=2 / 3, correction="guenther_schouten")
    goal = {"effect": 2, "power": 0.9, "protocol": protocol}
    assert unrounded_size(Assumptions(sd=27.3**0.5), "unadjusted", **goal) == pytest.approx(134.7229, abs=5e-5)
    assert sample_size(Assumptions(sd=27.3**0.5), "unadjusted", **goal) == Size(n_control=81, n_treatment=54)


@pytest.mark.parametrize("effect", [8, -8])
def test_sas_proc_powers_size(effect):
    assert sample_size(Assumptions(sd=15), "unadjusted", effect=effect, power=0.8) == Size(57, 57)


@pytest.mark.parametrize(("alternative", "theirs"), [("two_sided", "two-sided"), ("higher", "larger")])
@pytest.mark.parametrize(("n_control", "allocation"), [(3, 1), (12, 2), (90, 1 / 3)])
def test_unadjusted_power_is_statsmodels_t_test(alternative, theirs, n_control, allocation):
    protocol = Protocol(alpha=0.04, alternative=alternative, allocation=allocation, margin=-0.5)
    ours = power(TWINS, "unadjusted", effect=0.5, n_total=round(n_control * (1 + allocation)), protocol=protocol)
    assert ours == pytest.approx(TTestIndPower().power(0.5, n_control, 0.04, allocation, alternative=theirs), abs=1e-9)


def test_detectable_effect_is_rs_power_t_test(rscript):
    code = "cat(format(power.t.test(n = 20, sd = 2, power = 0.9, strict = TRUE, tol = 1e-12)$delta, digits = 15))"
    theirs = float(subprocess.run([rscript, "-e", code], capture_output=True, text=True, check=True).stdout)
    assert detectable_effect(TWINS, "unadjusted", power=0.9, n_total=40) == pytest.approx(theirs, rel=1e-8)


def test_without_a_correction_the_size_is_the_closed_form_with_the_corrected_reduction():
    protocol = Protocol(allocation=2, correction="none")
    plain = (norm.ppf(0.975) + norm.ppf(0.9)) ** 2 * 4 / (2 / 9 * 0.3**2)
    sizes = [unrounded_size(TWINS, method, effect=0.3, power=0.9, protocol=protocol) for method in TWINS.methods]
    assert sizes == pytest.approx([plain, plain * 0.75, plain * 0.75 * math.exp(-0.5)], rel=1e-10)


def test_useless_weights_cost_participants_and_equal_ones_do_not():
    def extra(spread):
        twins = Assumptions(sd=2, correlation=0.5, gamma1=0, log_variance_sd=spread)
        procova, weighted = (unrounded_size(twins, method, effect=1, power=0.8) for method in twins.methods[1:])
        return weighted - procova

    assert extra(0) == 0
    assert 1 < extra(0.7) < 5


def test_dropout_inflates_each_arm_without_a_rounding_slip():
    assert Protocol(dropout=0.3).enrol(42) == Size(30, 30)
    assert Protocol(dropout=0.3).analysed(Size(30, 90)) == Size(21, 63)
    assert sample_size(Assumptions(sd=15), "unadjusted", effect=8, power=0.8, protocol=Protocol(dropout=0.2)) == Size(
        72, 72
    )


def test_a_lower_alternative_mirrors_a_higher_one():
    lower, higher = Protocol(alternative="lower", margin=0.2), Protocol(alternative="higher", margin=-0.2)
    effects = [detectable_effect(TWINS, "procova", power=0.8, n_total=99, protocol=p) for p in (lower, higher)]
    assert effects[0] == pytest.approx(-effects[1]) and effects[0] < 0.2


@given(assumptions, methods, protocols, st.floats(0.05, 30), st.floats(0.5, 0.99))
def test_the_size_is_enough_and_one_fewer_in_each_arm_is_not(twins, method, protocol, effect, wanted):
    size = sample_size(twins, method, effect=effect, power=wanted, protocol=protocol)
    assert power_of_arms(twins, method, effect, size, protocol) >= wanted - 1e-6
    if min(protocol.analysed(size).n_control, protocol.analysed(size).n_treatment) > 2:
        assert power_of_arms(twins, method, effect, Size(size.n_control - 1, size.n_treatment - 1), protocol) < wanted


@given(assumptions, methods, protocols, st.integers(20, 5000), st.floats(0.2, 0.999))
def test_the_detectable_effect_has_the_power_asked_for(twins, method, protocol, n, wanted):
    effect = detectable_effect(twins, method, power=wanted, n_total=n, protocol=protocol)
    assert power(twins, method, effect=effect, n_total=n, protocol=protocol) == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize("unit", [1e-90, 1e90])
def test_units_do_not_matter(unit):
    assert sample_size(Assumptions(sd=15 * unit), "unadjusted", effect=8 * unit, power=0.8) == Size(57, 57)


@pytest.mark.parametrize("effect", [5, 20, 1e3, 1e12, 1e90])
def test_power_is_one_far_out_in_the_tail(effect):
    assert power(TWINS, "weighted_procova", effect=effect, n_total=100) == pytest.approx(1)


@given(st.integers(0, 3000), st.integers(0, 3000))
def test_the_search_finds_the_threshold_from_any_guess(threshold, guess):
    asked = []
    assert smallest(lambda n: asked.append(n) or n >= threshold, guess, 2) == max(2, threshold)
    assert min(asked) >= 2 and len(asked) == len(set(asked)) < 26


@pytest.mark.parametrize("effect", [0.5, 2, 8])
def test_better_twins_never_need_a_larger_trial(effect):
    twins = [Assumptions(sd=6, correlation=0.6, gamma1=1, log_variance_sd=step / 10) for step in range(1, 31)]
    sizes = [unrounded_size(each, "weighted_procova", effect=effect, power=0.8) for each in twins]
    assert all(later <= earlier + 1e-6 for earlier, later in itertools.pairwise(sizes))
