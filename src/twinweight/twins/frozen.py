"""The frozen twin models that a plan names."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from twinweight.data.sets import StudyData
from twinweight.data.tables import Table
from twinweight.errors import InputError, listing
from twinweight.plan.sap import Plan
from twinweight.plan.timing import ONLY_BASELINE, why_doubtful, why_too_late
from twinweight.plan.variables import Twin, Variable
from twinweight.stats.arrays import Array, Index

if TYPE_CHECKING:
    from twinweight.twins.card import Card
    from twinweight.twins.model import TwinModel


class FrozenModels:
    """Opens every model at once, and refuses one that lacks an outcome that the plan asks of it."""

    def __init__(self, plan: Plan, folder: Path) -> None:
        self.plan = plan
        self.models = {path: _load(folder, path) for path in plan.models}
        if problems := [
            f'{twin.model}: the model has no outcome "{twin.outcome}". It predicts {listing(self._of(twin).outcomes)}.'
            for twin in self._twins()
            if twin.outcome not in self._of(twin).outcomes
        ]:
            raise InputError(*problems)
        self.warnings = [
            f'{twin.model}: the model reads "{read.column}", which is {doubt}. If that follows randomization, the '
            "estimates are biased."
            for twin, read, _ in self._read()
            if (doubt := why_doubtful(plan, read))
        ]
        if problems := [
            f'{twin.model}: the model reads "{read.column}", which is {late}. {ONLY_BASELINE} Train it without that '
            "column, or pick the baseline rows with twin.where."
            for twin, read, levels in self._read()
            if (late := why_too_late(plan, read) or _arm_by_its_levels(plan, levels))
        ]:
            raise InputError(*problems)

    def columns(self, twin: Twin) -> Sequence[str]:
        return [covariate.name for covariate in self._of(twin).covariates]

    def predict(self, twin: Twin, table: Table, records: Index, ids: Sequence[str]) -> tuple[Array, Array, list[str]]:
        from twinweight.twins.prediction import find_overlap, predict

        order = np.argsort(np.array(ids), kind="stable")
        sorted_ids, back = [ids[at] for at in order], np.argsort(order)
        overlap = find_overlap(self._of(twin), table, records[order], sorted_ids)
        if seen := overlap.participants:
            raise InputError(
                f"{twin.model}: the model was trained on {len(seen):,} of this trial's participants "
                f"({listing(seen, most=3)}): identifiers and baseline values match. Their twins would know their "
                "outcomes. Train it on other participants."
            )
        predicted = predict(self._of(twin), table, records[order], sorted_ids)
        warnings = list(predicted.warnings)
        if overlap.coincidences:
            warnings.append(
                f"{listing(overlap.coincidences, most=3)} match training controls in identifier and baseline values, "
                "though no more often than chance explains. Check that they are other people."
            )
        outcome = str(twin.outcome)
        return (
            predicted.mean[outcome][back],
            predicted.variance[outcome][back],
            [f"{twin.model}: {w}" for w in warnings],
        )

    def cards(self) -> dict[str, "Card"]:
        """By the model's path, for the outcomes that the plan uses."""
        return {
            path: model.card.only([str(twin.outcome) for twin in self._twins() if twin.model == path])
            for path, model in self.models.items()
        }

    def _read(self) -> Iterator[tuple[Twin, Variable, Sequence[str]]]:
        """Each variable that a model reads, with its levels."""
        for twin in dict.fromkeys(self._twins()):
            for read in self._of(twin).covariates:
                yield (
                    twin,
                    Variable.model_construct(table=twin.table, where=twin.where, column=read.name),
                    list(read.levels or ()),
                )

    def _of(self, twin: Twin) -> "TwinModel":
        return self.models[str(twin.model)]

    def _twins(self) -> list[Twin]:
        return [analysis.twin for analysis in self.plan.analyses if analysis.twin and analysis.twin.model]


def _arm_by_its_levels(plan: Plan, levels: Sequence[str]) -> str | None:
    """Codes such as 0 and 1, A and B, or yes and no could be any variable's."""
    shared = [arm for arm in plan.participants.arms if arm in levels]
    telling = len(shared) > 1 and any(sum(map(str.isalpha, arm)) > len("false") for arm in shared)
    return f"the arm under another name, with the levels {listing(shared)}" if telling else None


def prediction_files(plan: Plan, data: StudyData) -> dict[str, tuple[str, str]]:
    """For each analysis that names a model, a file name and the CSV of its twins."""
    files = {}
    for number, analysis in enumerate(plan.analyses, start=1):
        if analysis.twin and analysis.twin.outcome:
            from twinweight.twins.prediction import Predictions, predictions_csv

            found, outcome = data.sets[analysis.id], analysis.twin.outcome
            assert found.twin_mean is not None and found.twin_variance is not None
            rows = ~np.isnan(found.twin_mean)
            means, variances = {outcome: found.twin_mean[rows]}, {outcome: found.twin_variance[rows]}
            twins = Predictions(tuple(found.ids[rows].tolist()), means, variances, ())
            files[analysis.id] = f"predictions-{number}.csv", predictions_csv(twins, plan.participants.id)
    return files


def _load(folder: Path, path: str) -> "TwinModel":
    from twinweight.twins.model import load_model

    return load_model(folder / path, path)
