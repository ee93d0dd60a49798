from dataclasses import astuple, is_dataclass
from importlib import import_module
from pkgutil import iter_modules
from typing import get_args

import pytest

from twinweight import stats
from twinweight.stats import options
from twinweight.stats.methods import METHODS, MethodName
from twinweight.stats.options import Model, Test


def test_the_defaults_are_the_paper_s_method():
    assert astuple(Model("procova", "HC1"))[2:] == (False, (1e-6, "log_ols", 1, None, "keep"), "linear")
    assert astuple(Test(0.05)) == (0.05, "two_sided", 0)


def test_pytest_is_told_that_test_is_not_a_test():
    assert not Test.__test__


def test_the_choices_are_spelled_as_in_the_plan():
    assert get_args(options.StandardError) == ("model", "HC0", "HC1", "HC2", "HC3")
    assert get_args(options.SkedasticFit) == ("log_ols", "gamma_glm")
    assert get_args(options.NegativeSlope) == ("keep", "unweighted")
    assert get_args(options.Alternative) == ("two_sided", "lower", "higher")
    assert [(name, METHODS[name].label) for name in get_args(MethodName) if METHODS[name].automatic] == [
        ("unadjusted", "Unadjusted"),
        ("ancova", "ANCOVA"),
        ("procova", "PROCOVA"),
        ("weighted_procova", "Weighted PROCOVA"),
    ]


@pytest.mark.parametrize(("alternative", "tail"), [("two_sided", 0.025), ("lower", 0.05), ("higher", 0.05)])
def test_an_interval_s_tail_agrees_with_its_test(alternative, tail):
    assert Test(0.05, alternative).tail == tail


def test_every_option_and_result_is_frozen():
    modules = [import_module(f"{stats.__name__}.{module.name}") for module in iter_modules(stats.__path__)]
    classes = {value for module in modules for value in vars(module).values() if is_dataclass(value)}
    assert Model in classes
    assert [kind for kind in classes if not kind.__dataclass_params__.frozen] == []
