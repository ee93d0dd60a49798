"""The figures: what they draw, and that their text fits."""

import re
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twinweight.render import canvas
from twinweight.report.figures import draw_figures
from twinweight.report.visits import courses, in_order

pytestmark = pytest.mark.xdist_group("report")


def elements(drawing, tag):
    return ElementTree.fromstring(drawing).iter(f"{{http://www.w3.org/2000/svg}}{tag}")


def test_a_forests_points_stand_at_the_estimates_beside_their_labels(cdisc):
    drawing, result = cdisc.figures["fits-1.1"], cdisc.record.results.analyses[0]
    texts = [(text.text, float(text.get("x")), float(text.get("y"))) for text in elements(drawing, "text")]
    (low, left), *_, (high, right) = ((float(text), x) for text, x, _ in texts if re.fullmatch(r"-?[\d.]+", text))
    markers = [(float(use.get("x")), float(use.get("y"))) for use in elements(drawing, "use")]
    drawn = {}
    for text, _, y in sorted(texts, key=lambda text: text[2]):
        if text in cdisc.record.results.treatments:
            arm = text
        elif text in ("Unadjusted", "ANCOVA*"):
            x = min(markers, key=lambda marker: abs(marker[1] - y + 3))[0]
            drawn[arm, text.lower().strip("*")] = low + (high - low) * (x - left) / (right - left)
    stored = {(effect.arm, fit.method): effect.estimate for fit in result.fits for effect in fit.effects}
    assert drawn == pytest.approx(stored, abs=1e-4)


def test_no_text_runs_off_a_drawing(stress):
    for name, drawing in stress.figures.items():
        for text in elements(drawing, "text"):
            if "rotate" in text.get("transform", ""):
                continue
            x = float(text.get("x") or re.search(r"translate\((\S+)", text.get("transform"))[1])
            width = 72 * canvas.width(text.text)
            left = x - width * {"start": 0, "middle": 0.5, "end": 1}[text.get("text-anchor", "start")]
            assert left >= -0.5 and left + width <= 468.5, (name, text.text)


def test_labels_stay_text(stress):
    shown = [text.text for text in elements(stress.figures["fits-1.1"], "text")]
    assert "Zoë $5 or $10 {x}\\par" in shown


def test_drawing_again_gives_the_same_bytes(opt):
    assert draw_figures(opt.record.plan, opt.record, opt.points) == opt.figures


@given(st.text(max_size=80), st.floats(0.5, 4))
def test_a_wrapped_label_fits_and_is_printable(text, inches):
    lines = canvas.wrapped(text, inches)
    assert canvas.width(lines) <= inches and lines.replace("\n", "").isprintable()


@given(st.integers(-140, 140), st.floats(-50, 50), st.floats(0.01, 1))
def test_tick_labels_are_their_positions_in_any_units(exponent, start, length):
    unit = 10.0**exponent
    _, _, positions, labels = canvas.ticks([start * unit, (start + length) * unit])
    assert labels and list(map(float, labels)) == pytest.approx(positions, rel=0, abs=1e-9 * unit)


@pytest.mark.parametrize(
    ("planned", "drawn"),
    [
        (["Month 18", "Month 6", "Month 12"], ["Month 6", "Month 12", "Month 18"]),
        (["Week 12", "Week 2", "End"], ["Week 2", "Week 12", "End"]),
        (["Day 14", "Week 4"], ["Day 14", "Week 4"]),
        (["Day 1", "Day -7"], ["Day -7", "Day 1"]),
        (["V-10", "V-9"], ["V-9", "V-10"]),
    ],
)
def test_visits_are_ordered_by_their_numbers(planned, drawn):
    assert in_order(planned) == drawn


def test_an_endpoint_with_one_visit_is_not_drawn(opt):
    assert [list(course.visits) for course in courses(opt.record.results.analyses)] == [["3", "5"]]
