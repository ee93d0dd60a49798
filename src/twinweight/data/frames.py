"""A DataFrame with one row a participant, validated into an analysis set. Its index names the participants."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandera.pandas import DataFrameSchema

from twinweight.data.checks import FINITE, POSITIVE, PRESENT, Problems, failing
from twinweight.data.sets import AnalysisSet, Measurement
from twinweight.errors import InputError, listing, nearest
from twinweight.lookalikes import hint, lookalike_warnings
from twinweight.stats.arrays import Array, Mask


def frame_set(
    frame: pd.DataFrame,
    outcome: str,
    arm: str,
    control: object,
    covariates: Mapping[str, bool],
    twin: tuple[str, str] | None,
) -> AnalysisSet:
    """`covariates` says of each whether it is categorical; `twin` names the mean and the variance."""
    _check_columns(frame, [outcome, arm, *covariates, *(twin or ())])
    reader = _Reader(frame)
    y = reader.numbers(outcome, np.zeros(len(frame), dtype=bool))
    analysed = ~np.isnan(y)
    codes, values = reader.levels(arm, np.ones(len(frame), dtype=bool))
    if control not in values or len(values) < 2:
        needs = f"It needs the control, {control!r}, and a treatment.{hint(map(str, values), [str(control)])}"
        reader.problems.add(f'Column "{arm}" holds {values[:12]}. {needs}')
    columns = []
    for name, categorical in covariates.items():
        numbers, levels = reader.levels(name, analysed) if categorical else (reader.numbers(name, analysed), None)
        columns.append(Measurement(name, name, numbers, None if levels is None else tuple(map(str, levels))))
    mean, variance = (reader.numbers(name, analysed) for name in twin) if twin else (None, None)
    if twin and variance is not None:
        reader.check(POSITIVE, variance, twin[1], "a twin's variance must be above zero. Mend it.")
    reader.problems.raise_any()
    order = sorted(range(len(values)), key=lambda code: values[code] != control)
    return AnalysisSet(
        ids=np.array([str(label) for label in frame.index]),
        arms=tuple(str(values[code]) for code in order),
        arm=np.argsort(order)[codes.astype(np.intp)],
        stratum=np.zeros(len(frame), dtype=np.intp),
        outcome=Measurement(outcome, outcome, y),
        analysed=analysed,
        covariates=tuple(columns),
        twin_mean=mean,
        twin_variance=variance,
        warnings=tuple(reader.warnings),
    )


def _check_columns(frame: object, names: list[str]) -> None:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The data are a {type(frame).__name__}. Give a pandas DataFrame.")
    header, problems = list(frame.columns), []
    for name in names:
        if name not in header:
            guess = nearest(str(name), map(str, header))
            advice = f'Did you mean "{guess}"?' if guess else f"The columns are {listing(header)}."
            problems.append(f'There is no column "{name}". {advice}{hint(map(str, header), [str(name)])}')
        elif header.count(name) > 1:
            problems.append(f'Several columns are named "{name}". Rename all but one.')
    if problems:
        raise InputError(*problems)


class _Reader:
    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame, self.problems = frame, Problems()
        self.warnings: list[str] = []

    def check(self, schema: DataFrameSchema, values: Array, name: str, what: str) -> None:
        rows = failing(schema, values)
        self.problems.each(f'Column "{name}"', rows, lambda at: f'Row {self.frame.index[at]}, column "{name}": {what}')

    def numbers(self, name: str, needed: Mask) -> Array:
        cells = self.frame[name]
        if not pd.api.types.is_any_real_numeric_dtype(cells) and not pd.api.types.is_bool_dtype(cells):
            self.problems.add(f'Column "{name}" is {cells.dtype}, not numeric. Convert it, or list it as categorical.')
            return np.full(len(cells), np.nan)
        values = cells.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
        self.check(FINITE, values, name, "the number is infinite or too large. Mend it.")
        self._require(values, name, needed)
        return values

    def levels(self, name: str, needed: Mask) -> tuple[Array, list[object]]:
        codes, values = pd.factorize(self.frame[name], sort=True)
        numbers = np.where(codes < 0, np.nan, codes)
        self._require(numbers, name, needed)
        self.warnings += lookalike_warnings(f'Column "{name}"', "levels", dict.fromkeys(map(str, values)))
        return numbers, values.tolist()

    def _require(self, values: Array, name: str, needed: Mask) -> None:
        self.check(PRESENT, np.where(needed, values, 0.0), name, "the value is missing. Supply it, or drop the row.")
