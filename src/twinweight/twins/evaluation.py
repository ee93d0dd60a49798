"""A card for anyone's twins, from controls that their generator never saw."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from twinweight.errors import InputError, listing
from twinweight.lookalikes import hint
from twinweight.stats.arrays import Array, Index, centred
from twinweight.stats.twin_quality import FEWEST_CONTROLS
from twinweight.twins.card import Card, Importance
from twinweight.twins.cells import People, level_doubts, read_columns, texts
from twinweight.twins.controls import Controls
from twinweight.twins.covariates import is_missing
from twinweight.twins.read import Rows
from twinweight.twins.score import DRAWS, score

_SMALLEST_VARIANCE = 1e-100


@dataclass(frozen=True)
class TwinColumns:
    """As in a plan: `mean` with `variance` or `sd`, or `draws` alone, with one Monte Carlo draw a row."""

    mean: str | None = None
    variance: str | None = None
    sd: str | None = None
    draws: str | None = None

    @property
    def names(self) -> list[str]:
        return [name for name in (self.mean, self.variance, self.sd, self.draws) if name]


def evaluate(controls: Controls, twins: Mapping[str, tuple[Array, Array]], seed: int = 1) -> Card:
    """`twins` has each outcome's means and variances, in the order of the controls."""
    if problems := controls.unusable_outcomes(FEWEST_CONTROLS):
        raise InputError(*problems)
    cards = []
    for name, outcome in controls.outcomes.items():
        known = np.flatnonzero(~np.isnan(outcome))
        mean, variance = (values[known] for values in twins[name])
        importance = _associations(controls.take(known), mean, np.log(variance))
        missing = len(outcome) - len(known)
        cards.append(score(name, outcome[known], mean, variance, seed=seed, missing=missing, importance=importance))
    return controls.card("held_out", cards, seed, DRAWS)


def read_twins(
    rows: Rows, columns: TwinColumns, controls: Controls, apart: bool = True
) -> tuple[dict[str, tuple[Array, Array]], Controls]:
    """The twins of the controls; and the controls, with the decisions and warnings of reading the twins added.

    In a file of their own (`apart`), a column named `outcome`, as `twins predict` writes it, tells which rows
    belong to which outcome, unless a filter on it picks the rows.
    """
    labelled = apart and not any(column.casefold() == "outcome" for column, _ in rows.where)
    people = rows.read(columns.names, optional=["outcome"] if labelled else [], used=controls.ids)
    table = people.table
    labels = texts(table, "outcome", people.positions) if labelled and table.has("outcome") else None
    if labels is None and len(controls.outcomes) > 1:
        raise InputError(
            f"{table.name}: nothing says which outcome a twin is for. Evaluate one outcome at a time, or give "
            '--twins a file with a column "outcome".'
        )
    warnings = list(people.warnings)
    if labels is not None:
        warnings += level_doubts(table, {"outcome": labels})
    if alike := hint(sorted(set(people.ids) - set(controls.ids)), controls.ids):
        warnings.append(f"{table.name}: twins whose identifier is no control's are not used.{alike}")
    twins = {}
    for name, outcome in controls.outcomes.items():
        if labels is not None and name not in labels:
            present = listing(sorted(set(labels) - {None}))
            raise InputError(
                f'{table.name}: column "outcome" has no row for "{name}". It has {present}. '
                f"Pick one with --twins-where outcome=NAME.{hint(set(labels) - {None}, [name])}"
            )
        wanted = {id_: at for at, id_ in enumerate(controls.ids) if not np.isnan(outcome[at])}
        owner = np.array([wanted.get(id_, -1) for id_ in people.ids], dtype=np.intp)[people.of_record]
        used = (owner >= 0) & (labels is None or labels == name)
        twins[name] = _moments(people, columns, people.positions[used], owner[used], controls, name)
    return twins, replace(
        controls,
        decisions=tuple(dict.fromkeys([*controls.decisions, *table.decisions])),
        warnings=tuple(dict.fromkeys([*controls.warnings, *warnings])),
    )


def _moments(
    people: People, columns: TwinColumns, positions: Index, owner: Index, controls: Controls, outcome: str
) -> tuple[Array, Array]:
    n, needed = len(controls.ids), ~np.isnan(controls.outcomes[outcome])
    cells = read_columns(people.table, positions, dict.fromkeys(columns.names, False))
    rows = np.bincount(owner, minlength=n)

    def refuse(marked: Array | np.ndarray, what: str, mend: str) -> None:
        if len(found := np.flatnonzero(needed & marked)):
            raise InputError(
                f'{people.table.name}: for the outcome "{outcome}", {len(found):,} of {needed.sum():,} controls have '
                f'{what} (first: "{controls.ids[found[0]]}"). {mend}'
            )

    def average(values: Array) -> Array:
        return np.asarray(np.bincount(owner, values, n) / np.maximum(rows, 1))

    lacking = [controls.ids[at] for at in np.flatnonzero(needed & (rows == 0))]
    refuse(rows == 0, "no twin", f"Add their twins, or leave them out with --where.{hint(lacking, people.ids)}")
    if columns.draws:
        refuse(rows < 2, "a single draw", "A variance needs two or more.")
        mean = average(cells[columns.draws])
        spread = average((cells[columns.draws] - mean[owner]) ** 2) * rows / np.maximum(rows - 1, 1)
    else:
        refuse(rows > 1, "more than one twin", "Pick one row each with --twins-where.")
        mean, spread = average(cells[columns.mean or ""]), average(cells[columns.variance or columns.sd or ""])
    refuse(np.isnan(mean + spread), "a twin with a missing value", "Fill it in, or leave them out with --where.")
    variance = spread**2 if columns.sd else spread
    refuse(
        (spread <= 0) | (variance < _SMALLEST_VARIANCE), "a twin whose variance or SD is not positive", "Correct it."
    )
    return mean, variance


def _associations(controls: Controls, mean: Array, log_variance: Array) -> list[Importance]:
    """Without the generator, nothing can be shuffled: report how closely the twins follow each covariate."""

    def explained(group: Index, values: Array) -> float:
        """Adjusted for the number of groups, so that an unrelated covariate gets about zero."""
        deviations, sizes = centred(values), np.bincount(group)
        within = deviations - (np.bincount(group, deviations) / sizes)[group]
        df = len(values) - len(sizes)
        return float(1 - (within @ within / df) / deviations.var(ddof=1)) if np.ptp(values) and df else 0.0

    rows = []
    for name, values in controls.baseline.items():
        missing = is_missing(values)
        if missing.all():
            continue
        if values.dtype == object:
            codes = np.unique(np.where(missing, "", values), return_inverse=True)[1]
        else:
            cuts = np.unique(np.quantile(values[~missing], np.linspace(0, 1, min(10, len(values) // 5) + 1)))
            codes = np.where(missing, -1, np.searchsorted(cuts, values, side="right"))
        group = np.unique(codes, return_inverse=True)[1]
        rows.append(
            Importance(name, explained(group, mean), explained(group, log_variance) if np.ptp(log_variance) else None)
        )
    return rows
