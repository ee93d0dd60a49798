"""Twins for the participants of a table. Only the model's baseline covariates are read."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinweight.data.tables import Table
from twinweight.errors import InputError, listing
from twinweight.files import csv_text
from twinweight.lookalikes import resemblances
from twinweight.stats.arrays import Array, Index, Mask
from twinweight.twins.cells import level_doubts, read_columns
from twinweight.twins.covariates import Baseline, Feature, is_missing
from twinweight.twins.fingerprints import Overlap, match_fingerprints
from twinweight.twins.model import TwinModel

SHIFT = 0.5
"""A difference in means of this many SDs is a shift of population, if it also exceeds `_BEYOND_CHANCE` errors."""
_BEYOND_CHANCE = 3.5


@dataclass(frozen=True)
class Predictions:
    ids: tuple[str, ...]
    mean: dict[str, Array]
    """By outcome, in the order of `ids`."""
    variance: dict[str, Array]
    warnings: tuple[str, ...]


def predict(model: TwinModel, table: Table, positions: Index, ids: Sequence[str]) -> Predictions:
    """Twins for the records at `positions`, one for each of `ids`."""
    baseline = read_baseline(model, table, positions)
    predictions = predict_baseline(model, baseline, ids)
    return replace(predictions, warnings=(*level_doubts(table, baseline), *predictions.warnings))


def find_overlap(model: TwinModel, table: Table, positions: Index, ids: Sequence[str]) -> Overlap:
    """Which of `ids`, with the records at `positions`, the model was trained on."""
    return match_fingerprints(model.fingerprints, ids, read_baseline(model, table, positions))


def predictions_csv(predictions: Predictions, id_column: str) -> str:
    """A row for each participant and outcome, unrounded."""
    if id_column.casefold() in ("outcome", "mean", "variance"):
        raise InputError(f'The identifier column is named "{id_column}", as is a column of the twins. Rename it.')
    rows = (
        (id_, outcome, float(means[at]), float(predictions.variance[outcome][at]))
        for at, id_ in enumerate(predictions.ids)
        for outcome, means in predictions.mean.items()
    )
    return csv_text((id_column, "outcome", "mean", "variance"), rows)


def read_baseline(model: TwinModel, table: Table, positions: Index) -> Baseline:
    names = [covariate.name for covariate in model.covariates]
    if absent := [name for name in names if not table.has(name)]:
        raise InputError(*(f"{table.absent(name)} The model needs it as a covariate." for name in absent))
    return read_columns(table, positions, {covariate.name: covariate.categorical for covariate in model.covariates})


def predict_baseline(model: TwinModel, baseline: Baseline, ids: Sequence[str]) -> Predictions:
    if any(len(values) != len(ids) for values in baseline.values()):
        raise ValueError("each participant needs one record")
    twins = model.predict(baseline)
    by_remedy = defaultdict(list)
    for covariate in model.covariates:
        for finding in _unfamiliar(covariate, baseline[covariate.name]):
            if finding.rows.any():
                by_remedy[finding.remedy].append(finding)
    warnings = [_warning(findings, ids) for findings in by_remedy.values()]
    for covariate in model.covariates:
        if covariate.levels:
            unseen = sorted(set(baseline[covariate.name]) - {None, *covariate.levels})
            if alike := resemblances(unseen, covariate.levels):
                warnings.append(
                    f'"{covariate.name}" has levels that only look like those of training: {alike}. Write them alike.'
                )
    shifts = [
        line
        for covariate in model.covariates
        if (line := _shift(covariate, baseline[covariate.name], model.card.controls))
    ]
    if shifts:
        warnings.insert(
            0,
            f"The population has shifted from the training controls: {'; '.join(shifts)}. The twins may gain less than "
            "their card says. Randomization, not the twins, keeps the comparison of arms valid.",
        )
    means, variances = ({outcome: pair[at] for outcome, pair in twins.items()} for at in (0, 1))
    return Predictions(tuple(ids), means, variances, tuple(warnings))


class _Finding(NamedTuple):
    """Values of one covariate that the model has not met, and what the twins do about it."""

    covariate: str
    rows: Mask
    kind: str
    detail: str
    remedy: str


def _unfamiliar(covariate: Feature, values: NDArray[Any]) -> Iterator[_Finding]:
    if spread := covariate.spread:
        outside = (values < spread.minimum) | (values > spread.maximum)
        detail = f"is outside the training range, {spread.minimum:g} to {spread.maximum:g},"
        yield _Finding(
            covariate.name, outside, "is outside the training range", detail, "use the nearer end of the range"
        )
    else:
        unseen = np.array([value is not None and value not in (covariate.levels or ()) for value in values], dtype=bool)
        kind = "has a level unseen in training"
        detail = f"{kind} ({listing(sorted(set(values[unseen])), 5)})"
        yield _Finding(covariate.name, unseen, kind, detail, "use the controls' mix of levels")
    used = "draw on the controls who also lacked it" if covariate.missing else "use the controls' average"
    yield _Finding(covariate.name, is_missing(values), "is missing", "is missing", used)


def _warning(findings: list[_Finding], ids: Sequence[str]) -> str:
    """One sentence, however many covariates there are."""
    first, rows = findings[0], np.flatnonzero(np.logical_or.reduce([finding.rows for finding in findings]))
    names = listing([finding.covariate for finding in findings])
    what = f"{names} {first.detail}" if len(findings) == 1 else f"One or more of {names} {first.kind}"
    return (
        f'{what} for {len(rows):,} of {len(ids):,} participants (first: "{ids[rows[0]]}"). Their twins {first.remedy}.'
    )


def _shift(covariate: Feature, values: NDArray[Any], controls: int) -> str | None:
    """In words, how far the mean, or the share of the level that moved most, is from that of the controls."""
    if not len(known := values[~is_missing(values)]):
        return None

    def distance(here: float, there: float, sd_here: float, sd_there: float) -> float:
        error = max(sd_here, sd_there) * np.sqrt(1 / len(known) + 1 / controls)
        if abs(here - there) <= _BEYOND_CHANCE * error or np.isclose(here, there, rtol=1e-9, atol=0):
            return 0.0
        return float(abs(here - there) / (np.sqrt((sd_here**2 + sd_there**2) / 2) or 1e-100))

    if spread := covariate.spread:
        far = distance(known.mean(), spread.mean, known.std(), spread.sd)
        here, there = (f"{float(f'{mean:.4g}'):.12g}" for mean in (known.mean(), spread.mean))
        words = f"averages {here} against {there}"
    else:
        shares = [(level, float(np.mean(known == level)), there) for level, there in (covariate.levels or {}).items()]
        far, words = max(
            (
                distance(here, there, np.sqrt(here * (1 - here)), np.sqrt(there * (1 - there))),
                f'is "{level}" in {here:.0%} against {there:.0%}',
            )
            for level, here, there in shares
        )
    return f'"{covariate.name}" {words}' if far > SHIFT else None
