"""Which hypotheses are met, under the plan's direction of benefit and its testing strategy."""

from collections.abc import Mapping

import numpy as np

from twinweight.analysis.results import AnalysisResult, Comparison, Decision, Effect, Verdict
from twinweight.plan.analysis import Analysis
from twinweight.plan.sap import Family, Plan
from twinweight.stats import multiplicity
from twinweight.stats.arrays import Array

_ADJUSTMENTS = {
    "co_primary": multiplicity.co_primary,
    "fixed_sequence": multiplicity.fixed_sequence,
    "holm": multiplicity.holm,
}


def wrong_side(analysis: Analysis, effect: Comparison) -> bool:
    if analysis.hypothesis is None:
        return False
    excess = effect.estimate - analysis.hypothesis.null_value
    return excess <= 0 if analysis.hypothesis.benefit == "higher" else excess >= 0


def deciding_p(analysis: Analysis, effect: Comparison) -> float:
    if isinstance(effect, Effect):
        if analysis.decided_by == "randomization_test" and effect.randomization:
            return effect.randomization.p_value
        if analysis.decided_by == "bootstrap" and effect.bootstrap:
            return effect.bootstrap.p_value
    return effect.p_value


def succeeds(analysis: Analysis, effect: Comparison) -> bool:
    """The nominal verdict."""
    return deciding_p(analysis, effect) <= analysis.alpha and not wrong_side(analysis, effect)


def decide(
    plan: Plan, results: Mapping[str, AnalysisResult], integrals: dict[str, Array] | None = None
) -> tuple[Decision, ...]:
    """`integrals` keeps Dunnett's slow p-values, which rest on no draws, for a caller who decides many times."""
    integrals = {} if integrals is None else integrals
    decisions: list[Decision] = []
    gate, gate_open = 0.0, True
    for number, family in enumerate(plan.multiplicity, start=1):
        members = [(plan.analysis(id), effect) for id in family.analyses for effect in results[id].deciding.effects]
        adjusted = np.maximum(_adjusted(family, members, results, integrals), gate)
        alpha = members[0][0].alpha
        adjusted[np.abs(adjusted - alpha) <= 1e-15 * alpha] = alpha  # Holm's 7 × (3 / 700) comes out above 0.03
        verdicts: list[Verdict] = []
        for (analysis, effect), p in zip(members, adjusted.tolist(), strict=True):
            tested = gate_open and not (family.method == "fixed_sequence" and "not_met" in verdicts)
            against = wrong_side(analysis, effect)
            verdicts.append(_verdict(p <= analysis.alpha and not against) if tested else "not_tested")
            raw = deciding_p(analysis, effect)
            decisions.append(Decision(analysis.id, effect.arm, raw, verdicts[-1], against, number, p))
        gate, gate_open = float(adjusted.max()), set(verdicts) == {"met"}
    in_families = {decision.analysis for decision in decisions}
    decisions += [
        Decision(a.id, effect.arm, deciding_p(a, effect), _verdict(succeeds(a, effect)), wrong_side(a, effect))
        for a in plan.analyses
        if a.id not in in_families
        for effect in results[a.id].deciding.effects
    ]
    return tuple(decisions)


def _adjusted(
    family: Family,
    members: list[tuple[Analysis, Effect]],
    results: Mapping[str, AnalysisResult],
    integrals: dict[str, Array],
) -> Array:
    harmful = np.array([wrong_side(a, effect) and a.test.alternative == "two_sided" for a, effect in members])
    if family.method != "dunnett":
        return _ADJUSTMENTS[family.method](np.where(harmful, 1.0, [deciding_p(*member) for member in members]))
    analysis, first = members[0]
    if (key := analysis.id) not in integrals:
        statistics = np.array([effect.statistic for _, effect in members])
        covariance = np.array(results[key].deciding.covariance)
        integrals[key] = multiplicity.dunnett(statistics, covariance, int(first.df), analysis.test.alternative)
    return np.where(harmful, 1.0, integrals[key])


def _verdict(met: bool) -> Verdict:
    return "met" if met else "not_met"
