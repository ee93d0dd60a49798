"""An analysis's supporting results: its subgroups, its missing visits and its tipping point."""

from collections.abc import Iterator

from twinweight.analysis.results import AnalysisResult, Comparison, StudyResults, SubgroupResult, Tipping
from twinweight.plan.analysis import Analysis
from twinweight.report.numbers import NOT_APPLICABLE, Scale, as_given, count, fixed
from twinweight.report.study import cells, wording
from twinweight.report.study.blocks import Column, Row, Table, arm_columns, keyed_row


def subgroup_table(analysis: Analysis, results: StudyResults, arm: str) -> Table:
    result, control = results.analysis(analysis.id), results.control
    rows = [row for subgroup in result.subgroups for row in _subgroup_rows(result, subgroup, arm, control)]
    columns = (
        *(
            Column(key, f"{name}\n(N = {count(result.n_analysed[name])})")
            for key, name in (("control", control), ("arm", arm))
        ),
        Column("difference", "Difference (SE)"),
        Column("interval", cells.confidence(result)),
    )
    notes = (
        "N: analysed. The deciding fit is redone within each level.",
        wording.model(result.deciding),
        f"Intervals use {wording.errors(analysis)} and Student's t on each level's own degrees of freedom, and are "
        "not adjusted for multiplicity. The interaction test is Welch's F test that the fitted levels share one effect.",
        *(
            f"{subgroup.label}, {level.label}: fitted without {wording.listed(level.dropped_columns)}, redundant there."
            for subgroup in result.subgroups
            for level in subgroup.levels
            if level.dropped_columns
        ),
    )
    title = f"{result.label}: {arm} minus {control} in subgroups"
    return Table(title, wording.setting(result), columns, tuple(rows), notes, "Subgroup", 0.26, efficacy=True)


def _subgroup_rows(result: AnalysisResult, subgroup: SubgroupResult, arm: str, control: str) -> Iterator[Row]:
    scale = cells.brief_scale(result).finer
    yield Row(subgroup.label)
    for level in subgroup.levels:
        shown = {"control": count(level.n[control]), "arm": count(level.n[arm]), "difference": "not fitted"}
        for effect in level.effects:
            if effect.arm == arm:
                shown |= {"difference": cells.with_error(effect, scale), "interval": cells.interval(effect, scale)}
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


def missingness_table(result: AnalysisResult) -> Table:
    rows = tuple(keyed_row(visit.label, visit.missing, cells.share, 0) for visit in result.missingness)
    notes = ("N: in the population. The last visit is the outcome; the earlier ones inform its imputation.",)
    columns = arm_columns(result.n_population, result.n_population)
    title = f"{result.label}: missing values by arm and visit, n (%)"
    return Table(title, wording.setting(result), columns, rows, notes, "Visit", efficacy=True)


def tipping_table(analysis: Analysis, results: StudyResults, tipping: Tipping) -> Table:
    result = results.analysis(analysis.id)
    scale, rows = cells.brief_scale(result).finer, []
    for arm in results.treatments:
        rows.append(Row(f"{arm} minus {results.control}"))
        rows += [
            Row(as_given(step.delta), _tipping_cells(effect, step.met[arm], scale, result.alpha), 1)
            for step in tipping.steps
            for effect in step.effects
            if effect.arm == arm
        ]
    columns = (
        Column("difference", "Difference (SE)"),
        Column("interval", cells.confidence(result)),
        Column("p", "p-value"),
        Column("verdict", "Hypothesis\n(nominal)"),
    )
    notes = (
        f"N = {count(result.deciding.n)}. Delta is added to the imputed outcomes in {wording.listed(tipping.shifted_arms)}.",
        wording.model(result.deciding),
        f"Student's t, with {wording.errors(analysis)}.",
        wording.null_hypothesis(analysis),
        wording.missing_data(analysis),
    )
    title = f"{result.label}: tipping-point analysis"
    return Table(title, wording.setting(result), columns, tuple(rows), notes, "Delta", 0.14, efficacy=True)


def _tipping_cells(effect: Comparison, met: bool, scale: Scale, alpha: float) -> dict[str, str]:
    return {
        "difference": cells.with_error(effect, scale),
        "interval": cells.interval(effect, scale),
        "p": cells.p_value(effect.p_value, alpha),
        "verdict": "met" if met else "not met",
    }


def tipping_sentence(tipping: Tipping) -> str:
    tried = [step.delta for step in tipping.steps]
    shifted = wording.listed(tipping.shifted_arms)
    return " ".join(
        f"For {arm}, no delta that was tried ({as_given(min(tried))} to {as_given(max(tried))}) changes the nominal verdict."
        if delta is None
        else f"For {arm}, the nominal verdict first changes when {as_given(delta)} is added to the imputed outcomes in {shifted}."
        for arm, delta in tipping.tipping_point.items()
    )
