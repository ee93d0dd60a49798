"""`twinweight check`: validation with no comparison of arms, which can run before unblinding."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from twinweight.analysis.complete_cases import check_bootstrap
from twinweight.analysis.imputed import fit_imputed
from twinweight.analysis.refusals import Names, checked_fit
from twinweight.analysis.validate import BASELINE_ONLY, validate_study
from twinweight.audit.corrections import ADOPT, BEFORE_CORRECTIONS
from twinweight.audit.folders import Folders
from twinweight.audit.readers import compare_readings
from twinweight.audit.scripts import frozen_scripts
from twinweight.audit.verdict import stoppages
from twinweight.data.assembly import Access
from twinweight.data.sets import AnalysisSet, Flow, StudyData
from twinweight.data.tables import read_table
from twinweight.errors import CheckError, InputError, listing
from twinweight.files import sha256
from twinweight.plan.analysis import Analysis, WeightingKeys
from twinweight.plan.sap import Plan, for_each
from twinweight.render.text import aligned
from twinweight.stats.methods import ANCOVA, PROCOVA, UNADJUSTED


def inspect_study(plan: Plan, folder: Path, access: Access) -> tuple[StudyData, str | None]:
    """The validated data, and why the arms were not read, if they were not."""
    reason = _why_blind(plan, folder) if access.arms else "as asked"
    data = validate_study(plan, folder, replace(access, arms=reason is None))
    for_each(plan.analyses, lambda analysis: _check_design(analysis, data.sets[analysis.id], data.blind))
    return data, reason


def check_scripts(plan: Plan, folders: Folders, access: Access) -> Iterator[str]:
    """Warnings. Raises if a cross-check would stop the run because of how it reads the files."""
    scripts = frozen_scripts(folders)
    if sha256(scripts["Python"]) == BEFORE_CORRECTIONS:
        yield (
            "This study was locked with the cross-checks of an earlier release, which cannot be tried on the files "
            "here. They stop the run wherever a later correction changes a number: see the manual's upgrade steps. "
            f"{ADOPT}"
        )
        return
    readings = compare_readings(plan, folders.study, access, scripts)
    executions = [reading.execution for reading in readings]
    if problems := [*stoppages(plan, executions), *(text for reading in readings for text in reading.differences)]:
        raise CheckError(*problems, "A run would stop here, and write no report.")
    for execution in executions:
        if execution.state == "cannot_run":
            yield f"The {execution.language} cross-check will not run, and the report will say so: {execution.detail}"


def lock_warnings(plan: Plan, folder: Path) -> Iterator[str]:
    """What the baseline data, as far as they are there, would raise against a plan that is being locked."""
    if not (folder / plan.tables[plan.participants.table].path).exists():
        yield "The participants' table is not there yet, so the plan was not checked against it."
        return
    try:
        data, _ = inspect_study(plan, folder, BASELINE_ONLY)
    except InputError as error:
        yield from (f"As the data stand, a run would stop: {problem}" for problem in error.problems)
        return
    for id, found in data.sets.items():
        if lacking := (~found.analysed).sum():
            yield f'In analysis "{id}", {lacking:,} participants lack a twin or a covariate, so cannot be analysed.'


def _check_design(analysis: Analysis, data: AnalysisSet, blind: bool) -> None:
    """Whether the widest model can be fitted. Wherever the arms enter, noise stands in for the outcomes."""
    trial, names = replace(data.trial(data.analysed), log_variance=None), Names.of(data, data.analysed)
    widest = PROCOVA if analysis.twin else ANCOVA if analysis.covariates else UNADJUSTED
    model, rng = analysis.model(widest.name), np.random.default_rng(0)
    pooled = replace(trial, arm=0 * trial.arm, treatments=0), replace(names, arms=["any"])
    design, named = pooled if blind else (trial, names)
    check_bootstrap(analysis, data, checked_fit(replace(design, outcome=rng.standard_normal(trial.n)), model, named))
    if not analysis.missing.imputes and data.observed.any():
        checked_fit(pooled[0], model, pooled[1])
    elif data.observed.any() and not blind:
        *auxiliary, outcome = (
            replace(visit, values=0 * visit.values + rng.standard_normal(trial.n))
            for visit in (*data.auxiliary, data.outcome)
        )
        few = analysis.missing.model_copy(update={"imputations": 2, "tipping_point": None})
        brief = analysis.model_copy(update={"missing": few, "weighting": WeightingKeys()})
        fit_imputed(brief, replace(data, outcome=outcome, auxiliary=tuple(auxiliary)))


def flow_lines(plan: Plan, data: StudyData, access: Access) -> Iterator[str]:
    arms = () if data.blind else plan.participants.arms
    for table in data.tables:
        yield f"{table.file}: {table.records:,} records"
        yield from (f"  {decision}" for decision in table.decisions)
    for analysis in plan.analyses:
        found = data.sets[analysis.id]
        rows = [["", "Records", "Participants", *arms]]
        for flow in found.flows:
            rows += _flow_rows(flow, arms)
        yield f'\nAnalysis "{analysis.id}": {plan.population(analysis).label}'
        yield from aligned(rows, "  ")
        if access.outcomes:
            fate = "imputed" if analysis.missing.imputes else "left out"
            missing = (~found.observed).sum()
            yield f"  {found.analysed.sum():,} to be analysed; {missing:,} {fate} for a missing outcome."
        else:
            yield f"  {(~found.analysed).sum():,} lack a twin or a covariate, which stops a run if they are analysed."
        yield from (f"  Warning: {warning}" for warning in found.warnings)
    yield from (f"Warning: {warning}" for warning in data.warnings)


def _flow_rows(flow: Flow, arms: tuple[str, ...]) -> Iterator[list[str]]:
    yield [f"{flow.subject}, from {flow.file}"]
    for step in flow.steps:
        counts = [step.records, step.participants, *(step.by_arm[arm] for arm in arms)]
        yield [f"  {step.label}", *("" if count is None else f"{count:,}" for count in counts)]
    for kind, count in (flow.derived or {}).items():
        yield [f"  Derived among the analysed: {kind}", f"{count:,}", "", *[""] * len(arms)]


def _why_blind(plan: Plan, folder: Path) -> str | None:
    people = plan.participants
    try:
        table = read_table(plan.tables[people.table], folder, [people.id, people.arm])
    except InputError:
        return None  # validation reports it, with all else
    if not table.has(people.arm):
        return f'as {table.name} has no column "{people.arm}"'
    if not any(table.matches(people.arm, arm).any() for arm in people.arms):
        values = listing(list(table.text(people.arm).categories)) or "blanks"
        return f'as "{people.arm}" is taken for a dummy: it holds {values} and no arm of the plan'
    return None
