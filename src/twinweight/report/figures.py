"""Every figure of a study's report, as SVG."""

import warnings
from collections.abc import Iterator
from itertools import chain

from twinweight.analysis.diagnose import PlotPoints
from twinweight.audit.record import Findings
from twinweight.operating.pdf import power_curves
from twinweight.operating.results import OperatingResults
from twinweight.plan.sap import Plan
from twinweight.render.figures import house_style
from twinweight.report.diagnostic_figure import DiagnosticSheet
from twinweight.report.diagnostics import sharing
from twinweight.report.forest import fits_forest, subgroup_forest
from twinweight.report.trends import tipping_figures, visit_figures
from twinweight.report.visits import courses
from twinweight.twins.card_pdf import calibration_figure


def draw_figures(plan: Plan, findings: Findings, points: dict[str, PlotPoints]) -> dict[str, str]:
    """By `name.1`, `name.2` and so on: a figure too tall for one place comes in several drawings."""
    return _drawn(chain(_figures(plan, findings, points), _power(findings.operating_characteristics)))


def draw_power_curves(operating: OperatingResults | None) -> dict[str, str]:
    """Those of `draw_figures` that wait for the simulation."""
    return _drawn(_power(operating))


def _drawn(figures: Iterator[tuple[str, list[str]]]) -> dict[str, str]:
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the text stays text, and the PDF finds it a font
        return {
            f"{name}.{part}": drawing for name, drawings in figures for part, drawing in enumerate(drawings, start=1)
        }


def _power(operating: OperatingResults | None) -> Iterator[tuple[str, list[str]]]:
    for number, drawing in enumerate(power_curves(operating).values() if operating else (), start=1):
        yield f"power-{number}", [drawing]


def _figures(plan: Plan, findings: Findings, points: dict[str, PlotPoints]) -> Iterator[tuple[str, list[str]]]:
    results = findings.results
    for number, analysis in enumerate(plan.analyses, start=1):
        result = results.analysis(analysis.id)
        yield f"fits-{number}", fits_forest(analysis, results)
        if result.subgroups:
            for treatment, arm in enumerate(results.treatments, start=1):
                yield f"subgroups-{number}-{treatment}", subgroup_forest(analysis, results, arm)
        if result.tipping:
            yield f"tipping-{number}", tipping_figures(result.tipping, results, result.null_value)
    if found := courses(results.analyses):
        yield "visits", visit_figures(found, results)
    if groups := sharing(findings.diagnostics, [analysis.id for analysis in plan.analyses]):
        sheet = DiagnosticSheet()
        for number, (id, *_) in enumerate(groups, start=1):
            yield f"diagnostics-{number}", [sheet.draw(findings.diagnostics[id], points[id])]
    for number, card in enumerate(findings.twin_cards.values(), start=1):
        yield f"card-{number}", [calibration_figure(outcome) for outcome in card.outcomes]
