from dataclasses import fields, replace

import numpy as np
import pytest
import statsmodels.api as sm

from twinweight.paper.case_studies import case_fits
from twinweight.paper.cells import CellResult
from twinweight.paper.comparison import compare
from twinweight.paper.grid import GRIDS
from twinweight.paper.printed import printed, printed_power


@pytest.fixture(scope="module")
def cells():
    """The full grid, with the printed figures plus a little noise in place of simulation."""
    rng, made = np.random.default_rng(1), []
    null = {(row["set"] == "2", int(row["setting"])): float(row["rejection_rate"]) for row in printed("null")}
    blank = CellResult(*[0.002] * len(fields(CellResult)))
    for cell in GRIDS["full"].cells():
        if cell.table == "null":
            rate, boost = null[cell.gamma2 != 0, cell.setting] + rng.normal(0, 0.002), 0
        else:
            rate, boost = printed_power(cell.table, cell.setting, cell.beta2, cell.gamma1, cell.gamma2)
        figures = {"rejection_rate": rate, "procova_rejection_rate": rate - boost, "coverage": 1 - rate}
        made.append(replace(blank, **vars(cell), **figures, bias=rng.normal(0, 0.002), trials=10_000))
    return made


def test_agreement_has_no_miss(cells):
    verdicts = compare(cells).verdicts
    assert {name: (v.figures, v.misses) for name, v in verdicts.items()} == {
        "null": (18, []),
        "power": (180, []),
        "misspecified": (252, []),
        "boosts": (36, []),
    }


def test_a_cell_that_misses_is_named_and_measured(cells):
    last = cells[-1]
    wrong = replace(last, rejection_rate=0.975 - 0.031, procova_rejection_rate=last.procova_rejection_rate - 0.031)
    verdict = compare([*cells[:-1], wrong]).verdicts["misspecified"]
    (miss,) = verdict.misses
    assert miss.label == "Power, setting 3, β₂ = 0.4, γ₁ = 1.4, γ₂ = 1.5"
    assert miss.difference == pytest.approx(-0.031)
    assert miss.distance > verdict.chance_distance


def test_main_effects_are_those_of_statsmodels(cells):
    names = ("gamma2", "gamma1", "n", "beta2")
    group = [c for c in cells if (c.table, c.setting) == ("null", 2) and c.gamma2]
    design = sm.add_constant([[getattr(c, name) for name in names] for c in group])
    rows = {row.parameter: row for row in compare(cells).main_effects if (row.set, row.setting) == (2, 2)}
    for index, metric in enumerate(("rejection_rate", "coverage", "bias")):
        fit = sm.OLS([getattr(c, metric) for c in group], design).fit()
        assert [rows[name].effects[index].effect for name in names] == pytest.approx(fit.params[1:], rel=1e-8)
        assert [rows[name].effects[index].p_value for name in names] == pytest.approx(fit.pvalues[1:], rel=1e-8)
    assert (rows["gamma1"].effects[2].printed_effect, rows["gamma1"].effects[2].printed_p_value) == ("-0.001", "0.031")


def test_rounding_of_the_variances_explains_all_but_one_printed_boost():
    beyond = [max(fit.boost_low - fit.boost.printed, fit.boost.printed - fit.boost_high) for fit in case_fits()]
    # A boost is itself rounded to 0.01. Resveratrol's 6.41 (ADAS-Cog 11, month 12) would be 6.42 at the least.
    assert [round(gap, 2) for gap in beyond if gap > 0.005] == [0.01]
