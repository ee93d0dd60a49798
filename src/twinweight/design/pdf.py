"""The design PDF."""

from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from twinweight.design import Assumptions, Caution, text
from twinweight.design.answer import Design
from twinweight.design.formulas import power_of_arms
from twinweight.render.figures import GREY, METHOD_STYLES, TEXT_WIDTH, house_style, svg
from twinweight.render.pdf import render_pdf
from twinweight.stats.methods import METHODS, PROCOVA, UNADJUSTED, WEIGHTED, MethodName

_SHORTFALLS: tuple[tuple[str, MethodName, Caution], ...] = (
    ("All is as planned", UNADJUSTED.name, Caution()),
    ("The weights give half of η", WEIGHTED.name, Caution(reduction_factor=0.5)),
    ("The weights give nothing", WEIGHTED.name, Caution(reduction_factor=0)),
    ("ρ is a tenth lower", PROCOVA.name, Caution(correlation_factor=0.9)),
    ("ρ is a quarter lower", PROCOVA.name, Caution(correlation_factor=0.75)),
    ("The twins predict nothing at all", PROCOVA.name, Caution(correlation_factor=0, reduction_factor=0)),
    ("The outcome's SD is a tenth larger", UNADJUSTED.name, Caution(sd_factor=1.1)),
)
"""Each with the simplest method for which it means something."""


def design_pdf(design: Design) -> bytes:
    methods = list(design.answers)
    return render_pdf(
        "design.html",
        design=design,
        methods=methods,
        answers=list(text.answer_rows(design)),
        checks=list(text.check_rows(design)),
        warnings=list(text.design_warnings(design)),
        correction=text.CORRECTIONS[design.protocol.correction],
        curves=_power_curves(design),
        shortfalls=[(label, [design.power_under(m, truth) for m in methods]) for label, truth in _truths(design)],
        paragraphs={method: text.protocol_paragraph(design, method) for method in methods[1:] or methods},
        cautious=design.caution != Caution(),
        version=version("twinweight"),
    )


def _truths(design: Design) -> Iterator[tuple[str, Assumptions]]:
    for label, needs, shortfall in _SHORTFALLS:
        if needs in design.answers:
            yield label, design.planned.with_caution(shortfall)
    if design.estimated:
        label = "ρ and η are at their worse limits" if design.stated.methods[2:] else "ρ is at its worse limit"
        yield f"{label} in Table 2", replace(design.estimated.least_favourable, sd=design.planned.sd)


def _power_curves(design: Design) -> str:
    """Power against size at one effect, and against the effect at one size: those of the last method."""
    protocol, planned, last = design.protocol, design.planned, list(design.answers.values())[-1]
    largest = max(protocol.analysed(answer.size).n_total for answer in design.answers.values())
    sizes = [protocol.enrol(n) for n in np.linspace(largest / 25, 1.5 * largest, 75)]
    effects = protocol.margin + (last.effect - protocol.margin) * np.linspace(0, 1.8, 75)
    with house_style():
        figure = Figure(figsize=(TEXT_WIDTH, 2.9), layout="constrained")
        by_size, by_effect = figure.subplots(1, 2, sharey=True)
        for method in design.answers:
            style = METHOD_STYLES[method] | {"markevery": 9}
            powers = [power_of_arms(planned, method, last.effect, size, protocol) for size in sizes]
            by_size.plot([size.n_total for size in sizes], powers, label=METHODS[method].label, **style)
            by_effect.plot(effects, [power_of_arms(planned, method, e, last.size, protocol) for e in effects], **style)
        for axes, position in ((by_size, last.size.n_total), (by_effect, last.effect)):
            axes.axhline(design.question.power or last.power, color=GREY, linewidth=0.5, zorder=0)
            axes.axvline(position, color=GREY, linewidth=0.5, zorder=0)
            axes.locator_params(axis="x", nbins=5)
        by_size.set(title=f"At an effect of {last.effect:.4g}", xlabel="Participants randomized", ylabel="Power")
        by_effect.set(title=f"With {last.size.n_total:,} randomized", xlabel="Effect, treatment minus control")
        by_size.set(xlim=(0, None), ylim=(0, 1.02))
        by_size.yaxis.set_major_formatter(PercentFormatter(1))
        figure.legend(loc="outside lower center", ncols=3)
        return svg(figure)
