"""A design's inputs, estimated from controls that the twin generator never saw."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from twinweight.design import Assumptions
from twinweight.errors import InputError, listing
from twinweight.stats.arrays import Array
from twinweight.stats.twin_quality import FEWEST_CONTROLS, Bounded, Quality, twin_quality
from twinweight.twins.card import WARNING

if TYPE_CHECKING:
    from twinweight.twins.evaluation import TwinColumns
    from twinweight.twins.model import TwinModel
    from twinweight.twins.read import Rows

FIGURES = ("sd", "correlation", "gamma1", "log_variance_sd", "weighting")
_ZERO = Bounded(0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Estimated:
    """Assumptions with the evidence behind them."""

    assumptions: Assumptions
    source: str
    n: int
    figures: dict[str, Bounded]
    """Those of `FIGURES`."""
    draws: Quality | None = None
    """Bootstrap draws, from which a design's answer gets its interval."""
    controls: tuple[Array, Array, Array | None] | None = None
    """Outcome, twin's mean and twin's variance, from which trials can be resampled."""
    notes: tuple[str, ...] = ()
    """Decisions and warnings from reading the controls, and who was left out."""

    @property
    def least_favourable(self) -> Assumptions:
        """ρ and η both at the worse ends of their intervals, and σ as estimated."""
        rho, assumptions = self.figures["correlation"], self.assumptions
        eta = None if assumptions.variance_reduction is None else min(self.figures["weighting"].low, assumptions.eta)
        return replace(assumptions, correlation=min(max(0.0, rho.low), rho.high), variance_reduction=eta)


def from_controls(
    outcome: ArrayLike,
    mean: ArrayLike,
    variance: ArrayLike | None = None,
    *,
    seed: int = 1,
    source: str = "held-out controls",
) -> Estimated:
    """Estimate σ, ρ and η from the outcomes of held-out controls and their twins' `mean` and `variance`."""
    try:
        y, m = np.asarray(outcome, dtype=np.float64), np.asarray(mean, dtype=np.float64)
        s2 = None if variance is None else np.asarray(variance, dtype=np.float64)
        if y.size < FEWEST_CONTROLS:
            raise ValueError(f"there are {y.size} controls, and a design needs {FEWEST_CONTROLS} or more")
        quality = twin_quality(y, m, s2, seed=seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"{source}: {error}.") from error
    if np.ptp(y) == 0:
        raise InputError(f"{source}: every control has the same outcome. Check that it is the right column.")
    figures = {name: getattr(quality, name) for name in FIGURES}
    assumptions = _assumptions(figures, source, weighted=s2 is not None)
    return Estimated(assumptions, source, quality.n, figures, quality.draws, (y, m, s2))


def from_table(rows: "Rows", outcome: str, twin_rows: "Rows", columns: "TwinColumns", *, seed: int = 1) -> Estimated:
    """Read held-out controls and their twins as `twins evaluate` does, and estimate from those with an outcome."""
    # Imported here, so that a design from numbers does not wait for the table readers.
    from twinweight.files import sha256
    from twinweight.twins.cells import in_words
    from twinweight.twins.evaluation import read_twins
    from twinweight.twins.read import read_controls

    def named(rows: "Rows") -> str:
        path = Path(rows.source.path)
        return f"{path.name} (SHA-256 {sha256(path)})" + "".join(f", where {words}" for words in in_words(rows.where))

    controls = read_controls(rows, [outcome], [])
    if problems := controls.unusable_outcomes(FEWEST_CONTROLS):
        raise InputError(*problems)
    twins, controls = read_twins(twin_rows, columns, controls, apart=twin_rows is not rows)
    known = ~np.isnan(controls.outcomes[outcome])
    y, mean, variance = (values[known] for values in (controls.outcomes[outcome], *twins[outcome]))
    source = f'outcome "{outcome}" of {named(rows)}' + ("" if twin_rows is rows else f"; twins of {named(twin_rows)}")
    notes = dict.fromkeys(
        [*controls.decisions, *(WARNING + text for text in controls.warnings), *_left_out(int((~known).sum()), len(y))]
    )
    return replace(
        from_controls(y, mean, variance, seed=seed, source=controls.table), source=source, notes=tuple(notes)
    )


def from_model(model: "TwinModel", outcome: str | None = None) -> Estimated:
    """The cross-validated figures that a frozen model holds. `outcome` may be left out if it has only one."""
    if outcome is None and len(model.outcomes) == 1:
        outcome = model.outcomes[0]
    if outcome is None or outcome not in model.outcomes:
        problem = "several outcomes" if outcome is None else f'no outcome "{outcome}"'
        raise InputError(f"The model has {problem}. Give --outcome one of {listing(model.outcomes)}.")
    (card,) = model.card.only([outcome]).outcomes
    figures = {name: getattr(card, name) or _ZERO for name in FIGURES}
    # Out of fold, a useless model correlates negatively. That is an artefact of the folds, and no gain.
    rho = figures["correlation"]
    figures["correlation"] = Bounded(*(max(value, 0.0) for value in (rho.estimate, rho.low, rho.high)))
    source = f'cross-validation of "{outcome}" on {model.card.table}, stored in the model with SHA-256 {model.digest}'
    assumptions = _assumptions(figures, f'The model\'s outcome "{outcome}"', weighted=True)
    warnings = (note for note in model.card.notes if note.startswith(WARNING))
    return Estimated(assumptions, source, card.n, figures, notes=(*warnings, *_left_out(card.missing, card.n)))


def _left_out(missing: int, used: int) -> tuple[str, ...]:
    return (f"{missing:,} of {missing + used:,} controls have no outcome and are left out.",) if missing else ()


def _assumptions(figures: dict[str, Bounded], source: str, *, weighted: bool) -> Assumptions:
    sd, correlation = figures["sd"].estimate, figures["correlation"].estimate
    if abs(correlation) > 1 - 1e-9:
        raise InputError(f"{source}: the twin's mean fits the outcome exactly. Check that they are different columns.")
    return Assumptions(
        sd=sd,
        correlation=correlation,
        log_variance_sd=figures["log_variance_sd"].estimate if weighted else None,
        variance_reduction=figures["weighting"].estimate if weighted else None,
    )
