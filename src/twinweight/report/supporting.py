"""An analysis's supporting results: its subgroups, its missing visits and its tipping point."""

from collections.abc import Iterator

from twinweight.analysis.results import AnalysisResult, Comparison, StudyResults, SubgroupResult, Tipping
from twinweight.plan.analysis import Analysis
from twinweight.render.blocks import Display, Heading, Row, arm_columns, keyed_row
from twinweight.render.numbers import NOT_APPLICABLE, Scale, as_given, count, fixed
from twinweight.render.text import listed
from twinweight.report import cells, wording


def subgroup_table(analysis: Analysis, results: StudyResults, arm: str) -> Display:
    result, control = results.analysis(analysis.id), results.control
    rows = [row for subgroup in result.subgroups for row in _subgroup_rows(result, subgroup, arm, control)]
    sizes = " / ".join(count(result.n_analysed[name]) for name in (control, arm))
    columns = (Heading("n", f"n\n(N = {sizes})", 1.05), *_comparison_columns(result))
    notes = (
        f"N, n: analysed, {control} / {arm}. The deciding fit is redone within each level.",
        wording.model(result.deciding),
        f"Intervals use {wording.errors(analysis)} and Student's t on each level's own degrees of freedom (df), and "
        "are not adjusted for multiplicity. The interaction test is Welch's F test that the fitted levels share one "
        "effect.",
        "Within a level, the model leaves out any covariate column that is constant or redundant there."
        * any(level.dropped_columns for subgroup in result.subgroups for level in subgroup.levels),
    )
    title = f"{result.label}: {arm} minus {control} in subgroups"
    return Display(title, wording.setting(result), columns, tuple(rows), notes, "Subgroup", 0.24, efficacy=True)


def _subgroup_rows(result: AnalysisResult, subgroup: SubgroupResult, arm: str, control: str) -> Iterator[Row]:
    scale = cells.brief_scale(result).finer
    yield Row(subgroup.label)
    for level in subgroup.levels:
        shown = {"n": f"{count(level.n[control])} / {count(level.n[arm])}", "difference": "not fitted"}
        for effect in level.effects:
            if effect.arm == arm:
                shown |= _comparison_cells(effect, scale)
        yield Row(level.label, shown, 1)
        if level.not_fitted:
            yield Row(level.not_fitted, indent=2)
    interaction = f"{NOT_APPLICABLE}, with fewer than two fitted levels"
    if test := subgroup.interaction.get(arm):
        interaction = (
            f"F({test.numerator_df}, {fixed(test.df, 1)}) = {fixed(test.statistic, 2)}, {cells.p_equals(test.p_value)}"
        )
    unknown = f" Left out for want of a value: {count(subgroup.without_value)}." if subgroup.without_value else ""
    yield Row(f"Interaction test: {interaction}.{unknown}", indent=1)


def missingness_table(result: AnalysisResult) -> Display:
    rows = tuple(keyed_row(visit.label, visit.missing, cells.share, 0) for visit in result.missingness)
    notes = ("N: in the population. The last visit is the outcome; the earlier ones inform its imputation.",)
    columns = arm_columns(result.n_population, result.n_population)
    title = f"{result.label}: missing values by arm and visit, n (%)"
    return Display(title, wording.setting(result), columns, rows, notes, "Visit", efficacy=True)


def tipping_table(analysis: Analysis, results: StudyResults, tipping: Tipping) -> Display:
    result = results.analysis(analysis.id)
    scale, rows = cells.brief_scale(result).finer, []
    for arm in results.treatments:
        rows.append(Row(f"{arm} minus {results.control}"))
        rows += [
            Row(as_given(step.delta), _tipping_cells(effect, step.met[arm], scale, result.alpha), 1)
            for step in sorted(tipping.steps, key=lambda step: step.delta)
            for effect in step.effects
            if effect.arm == arm
        ]
    columns = (*_comparison_columns(result), Heading("test", "p-value;\nnominal verdict"))
    notes = (
        f"N = {count(result.deciding.n)}.",
        f"Delta is added to the imputed outcomes in {listed(tipping.shifted_arms)}{_on_top(analysis)}.",
        wording.model(result.deciding),
        f"Student's t, with {wording.errors(analysis)}.",
        wording.null_hypothesis(analysis),
        wording.missing_data(analysis),
    )
    title = f"{result.label}: tipping-point analysis"
    return Display(title, wording.setting(result), columns, tuple(rows), notes, "Delta", 0.14, efficacy=True)


def _tipping_cells(effect: Comparison, met: bool, scale: Scale, alpha: float) -> dict[str, str]:
    test = f"{cells.p_value(effect.p_value, alpha)}; {'met' if met else 'not met'}"
    return _comparison_cells(effect, scale) | {"test": test}


def _comparison_cells(effect: Comparison, scale: Scale) -> dict[str, str]:
    return {
        "difference": cells.with_error(effect, scale),
        "interval": cells.interval(effect, scale),
        "df": cells.reference(effect),
    }


def _comparison_columns(result: AnalysisResult) -> tuple[Heading, ...]:
    interval = Heading("interval", cells.confidence(result), 1.1)
    return Heading("difference", "Difference (SE)", 1.05), interval, Heading("df", "df;\ncritical value", 0.9)


def tipping_sentence(analysis: Analysis, tipping: Tipping) -> str:
    deltas = [step.delta for step in tipping.steps]
    tried = f"{as_given(min(deltas))} to {as_given(max(deltas))}"
    verdicts = (
        f"for {arm} stays the same" if delta is None else f"for {arm} first changes at a delta of {as_given(delta)}"
        for arm, delta in tipping.tipping_point.items()
    )
    counting = ", going outward from no shift" if set(tipping.tipping_point.values()) != {None} else ""
    return (
        f"With deltas from {tried} added to the imputed outcomes in {listed(tipping.shifted_arms)}"
        f"{_on_top(analysis)}, the nominal verdict {'; '.join(verdicts)}{counting}."
    )


def _on_top(analysis: Analysis) -> str:
    return f", on top of the planned shift of {wording.shifts(analysis)}" if analysis.missing.delta else ""
