import csv
import math
import re
from collections import Counter

import numpy as np
import pytest

from twinweight.paper import departures
from twinweight.paper.cells import PAPER_ANALYSIS, run_cell, sized_for_procova
from twinweight.paper.grid import GRIDS, Cell
from twinweight.paper.printed import printed, printed_power
from twinweight.simulation.engine import simulate
from twinweight.simulation.scenario import Scenario


def source(shared, name):
    with (shared / "paper" / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


def near(figure, expected, slack=0.0):
    """Within four Monte Carlo errors of a figure that is itself known to `slack`."""
    return abs(figure.value - expected) < 4 * figure.error + slack


def test_the_full_grid_is_table_1():
    cells = GRIDS["full"].cells()
    assert Counter(cell.table for cell in cells) == {"null": 3 * 5 * 5 * 6 * 7, "power": 90, "misspecified": 126}
    assert len({cell.name for cell in cells}) == len(cells)


def test_the_power_cells_and_their_printed_figures_are_the_papers(shared):
    cells = GRIDS["full"].cells()
    for table, name, keys in (("power", "power", ("beta2", "n")), ("misspecified", "power-misspecified", ("gamma2",))):
        keys = ("setting", "gamma1", *keys)
        ours = {
            tuple(getattr(c, key) for key in keys): printed_power(table, c.setting, c.beta2, c.gamma1, c.gamma2)
            for c in cells
            if c.table == table
        }
        rows = source(shared, name)
        assert ours == {tuple(float(r[key]) for key in keys): (float(r["power"]), float(r["boost"])) for r in rows}


def test_the_other_printed_figures_are_the_papers(shared):
    def columns(rows, *names):
        return [tuple(row[name].lower() for name in names) for row in rows]

    assert columns(printed("null"), "setting", "rejection_rate", "coverage") == columns(
        source(shared, "null"), "setting", "type1_error", "coverage"
    )
    keys = ("trial", "endpoint", "month", "method", "variance")
    assert columns(printed("case-studies"), *keys, "boost_percent") == columns(
        source(shared, "case-studies"), *keys, "power_boost_percent"
    )
    lines = (shared / "paper/weighted-procova.tex").read_text().replace("$", "").splitlines()
    rows = [line for line in lines if re.match(r"\S+ & Setting \d & \S+ \(", line)]
    assert columns(printed("main-effects"), "effect", "p_value") == re.findall(r"(\S+) \((\S+?)\)", " ".join(rows))


@pytest.mark.parametrize(
    ("cell", "power", "boost", "tolerance"),
    [
        (Cell("power", 1, 250, 0.2, 1.0, 0.0), 0.921, 0.10, 0.02),
        (Cell("power", 2, 240, 0.4, 0.8, 0.0), 0.911, 0.11, 0.02),
        (Cell("power", 3, 475, 0.6, 1.2, 0.0), 0.977, 0.17, 0.02),
        (Cell("misspecified", 2, None, 0.4, 1.0, 1.0), 0.929, 0.15, 0.03),
    ],
)
def test_cells_reproduce_the_printed_power(cell, power, boost, tolerance):
    result = run_cell(cell, 10_000, seed=1)
    assert result.rejection_rate == pytest.approx(power, abs=tolerance)
    assert result.rejection_rate - result.procova_rejection_rate == pytest.approx(boost, abs=tolerance)


def test_a_cells_own_reductions_centre_on_the_limit():
    result = run_cell(Cell("null", 2, 1000, 0.4, 1.0, 0.0), 2000, seed=1)
    assert (
        result.reduction_p5 < result.reduction_p25 < result.reduction_p50 < result.reduction_p75 < result.reduction_p95
    )
    assert (result.reduction_mean, result.reduction_p50) == pytest.approx((1 - math.exp(-0.5),) * 2, abs=0.01)


def test_the_chosen_n_gives_procova_its_power_where_the_normal_approximation_fails():
    scenario = Scenario.of_setting(1, n=100, beta1=0.4, gamma1=0.4, gamma2=1.5)
    sized = sized_for_procova(scenario, 0.76, 4000, np.random.SeedSequence(1))
    found = simulate(sized, PAPER_ANALYSIS, trials=4000, seed=2).performance["procova"].rejection_rate
    assert abs(found.value - 0.76) < 4 * math.sqrt(2) * found.error


def test_the_claims_about_formulas_agree_with_simulation():
    reduction, gamma0 = departures.variance_reduction(600, 1), departures.intercept(4000, 1)
    assert reduction["printed 1.0"].value == pytest.approx(1 - math.exp(-1))
    assert near(reduction["simulated 1.0"], reduction["corrected 1.0"].value)
    assert near(gamma0["mean simulated"], gamma0["mean theory"].value)
    assert near(gamma0["variance simulated"], gamma0["variance theory"].value)
    assert gamma0["variance printed"].value < 1e-20


def test_weighting_estimates_the_weighted_effect():
    found = departures.estimand(2000, 1)
    # E[qτ] / E[q] for q = 1/s², by the lognormal's moments. Estimated weights in a finite trial fall a little short.
    assert near(found["varying weighted estimate"], -0.2 * 0.5, slack=0.005)
    assert near(found["slowing weighted estimate"], -1.98 * math.exp(-0.5 * 0.7 * 0.8), slack=0.02)
    assert near(found["slowing procova estimate"], -1.98) and near(found["slowing interactions estimate"], -1.98)
