"""The whole plan."""

from collections.abc import Callable, Iterable
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, Field

from twinweight.errors import InputError
from twinweight.plan import PLAN_FILE
from twinweight.plan.analysis import Analysis, OperatingCharacteristics
from twinweight.plan.base import Flag, Map, Section, Text
from twinweight.plan.tables import TableSource
from twinweight.plan.variables import Covariate, Population

T = TypeVar("T")


def _bare_path(source: Any) -> Any:
    return {"path": source} if isinstance(source, str) else source


class Study(Section):
    id: Text
    title: Text
    synthetic: Flag = False
    """Marks every page of the report as made from synthetic data."""


class Participants(Section):
    table: Text
    id: Text
    """The identifier's column, in every table."""
    arm: Text
    control: Text
    treatments: Annotated[tuple[Text, ...], Field(min_length=1, max_length=20)]
    population: Population = Field(default_factory=Population)
    strata: tuple[Text, ...] = ()
    """Columns that stratified the randomization. To adjust for one, list it as a covariate too."""

    @property
    def arms(self) -> tuple[str, ...]:
        return (self.control, *self.treatments)


class Family(Section):
    """Hypotheses that share one error rate: every treatment arm of each analysis listed."""

    method: Literal["co_primary", "fixed_sequence", "holm", "dunnett"]
    analyses: Annotated[tuple[Text, ...], Field(min_length=1)]


class CrossCheck(Section):
    require_r: Flag = False
    """Fail the run when the R cross-check cannot run."""


class Plan(Section):
    """A statistical analysis plan for twinweight."""

    sap_version: Literal[1]
    study: Study
    tables: Map[Annotated[TableSource, BeforeValidator(_bare_path, json_schema_input_type=str | TableSource)]]
    participants: Participants
    baseline: tuple[Covariate, ...] = ()
    """Further variables for the baseline table."""
    analyses: Annotated[tuple[Analysis, ...], Field(min_length=1, max_length=500)]
    multiplicity: tuple[Family, ...] = ()
    """Families in the order of testing. One is tested only if all hypotheses before it are met."""
    operating_characteristics: OperatingCharacteristics | None = None
    cross_check: CrossCheck = Field(default_factory=CrossCheck)

    def analysis(self, id: str) -> Analysis:
        return next(analysis for analysis in self.analyses if analysis.id == id)

    def population(self, analysis: Analysis) -> Population:
        return analysis.population or self.participants.population

    @property
    def primary(self) -> tuple[Analysis, ...]:
        return tuple(analysis for analysis in self.analyses if analysis.role == "primary")

    @property
    def models(self) -> tuple[str, ...]:
        """The frozen twin models, as the plan writes their paths."""
        return tuple(dict.fromkeys(a.twin.model for a in self.analyses if a.twin and a.twin.model))

    @property
    def files(self) -> tuple[str, ...]:
        """Every input but the plan itself."""
        return tuple(dict.fromkeys([*(source.path for source in self.tables.values()), *self.models]))


def for_each(analyses: Iterable[Analysis], work: Callable[[Analysis], T]) -> dict[str, T]:
    """`work` for every analysis, by id. The problems of all of them are raised together."""
    done, problems = {}, []
    for analysis in analyses:
        try:
            done[analysis.id] = work(analysis)
        except InputError as error:
            problems += [f'{PLAN_FILE}, analysis "{analysis.id}": {problem}' for problem in error.problems]
    if problems:
        raise InputError(*problems)
    return done
