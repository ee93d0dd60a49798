"""Weighted PROCOVA: from the PROCOVA residuals to weights, under the plan's rules, and the refit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from twinweight.stats.arrays import Array, Index, Mask
from twinweight.stats.least_squares import LeastSquares, least_squares
from twinweight.stats.options import SkedasticFit, Weighting
from twinweight.stats.skedastic import fit_skedastic, informative, intercept, spread, weights

MOST_ROUNDS, SETTLED = 200, 1e-11
"""`iterations: converge` stops when γ₁ moves by less than `SETTLED`, and fails after `MOST_ROUNDS`."""


@dataclass(frozen=True)
class Weights:
    """The weights that were used, and how they came about."""

    q: Array
    gamma1: Array
    """As used: zero where a rule set the weights aside."""
    first_gamma1: Array
    """As estimated from the PROCOVA residuals."""
    last_change: Array
    """How far γ₁ moved in the last round."""
    r_squared: Array
    pretest_p: Array
    floored: Index
    constant: Mask
    failed_pretest: Mask
    dropped_negative: Mask
    converged: Mask
    squares: Array
    log_variance: Array
    kind: SkedasticFit
    rows: Mask | None
    """Who entered the variance model. None for everyone."""

    @property
    def gamma0(self) -> Array:
        return intercept(self.squares, self.log_variance, self.gamma1, self.kind, self.rows)


def fit_weighted_procova(
    columns: Array, outcome: Array, procova: LeastSquares, log_variance: Array, rule: Weighting
) -> tuple[LeastSquares, Weights]:
    """Refit PROCOVA with weights from the twin's variance (Vanderbeek et al. 2023, section 3.1)."""
    rows = informative(procova)
    log_spread = spread(log_variance, rows)
    first = latest = fit_skedastic(procova.residuals, log_spread, rule, rows)
    constant = np.broadcast_to(~log_spread.any(axis=-1), first.gamma1.shape)
    pretest_p = chdtrc(1, (procova.n if rows is None else rows.sum(axis=-1)) * first.r_squared)
    failed_pretest = ~constant & (pretest_p > (rule.pretest_alpha or 1.0))
    dropped_negative = np.zeros_like(failed_pretest)
    done = constant | failed_pretest
    gamma1 = change = np.zeros_like(first.gamma1)
    converged, squares = np.ones_like(done), first.squares

    fit = procova
    for round_ in range(MOST_ROUNDS if rule.iterations == "converge" else rule.iterations):
        if round_:
            latest = fit_skedastic(fit.residuals, log_spread, rule, rows)
            squares = np.where(done[..., None], squares, latest.squares)
        converged = converged & (done | latest.converged)
        negative = ~done & (latest.gamma1 < 0) & (rule.negative_slope == "unweighted")
        dropped_negative = dropped_negative | negative
        updated = np.where(done, gamma1, np.where(negative, 0.0, latest.gamma1))
        gamma1, change = updated, np.where(done, change, np.abs(updated - gamma1))
        done = done | negative | (change < SETTLED)
        q = weights(gamma1, log_spread)
        fit = least_squares(columns, outcome, q)
        if done.all():
            break
    return fit, Weights(
        q=q,
        gamma1=gamma1,
        first_gamma1=first.gamma1,
        last_change=change,
        r_squared=first.r_squared,
        pretest_p=pretest_p,
        floored=first.floored,
        constant=constant,
        failed_pretest=failed_pretest,
        dropped_negative=dropped_negative,
        converged=converged & done if rule.iterations == "converge" else converged,
        squares=squares,
        log_variance=log_variance,
        kind=rule.skedastic_fit,
        rows=rows,
    )


Refit = Callable[[Array, Array, LeastSquares, Array, Weighting], tuple[LeastSquares, Weights | None]]
WEIGHTS: dict[str, Refit] = {"skedastic": fit_weighted_procova}
"""By the `weights` of a method's row. One that has no variance model to report gives None for it."""
