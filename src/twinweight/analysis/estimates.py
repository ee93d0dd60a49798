"""From fits to labelled results, for complete cases and pooled imputations alike."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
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
from twinweight.stats.arrays import Array
from twinweight.stats.covariance import full_leverage
from twinweight.stats.fits import Estimates, Fit
from twinweight.stats.inference import infer, power_boost, variance_reduction
from twinweight.stats.options import Model, Test, Weighting
from twinweight.stats.weighted import Weights

ESTIMAND_ALPHA = 0.05
Row = TypeVar("Row", Interval, Comparison)


@dataclass(frozen=True)
class Estimated:
    estimates: Estimates
    df: Array | float


def labelled(kind: type[Row], arms: Sequence[str], estimated: Estimated, test: Test) -> tuple[Row, ...]:
    with np.errstate(divide="ignore", invalid="ignore"):  # a constant arm's mean has no error, and is not tested
        inference = infer(estimated.estimates, estimated.df, test)
    names = [field.name for field in fields(kind) if field.name != "arm"]
    return tuple(
        kind(arm, **{name: float(getattr(inference, name)[index]) for name in names}) for index, arm in enumerate(arms)
    )


def fit_result(
    model: Model, terms: Sequence[str], n: int, arms: Sequence[str], effects: Estimated, means: Estimated, test: Test
) -> FitResult:
    comparisons = labelled(Comparison, arms[1:], effects, test)
    return FitResult(
        method=model.method,
        terms=tuple(terms),
        interactions=model.interactions,
        n=n,
        effects=tuple(Effect(**vars(comparison)) for comparison in comparisons),
        means=labelled(Interval, arms, means, test),
    )


def complete_case_result(fit: Fit, terms: Sequence[str], arms: Sequence[str], test: Test) -> FitResult:
    effects, means = Estimated(fit.effects, fit.df), Estimated(fit.adjusted_means(), fit.df)
    result = fit_result(fit.model, terms, fit.trial.n, arms, effects, means, test)
    result = replace(with_leverages(result, fit), covariance=tuple(map(tuple, fit.covariance.tolist())))
    if fit.weights is None:
        return result
    model = variance_model(fit.weights, fit.model.weighting)
    checks = estimand_checks(arms[1:], Estimated(fit.estimand_gap(), fit.df)) if model.gamma1 else ()
    return replace(result, gamma0=model.gamma0, gamma1=model.gamma1, variance_model=model, estimand_checks=checks)


def with_leverages(result: FitResult, fit: Fit) -> FitResult:
    """`fit` may be a batch of completed sets."""
    full, unmeasured = (int(rows.sum(axis=-1).max()) for rows in (full_leverage(fit.unweighted), fit.unmeasured))
    return replace(result, full_leverage=full, unmeasured=unmeasured)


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


def estimand_checks(treatments: Sequence[str], gap: Estimated) -> tuple[EstimandCheck, ...]:
    if not (gap.estimates.variance > 0).all():
        return ()
    return tuple(
        EstimandCheck(row.arm, row.estimate, row.std_error, row.p_value, row.p_value < ESTIMAND_ALPHA)
        for row in labelled(Comparison, treatments, gap, Test(ESTIMAND_ALPHA))
    )


def with_gains(fits: Sequence[FitResult]) -> tuple[FitResult, ...]:
    """Each adjusted fit's variance reduction and power boost, as the paper's case studies give them."""
    variance = {(fit.method, effect.arm): effect.std_error**2 for fit in fits for effect in fit.effects}

    def gained(fit: FitResult, effect: Effect) -> Effect:
        own, unadjusted = variance[fit.method, effect.arm], variance["unadjusted", effect.arm]
        procova = variance["procova", effect.arm] if fit.method == "weighted_procova" else None
        return replace(
            effect,
            variance_reduction=variance_reduction(own, unadjusted),
            variance_reduction_vs_procova=None if procova is None else variance_reduction(own, procova),
            power_boost=power_boost(own, unadjusted),
        )

    return tuple(
        fit if fit.method == "unadjusted" else replace(fit, effects=tuple(gained(fit, e) for e in fit.effects))
        for fit in fits
    )
