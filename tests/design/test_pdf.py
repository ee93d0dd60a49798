import csv
import io
from dataclasses import replace

import numpy as np
import pytest
from pypdf import PdfReader

from twinweight.design import Assumptions, Caution, Protocol
from twinweight.design.answer import Question, design_trial
from twinweight.design.controls import from_controls
from twinweight.design.pdf import design_pdf
from twinweight.design.simulated import MonteCarlo
from twinweight.design.text import design_csv, design_warnings, protocol_paragraph

TWINS = Assumptions(sd=2, correlation=0.5, gamma1=1, log_variance_sd=0.7)
SIZE = Question(effect=0.5, power=0.8)


def text_of(pdf):
    return " ".join(" ".join(page.extract_text() for page in PdfReader(io.BytesIO(pdf)).pages).split())


def test_the_pdf_shows_each_figure_under_its_own_label():
    design = design_trial(
        TWINS,
        SIZE,
        protocol=Protocol(allocation=2, dropout=0.1),
        caution=Caution(reduction_factor=0.5),
        monte_carlo=MonteCarlo(trials=500),
    )
    pdf = design_pdf(design)
    text, (plain, procova, weighted) = text_of(pdf), csv.DictReader(io.StringIO(design_csv(design)))
    n = [int(row["n_total"]) for row in (plain, procova, weighted)]
    assert f"Unadjusted PROCOVA Weighted PROCOVA Randomized {n[0]} {n[1]} {n[2]}" in text
    assert f"Weighted PROCOVA PROCOVA {n[1] - n[2]} " in text
    assert f"{weighted['n_control']} to control and {weighted['n_treatment']} to treatment" in text
    assert int(weighted["n_treatment"]) > 1.9 * int(weighted["n_control"])
    assert f"Simulated power {float(plain['simulated_power']):.1%}" in text
    assert "weighting 38.7% 0.5 19.4%" in text
    for words in "none is a regulator's", "A constant effect", "estimated with noise", "The weights give nothing":
        assert words in text
    assert design_pdf(design) == pdf


def test_the_pdf_of_estimated_inputs_gives_intervals_and_keeps_the_source_as_text():
    mean, noise = np.random.default_rng(1).standard_normal((2, 80))
    estimated = from_controls(mean + noise, mean, source="<b>{{ 1 }}.csv")
    design = design_trial(estimated, Question(power=0.9, n_total=60), monte_carlo=MonteCarlo(trials=200))
    text = text_of(design_pdf(design))
    assert f"{estimated.figures['sd'].low:.3f} to {estimated.figures['sd'].high:.3f}" in text
    assert "<b>{{ 1 }}.csv" in text and "Resampled power" in text and "Weighted" not in text


@pytest.mark.parametrize("inputs", [Assumptions(sd=1), TWINS])
def test_a_pdf_is_made_of_the_smallest_trial_with_certain_power(inputs):
    assert "Unadjusted 100.0%" in text_of(design_pdf(design_trial(inputs, Question(effect=1e3, n_total=4))))


def test_the_protocol_paragraph_states_the_null_hypothesis_and_only_its_methods_caution():
    protocol = Protocol(alpha=0.025, alternative="lower", margin=1.5)
    design = design_trial(TWINS, SIZE, protocol=protocol, caution=Caution(sd_factor=1.1, reduction_factor=0.5))
    paragraph = protocol_paragraph(design, "procova")
    assert "is 1.5 or more, is tested at the one-sided 2.5% level" in paragraph
    assert "SD is taken to be 2.200" in paragraph and "a factor of 1.1 on the SD." in paragraph
    assert "0.5 on the reduction" in protocol_paragraph(design, "weighted_procova")


@pytest.mark.parametrize(
    ("change", "effect", "trials", "words"),
    [
        ({"gamma1": -1}, 0.5, None, "γ₁ is negative"),
        ({"gamma1": 0}, 0.5, None, "saves no participants"),
        ({"log_variance_sd": 0}, 0.5, None, "variance is constant"),
        ({"psi_squared": 1}, 0.5, None, "only simulation uses it"),
        ({"gamma1": 2}, 0.2, None, "formula is untested"),
        ({}, 1, None, "may reject too often"),
        ({}, 1.5, 10_000, "Weighted PROCOVA: simulated Type I error is"),
        ({"psi_squared": 4}, 1.5, 10_000, "See --size-by simulation"),
        ({}, 0.01, 100, "was not simulated"),
    ],
)
def test_each_warning_comes_when_it_should(change, effect, trials, words):
    monte_carlo = trials and MonteCarlo(trials=trials)
    design = design_trial(replace(TWINS, **change), Question(effect=effect, power=0.8), monte_carlo=monte_carlo)
    assert any(words in warning for warning in design_warnings(design))


def test_an_ordinary_design_has_no_warning():
    assert not list(design_warnings(design_trial(TWINS, SIZE, protocol=Protocol(standard_error="HC3"))))


@pytest.mark.parametrize(("n", "warned"), [(298, True), (300, False)])
def test_a_design_warns_of_hc1_at_the_sizes_at_which_the_report_will(n, warned):
    warnings = design_warnings(design_trial(TWINS, Question(effect=0.5, n_total=n)))
    assert any("may reject too often" in warning for warning in warnings) == warned
