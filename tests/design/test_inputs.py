import math

import pytest

from twinweight.design import Assumptions, Caution, Protocol, detectable_effect, power, sample_size
from twinweight.errors import InputError

TWINS = {"sd": 2, "correlation": 0.5, "gamma1": 1, "log_variance_sd": 0.7}
BAD = [math.nan, math.inf, "0.5", True]
RANGES = {
    Assumptions: {
        "sd": [0, -1, None],
        "correlation": [1, -1.2, 1 - 1e-16],
        "gamma1": [],
        "log_variance_sd": [-0.1],
        "psi_squared": [-1],
    },
    Caution: {"sd_factor": [0.9], "correlation_factor": [1.1, -0.1], "reduction_factor": [1.1, -0.1]},
    Protocol: {
        "alpha": [0, 0.5, 5],
        "alternative": ["greater"],
        "margin": [],
        "allocation": [0, -1],
        "dropout": [1, -0.1, 15],
        "standard_error": ["hc1"],
        "correction": ["z"],
    },
}


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind, names in RANGES.items() for name in names])
def test_an_impossible_value_is_refused_by_name(kind, name):
    for value in [*RANGES[kind][name], *BAD]:
        with pytest.raises(InputError, match=f"^{name} is"):
            kind(**(TWINS if kind is Assumptions else {}) | {name: value})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"variance_reduction": 0.1}, "Give one of them"),
        ({"gamma1": None, "variance_reduction": 1}, "variance_reduction is 1"),
        ({"gamma1": None}, "log_variance_sd needs gamma1"),
        ({"log_variance_sd": None}, "gamma1 needs log_variance_sd"),
        ({"correlation": None}, "correlation is missing"),
        ({"log_variance_sd": 30}, "SD of log s², not of s²"),
        ({"gamma1": None, "log_variance_sd": 0, "variance_reduction": 0.2}, "makes the weights equal"),
    ],
)
def test_inputs_that_clash_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        Assumptions(**TWINS | change)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (sample_size, {"effect": 0, "power": 0.8}, "so is margin"),
        (sample_size, {"effect": math.nan, "power": 0.8}, "effect is nan"),
        (sample_size, {"effect": 1e-9, "power": 0.8}, "same units"),
        (sample_size, {"effect": 1, "power": 80}, "power is 80"),
        (sample_size, {"effect": 1, "power": 1}, "power is 1"),
        (sample_size, {"effect": 1, "power": 0.05}, "above alpha"),
        (sample_size, {"effect": 1, "power": 0.8, "protocol": Protocol(alternative="lower")}, "check their signs"),
        (power, {"effect": 0, "n_total": 50, "protocol": Protocol(alternative="higher", margin=1)}, "their signs"),
        (power, {"effect": 1, "n_total": 50.5}, "n_total is 50.5"),
        (power, {"effect": 1, "n_total": 6, "protocol": Protocol(dropout=0.5)}, "leaves 1 control"),
        (detectable_effect, {"power": 0.8, "n_total": 4, "protocol": Protocol(standard_error="HC3")}, "too few"),
    ],
)
def test_an_impossible_question_is_refused(function, arguments, message):
    with pytest.raises(InputError, match=message):
        function(Assumptions(**TWINS), "weighted_procova", **arguments)


def test_a_method_without_its_inputs_is_refused():
    with pytest.raises(InputError, match="size only unadjusted"):
        sample_size(Assumptions(sd=1), "procova", effect=1, power=0.8)


def test_caution_scales_each_input_and_never_flatters_harmful_weights():
    caution = Caution(sd_factor=1.5, correlation_factor=0.8, reduction_factor=0.5)
    cautious = Assumptions(**TWINS).with_caution(caution)
    assert (cautious.sd, cautious.correlation, cautious.eta) == pytest.approx((3, 0.4, (1 - math.exp(-0.49)) / 2))
    assert Assumptions(sd=1, correlation=0, variance_reduction=-0.1).with_caution(caution).eta == -0.1
