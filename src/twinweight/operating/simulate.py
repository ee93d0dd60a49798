"""A study's operating characteristics: its planned analysis, simulated on its own twins, covariates and strata."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from twinweight.analysis.refusals import SCORE
from twinweight.data.sets import AnalysisSet
from twinweight.errors import InputError
from twinweight.operating import notes
from twinweight.operating.results import OperatingCase, OperatingFit, OperatingResults
from twinweight.operating.trials import Curves, Recruits, simulate_cohort
from twinweight.operating.truths import truths
from twinweight.plan import PLAN_FILE
from twinweight.plan.analysis import Analysis, OperatingCharacteristics
from twinweight.plan.sap import Plan
from twinweight.stats.arrays import Array
from twinweight.stats.least_squares import least_squares
from twinweight.stats.methods import PROCOVA, MethodName
from twinweight.stats.skedastic import spread
from twinweight.stats.trial import adjusters, width

_CURVE_POINTS, _CURVE_REACH = 31, 1.5
_WIDEST_EFFECT_SD = 1e6
"""In SDs of the outcome. Far beyond this, rounding would swallow the errors."""


def planned_section(plan: Plan) -> OperatingCharacteristics:
    if plan.operating_characteristics is None:
        shares = ", ".join(f"{arm}: 1" for arm in plan.participants.arms)
        raise InputError(
            f"{PLAN_FILE} has no operating_characteristics. Add a section like this, with your own effects:\n"
            f"operating_characteristics:\n  analysis: {plan.primary[0].id}\n  allocation: {{{shares}}}\n"
            "  effects: [1, 2]\n  trials: 10000\n  seed: 1"
        )
    return plan.operating_characteristics


def simulate_study(
    plan: Plan, data: AnalysisSet, progress: Callable[[int, int], None] | None = None
) -> OperatingResults:
    """Simulate the plan's `operating_characteristics` on that analysis's set, whose outcomes and arms are not read."""
    section = planned_section(plan)
    try:
        return _simulate(plan, plan.analysis(section.analysis), section, data, progress)
    except InputError as error:
        raise InputError(*(f"{PLAN_FILE}, operating_characteristics: {what}" for what in error.problems)) from None


def _simulate(
    plan: Plan,
    analysis: Analysis,
    section: OperatingCharacteristics,
    data: AnalysisSet,
    progress: Callable[[int, int], None] | None,
) -> OperatingResults:
    cohort, test = _cohort(analysis, section, data), analysis.test
    score, log_variance = cohort.baseline.score, cohort.baseline.log_variance
    assert score is not None and log_variance is not None
    variance, distances = np.exp(log_variance), np.array(section.effects) - test.null_value
    farthest = float(distances[np.argmax(np.abs(distances))])
    effect_sd = section.effect_sd or abs(farthest) / 2
    if not farthest:
        raise InputError(f"every effect is the null value, {test.null_value:g}. Add an alternative to `effects`.")
    if max(effect_sd, abs(farthest)) > _WIDEST_EFFECT_SD * np.sqrt(variance.mean()):
        raise InputError("an effect, or effect_sd, is over a million times the twins' SD. Use the outcome's units.")

    benefit = analysis.hypothesis.benefit if analysis.hypothesis else None
    sign = {"lower": -1.0, "higher": 1.0, None: np.sign(farthest)}[benefit]
    modifier = score if section.effect_varies_with == "mean" else spread(log_variance)
    cases = truths(variance, modifier if modifier.any() else None, sign * effect_sd)
    reach = _CURVE_REACH * np.array([min(distances.min(), 0), max(distances.max(), 0)])
    grid = test.null_value + np.linspace(reach[0], reach[1], _CURVE_POINTS)
    models = [analysis.model(method) for method in analysis.methods]
    effects = np.concatenate([section.effects, grid])
    curves = simulate_cohort(cohort, cases, models, test, effects, section.trials, section.seed, progress)

    def measured(curve: Curves, method: MethodName, arm: str) -> OperatingFit:
        found, power = curve.tally.performance(method), curve.rates(method, benefit or "two_sided")
        stated, drawn = tuple(power[:-_CURVE_POINTS]), tuple(rate.value for rate in power[-_CURVE_POINTS:])
        return OperatingFit(
            method,
            arm,
            found.undefined,
            found.rejection_rate,
            stated,
            drawn,
            found.coverage,
            found.bias,
            found.variance,
        )

    results = tuple(
        OperatingCase(
            case,
            *notes.describe(case, section.effect_varies_with, effect_sd),
            tuple(measured(curves[case, i], m.method, arm) for i, arm in enumerate(data.arms[1:]) for m in models),
        )
        for case in cases
    )
    said = list(notes.notes(plan, analysis, section))
    if not modifier.any():
        said.append("Every twin has the same variance, so no effect can vary with it: see `effect_varies_with`.")
    return OperatingResults(
        analysis=analysis.id,
        label=analysis.title,
        population=plan.population(analysis).label,
        method=analysis.method,
        standard_error=analysis.standard_error,
        interactions=analysis.interactions,
        alpha=test.alpha,
        alternative=test.alternative,
        benefit=benefit,
        null_value=test.null_value,
        confidence=1 - 2 * test.tail,
        control=data.arms[0],
        treatments=data.arms[1:],
        allocation=tuple(float(section.allocation[arm]) for arm in data.arms),
        n_population=len(data.ids),
        n_randomized=cohort.baseline.n,
        n_analysed=cohort.analysed,
        strata=len(np.unique(cohort.stratum)),
        trials=section.trials,
        seed=section.seed,
        effects=tuple(map(float, section.effects)),
        curve_effects=tuple(grid.tolist()),
        cases=results,
        notes=tuple(said),
        warnings=tuple(notes.warnings(analysis, results, section.trials)),
    )


def _cohort(analysis: Analysis, section: OperatingCharacteristics, data: AnalysisSet) -> Recruits:
    """Those with a twin and all covariates. Raises if the planned model could never be fitted to them."""
    assert data.twin_mean is not None and data.twin_variance is not None
    rows = ~np.isnan(sum((column.values for column in data.covariates), data.twin_mean + data.twin_variance))
    n = int(rows.sum())
    baseline = replace(data.trial(rows), outcome=np.zeros(n), arm=np.zeros(n, dtype=np.intp))
    analysed = round(n * (1 - section.dropout))
    if analysed <= (k := width(baseline, analysis.model(PROCOVA.name))):
        raise InputError(
            f"{n:,} of {len(rows):,} participants have a twin and all covariates, {analysed:,} after dropout, and the "
            f"model has {k} columns. It needs more participants than columns: check the twins, or use fewer covariates."
        )
    names = [*(name for name, _ in data.covariate_columns(rows)), SCORE]
    if aliased := np.flatnonzero(least_squares(adjusters(baseline, PROCOVA.name), np.zeros(n)).aliased[1:]).tolist():
        raise InputError(
            f"the design is singular: {', '.join(names[j] for j in aliased[:12])} is constant, or follows from the "
            "columns before it. Remove that term, or pool its levels."
        )
    ratio: Array = np.array([section.allocation[arm] for arm in data.arms]) / max(section.allocation.values())
    return Recruits(baseline, data.stratum[rows], ratio / ratio.sum(), analysed)
