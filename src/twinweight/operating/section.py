"""A study's operating characteristics, for its report and for the PDF that stands alone."""

from collections.abc import Iterator

from twinweight.operating.results import OperatingFit, OperatingResults
from twinweight.render.blocks import Block, Display, Figure, Heading, Row, Template
from twinweight.render.numbers import as_given, count, decimals_for, fixed, significant
from twinweight.stats.methods import METHODS


def operating_blocks(results: OperatingResults) -> Iterator[Block]:
    """The drawings of the Nth treatment are named `power-N`."""
    yield Template("study-operating.html", results)
    largest_error = significant(50 / results.trials**0.5, 2)
    for number, arm in enumerate(results.treatments, start=1):
        yield _table(results, arm)
        yield Figure(
            f"power-{number}",
            f"Simulated power: {results.label}, {arm} against {results.control}. Vertical lines mark the plan's "
            f"effects. Each point's Monte Carlo error is at most about {largest_error} points.",
        )


def _table(results: OperatingResults, arm: str) -> Display:
    headings = ["Type I\nerror, %", *(f"Power at\n{as_given(e)}, %" for e in results.effects), "Coverage,\n%", "Bias"]
    decimals = decimals_for(results.cases[0].fits[0].bias.error, 1)

    def row(fit: OperatingFit) -> Row:
        rates = (fit.type_i_error, *fit.power, fit.coverage)
        cells = [f"{fixed(100 * rate.value, 1)} ({fixed(100 * rate.error, 1)})" for rate in rates]
        cells.append(f"{fixed(fit.bias.value, decimals)} ({fixed(fit.bias.error, decimals)})")
        undefined = f"\n{count(fit.undefined)} undefined" * bool(fit.undefined)
        label = f"{METHODS[fit.method].label}{'*' * (fit.method == results.method)}{undefined}"
        return Row(label, dict(zip(headings, cells, strict=True)), indent=1)

    rows = [r for case in results.cases for r in (Row(case.label), *(row(f) for f in case.fits if f.arm == arm))]
    sides = "two" if results.alternative == "two_sided" else "one"
    notes = (
        f"* Decides. Monte Carlo errors of {count(results.trials)} trials are in brackets.",
        "All rows share their random numbers, so they err together.",
        f"{results.standard_error} errors{', with interactions' * results.interactions}; {sides}-sided t test of an "
        f"average effect of {as_given(results.null_value)}, at alpha {as_given(results.alpha)}.",
        f"Power counts rejections on the side of benefit ({results.benefit}) alone." * bool(results.benefit),
        f"Coverage is of the average effect by the {100 * results.confidence:g}% interval; it and the bias are the "
        "same at every effect.",
        "A fit's figures leave out the trials in which it was undefined."
        * any(fit.undefined for case in results.cases for fit in case.fits),
    )
    return Display(
        f"Simulated operating characteristics: {arm} against {results.control}",
        f"{results.label} (N = {count(results.n_analysed)}). Population: {results.population}.",
        tuple(Heading(heading, heading, 1.5 if heading == "Bias" else 1) for heading in dict.fromkeys(headings)),
        tuple(rows),
        notes,
        stub="Case and fit",
        stub_share=0.27,
        most_columns=5,
    )
