"""The one formatter."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twinweight.render.numbers import as_given, fixed, p_value, percent, scale_for, significant


@pytest.mark.parametrize(
    ("value", "decimals", "shown"),
    [(2.675, 2, "2.68"), (-2.675, 2, "-2.68"), (0.5, 0, "1"), (2.5, 0, "3"), (-0.04, 1, "0.0"), (None, 1, "n/a")],
)
def test_ties_round_away_from_zero_as_in_sas(value, decimals, shown):
    assert fixed(value, decimals) == shown


@pytest.mark.parametrize("value", [float("nan"), float("inf")])
def test_what_is_no_result_is_refused(value):
    with pytest.raises(ValueError, match="cannot be printed"):
        fixed(value, 2)


def test_the_other_forms():
    assert (significant(0.012345), percent(0.12345), as_given(-0.0), as_given(0.025)) == (
        "0.0123",
        "12.3%",
        "0",
        "0.025",
    )
    assert (p_value(0.00009), p_value(0.0001)) == ("<0.0001", "0.0001")


def test_tiny_and_huge_units_take_an_exponent():
    assert list(map(scale_for(8.2e-10), (-4.675e-10, 1.2345e-8, -1e-20))) == ["-4.68e-10", "1.2345e-8", "0"]
    assert scale_for(8.2e11)(-4.675e11) == "-4.68e11"


@given(st.integers(-200, 200), st.floats(1, 9.9), st.floats(-1000, 1000))
def test_a_scale_keeps_its_precision_and_stays_short(exponent, mantissa, multiple):
    size = mantissa * 10.0**exponent
    shown = scale_for(size)(multiple * size)
    assert abs(float(shown) - multiple * size) <= 0.00501 * size and len(shown) <= 14
