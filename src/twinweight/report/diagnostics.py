"""The four diagnostics in words: each with its numbers, and what they mean for this trial."""

import math
from collections.abc import Iterator, Mapping

from twinweight.analysis.diagnose import Diagnostics
from twinweight.render.blocks import Paragraph
from twinweight.render.numbers import NOT_APPLICABLE, count, fixed, scale_for
from twinweight.report import cells
from twinweight.stats.diagnostics import Heteroskedasticity, ScoreTest, VarianceSpread

_LEVEL = 0.05
_NARROW = 0.1
"""Below this SD of log s², a slope of 1 would save under 1% of the variance."""
_UNEVEN = 0.5
"""The effective share of an arm below which its weights are called uneven."""
_UNDEFINED = "not applicable"


def sharing(diagnostics: Mapping[str, Diagnostics], order: list[str]) -> list[list[str]]:
    """The analyses with a twin, grouped where their diagnostics are identical."""
    groups: list[list[str]] = []
    for id in filter(diagnostics.__contains__, order):
        if same := next((group for group in groups if diagnostics[group[0]] == diagnostics[id]), None):
            same.append(id)
        else:
            groups.append([id])
    return groups


def diagnostic_paragraphs(found: Diagnostics) -> Iterator[Paragraph]:
    answers = {
        "1. Is there heteroskedasticity?": _heteroskedasticity(found.heteroskedasticity),
        "2. Does s² vary?": _spread(found.spread),
        "3. Do large weights go to small residuals?": _weights(found),
        "4. Is γ₁ negative?": _slope(found),
    }
    for number, (question, answer) in enumerate(answers.items()):
        yield Paragraph(answer, question, "small" if number else "small attached")


def _heteroskedasticity(found: Heteroskedasticity) -> str:
    def test(of: ScoreTest | None) -> str:
        return f"χ²({of.df}) = {fixed(of.statistic, 2)}, {cells.p_equals(of.p_value)}" if of else _UNDEFINED

    if found.koenker and found.koenker.p_value < _LEVEL:
        meaning = "Yes, and it is related to the twin's variance, which weighting can use."
    elif found.white and found.white.p_value < _LEVEL:
        meaning = "Yes, but it is not clearly related to the twin's variance: robust errors matter more than weights."
    elif found.koenker or found.white:
        meaning = "None is detected, so weighting is unlikely to gain much."
    else:
        meaning = "It cannot be tested in these data."
    terms = ", on the fitted value and its square in place of all terms" if found.white_on_fitted else ""
    return f"{meaning} Koenker's test: {test(found.koenker)}. White's test{terms}: {test(found.white)}."


def _spread(found: VarianceSpread) -> str:
    if found.constant:
        return f"No: log s² is {fixed(found.median, 2)} for everyone, so the weighted fit equals PROCOVA."
    if found.sd < _NARROW:
        meaning = "Hardly, so the twins give the weights little to work with."
    else:
        ratio = math.exp(found.upper_quartile - found.lower_quartile)
        meaning = f"Yes: its upper quartile is {scale_for(ratio)(ratio)} times its lower, so the weights can differ."
    low, first, median, third, high = (
        fixed(value, 2)
        for value in (found.minimum, found.lower_quartile, found.median, found.upper_quartile, found.maximum)
    )
    return (
        f"{meaning} Its log has SD {fixed(found.sd, 3)}, median {median}, quartiles {first} and {third}, and range "
        f"{low} to {high}."
    )


def _weights(found: Diagnostics) -> str:
    quality = found.weights
    correlation = quality.weight_vs_residual
    if correlation is None:
        meaning = "Not applicable: the weights are equal."
    elif correlation < -2 / math.sqrt(found.n):
        meaning = "Yes, as they should."
    elif correlation < 0:
        meaning = "Only weakly, so any gain from them is uncertain."
    else:
        meaning = "No, so the weights may cost precision."
    if any(found.effective_n[arm] < _UNEVEN * n for arm, n in found.n_by_arm.items()):
        meaning += " They are very uneven: part of the trial carries most of the estimate."
    pairs = {
        "q with e²": correlation,
        "1/s² with e²": quality.precision_vs_residual,
        "q with 1/s²": quality.weight_vs_precision,
    }
    correlations = "; ".join(f"{pair}, {fixed(r, 2).replace(NOT_APPLICABLE, _UNDEFINED)}" for pair, r in pairs.items())
    sizes = "; ".join(f"{arm} {fixed(found.effective_n[arm], 1)} of {count(n)}" for arm, n in found.n_by_arm.items())
    return (
        f"{meaning} Spearman's correlations: {correlations}. The largest weight is "
        f"{cells.small(100 * quality.largest_share)}% of the total. Effective sample size: {sizes}."
    )


def _slope(found: Diagnostics) -> str:
    if (slope := found.slope) is None:
        return "Not applicable: a constant s² has no slope."
    low, high = slope.conf_low, slope.conf_high
    if slope.gamma1 < 0:
        clearly = "Yes" if high is not None and high < 0 else "Yes, though not clearly"
        meaning = f"{clearly}: less certain twins have smaller residuals, against the method's premise."
    elif low is not None and low > 0:
        meaning = "No: less certain twins have larger residuals, as the method assumes."
    else:
        meaning = "No, but it is not clearly positive, so the weights may be mostly noise."
    if (slope.gamma1 + slope.largest_change) * slope.gamma1 < 0:
        meaning += " One participant decides its sign."
    limits = _UNDEFINED if low is None else f"{fixed(low, 2)} to {fixed(high, 2)}"
    return (
        f"{meaning} In the first round γ₁ = {fixed(slope.gamma1, 2)} (95% HC3 CI {limits}). Leaving out one "
        f"participant changes it most for {found.most_influential}, by {fixed(slope.largest_change, 2)}."
    )
