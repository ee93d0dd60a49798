"""Twins in each form that the plan allows, as a mean and a variance for each participant."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from twinweight.data.checks import POSITIVE, failing
from twinweight.data.selection import Selection, Selector
from twinweight.data.tables import Table
from twinweight.errors import InputError, counted, listing
from twinweight.plan.timing import ONLY_BASELINE
from twinweight.plan.variables import Twin
from twinweight.stats.arrays import Array, Index, Mask

_BEYOND_CHANCE = 10
"""With so many on each side, no baseline variable separates control from treatment by luck."""
STEADY_DRAWS = 100
_OCCASION = re.compile("visit|week|month|day|time|param|endpoint|outcome", re.IGNORECASE)
_ENOUGH_TO_JUDGE, _FAR_LEVEL, _FAR_RATIO = 20, 1.25, 3.0


class TwinModels(Protocol):
    """The frozen models that a plan names."""

    def columns(self, twin: Twin) -> Sequence[str]: ...

    def predict(self, twin: Twin, table: Table, records: Index, ids: Sequence[str]) -> tuple[Array, Array, list[str]]:
        """The mean and variance for each record, and warnings."""


@dataclass(frozen=True)
class Twins:
    mean: Array
    variance: Array
    selection: Selection


def predicted_twins(selector: Selector, twin: Twin, needed: Mask, models: TwinModels) -> Twins:
    selection = selector.select(twin, tuple(models.columns(twin)), "twin", "Twin")
    selector.require(selection, selector.roster.plan.id, np.zeros(len(selection.records)), needed)
    people = selector.cohort.members[selection.member]
    ids, treated = list(selector.roster.ids[people]), selector.roster.arm[people] > 0
    for column in models.columns(twin) if min(treated.sum(), (~treated).sum()) >= _BEYOND_CHANCE else ():
        codes = selection.table.text(column).codes[selection.records]
        of_control, of_treated = set(codes[~treated].tolist()), set(codes[treated].tolist())
        if len(of_control | of_treated) <= len(selector.roster.plan.arms) and of_control.isdisjoint(of_treated):
            raise InputError(
                f'{twin.model}: the model reads "{column}", whose values tell control from treatment. '
                f"{ONLY_BASELINE} Train it without that column."
            )
    mean, variance, warnings = models.predict(twin, selection.table, selection.records, ids)
    selector.warnings += warnings
    return Twins(selection.spread(mean), selection.spread(variance), selection)


def delivered_twins(selector: Selector, twin: Twin, needed: Mask) -> Twins:
    columns = twin.columns
    selection = selector.select(twin, columns, "twin", "Twin", many=twin.draws is not None)
    values = []
    for column in columns:
        numbers, reported = selector.numbers(selection, column)
        selector.require(selection, column, np.where(reported, 0.0, numbers), needed)
        values.append(numbers)
    if twin.draws:
        selector.warnings += _pooling_warnings(selector, twin, selection)
        return _from_draws(selector, selection, values[0], twin.draws, needed)
    mean, spread = values
    variance = spread * np.abs(spread) if twin.sd else spread
    selector.problems.cells(
        selection.table,
        columns[1],
        selection.records[failing(POSITIVE, variance)],
        lambda _: f"a twin's {'SD' if twin.sd else 'variance'} must be above zero. Mend it, or name the right column.",
    )
    return Twins(selection.spread(mean), selection.spread(variance), selection)


def _pooling_warnings(selector: Selector, twin: Twin, selection: Selection) -> list[str]:
    """Any number of rows is legal for draws, so a forgotten filter shows only in the columns that it would name."""
    used = {name.casefold() for name in (*twin.columns, selector.roster.plan.id)}
    used |= {name.casefold() for name, values in twin.where.items() if len(values) == 1}
    names = [name for name in selection.table.header if _OCCASION.search(name) and name.casefold() not in used]
    if not names:
        return []
    table, mixed = selector.sources.again(twin.table, names), []
    for name in names:
        codes = table.text(name).codes[selection.records]
        one_of_theirs = np.zeros(selection.size, dtype=codes.dtype)
        one_of_theirs[selection.member] = codes
        mixed += [name] * bool((codes != one_of_theirs[selection.member]).any())
    if not mixed:
        return []
    return [
        f"{table.name}: a participant's draws differ in {listing(mixed)}, and are pooled into one twin. "
        "If they are of several visits or endpoints, add that column to twin.where."
    ]


def _from_draws(selector: Selector, selection: Selection, draws: Array, column: str, needed: Mask) -> Twins:
    """Each participant's sample mean and variance (the paper's section 3.1), summed in an order of their own."""
    order = np.lexsort((draws, selection.member))
    member, draws = selection.member[order], draws[order]
    del order
    count = np.bincount(member, minlength=selection.size)
    mean = np.bincount(member, draws, selection.size) / np.where(count > 0, count, np.nan)
    variance = np.bincount(member, (draws - mean[member]) ** 2, selection.size) / np.where(count > 1, count - 1, np.nan)
    present, last = np.flatnonzero(count), count.cumsum() - 1
    extent = draws[last[present]] - draws[last[present] - count[present] + 1]
    subject = f'{selection.table.name}, column "{column}"'
    selector.problems.each(
        subject,
        present[failing(POSITIVE, np.where(needed[present], extent, np.nan))],
        lambda at: f"{subject}: {selector.who(at)} has {counted(count[at], 'draw')}, with no spread. Supply more.",
    )
    fewest = int(count[needed & (count > 1)].min(initial=STEADY_DRAWS))
    if fewest < STEADY_DRAWS:
        selector.warnings.append(
            f"{subject}: some twins have only {fewest} draws, which leaves their variance uncertain by about "
            f"{np.sqrt(2 / (fewest - 1)):.0%} and weakens the weights. Ask for {STEADY_DRAWS} or more."
        )
    return Twins(mean, variance, selection)


def scale_warnings(twin: Twin, twins: Twins, outcome: Array) -> list[str]:
    """Whether the twins look like predictions of this outcome. The arms are pooled, so this unblinds nothing."""
    rows = ~np.isnan(outcome + twins.mean + twins.variance) & (twins.variance > 0)
    y, mean, variance = outcome[rows], twins.mean[rows], twins.variance[rows]
    if len(y) < _ENOUGH_TO_JUDGE or not y.std() > 0:
        return []
    warnings = []
    if abs(y.mean() - mean.mean()) > _FAR_LEVEL * y.std() or mean.std() > _FAR_RATIO * y.std():
        warnings.append(
            f"The twins' scale looks wrong: their means average {mean.mean():.3g} (SD {mean.std():.3g}) and the "
            f"outcomes {y.mean():.3g} (SD {y.std():.3g}). Is one a level and the other a change, or in other units?"
        )
    seen, stated = float((y - mean).var()), float(variance.mean())
    if not stated / _FAR_RATIO <= seen <= stated * _FAR_RATIO:
        other, question = float(np.sqrt(variance).mean()), " Does the sd column hold variances?"
        if twin.variance:
            other, question = float((variance**2).mean()), " Does the variance column hold SDs? Then name it as sd."
        fits_better = twin.mean is not None and other / _FAR_RATIO <= seen <= other * _FAR_RATIO
        warnings.append(
            f"The twins' scale looks wrong: their variances average {stated:.3g}, but the outcomes vary about "
            f"their means by {seen:.3g}.{question if fits_better else ''}"
        )
    return warnings
