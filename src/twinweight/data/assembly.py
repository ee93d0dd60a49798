"""The validate stage: a plan and its files in; every analysis set out, or every problem."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from twinweight.data.checks import Problems
from twinweight.data.roster import Cohort, Roster
from twinweight.data.selection import DERIVATION, Selection, Selector
from twinweight.data.sets import AnalysisSet, Measurement, StudyData
from twinweight.data.sources import Sources
from twinweight.data.twins import TwinModels, Twins, delivered_twins, predicted_twins, scale_warnings
from twinweight.plan.analysis import Analysis
from twinweight.plan.sap import Plan
from twinweight.plan.variables import Population, Variable
from twinweight.stats.arrays import Mask

_MANY_SUBGROUP_LEVELS = 20


@dataclass(frozen=True)
class Access:
    """What may be read. Without outcomes, those who have a twin and all covariates count as analysed."""

    arms: bool = True
    outcomes: bool = True

    def variables(self, analysis: Analysis) -> list[Variable]:
        return [
            variable for _, variable in (analysis.variables() if self.outcomes else analysis.variables("covariates"))
        ]


def assemble(plan: Plan, folder: Path, models: TwinModels, access: Access, analyses: Sequence[Analysis]) -> StudyData:
    problems, people = Problems(), plan.participants
    sources = Sources(plan, folder, _wanted_columns(plan, models, access, analyses))
    populations = list(dict.fromkeys(map(plan.population, analyses)))
    filtered = [column for population in populations for column in population.where if column != people.arm]
    cohorts: dict[Population, Cohort] = {}
    warnings: list[str] = []
    with problems.gathering():
        table = sources.open(None, *people.strata, *filtered, *[people.arm] * access.arms)
        roster = Roster(table, people, not access.arms, problems)
        for population in populations:
            with problems.gathering():
                cohorts[population] = roster.cohort(population, f'the population "{population.label}"')
        warnings += roster.doubts(cohorts.values())
    sets: dict[str, AnalysisSet] = {}
    baseline: list[Measurement] = []
    for analysis in analyses:
        if (cohort := cohorts.get(plan.population(analysis))) is None:
            _check_columns_alone(sources, analysis, access, problems)
            continue
        reader = _SetReader(Selector(sources, roster, cohort, f'analysis "{analysis.id}"'), analysis, models, access)
        if (analysis_set := reader.read()) is not None:
            sets[analysis.id] = analysis_set
        if analysis is plan.primary[0] and access.outcomes:
            baseline = reader.columns(plan.baseline, "baseline", None)
            warnings += [w for w in reader.selector.warnings if analysis_set and w not in analysis_set.warnings]
    for table in sources.tables():
        problems.found += table.suspect_encoding(problems.found)
        warnings += table.warnings
    problems.raise_any()
    warnings += [warning for cohort in cohorts.values() for warning in cohort.warnings]
    warned = tuple(dict.fromkeys(warnings))
    return StudyData(sets, tuple(baseline), sources.readings(), warned, sources.names(), blind=not access.arms)


def _wanted_columns(
    plan: Plan, models: TwinModels, access: Access, analyses: Sequence[Analysis]
) -> dict[str, set[str]]:
    people = plan.participants
    wanted: dict[str, set[str]] = defaultdict(lambda: {DERIVATION})
    wanted[people.table] |= {*people.strata, *[people.arm] * access.arms}
    for analysis in analyses:
        wanted[people.table] |= set(plan.population(analysis).where) - {people.arm}
        for variable in [*access.variables(analysis), *plan.baseline * access.outcomes]:
            wanted[variable.table or people.table] |= {variable.column, *variable.where}
        if twin := analysis.twin:
            wanted[twin.table or people.table] |= {*twin.where, *(models.columns(twin) if twin.model else twin.columns)}
    return wanted


def _check_columns_alone(sources: Sources, analysis: Analysis, access: Access, problems: Problems) -> None:
    """Without a population no value can be judged, but files and columns still can."""
    for variable in access.variables(analysis):
        with problems.gathering():
            sources.open(variable.table, variable.column, *variable.where)
    if twin := analysis.twin:
        with problems.gathering():
            sources.open(twin.table, *twin.columns, *twin.where)


class _SetReader:
    """Reads one analysis's variables. A variable that fails is reported, and the others are still read."""

    def __init__(self, selector: Selector, analysis: Analysis, models: TwinModels, access: Access) -> None:
        self.selector, self.analysis, self.models, self.access = selector, analysis, models, access
        self.problems = selector.problems
        self.selections: list[Selection] = []

    def columns(
        self, variables: Sequence[Variable], key: str, needed: Mask | None, title: str = ""
    ) -> list[Measurement]:
        columns = []
        for number, variable in enumerate(variables, start=1):
            with self.problems.gathering():
                place = key if key == "outcome" else f"{key}[{number}]"
                selection = self.selector.select(variable, (variable.column,), place, f"{title} {variable.column}")
                columns.append(self.selector.column(selection, variable, variable.has_levels, needed))
                if variable.where or key == "outcome":
                    self.selections.append(selection)
        return columns

    def read(self) -> AnalysisSet | None:
        analysis, selector, cohort = self.analysis, self.selector, self.selector.cohort
        earlier_problems, size = len(self.problems.found), len(cohort.members)
        outcome = Measurement(analysis.outcome.column, analysis.outcome.column, np.full(size, np.nan))
        auxiliary, subgroups = [], []
        needed = np.zeros(size, dtype=bool)
        if self.access.outcomes:
            outcome, *_ = *self.columns([analysis.outcome], "outcome", None, "Outcome"), outcome
            auxiliary = self.columns(analysis.missing.auxiliary, "missing.auxiliary", None, "Auxiliary")
            subgroups = self.columns(analysis.subgroups, "subgroups", None, "Subgroup")
            selector.warnings += [
                f'The subgroup "{column.name}" has {len(column.levels):,} levels, each analysed apart. '
                "If it is continuous, give it cuts."
                for column in subgroups
                if column.levels and len(column.levels) > _MANY_SUBGROUP_LEVELS
            ]
            needed = ~np.isnan(outcome.values) | analysis.missing.imputes
        covariates = self.columns(analysis.covariates, "covariates", needed, "Covariate")
        twins = self._twins(needed, outcome)
        if len(self.problems.found) > earlier_problems:
            return None
        baseline = [column.values for column in covariates] + ([twins.mean, twins.variance] if twins else [])
        analysed = needed if self.access.outcomes else ~np.isnan(sum(baseline, np.zeros(size)))
        flows = [selection.flow_for(analysed) for selection in self.selections]
        if self.access.outcomes:
            observed = selector.roster.step("Has a value", None, cohort.members[~np.isnan(outcome.values)])
            flows[0] = replace(flows[0], steps=(*flows[0].steps, observed))
            self._check_arms_filled(observed.participants, observed.by_arm)
        return AnalysisSet(
            ids=selector.roster.ids[cohort.members].to_numpy(dtype=str),
            arms=selector.roster.plan.arms,
            arm=selector.roster.arm[cohort.members],
            stratum=cohort.stratum,
            outcome=outcome,
            analysed=analysed,
            covariates=tuple(covariates),
            twin_mean=twins.mean if twins else None,
            twin_variance=twins.variance if twins else None,
            auxiliary=tuple(auxiliary),
            subgroups=tuple(subgroups),
            flows=(cohort.flow, *flows),
            warnings=tuple(w for w in dict.fromkeys(selector.warnings) if w not in cohort.warnings),
        )

    def _twins(self, needed: Mask, outcome: Measurement) -> Twins | None:
        if twin := self.analysis.twin:
            with self.problems.gathering():
                twins = (
                    predicted_twins(self.selector, twin, needed, self.models)
                    if twin.model
                    else delivered_twins(self.selector, twin, needed)
                )
                self.selections.append(twins.selection)
                with np.errstate(over="ignore", invalid="ignore"):  # numbers that large have been reported
                    self.selector.warnings += scale_warnings(twin, twins, outcome.values)
                return twins
        return None

    def _check_arms_filled(self, total: int, by_arm: dict[str, int]) -> None:
        empty = [f'the arm "{arm}"' for arm, count in by_arm.items() if not count] if total else ["the population"]
        for group in empty:
            self.problems.add(
                f"{self.selections[0].table.name}: in {self.selector.asker}, nobody in {group} has a value of "
                f'"{self.analysis.outcome.column}". Check the arms, the population and outcome.where.'
            )
