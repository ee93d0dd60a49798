"""Controls with their outcomes and baseline values, ready for training or for judging twins."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from twinweight.stats.arrays import Array, Index
from twinweight.twins.card import WARNING, Card, OutcomeCard
from twinweight.twins.covariates import Baseline


@dataclass(frozen=True)
class Controls:
    ids: tuple[str, ...]
    baseline: Baseline
    outcomes: Mapping[str, Array]
    """NaN where missing."""
    table: str = "controls"
    """The file's name, for messages and for the card."""
    table_sha256: str = ""
    filters: tuple[str, ...] = ()
    decisions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    """The guesses about the file that could change a result."""

    def take(self, rows: Index) -> Self:
        return replace(
            self,
            ids=tuple(self.ids[row] for row in rows),
            baseline={name: values[rows] for name, values in self.baseline.items()},
            outcomes={name: values[rows] for name, values in self.outcomes.items()},
        )

    def unusable_outcomes(self, fewest: int) -> list[str]:
        problems = []
        for name, values in self.outcomes.items():
            known = values[~np.isnan(values)]
            if len(known) < fewest:
                problems.append(
                    f'{self.table}: too few controls have the outcome "{name}": {len(known)}, and at least {fewest} '
                    "are needed. Add controls, or leave this outcome out."
                )
            elif np.ptp(known) <= max(1e-12 * np.abs(known).max(), 1e-50):
                problems.append(
                    f'{self.table}: the outcome "{name}" is constant ({known[0]:g}), so there is nothing to predict. '
                    "Check the column and the filters."
                )
        return problems

    def two_valued(self) -> list[str]:
        return [
            f'The outcome "{name}" takes only two values. Weighted PROCOVA is for continuous outcomes, so do not plan '
            "on any gain from weighting."
            for name, values in self.outcomes.items()
            if len(np.unique(values[~np.isnan(values)])) == 2
        ]

    def card(
        self,
        origin: Literal["nested_cross_validation", "held_out"],
        outcomes: Sequence[OutcomeCard],
        seed: int,
        draws: int,
        warnings: Sequence[str] = (),
    ) -> Card:
        return Card(
            origin=origin,
            table=self.table,
            table_sha256=self.table_sha256,
            filters=self.filters,
            controls=len(self.ids),
            covariates=tuple(self.baseline),
            categorical=tuple(name for name, values in self.baseline.items() if values.dtype == object),
            seed=seed,
            draws=draws,
            notes=(*self.decisions, *(f"{WARNING}{text}" for text in self.warnings), *warnings),
            outcomes=tuple(outcomes),
        )
