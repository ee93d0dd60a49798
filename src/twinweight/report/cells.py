"""Results as the text of a cell, and the precision that each kind is given."""

from collections.abc import Iterable, Iterator, Mapping

from twinweight.analysis.results import AnalysisResult, Comparison, Count, Decision, Effect, Interval, Summary
from twinweight.plan.analysis import Analysis
from twinweight.render import numbers
from twinweight.render.blocks import Row, keyed_row
from twinweight.render.numbers import Scale, as_given, count, fixed, percent, scale_for

_MOST_EXTRA_PLACES = 6


def brief_scale(result: AnalysisResult) -> Scale:
    """For estimates and limits that are read as a finding: to a quarter of a standard error or finer.

    A limit is never rounded onto the null value, where it would hide which side it lies on.
    """
    effects = result.deciding.effects
    scale = scale_for(min(effect.std_error for effect in effects) / 4, 1)
    limits = [limit for e in effects for of in (e, e.bootstrap) if of for limit in (of.conf_low, of.conf_high)]
    for _ in range(_MOST_EXTRA_PLACES):
        if scale(result.null_value) not in map(scale, limits):
            break
        scale = scale.finer
    return scale


def detailed_scale(result: AnalysisResult) -> Scale:
    """For comparing fits: three figures of the smallest standard error."""
    return scale_for(min(effect.std_error for fit in result.fits for effect in fit.effects))


def p_value(value: float, alpha: float = 0.05) -> str:
    """Three places from 0.1 and four below it; more where rounding would land on `alpha`."""
    decimals = 3 if value >= 0.1 else 4
    if alpha <= 10**-decimals:
        decimals = numbers.decimals_for(alpha, 2)
    for _ in range(_MOST_EXTRA_PLACES):
        if value == alpha or fixed(value, decimals) != fixed(alpha, decimals):
            break
        decimals += 1
    return ">0.999" if value > 0.999 else numbers.p_value(value, decimals)


def p_equals(value: float, alpha: float = 0.05) -> str:
    shown = p_value(value, alpha)
    return f"p {shown[0]} {shown[1:]}" if shown[0] in "<>" else f"p = {shown}"


def with_error(interval: Interval, scale: Scale, error_scale: Scale | None = None) -> str:
    return f"{scale(interval.estimate)} ({(error_scale or scale)(interval.std_error)})"


def limits(low: float, high: float, scale: Scale) -> str:
    return f"({scale(low)}, {scale(high)})"


def interval(of: Interval, scale: Scale) -> str:
    return limits(of.conf_low, of.conf_high, scale)


def deciding_limits(analysis: Analysis, effect: Effect) -> tuple[float, float]:
    """The limits that go beside a verdict: the bootstrap's where it decides, or else those of Student's t."""
    of = effect.bootstrap if effect.bootstrap and analysis.decided_by == "bootstrap" else effect
    return of.conf_low, of.conf_high


def deciding_confidence(analysis: Analysis, result: AnalysisResult) -> str:
    """Names `deciding_limits`, so that nobody takes a t interval for a resampling test's own."""
    source = {"t_test": "", "bootstrap": "bootstrap ", "randomization_test": "t-based "}[analysis.decided_by]
    return f"{source}{confidence(result)}"


def degrees(df: float) -> str:
    return count(int(df)) if df == int(df) else fixed(df, 1)


def reference(of: Comparison) -> str:
    """The t distribution behind an interval."""
    return f"{degrees(of.df)}; {fixed(of.critical_value, 4)}"


def confidence(result: AnalysisResult) -> str:
    return f"{as_given(round(100 * result.confidence, 10))}% CI"


def share(of: Count) -> str:
    return f"{count(of.count)} ({percent(of.share)})"


def verdict(decision: Decision) -> str:
    words = decision.verdict.replace("_", " ")
    return words if decision.family else f"{words} (nominal)"


def summary_rows(by_arm: Mapping[str, Summary]) -> Iterator[Row]:
    scale = _summary_scale(by_arm.values())
    yield keyed_row("n", by_arm, lambda of: count(of.n))
    yield keyed_row("Mean (SD)", by_arm, lambda of: f"{scale(of.mean)} ({scale.finer(of.sd)})")
    yield keyed_row(
        "Median (range)", by_arm, lambda of: f"{scale(of.median)} ({scale(of.minimum)}, {scale(of.maximum)})"
    )


def _summary_scale(summaries: Iterable[Summary]) -> Scale:
    size, spread = 0.0, 0.0
    for summary in summaries:
        size, spread = max(size, abs(summary.mean or 0)), max(spread, summary.sd or 0)
    constant = spread <= 1e-12 * size
    return scale_for(size or 1) if constant else scale_for(spread / 3, 2)


def small(value: float) -> str:
    """A discrepancy, to two figures however small it is."""
    return scale_for(value, 2)(value) if value else "0"
