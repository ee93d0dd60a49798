"""From fits to labelled results, for complete cases and pooled imputations alike."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TypeVar

import numpy as np

from twinweight.analysis.results import (
    Comparison,
    Effect,
    EstimandCheck,
    FitResult,
    Interval,
    VarianceModel,
    WeightRule,
)
from twinweight.data.sets import AnalysisSet
from twinweight.stats.covariance import full_leverage
from twinweight.stats.fit import Fit
from twinweight.stats.inference import Estimates, infer, power_boost, variance_reduction
from twinweight.stats.linear import LinearFit
from twinweight.stats.methods import METHODS, UNADJUSTED
from twinweight.stats.options import Model, Test, Weighting
from twinweight.stats.weighted import Weights

ESTIMAND_ALPHA = 0.05
Labelled = TypeVar("Labelled", Interval, Comparison)


def labelled(kind: type[Labelled], arms: Sequence[str], estimates: Estimates, test: Test) -> tuple[Labelled, ...]:
    with np.errstate(divide="ignore", invalid="ignore"):  # a constant arm's mean has no error, and is not tested
        inference = infer(estimates, test)
    names = [field.name for field in fields(kind) if field.name != "arm"]
    return tuple(
        kind(arm, **{name: float(getattr(inference, name)[index]) for name in names}) for index, arm in enumerate(arms)
    )


def fit_result(
    model: Model, data: AnalysisSet, effects: Estimates, means: Estimates, test: Test, alone: tuple[int, int]
) -> FitResult:
    """`alone` is what `leverages` gives."""
    covariates = [c.label if c.levels is None else f"{c.label} (categorical)" for c in data.covariates]
    by_term = {"covariates": covariates, "twin_mean": ["twin's mean"], "twin_variance": ["twin's log variance"]}
    full, unmeasured = alone
    return FitResult(
        method=model.method,
        terms=tuple(label for term in model.row.terms for label in by_term[term]),
        interactions=model.interactions,
        n=int(data.analysed.sum()),
        effects=tuple(Effect(**vars(row)) for row in labelled(Comparison, data.arms[1:], effects, test)),
        means=labelled(Interval, data.arms, means, test),
        full_leverage=full,
        unmeasured=unmeasured,
    )


def leverages(fit: Fit) -> tuple[int, int]:
    """How many participants have a leverage of 1, and how many of those are unmeasured."""
    if not isinstance(fit, LinearFit):
        return 0, 0
    return int(full_leverage(fit.unweighted).sum(axis=-1).max()), int(fit.unmeasured.sum(axis=-1).max())


def complete_case_result(fit: Fit, data: AnalysisSet, test: Test) -> FitResult:
    result = fit_result(fit.model, data, fit.effects, fit.means, test, leverages(fit))
    result = replace(result, covariance=tuple(map(tuple, fit.covariance.tolist())))
    if not isinstance(fit, LinearFit) or fit.weights is None:
        return result
    model = variance_model(fit.weights, fit.model.weighting)
    checks = estimand_checks(data.arms[1:], fit.estimand_gap()) if model.gamma1 else ()
    return replace(result, gamma0=model.gamma0, gamma1=model.gamma1, variance_model=model, estimand_checks=checks)


def variance_model(weights: Weights, rule: Weighting) -> VarianceModel:
    fired: dict[WeightRule, bool] = {
        "constant_variance": bool(weights.constant),
        "failed_pretest": bool(weights.failed_pretest),
        "negative_slope": bool(weights.dropped_negative),
    }
    return VarianceModel(
        gamma0=float(weights.gamma0),
        gamma1=float(weights.gamma1) + 0.0,
        first_gamma1=float(weights.first_gamma1) + 0.0,
        r_squared=float(weights.r_squared),
        floored=int(weights.floored),
        pretest_p=float(weights.pretest_p) if rule.pretest_alpha and not weights.constant else None,
        last_change=float(weights.last_change) if rule.iterations != 1 and not any(fired.values()) else None,
        rule=next((name for name, did in fired.items() if did), None),
    )


def estimand_checks(treatments: Sequence[str], gap: Estimates) -> tuple[EstimandCheck, ...]:
    if not (gap.variance > 0).all():
        return ()
    return tuple(
        EstimandCheck(row.arm, row.estimate, row.std_error, row.p_value, row.p_value < ESTIMAND_ALPHA)
        for row in labelled(Comparison, treatments, gap, Test(ESTIMAND_ALPHA))
    )


def with_gains(fits: Sequence[FitResult]) -> tuple[FitResult, ...]:
    """Each adjusted fit's variance reduction and power boost, as the paper's case studies give them."""
    variance = {(fit.method, effect.arm): effect.std_error**2 for fit in fits for effect in fit.effects}

    def gained(fit: FitResult, effect: Effect) -> Effect:
        own, unadjusted = variance[fit.method, effect.arm], variance[UNADJUSTED.name, effect.arm]
        other = METHODS[fit.method].compared_with
        return replace(
            effect,
            variance_reduction=variance_reduction(own, unadjusted),
            variance_reduction_vs_procova=variance_reduction(own, variance[other, effect.arm]) if other else None,
            power_boost=power_boost(own, unadjusted),
        )

    return tuple(
        replace(fit, effects=tuple(gained(fit, e) for e in fit.effects)) if METHODS[fit.method].needs else fit
        for fit in fits
    )
