"""The warnings that go with a result: where the method is known to be weak, and which rule of the plan fired."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from twinweight.analysis.decisions import succeeds
from twinweight.analysis.descriptives import shares
from twinweight.analysis.results import FitResult, Tipping, VarianceModel
from twinweight.data.sets import AnalysisSet
from twinweight.errors import counted
from twinweight.plan.analysis import Analysis
from twinweight.plan.sap import Plan
from twinweight.stats.least_squares import least_squares
from twinweight.stats.methods import METHODS

SMALL_TRIAL = 300
"""Below this n the weighted HC1 test rejects more than about 5.5% of true nulls (docs/choosing-the-analysis.md)."""
SMALL_UNWEIGHTED_TRIAL = 100
_UNSETTLED, _STEEP, _MUCH_MISSING, _BEYOND_CHANCE = 0.01, 10, 0.2, 1e-5


def analysis_warnings(analysis: Analysis, fits: tuple[FitResult, ...], data: AnalysisSet) -> Iterator[str]:
    deciding = next(fit for fit in fits if fit.method == analysis.method)
    yield from error_warnings(analysis.standard_error, deciding, resampled=analysis.decided_by != "t_test")
    if deciding.unmeasured and analysis.standard_error != "model" and analysis.decided_by == "t_test":
        yield (
            f"The effect rests on {counted(deciding.unmeasured, 'participant')} with a leverage of 1, alone in an arm "
            f"or in one arm's part of a level. {analysis.standard_error} omits their variance, and is too small."
        )
    for fit in fits:
        yield from weighting_warnings(fit)
    if data.twin_mean is not None and len(np.unique(data.outcome.values[data.observed])) == 2:
        yield (
            "The outcome takes only two values. Weighted PROCOVA is for continuous outcomes: here the variance follows "
            "the mean, so the weights can bias the estimate and the test. Let an unweighted fit decide."
        )
    yield from _imbalance(data)
    arm, worst = max(shares(data, ~data.analysed).items(), key=lambda item: item[1].share)
    if worst.share > _MUCH_MISSING:
        yield (
            f"{len(data.ids) - deciding.n:,} of {len(data.ids):,} participants are left out for a missing outcome, "
            f'including {worst.count:,} of {int((data.arm == data.arms.index(arm)).sum()):,} in "{arm}". That is '
            "unbiased only if, given the model's terms, having an outcome is unrelated to its value."
        )


def _imbalance(data: AnalysisSet) -> Iterator[str]:
    """Delivered twins may have read the arm or the outcome, which no plan shows but an imbalance can."""
    if data.twin_mean is None or data.twin_variance is None:
        return
    for name, values in (("means", data.twin_mean), ("variances", np.log(data.twin_variance))):
        known = ~np.isnan(values)
        arms = (data.arm[known] == np.arange(1, len(data.arms))[:, None]) * 1.0
        fit = least_squares(arms, values[known])
        if chdtrc(len(arms), fit.n * fit.r_squared) < _BEYOND_CHANCE:
            yield (
                f"The twins' {name} differ between the arms by far more than randomization explains. If they were made "
                "from the arm, or from anything measured after randomization, the adjusted estimates are biased."
            )


def tipping_warnings(analysis: Analysis, fits: tuple[FitResult, ...], tipping: Tipping | None) -> Iterator[str]:
    if tipping is None:
        return
    for number, effect in enumerate(next(fit for fit in fits if fit.method == analysis.method).effects):
        benefit = np.sign(effect.estimate - analysis.test.null_value)
        moves = [benefit * (step.effects[number].estimate - effect.estimate) for step in tipping.steps]
        if succeeds(analysis, effect) and min(moves) >= 0:
            yield (
                f'No delta of the tipping-point analysis works against "{effect.arm}", so it does not show that the '
                "result is robust. Add deltas that make this arm's dropouts do worse, or control's do better."
            )


def error_warnings(standard_error: str, fit: FitResult, resampled: bool = False) -> Iterator[str]:
    weighted = METHODS[fit.method].weights is not None
    small = fit.n < (SMALL_TRIAL if weighted else SMALL_UNWEIGHTED_TRIAL)
    if standard_error in ("HC0", "HC1") and small and not resampled:
        yield (
            f"With {fit.n} participants, the {standard_error} test can reject true null hypotheses more often than "
            "its stated level. HC3 or a randomization test holds the level."
        )
    if standard_error == "model" and weighted and not resampled:
        yield "The model-based error of a weighted fit is valid only if the variance model is right. Prefer HC3."


def weighting_warnings(fit: FitResult) -> Iterator[str]:
    if fit.variance_model is None:
        return
    yield from _rules(fit.variance_model, fit.imputations_unweighted)
    for check in fit.estimand_checks:
        if check.disagrees:
            yield (
                f'For "{check.arm}", Weighted PROCOVA and PROCOVA disagree by more than chance explains: the first '
                f"minus the second is {check.difference:.3g} (SE {check.std_error:.2g}). The effect probably varies "
                "with the twin's variance, and then the weighted estimate is not the average effect."
            )


def _rules(model: VarianceModel, imputations_unweighted: int | None) -> Iterator[str]:
    if model.rule == "constant_variance":
        yield "Every twin has the same variance, so Weighted PROCOVA equals PROCOVA."
    elif imputations_unweighted:
        yield f"The plan's rules set the weights aside in {imputations_unweighted:,} of the completed data sets."
    elif model.rule and imputations_unweighted is None:
        cause = (
            "pretest found no clear variance model" if model.rule == "failed_pretest" else "negative_slope rule fired"
        )
        yield f"The plan's {cause}, so the weights were set aside and Weighted PROCOVA equals PROCOVA."
    if model.gamma1 < 0:
        yield "γ₁ is negative: participants whose twins are less certain get more weight. The plan keeps these weights."
    if abs(model.gamma1) > _STEEP:
        yield (
            "γ₁ is very far from 1. The twins' variances hardly differ, and the weights magnify differences that are "
            "probably noise."
        )
    if model.floored and model.rule != "constant_variance":
        yield f"The floor raised {counted(model.floored, 'residual')} near zero, which can sway γ₁ in the log fit."
    if model.last_change is not None and model.last_change > _UNSETTLED:
        yield "γ₁ had not settled after the planned number of iterations."


def study_warnings(plan: Plan) -> Iterator[str]:
    controlled = {id for family in plan.multiplicity for id in family.analyses}
    hypotheses = len(plan.primary) * len(plan.participants.treatments)
    if hypotheses > 1 and any(analysis.id not in controlled for analysis in plan.primary):
        yield (
            f"The plan has {hypotheses} primary comparisons, and its multiplicity rules do not cover them all. "
            "Their verdicts are nominal: the chance of some false claim exceeds alpha."
        )
