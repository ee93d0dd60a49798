"""Who was analysed and what they were like: the flow, the baseline table, and the outcomes as observed."""

from collections.abc import Iterator

from twinweight.analysis.results import AnalysisResult, StudyResults
from twinweight.plan.sap import Plan
from twinweight.render.blocks import Display, Row, arm_columns, keyed_row
from twinweight.render.numbers import count
from twinweight.report import cells, wording
from twinweight.report.visits import courses


def by_population(plan: Plan, results: StudyResults) -> list[list[AnalysisResult]]:
    groups: dict[object, list[AnalysisResult]] = {}
    for analysis in plan.analyses:
        groups.setdefault(plan.population(analysis), []).append(results.analysis(analysis.id))
    return list(groups.values())


def flow_table(plan: Plan, analyses: list[AnalysisResult]) -> Display:
    first = analyses[0]
    flow = first.population_flow
    rows = [Row(f"In {flow.file}, after each filter")]
    rows += [keyed_row(step.label, step.by_arm, count) for step in flow.steps]
    rows.append(Row("Analysed (left out for a missing outcome)"))
    for result in analyses:
        shown = {arm: f"{count(n)} ({count(result.n_population[arm] - n)})" for arm, n in result.n_analysed.items()}
        rows.append(Row(result.label, shown, 1))
    columns = arm_columns(first.n_population, plan.participants.arms)
    share = 0.6 if len(columns) == 2 else 0.4
    notes = ("N: in the population.",)
    return Display(
        "Participant flow", f"Population: {first.population}.", columns, tuple(rows), notes, stub_share=share
    )


def baseline_table(plan: Plan, results: StudyResults) -> Display:
    result, rows = results.analysis(plan.primary[0].id), []
    for variable in results.baseline:
        rows.append(Row(variable.label if variable.summaries else f"{variable.label}, n (%)"))
        if variable.summaries:
            rows += cells.summary_rows(variable.summaries)
        rows += [keyed_row(level, shares, cells.share) for level, shares in (variable.levels or {}).items()]
        if variable.missing:
            rows.append(keyed_row("Missing, n (%)", variable.missing, cells.share))
    notes = (
        "N: in the population.",
        "Percentages are of N." * any(variable.levels or variable.missing for variable in results.baseline),
        f"The twins are those of the analysis {result.id}." * bool(plan.primary[0].twin),
    )
    columns = arm_columns(result.n_population, plan.participants.arms)
    share = 0.34 if len(columns) == 2 else 0.25
    subtitle = f"Population: {result.population}."
    return Display("Baseline characteristics", subtitle, columns, tuple(rows), notes, stub_share=share)


def outcomes_table(plan: Plan, analyses: list[AnalysisResult]) -> Display:
    rows: list[Row] = []
    for result in _distinct_outcomes(plan, analyses):
        n, *summaries = cells.summary_rows(result.outcome)
        missing = keyed_row("Missing, n (%)", result.missingness[-1].missing, cells.share)
        rows += [Row(result.label), n, missing, *summaries]
    columns = arm_columns(analyses[0].n_population, plan.participants.arms)
    derived = [f"{r.label}. {note}" for r in _distinct_outcomes(plan, analyses) if (note := wording.derived_records(r))]
    notes = ("N: in the population. n: with a value in the file. This run imputes and adjusts nothing here.", *derived)
    title, subtitle = "Observed and missing outcomes by arm and visit", f"Population: {analyses[0].population}."
    share = 0.34 if len(columns) == 2 else 0.25
    return Display(title, subtitle, columns, tuple(rows), notes, stub_share=share, efficacy=True)


def _distinct_outcomes(plan: Plan, analyses: list[AnalysisResult]) -> Iterator[AnalysisResult]:
    over_visits = [result for course in courses(analyses) for result in course.visits.values()]
    seen = set()
    for result in (*over_visits, *analyses):
        outcome = plan.analysis(result.id).outcome
        if (key := (outcome.table or plan.participants.table, outcome.column, outcome.where)) not in seen:
            seen.add(key)
            yield result
