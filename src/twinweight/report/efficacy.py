"""The tables of treatment effects: a primary result by arm, an analysis's fits side by side, and the hypotheses."""

from collections.abc import Callable, Iterator
from itertools import groupby

from twinweight.analysis.results import AnalysisResult, Decision, Effect, StudyResults
from twinweight.plan.analysis import Analysis
from twinweight.plan.sap import Plan
from twinweight.render.blocks import Display, Heading, Row, arm_columns, keyed_row
from twinweight.render.numbers import Scale, as_given, count, fixed, percent
from twinweight.render.text import listed
from twinweight.report import cells, wording
from twinweight.stats.methods import METHODS

_ADAM_BASELINE = "BASE"


def primary_table(plan: Plan, analysis: Analysis, results: StudyResults) -> Display:
    result = results.analysis(analysis.id)
    fit, scale, ci = result.deciding, cells.brief_scale(result), cells.confidence(result)
    means, effects = {mean.arm: mean for mean in fit.means}, {effect.arm: effect for effect in fit.effects}
    decisions = {arm: results.decision(analysis.id, arm) for arm in effects}
    adjusted = {arm: d.p_adjusted for arm, d in decisions.items() if d.p_adjusted is not None}
    drawn = {arm: e.bootstrap for arm, e in effects.items() if e.bootstrap and analysis.decided_by == "bootstrap"}
    intervals = (
        keyed_row(
            f"{ci} of the difference{', t' * (analysis.decided_by != 't_test')}",
            effects,
            lambda e: cells.interval(e, scale),
        ),
        keyed_row(f"Bootstrap {ci}", drawn, lambda b: cells.limits(b.conf_low, b.conf_high, scale)),
    )
    rows = [
        *(_baseline_rows(analysis, results) if analysis is plan.primary[0] else ()),
        Row(f"{result.outcome_label}{', observed' * analysis.missing.imputes}"),
        *cells.summary_rows(result.outcome),
        Row(f"{METHODS[fit.method].label}, against {results.control}"),
        keyed_row(f"{_mean(result)} (SE)", means, lambda mean: cells.with_error(mean, scale, scale.finer)),
        keyed_row("Difference (SE)", effects, lambda effect: cells.with_error(effect, scale, scale.finer)),
        *(row for row in intervals if row.cells),
        keyed_row(
            f"p-value, {wording.TEST_NAMES[analysis.decided_by]}",
            decisions,
            lambda decision: cells.p_value(decision.p_value, result.alpha),
        ),
        *([keyed_row("Adjusted p-value", adjusted, lambda p: cells.p_value(p, result.alpha))] if adjusted else ()),
        keyed_row("Hypothesis", decisions, cells.verdict),
    ]
    distributions = dict.fromkeys(
        f"{cells.degrees(effect.df)} degrees of freedom (critical value {fixed(effect.critical_value, 4)})"
        + f" for {effect.arm}" * (analysis.missing.imputes and len(effects) > 1)
        for effect in fit.effects
    )
    notes = (
        "N: in the population. n: with a value.",
        wording.model(fit),
        f"{'The t intervals' if drawn else 'Intervals'} use {wording.errors(analysis)} and Student's t on "
        f"{listed(distributions)}.",
        wording.null_hypothesis(analysis),
        *(
            f"Adjusted p-values: {wording.FAMILY_NAMES[family.method]}, over {listed(family.analyses)}. "
            "The intervals are not adjusted."
            for family in plan.multiplicity
            if analysis.id in family.analyses
        ),
        wording.missing_data(analysis),
        wording.derived_records(result),
    )
    columns = arm_columns(result.n_population, plan.participants.arms)
    return Display(result.label, wording.setting(result), columns, tuple(rows), notes, stub_share=0.28, efficacy=True)


def _baseline_rows(analysis: Analysis, results: StudyResults) -> Iterator[Row]:
    """The outcome's own baseline, where the model adjusts for it under ADaM's name."""
    terms = results.analysis(analysis.id).deciding.terms
    for covariate, term in zip(analysis.covariates, terms, strict=False):
        named = [row.summaries for row in results.baseline if row.label == term and row.summaries]
        if covariate.column == _ADAM_BASELINE and len(named) == 1:
            yield Row(term)
            yield from cells.summary_rows(named[0])


def _mean(result: AnalysisResult) -> str:
    return "Adjusted mean" if METHODS[result.method].terms else "Mean"


