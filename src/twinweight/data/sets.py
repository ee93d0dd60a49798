"""What validation hands on: each analysis's participants as arrays, and how they were arrived at."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from twinweight.stats.arrays import Array, Index, Mask
from twinweight.stats.trial import Trial


@dataclass(frozen=True)
class Measurement:
    """A value for each participant, NaN where missing. With `levels`, the values are positions in it."""

    name: str
    label: str
    values: Array
    levels: tuple[str, ...] | None = None

    def take(self, rows: Index | Mask) -> "Measurement":
        return replace(self, values=self.values[rows])

    def design_columns(self) -> dict[str, Array]:
        """The column itself, or an indicator for each level that occurs but the first.

        A lone level keeps its indicator, so that the fit names it as constant instead of passing over it.
        """
        if self.levels is None:
            return {f'"{self.name}"': self.values}
        present = np.unique(self.values).astype(int).tolist()
        return {
            f'"{self.name}" = "{self.levels[level]}"': (self.values == level) * 1.0 for level in present[1:] or present
        }


@dataclass(frozen=True)
class FlowStep:
    """What is left after one filter."""

    label: str
    records: int | None
    """Rows of the table, whoever they belong to. None for a step that counts participants alone."""
    participants: int
    by_arm: dict[str, int]
    """By the plan's arms; `participants` also counts those with another arm. Empty before unblinding."""


@dataclass(frozen=True)
class Flow:
    """The filters that lead from a file to a population or a variable."""

    subject: str
    """Such as `Population`, `Outcome CHG`, `Covariate BASE` or `Twin`."""
    file: str
    steps: tuple[FlowStep, ...]
    derived: dict[str, int] | None = None
    """The analysed records with a DTYPE, by its value. None if the table has no such column."""


@dataclass(frozen=True)
class AnalysisSet:
    """An analysis's population, in the order of its identifiers, whether or not each has an outcome."""

    ids: NDArray[np.str_]
    arms: tuple[str, ...]
    arm: Index
    """Positions in `arms`, so 0 is control. All zero before unblinding."""
    stratum: Index
    outcome: Measurement
    analysed: Mask
    """Those with an outcome; everyone, under imputation."""
    covariates: tuple[Measurement, ...] = ()
    twin_mean: Array | None = None
    twin_variance: Array | None = None
    auxiliary: tuple[Measurement, ...] = ()
    subgroups: tuple[Measurement, ...] = ()
    flows: tuple[Flow, ...] = ()
    """The population's first, then the outcome's, then those of other filtered variables."""
    warnings: tuple[str, ...] = ()

    @property
    def observed(self) -> Mask:
        return ~np.isnan(self.outcome.values)

    def covariate_columns(self, rows: Mask) -> list[tuple[str, Array]]:
        return [pair for covariate in self.covariates for pair in covariate.take(rows).design_columns().items()]

    def trial(self, rows: Mask) -> Trial:
        """The participants at `rows` as arrays for the statistics."""
        columns = [values for _, values in self.covariate_columns(rows)]
        return Trial(
            outcome=self.outcome.values[rows],
            arm=self.arm[rows],
            treatments=len(self.arms) - 1,
            covariates=np.array(columns).reshape(len(columns), int(rows.sum())) if self.covariates else None,
            score=None if self.twin_mean is None else self.twin_mean[rows],
            log_variance=None if self.twin_variance is None else np.log(self.twin_variance[rows]),
        )


@dataclass(frozen=True)
class TableReading:
    """How one file was read."""

    name: str
    file: str
    records: int
    layout: dict[str, str | int]
    decisions: tuple[str, ...]


@dataclass(frozen=True)
class StudyData:
    sets: dict[str, AnalysisSet]
    """By the analysis's id."""
    baseline: tuple[Measurement, ...]
    """The plan's baseline variables, for the population of the first primary analysis."""
    tables: tuple[TableReading, ...]
    warnings: tuple[str, ...]
    names: dict[tuple[str, str], str]
    """By table and column: the file's label, or else the column's name."""
    blind: bool = False
