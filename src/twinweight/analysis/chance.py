"""Whether another seed could give another verdict, and how many draws would settle it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.special import betaincinv, ndtr, stdtrit

from twinweight.analysis.decisions import decide
from twinweight.analysis.results import AnalysisResult, Decision, Effect
from twinweight.errors import listing
from twinweight.plan.analysis import MOST_DRAWS, MOST_IMPUTATIONS, Analysis
from twinweight.plan.sap import Plan
from twinweight.stats.inference import Estimates, infer

_TAIL = float(ndtr(-3))
"""A p-value is taken to lie within three Monte Carlo errors of the one that endless draws would give."""
_FACTORS = [step * 10**power for power in range(5) for step in (2, 5, 10)]


def chance_warnings(
    plan: Plan, results: Mapping[str, AnalysisResult], decisions: tuple[Decision, ...]
) -> Iterator[str]:
    """Each analysis's draws are judged alone, through the plan's families, so the one at fault is named."""
    for analysis in plan.analyses:
        imputes, resampling = analysis.missing.imputes, getattr(analysis, analysis.decided_by, None)
        if not (draws := resampling.draws if resampling else analysis.missing.imputations):
            continue
        if not (moved := _could_change(plan, results, decisions, analysis, draws, 1)):
            continue
        noun, most = ("imputations", MOST_IMPUTATIONS) if imputes else ("draws", MOST_DRAWS)
        factors = (factor for factor in _FACTORS if draws * factor <= most)
        enough = next((f for f in factors if not _could_change(plan, results, decisions, analysis, draws, f)), None)
        remedy = (
            f"About {float(f'{draws * enough:.2g}'):,.0f} {noun} would settle it, if the p-value stayed where it is."
            if enough
            else f"The p-value is so near the level that even {most:,} {noun}, the most allowed, might not settle it."
        )
        arms = listing(list(dict.fromkeys(d.arm for d in moved)))
        others = list(dict.fromkeys(d.analysis for d in moved))
        where = "" if others == [analysis.id] else f" in {listing(others)}"
        yield (
            f'With {draws:,} {noun} in analysis "{analysis.id}", Monte Carlo error could change the verdict for '
            f"{arms}{where}: another seed might give the other one. {remedy}"
        )


def _could_change(
    plan: Plan,
    results: Mapping[str, AnalysisResult],
    decisions: tuple[Decision, ...],
    analysis: Analysis,
    draws: int,
    factor: int,
) -> list[Decision]:
    """The decisions that differ at either end of the p-values' ranges. Every family's rule is monotone in them."""
    result, moved = results[analysis.id], []
    for end in (0, 1):
        effects = tuple(_at(analysis, effect, draws, factor, end) for effect in result.deciding.effects)
        shifted = replace(result, fits=(replace(result.deciding, effects=effects),))
        again = decide(plan, {**results, analysis.id: shifted})
        moved += [
            was for was, now in zip(decisions, again, strict=True) if (was.verdict == "met") != (now.verdict == "met")
        ]
    return moved


def _at(analysis: Analysis, effect: Effect, draws: int, factor: int, end: int) -> Effect:
    """`effect` with its deciding p-value at the lower (0) or upper (1) end of its range, after `factor` × `draws`."""
    if analysis.decided_by == "randomization_test" and effect.randomization:
        p_value = _share_limits(effect.randomization.p_value, draws * factor)[end]
        return replace(effect, randomization=replace(effect.randomization, p_value=p_value))
    if analysis.decided_by == "bootstrap" and effect.bootstrap:
        sides = analysis.alpha / analysis.test.tail
        p_value = sides * _share_limits(effect.bootstrap.p_value / sides, draws * factor)[end]
        return replace(effect, bootstrap=replace(effect.bootstrap, p_value=min(p_value, 1.0)))
    # Pooled t errs through the mean of the estimates, and through their variance B within Rubin's total.
    count, share = draws * factor, effect.missing_share or 0.0
    error = np.sqrt(share / (count + 1) + (effect.statistic * share) ** 2 / (2 * (count - 1)))
    reach = -stdtrit(count - 1, _TAIL) * error
    nearest_null = np.clip(0, effect.statistic - reach, effect.statistic + reach)
    statistics = np.array([effect.statistic - reach, nearest_null, effect.statistic + reach])
    p_values = infer(Estimates(statistics, np.ones(3), effect.df), replace(analysis.test, null_value=0.0)).p_value
    return replace(effect, p_value=float((p_values.min(), p_values.max())[end]))


def _share_limits(share: float, draws: int) -> tuple[float, float]:
    """Clopper and Pearson's limits for the share behind (1 + count) / (1 + draws)."""
    count = min(max(share * (draws + 1) - 1, 0.0), draws)
    low = float(betaincinv(count, draws - count + 1, _TAIL)) if count > 0 else 0.0
    return low, float(betaincinv(count + 1, draws - count, 1 - _TAIL)) if count < draws else 1.0