def fits_table(analysis: Analysis, results: StudyResults) -> Display:
    result = results.analysis(analysis.id)
    scale = cells.detailed_scale(result)
    rows = [Row("Adjusted mean (SE)")]
    for arm, n in result.n_analysed.items():
        means = {str(fit.method): mean for fit in result.fits for mean in fit.means if mean.arm == arm}
        rows.append(keyed_row(f"{arm} (n = {count(n)})", means, lambda mean: cells.with_error(mean, scale)))
    for arm in results.treatments:
        rows += [Row(f"{arm} minus {results.control}"), *_effect_rows(result, arm)]
    columns = tuple(
        Heading(fit.method, f"{METHODS[fit.method].label}{'*' * (fit.method == result.method)}\n(N = {count(fit.n)})")
        for fit in result.fits
    )
    notes = (
        "* Decides. N, n: analysed.",
        wording.model(*result.fits),
        f"Student's t; {wording.errors(analysis)}.",
        wording.null_hypothesis(analysis),
        wording.missing_data(analysis),
        wording.derived_records(result),
        "Gains are against Unadjusted at 80% power." * (len(result.fits) > 1),
        *_resampling_notes(analysis, result),
    )
    share = {4: 0.25, 3: 0.29}.get(len(columns), 0.42)
    title = f"{result.label}: the fits side by side"
    return Display(title, wording.setting(result), columns, tuple(rows), notes, stub_share=share, efficacy=True)


def _effect_rows(result: AnalysisResult, arm: str) -> Iterator[Row]:
    scale, ci = cells.detailed_scale(result), cells.confidence(result)
    effects = {str(fit.method): fit.effect(arm) for fit in result.fits}
    checks = {str(fit.method): check for fit in result.fits for check in fit.estimand_checks if check.arm == arm}

    def p(value: float) -> str:
        return cells.p_value(value, result.alpha)

    def present(among: dict[str, Effect], value: Callable[[Effect], float | None]) -> dict[str, float]:
        return {method: found for method, effect in among.items() if (found := value(effect)) is not None}

    permuted = {method: effect.randomization for method, effect in effects.items() if effect.randomization}
    drawn = {method: effect.bootstrap for method, effect in effects.items() if effect.bootstrap}
    rows = (
        keyed_row("Difference (SE)", effects, lambda e: cells.with_error(e, scale)),
        keyed_row(ci, effects, lambda e: cells.interval(e, scale)),
        keyed_row("df; critical value", effects, cells.reference),
        keyed_row("t; p-value", effects, lambda e: f"{fixed(e.statistic, 2)}; {p(e.p_value)}"),
        keyed_row("Variance reduction", present(effects, lambda e: e.variance_reduction), percent),
        keyed_row("against PROCOVA", present(effects, lambda e: e.variance_reduction_vs_procova), percent, 2),
        keyed_row("Power boost, points", present(effects, lambda e: e.power_boost), lambda b: fixed(100 * b, 1)),
        keyed_row("Minus PROCOVA (SE)", checks, lambda c: f"{scale(c.difference)} ({scale(c.std_error)})"),
        keyed_row("Estimand check, p", checks, lambda c: cells.p_value(c.p_value)),
        keyed_row("Variance due to missing", present(effects, lambda e: e.missing_share), percent),
        keyed_row("Difference's MC error", present(effects, lambda e: e.mc_error), scale),
        keyed_row("Randomization p", permuted, lambda r: p(r.p_value)),
        keyed_row("MC error", permuted, lambda r: fixed(r.p_mc_error, 4), 2),
        keyed_row("Refused draws", permuted, lambda r: count(r.refused), 2),
        keyed_row("Bootstrap p", drawn, lambda b: p(b.p_value)),
        keyed_row("MC error", drawn, lambda b: fixed(b.p_mc_error, 4), 2),
        keyed_row(f"Bootstrap {ci}", drawn, lambda b: cells.limits(b.conf_low, b.conf_high, scale)),
        keyed_row("MC errors", drawn, lambda b: cells.limits(b.conf_low_mc_error, b.conf_high_mc_error, scale), 2),
        keyed_row("Refused draws", drawn, lambda b: count(b.refused), 2),
    )
    return (row for row in rows if row.cells)


