"""Rows of totals and look-alike values, in a study's tables."""

import numpy as np
import pandas as pd
import pytest

from tests.studies import PLAN, trial_frame, write_study
from twinweight.analysis.validate import BASELINE_ONLY, validate_study
from twinweight.errors import InputError
from twinweight.plan.read import load_plan

ADJUSTED = f"{PLAN}    covariates: [{{column: age}}, {{column: y1}}]\n"
NUMBERS = ["age", "y", "y1"]


@pytest.fixture
def frame():
    frame = trial_frame().fillna({"y": 0.5, "y1": 0.5}).round(2)
    return frame.assign(site=frame["site"].replace("NA", "New York"))


@pytest.fixture
def warnings(tmp_path):
    def run(frame, plan=ADJUSTED, twins=None, **options):
        write_study(tmp_path, plan, frame, twins)
        data = validate_study(load_plan(tmp_path), tmp_path, **options)
        return " ".join([*data.warnings, *data.sets["main"].warnings])

    return run


def with_row(frame, label, numbers):
    return pd.concat([frame, frame.tail(1).assign(id=label, **numbers)], ignore_index=True)


@pytest.mark.parametrize(
    "label", ["Total", "TOTAL:", "Grand total", "Site 1 Total", "Mean (n=80)", "Sum", "SD", "Gesamt", "合計"]
)
def test_a_labelled_row_of_totals_is_refused_even_before_unblinding(warnings, frame, label):
    with pytest.raises(InputError, match=r"row 82 .* holds totals or averages"):
        warnings(with_row(frame, label, {}), access=BASELINE_ONLY)


@pytest.mark.parametrize(("label", "summary"), [("081", "sum"), ("Yhteensä", "sum"), ("Keskiarvo", "mean")])
def test_the_numbers_give_a_row_of_totals_away(warnings, frame, label, summary):
    with pytest.raises(InputError, match=r'row 82 .*sum or mean of the other rows in "age", "y1", "y"'):
        warnings(with_row(frame, label, frame[NUMBERS].agg(summary).round(2)))


def test_a_subtotal_under_a_sites_name_is_refused_and_any_other_odd_name_is_doubted(warnings, frame):
    first = with_row(frame[:30], "Bern", frame[:30][NUMBERS].sum())
    second = with_row(frame[30:60], "Lyon", frame[30:60][NUMBERS].sum())
    with pytest.raises(InputError, match=r'(?s)row 32 \("Bern"\).*row 63 \("Lyon"\)'):
        warnings(pd.concat([first, second, frame[60:]]))
    assert "If it is no participant" in warnings(with_row(frame, "All patients", frame[NUMBERS].median()))


def test_a_participant_with_imputed_means_is_kept(warnings, frame):
    assert "If it is no participant" in warnings(with_row(frame, "081", frame[NUMBERS].mean()))


def test_totals_outside_the_population_are_named(warnings, frame):
    plan = ADJUSTED.replace("  strata:", "  population: {label: Treated, where: {n: Y}}\n  strata:")
    assert 'row 82 ("Total")' in warnings(with_row(frame, "Total", {"n": None}), plan)


@pytest.mark.parametrize("label", ["SUM-01", "TOTAL-01", "TOTAL 01", "Meaney 2", "N01"])
def test_an_identifier_that_starts_like_a_label_is_a_participant(warnings, frame, label):
    assert warnings(with_row(frame, label, {})) == ""


def test_initials_are_participants(warnings, frame):
    initials = ["SUM", "MAX", "SD", *(f"{a}{b}X" for a in "ABCDEFG" for b in "ABCDEFGHIJK")]
    assert warnings(frame.assign(id=initials)) == ""


@pytest.mark.parametrize(
    ("text", "point"),
    [
        ("New\u2009York", "U+2009"),
        ("New York\u200b", "U+200B"),
        ("New\u00ad York", "U+00AD"),
        ("new York", "U+006E"),
        ("N\u00e9w York", "U+00E9"),
        ("New Y\u043erk", "U+043E"),
        ("\ufeff", "U+FEFF"),
    ],
)
def test_strata_that_look_alike_are_named_by_code_point(warnings, frame, text, point):
    frame.loc[0, "site"] = text
    assert point in warnings(frame)


def test_identifiers_that_look_alike(warnings, frame):
    assert "U+200B" in warnings(with_row(frame, "080\u200b", {}))
    twins = frame[["id", "mean", "variance"]].replace({"id": {"080": "080\u200b"}})
    with pytest.raises(InputError, match=r"U\+200B"):
        warnings(frame, twins=twins)


def test_a_column_name_that_looks_alike(warnings, frame):
    with pytest.raises(InputError, match=r'no column "age", but .*U\+2060'):
        warnings(frame.rename(columns={"age": "age\u2060"}))


@pytest.mark.parametrize(("asked", "cell"), [("Y", "Y"), ("6", "6"), ("null", "")])
def test_a_filter_names_what_it_narrowly_misses(warnings, frame, asked, cell):
    plan = ADJUSTED.replace("{column: y}", f"{{column: y, where: {{n: {asked}}}}}")
    assert "U+200E" in warnings(frame.assign(n=np.where(frame.index == 3, cell + "\u200e", cell)), plan)
    with pytest.raises(InputError, match=r"keeps no record.*U\+200E"):
        warnings(frame.assign(n=cell + "\u200e"), plan)


@pytest.mark.parametrize("mark", ["NA", ".", "#N/A", "n/a", "NULL"])
def test_a_level_that_may_mean_missing_is_asked_about_until_the_plan_says(warnings, frame, mark):
    frame.loc[:9, "site"] = mark
    assert f'"{mark}" is taken as a value' in warnings(frame)
    assert warnings(frame, ADJUSTED.replace("data/trial.csv", "{path: data/trial.csv, missing: {site: []}}")) == ""
