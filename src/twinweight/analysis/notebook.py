"""The analysis of a DataFrame, for a notebook. It runs the checks and the fits of the pipeline."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd
from pydantic import ValidationError

from twinweight.analysis.complete_cases import fit_complete_cases
from twinweight.analysis.effort import check_size
from twinweight.analysis.estimates import with_gains
from twinweight.analysis.quantities import fit_quantities
from twinweight.analysis.results import FitResult
from twinweight.analysis.table import FIT_COLUMNS, effect_rows
from twinweight.analysis.warnings import analysis_warnings
from twinweight.data.frames import frame_set
from twinweight.errors import InputError
from twinweight.plan.analysis import Analysis
from twinweight.stats.methods import METHODS, MethodName
from twinweight.stats.options import StandardError, Weighting


@dataclass(frozen=True, repr=False)
class Result:
    """What `fit` returns. Read-only."""

    method: MethodName
    standard_error: StandardError
    alpha: float
    n: int
    n_missing: int
    """Rows left out for a missing outcome."""
    warnings: tuple[str, ...]
    _heading: str = field(kw_only=True)
    _fits: tuple[FitResult, ...] = field(kw_only=True)

    def to_frame(self) -> pd.DataFrame:
        """A new table with a row for each fit and treatment, in the columns of `estimates.csv` from `method` to
        `p_estimand_check`. The others there belong to a plan."""
        frame = pd.DataFrame([row for fit in self._fits for row in effect_rows(fit_quantities(fit), FIT_COLUMNS)])
        return frame.astype(dict.fromkeys(frame.loc[:, "gamma0":].columns, float))

    def summary(self) -> str:
        frame = self.to_frame()
        frame["method"] = [METHODS[name].label + " *" * (name == self.method) for name in frame["method"]]
        shown = frame[["method", "arm", "estimate", "std_error", "conf_low", "conf_high", "p_value", "df"]]
        return "\n".join(
            [
                f"{self._heading}: {self.n:,} analysed, {self.n_missing:,} left out for a missing outcome",
                shown.to_string(index=False, float_format="{:.4g}".format),
                f"* decides. {self.standard_error} errors; {100 * (1 - self.alpha):.10g}% limits from Student's t.",
                *(f"Warning: {warning}" for warning in self.warnings),
            ]
        )

    def __repr__(self) -> str:
        return self.summary()


def fit(
    data: pd.DataFrame,
    *,
    outcome: str,
    arm: str,
    control: object,
    method: MethodName,
    standard_error: StandardError,
    alpha: float,
    twin_mean: str | None = None,
    twin_variance: str | None = None,
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    interactions: bool = False,
    weighting: Mapping[str, Any] | Weighting | None = None,
) -> Result:
    """Fit every model that the named columns allow, to a DataFrame with one row a participant.

    `covariates` are numeric and `categorical` are read as levels; a column named in both is categorical. Every value
    of `arm` other than `control` is a treatment. Rows without an outcome are left out and counted. The other arguments
    mean what the plan's keys of those names do. Raises `InputError`, listing every problem.
    """
    if isinstance(covariates, str) or isinstance(categorical, str):
        raise InputError("covariates and categorical take a list of column names. Put the name in brackets.")
    if (twin_mean is None) != (twin_variance is None):
        raise InputError("A twin has a mean and a variance. Give both twin_mean and twin_variance.")
    if not isinstance(weighting, Mapping | Weighting | None):
        raise InputError('weighting takes a Weighting, or a dict such as {"skedastic_fit": "gamma_glm"}.')
    rule = asdict(weighting) if isinstance(weighting, Weighting) else dict(weighting or {})
    kinds = dict.fromkeys(covariates, False) | dict.fromkeys(categorical, True)
    twin = (twin_mean, twin_variance) if twin_mean is not None and twin_variance is not None else None
    keys = {"method": method, "standard_error": standard_error, "alpha": alpha, "interactions": interactions}
    keys |= {"covariates": [{"column": "x"} for _ in kinds], "twin": twin and {"mean": "m", "variance": "s2"}}
    try:
        analysis = Analysis.model_validate(
            {"id": "fit", "role": "primary", "outcome": {"column": "y"}, "weighting": rule, **keys}
        )
    except ValidationError as error:
        raise InputError(*(f"{'.'.join(map(str, e['loc']))}: {e['msg']}." for e in error.errors())) from None
    if not twin and (METHODS[method].needs_twin or weighting):
        raise InputError(f"{'weighting' if weighting else method} needs a twin. Give twin_mean and twin_variance.")
    if not kinds and ("covariates" in METHODS[method].needs or (interactions and not twin)):
        raise InputError(f"{'interactions' if interactions else method} needs covariates. Name some.")
    found = frame_set(data, outcome, arm, control, kinds, twin)
    check_size(analysis, found)
    fits = with_gains(fit_complete_cases(analysis, found))
    warnings = tuple(analysis_warnings(analysis, fits, found))
    heading = f"{outcome}, each arm minus {found.arms[0]}"
    return Result(
        method, standard_error, alpha, fits[0].n, len(data) - fits[0].n, warnings, _heading=heading, _fits=fits
    )