def _resampling_notes(analysis: Analysis, result: AnalysisResult) -> Iterator[str]:
    if test := analysis.randomization_test:
        yield (
            f"Randomization test: {count(test.draws)} permutations within any strata (seed {test.seed}); "
            "a draw whose fit is refused counts as extreme."
        )
    if bootstrap := analysis.bootstrap:
        drawn = "within arm and stratum"
        if any(effect.bootstrap and effect.bootstrap.wild for effect in result.deciding.effects):
            drawn = "of the residuals' signs, the wild bootstrap, as a cell or a level is too small to draw from"
        yield (
            f"Studentized bootstrap: {count(bootstrap.draws)} draws {drawn} (seed {bootstrap.seed}); "
            "refused draws are left out."
        )
    if alone := max(fit.full_leverage for fit in result.fits):
        yield (
            f"Participants with a leverage of 1, such as a site's only one: {count(alone)}. They count in N, but add "
            "nothing to a robust error or to any variance model."
        )
    if test or bootstrap or analysis.missing.imputes:
        yield "MC: Monte Carlo."


def hypotheses_table(plan: Plan, results: StudyResults) -> Display:
    rows, scales = [], _scales_by_outcome(plan, results)
    for family, members in groupby(results.decisions, lambda decision: decision.family):
        method = wording.FAMILY_NAMES[plan.multiplicity[family - 1].method] if family else ""
        rows.append(Row(f"Family {family}: {method}" if family else "Nominal: no control of the family-wise error"))
        for id, decisions in groupby(members, lambda decision: decision.analysis):
            rows += _hypothesis_rows(plan.analysis(id), results.analysis(id), list(decisions), scales[id])
    columns = (
        Heading("difference", "Difference (CI)", 2.1),
        Heading("p", "p-value"),
        *[Heading("adjusted", "Adjusted\np-value")] * bool(plan.multiplicity),
        Heading("verdict", "Hypothesis", 1.3),
    )
    tests: dict[str, list[str]] = {}
    for analysis in plan.analyses:
        result = results.analysis(analysis.id)
        test = (
            f"{METHODS[result.method].label}, {wording.errors(analysis)}, "
            f"{cells.deciding_confidence(analysis, result)}; "
            f"{wording.deciding_test(analysis)} of {wording.claim(analysis)} at α = {as_given(analysis.alpha)}; "
            f"population: {result.population}"
        )
        tests.setdefault(test, []).append(analysis.id)
    notes = (
        *(f"{', '.join(ids)}: {test}." for test, ids in tests.items()),
        "A family is tested only if every hypothesis before it is met." * (len(plan.multiplicity) > 1),
        "† The estimate lies on the unfavourable side of the null value."
        * any(d.wrong_side for d in results.decisions),
    )
    compared = results.treatments[0] if len(results.treatments) == 1 else "each treatment"
    subtitle = f"The deciding fit of each analysis: {compared} minus {results.control}."
    return Display("Hypotheses and verdicts", subtitle, columns, tuple(rows), notes, "Analysis", 0.4, efficacy=True)


def _scales_by_outcome(plan: Plan, results: StudyResults) -> dict[str, Scale]:
    """For each analysis, the finest scale among the analyses of its outcome."""
    own = [(analysis.outcome, cells.brief_scale(results.analysis(analysis.id))) for analysis in plan.analyses]
    own.sort(key=lambda pair: -pair[1].decimals)
    table = plan.participants.table
    return {a.id: next(scale for outcome, scale in own if outcome.same_data(a.outcome, table)) for a in plan.analyses}


def _hypothesis_rows(
    analysis: Analysis, result: AnalysisResult, decisions: list[Decision], scale: Scale
) -> Iterator[Row]:
    id = "" if result.label == result.id else f"{result.id}; "
    named = f"{result.label} ({id}N = {count(result.deciding.n)})"
    if several := len(decisions) > 1:
        yield Row(named, indent=1)
    for decision in decisions:
        effect = result.deciding.effect(decision.arm)
        shown = {
            "difference": f"{scale(effect.estimate)} {cells.limits(*cells.deciding_limits(analysis, effect), scale)}",
            "p": cells.p_value(decision.p_value, result.alpha),
            "adjusted": "" if decision.p_adjusted is None else cells.p_value(decision.p_adjusted, result.alpha),
            "verdict": decision.verdict.replace("_", " ") + " †" * decision.wrong_side,
        }
        yield Row(decision.arm, shown, 2) if several else Row(named, shown, 1)
