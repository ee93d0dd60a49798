"""What follows randomization is refused where the plan shows it, and ordinary baseline data are not."""

import pytest

from twinweight.analysis.plan_warnings import plan_warnings
from twinweight.errors import InputError
from twinweight.plan.read import load_plan

PLAN = """\
sap_version: 1
study: {id: T, title: T}
tables: {adsl: adsl.csv, qs: adqs.csv, again: ./adqs.csv, dotted: x/../adqs.csv, lb: adlb.csv}
participants: {table: adsl, id: USUBJID, arm: TRT01P, control: C, treatments: [T]}
analyses:
  - &a {id: w24, role: primary, method: unadjusted, standard_error: HC3, alpha: 0.05,
        outcome: {table: qs, column: CHG, where: {PARAMCD: A, AVISITN: 24, ATPTN: 8}}}
  - {<<: *a, id: named, outcome: {table: qs, column: SCORE, where: {AVISIT: Week 12}}}
  - {<<: *a, id: wide, outcome: {column: Y2},
     missing: {method: multiple_imputation, imputations: 5, seed: 1, auxiliary: [{column: Y1}]}}
  - {<<: *a, id: suffixed, outcome: {column: y_w12}}
  - {<<: *a, id: adjusted, %s}
"""


@pytest.fixture
def load(tmp_path):
    def read(keys):
        (tmp_path / "sap.yaml").write_text(PLAN % keys)
        return load_plan(tmp_path)

    return read


@pytest.mark.parametrize(
    ("variable", "reason"),
    [
        ("column: trt01p", "the arm itself"),
        ("column: TRT01AN", "the arm itself"),
        ("table: qs, column: TRTP", "the arm itself"),
        ("column: y2", 'the outcome of analysis "wide"'),
        ("table: again, column: SCORE, where: {avisit: Week 12, ANL01FL: Y}", 'the outcome of analysis "named"'),
        ("table: qs, column: SCORE, where: {AVISIT: Week 26}", 'no earlier than the outcome of analysis "named"'),
        ("table: qs, column: AVAL, where: {PARAMCD: B, AVISITN: 24, ATPTN: 8}", "no earlier than the outcome"),
        ("table: lb, column: AVAL, where: {AVISITN: 36, ATPTN: 8}", "no earlier than the outcome"),
        ("table: qs, column: SCORE, where: {AVISIT: Month 6}", "no earlier than the outcome"),
        ("table: qs, column: AVAL, where: {AVISIT: End of Study}", "measured at a later visit"),
        ("table: dotted, column: SCORE, where: {AVISIT: Week 12}", 'the outcome of analysis "named"'),
        ("column: y_w24", 'named for a visit no earlier than the outcome of analysis "suffixed"'),
        ("table: qs, column: CHG, where: {AVISIT: Week 1}", "a change from baseline at a later visit"),
        ("table: qs, column: CHG, where: {AVISIT: Unscheduled}", "a change from baseline at a later visit"),
        ("table: qs, column: CHG, where: {PARAMCD: A, AVISITN: 8}", "a change from baseline at a later visit"),
    ],
)
@pytest.mark.parametrize("key", ["covariates", "subgroups"])
def test_it_is_refused(load, key, variable, reason):
    with pytest.raises(InputError, match=rf"analyses\[5\].{key}\[1\]: .*{reason}"):
        load(f"{key}: [{{{variable}}}]")


def test_a_delivered_twin_may_not_be_an_outcome(load):
    with pytest.raises(InputError, match='twin: "Y2" is the outcome of analysis "wide"'):
        load("twin: {mean: Y2, variance: V}")


@pytest.mark.parametrize(
    ("variable", "doubted"),
    [
        ("table: qs, column: BASE, where: {PARAMCD: A, AVISITN: 24, ATPTN: 8}", False),
        ("table: qs, column: AVAL, where: {PARAMCD: A, AVISITN: 0, ATPTN: 8}", False),
        ("table: qs, column: AVAL, where: {PARAMCD: A, ABLFL: Y}", False),
        ("table: qs, column: SCORE, where: {AVISIT: Baseline}", False),
        ("table: qs, column: SCORE, where: {AVISIT: Visit 2 (Baseline)}", False),
        ("table: qs, column: CHG, where: {AVISIT: Week -2}", False),
        ("table: qs, column: AVAL, where: {AVISIT: Day 1}", False),
        ("table: qs, column: AVAL, where: {AVISIT: End of run-in}", False),
        ("column: y_w0", False),
        ("table: lb, column: Y2", False),
        ("table: qs, column: SCORE, where: {AVISIT: Week 4}", True),
        ("column: Y1", True),
    ],
)
def test_what_may_be_baseline_passes_and_a_doubt_is_a_warning(load, variable, doubted):
    assert bool(list(plan_warnings(load(f"covariates: [{{{variable}}}]")))) == doubted


@pytest.mark.parametrize(
    "keys",
    [
        "hypothesis: {benefit: higher, margin: 1e308}",
        "missing: {method: multiple_imputation, imputations: 5, seed: 1, delta: {T: -1e200}}",
        "missing: {method: multiple_imputation, imputations: 5, seed: 1, tipping_point: {deltas: [0, 1e51]}}",
    ],
)
def test_a_number_that_would_overflow_is_refused(load, keys):
    with pytest.raises(InputError, match=r"line 12: .* is beyond ±1e50"):
        load(keys)
