"""The power curves of a study's operating characteristics, and the PDF that shows them alone."""

from importlib.metadata import version

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from twinweight.operating.results import OperatingResults
from twinweight.operating.section import operating_blocks
from twinweight.plan.sap import Study
from twinweight.render.blocks import chapter, numbered
from twinweight.render.figures import GREY, METHOD_STYLES, TEXT_WIDTH, house_style, svg
from twinweight.render.pdf import render_pdf
from twinweight.stats.methods import METHODS


def operating_pdf(
    results: OperatingResults, study: Study, plan_sha256: str, data_warnings: tuple[str, ...] = ()
) -> bytes:
    curves = {f"power-{number}": [curve] for number, curve in enumerate(power_curves(results).values(), start=1)}
    return render_pdf(
        "operating.html",
        parts=next(numbered([chapter("", operating_blocks(results))])).blocks,
        drawings=curves.__getitem__,
        study=study,
        data_warnings=data_warnings,
        plan_sha256=plan_sha256,
        version=version("twinweight"),
    )


def power_curves(results: OperatingResults) -> dict[str, str]:
    """By treatment, an SVG with a panel for each case."""
    with house_style():
        return {arm: svg(_figure(results, arm)) for arm in results.treatments}


def _figure(results: OperatingResults, arm: str) -> Figure:
    rows = len(results.cases) // 2
    figure = Figure(figsize=(TEXT_WIDTH, 0.7 + 1.45 * rows))
    margins = {"left": 0.11, "right": 0.98, "top": 1 - 0.25 / figure.get_figheight(), "hspace": 0.32, "wspace": 0.08}
    margins["bottom"] = 0.75 / figure.get_figheight()
    panels = figure.subplots(rows, 2, sharex=True, sharey=True, gridspec_kw=margins)
    for axes, case in zip(panels.flat, results.cases, strict=True):
        for fit in case.fits:
            if fit.arm == arm:
                style = METHOD_STYLES[fit.method] | {"markevery": 5, "markersize": 3.5}
                axes.plot(results.curve_effects, fit.curve, label=METHODS[fit.method].label, **style)
        axes.vlines(results.effects, 0, 1, color=GREY, linewidth=0.5, zorder=0)
        axes.set_title(case.label, y=1.0)
    first = panels[0, 0]
    first.set(ylim=(-0.03, 1.03), yticks=(0, 0.4, 0.8))
    first.locator_params(axis="x", nbins=5)
    first.yaxis.set_major_formatter(PercentFormatter(1))
    for axes in panels.flat:
        axes.grid(axis="y", color=GREY, linewidth=0.25)
    for axes in panels[:, 0]:
        axes.set_ylabel("Power")
    for axes in panels[-1]:
        axes.set_xlabel("Average effect, treatment minus control")
    figure.legend(*first.get_legend_handles_labels(), loc="lower center", ncols=4, borderaxespad=0)
    return figure
