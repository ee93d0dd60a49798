"""A file of controls, wide or long, to `Controls`."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from twinweight.data.tables import Table, read_table
from twinweight.data.tables.read import no_such_file
from twinweight.data.totals import totals_rows
from twinweight.errors import InputError, listing
from twinweight.files import sha256
from twinweight.plan.tables import TableSource
from twinweight.stats.arrays import Array
from twinweight.twins.cells import (
    People,
    Where,
    in_words,
    level_doubts,
    participants,
    read_columns,
    require,
    select,
    texts,
)
from twinweight.twins.controls import Controls

MOST_OUTCOMES = 200


@dataclass(frozen=True)
class Rows:
    """Some rows of a file, whose path is relative to the working directory."""

    source: TableSource
    id_column: str
    where: Where = ()

    def read(self, columns: Sequence[str], optional: Sequence[str] = (), used: Collection[str] | None = None) -> People:
        """If only the identifiers in `used` are looked up here, a row of totals under another does no harm."""
        needed = [self.id_column, *(column for column, _ in self.where), *columns]
        if not Path(self.source.path).exists():
            raise InputError(no_such_file(self.source.path, Path(), "Check the path."))
        table = read_table(self.source, Path(), {*needed, *optional})
        warnings = table.warnings
        try:
            require(table, needed)
            positions = select(table, self.where, warnings)
        except InputError as error:
            raise InputError(*error.problems, *table.suspect_encoding(error.problems)) from None
        totals = totals_rows(table, self.id_column, positions)
        harmful = (row for row in totals if used is None or table.text(self.id_column)[row.record] in used)
        if problems := [row.message for row in harmful if row.sure]:
            raise InputError(*problems)
        people = participants(table, self.id_column, positions)
        warnings += [*(row.message for row in totals), *table.doubts(self.id_column, people.ids, "participants")]
        return replace(people, warnings=tuple(warnings))


def read_controls(
    rows: Rows,
    outcomes: Sequence[str],
    covariates: Sequence[str],
    categorical: Sequence[str] = (),
    by: Sequence[str] = (),
) -> Controls:
    """The controls in the order of their identifiers, so that the order of the file's rows does not matter.

    In a long table, each combination of the values of the columns `by` makes an outcome, such as `CHG[VISIT=7]`.
    """
    named = [rows.id_column, *outcomes, *covariates]
    keys = named if rows.source.header_case == "exact" else [name.casefold() for name in named]
    if repeated := [name for at, name in enumerate(named) if keys[at] in keys[:at]]:
        raise InputError(f"The identifier, outcomes and covariates name {listing(repeated)} twice. Name a column once.")
    if stray := [name for name in categorical if name not in covariates]:
        raise InputError(f"--categorical names {listing(stray)}, and --covariates does not. Name it in both.")
    people = rows.read([*outcomes, *covariates, *by])
    table = people.table
    kinds = {**dict.fromkeys(outcomes, False), **{name: name in categorical or None for name in covariates}}
    columns = read_columns(table, people.positions, kinds)
    baseline = people.agreed(
        {name: columns[name] for name in covariates}, "A covariate has one baseline value. Pick rows with --where."
    )
    groups = _groups(table, people, by)
    occasions = {name: texts(table, name, people.positions) for name in by}
    controls = Controls(
        ids=people.ids,
        baseline=baseline,
        outcomes={
            name + suffix: _one_each(people, columns[name], records, name + suffix)
            for name in outcomes
            for suffix, records in groups.items()
        },
        table=Path(rows.source.path).name,
        table_sha256=sha256(Path(rows.source.path)),
        filters=in_words(rows.where),
        decisions=tuple(table.decisions),
        warnings=(*people.warnings, *level_doubts(table, baseline | occasions)),
    )
    controls = replace(controls, warnings=(*controls.warnings, *controls.two_valued()))
    return controls.take(np.array(sorted(range(len(people.ids)), key=people.ids.__getitem__), dtype=np.intp))


def _groups(table: Table, people: People, by: Sequence[str]) -> dict[str, list[int]]:
    """The records, as indices into `people.positions`, under the ending that they give an outcome's name."""
    if not by:
        return {"": list(range(len(people.positions)))}
    groups: dict[str, list[int]] = {}
    for record, values in enumerate(zip(*(texts(table, column, people.positions) for column in by), strict=True)):
        if None in values:
            raise InputError(
                f'{table.name}, {table.place(int(people.positions[record]))}: column "{by[values.index(None)]}" is '
                "blank, and --by names it. Fill it in, or leave such rows out with --where."
            )
        groups.setdefault(f"[{';'.join(map('='.join, zip(by, values, strict=True)))}]", []).append(record)
    if len(groups) > MOST_OUTCOMES:
        raise InputError(f"{table.name}: --by makes {len(groups):,} outcomes of one, and {MOST_OUTCOMES} is the most.")
    return dict(sorted(groups.items(), key=lambda group: (len(group[0]), group[0])))


def _one_each(people: People, values: Array, records: list[int], outcome: str) -> Array:
    owner = people.of_record[records]
    if len(repeated := np.flatnonzero(np.bincount(owner) > 1)):
        raise InputError(
            f'{people.table.name}: the outcome "{outcome}" has more than one row for {len(repeated):,} of '
            f'{len(people.ids):,} participants (first: "{people.ids[repeated[0]]}"). Pick one row each with --where, '
            "or name the column of visits in --by."
        )
    outcomes = np.full(len(people.ids), np.nan)
    outcomes[owner] = values[records]
    return outcomes
