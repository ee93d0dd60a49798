"""A study's operating characteristics as CSV and for the terminal."""

from collections.abc import Iterator

from twinweight.files import csv_text
from twinweight.operating.results import OperatingResults
from twinweight.render.numbers import count, decimals_for, fixed, percent
from twinweight.render.text import aligned
from twinweight.stats.methods import METHODS

_MEASURES = ("rejection_rate", "coverage", "bias", "variance")


def operating_csv(results: OperatingResults) -> str:
    header = ["analysis", "case", "method", "arm", "measure", "effect", "n", "trials", "undefined"]
    header += [*_MEASURES, *(f"{name}_mc_error" for name in _MEASURES)]
    return csv_text(header, _csv_rows(results))


def _csv_rows(results: OperatingResults) -> Iterator[list[object]]:
    for case in results.cases:
        for fit in case.fits:
            powers = [("power", *pair) for pair in zip(results.effects, fit.power, strict=True)]
            for measure, effect, rate in [("type_i_error", results.null_value, fit.type_i_error), *powers]:
                figures = (rate, fit.coverage, fit.bias, fit.variance)
                yield [
                    *(results.analysis, case.case, fit.method, fit.arm, measure, effect),
                    *(results.n_analysed, results.trials, fit.undefined),
                    *(figure.value for figure in figures),
                    *(figure.error for figure in figures),
                ]


def operating_summary(results: OperatingResults) -> str:
    sides = "two-sided" if results.alternative == "two_sided" else "one-sided"
    lines = [
        f"{results.label}: {count(results.trials)} simulated trials, seed {results.seed}",
        f"{count(results.n_randomized)} randomized, {count(results.n_analysed)} analysed; "
        f"{count(results.n_population - results.n_randomized)} more lack a twin or a covariate.",
        f"{results.standard_error} errors{', interactions' * results.interactions}; {sides} alpha {results.alpha:g}; "
        f"null value {results.null_value:g}. * decides. Monte Carlo errors are in brackets.",
    ]
    for arm in results.treatments:
        lines += ["", f"{arm} against {results.control}", *aligned(list(_table(results, arm)))]
    return "\n".join([*lines, *[""] * bool(results.notes), *results.notes])


def _table(results: OperatingResults, arm: str) -> Iterator[list[str]]:
    decimals = decimals_for(results.cases[0].fits[0].bias.error, 1)
    yield ["", "Type I error", *(f"Power at {effect:g}" for effect in results.effects), "Coverage", "Bias"]
    for case in results.cases:
        yield [case.label]
        for fit in case.fits:
            if fit.arm == arm:
                rates = (fit.type_i_error, *fit.power, fit.coverage)
                yield [
                    f"  {METHODS[fit.method].label}{'*' * (fit.method == results.method)}",
                    *(f"{percent(rate.value)} ({fixed(100 * rate.error, 1)})" for rate in rates),
                    f"{fixed(fit.bias.value, decimals)} ({fixed(fit.bias.error, decimals)})",
                ]
