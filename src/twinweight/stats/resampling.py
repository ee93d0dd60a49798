"""The randomization test and the studentized bootstrap. Each draw redoes every step, the weights included."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from twinweight.stats.arrays import Array, BlockMap, Draws, Index, Mask, in_threads
from twinweight.stats.covariance import room
from twinweight.stats.fit import Fit, fit_model
from twinweight.stats.inference import Batch, extremeness
from twinweight.stats.linear import LinearFit, fit_linear
from twinweight.stats.options import Model, Test
from twinweight.stats.refits import Refits
from twinweight.stats.trial import Trial

TIE = 1e-9
"""Statistics this close are equal: a permutation that only relabels the arms differs by rounding."""
LARGE_CELL = 10
"""Drawing participants from smaller cells rejects too often, above all at unequal allocation."""
_RANDOMIZATION, _BOOTSTRAP = 1, 2
_Make = Callable[[int, np.random.Generator], Index]
_Draw = Callable[[int, np.random.Generator], Array]
Witness = Callable[[Draws, Array], None]
"""Is shown the draws and their statistics (draws, treatments), which are NaN where a fit is refused."""


@dataclass(frozen=True)
class Randomization:
    p_value: float
    p_mc_error: float
    draws: int
    refused: int
    """Draws whose fit was undefined. They count as extreme."""


@dataclass(frozen=True)
class Bootstrap:
    p_value: float
    p_mc_error: float
    conf_low: float
    conf_high: float
    conf_low_mc_error: float
    conf_high_mc_error: float
    draws: int
    refused: int
    """Draws whose fit was undefined. They are left out."""
    wild: bool = False
    """The residuals' signs were drawn, and not participants."""


def randomization_test(
    trial: Trial,
    stratum: Index,
    model: Model,
    test: Test,
    treatment: int,
    draws: int,
    seed: int,
    each: BlockMap = in_threads,
    witness: Witness = lambda *_: None,
) -> Randomization:
    """Permute the labels of control and `treatment` (1 or more) within strata, and compare the t statistic."""
    trial = replace(trial, outcome=trial.outcome - test.null_value * (trial.arm == treatment))
    groups, own = _groups(stratum, (trial.arm == 0) | (trial.arm == treatment)), slice(treatment - 1, treatment)
    fit, refits = fit_model(trial, model), Refits(trial, model, treatment)
    observed = float(extremeness(_studentized(Batch.where(fit.defined, fit.effects.of(own)))[0], test.alternative))

    def permute(size: int, rng: np.random.Generator) -> Index:
        arm = np.tile(trial.arm, (size, 1))
        for rows in groups:
            arm[:, rows] = rng.permuted(arm[:, rows], axis=-1)
        return arm

    def refit(size: int, rng: np.random.Generator) -> Array:
        arm = permute(size, rng)
        quick = refits.relabelled((arm == treatment).astype(np.float64)) if refits.applies else None
        return _studentized(_refit(quick, lambda labels: replace(trial, arm=labels), arm, model, own))

    drawn = Draws(permute, draws, _cells(trial), (seed, _RANDOMIZATION, treatment))
    statistics = np.concatenate(list(each(refit, drawn.blocks())))
    witness(drawn, statistics)
    refused = int(np.isnan(statistics).sum())
    extreme = refused + int((extremeness(statistics, test.alternative) >= observed - TIE * max(1, abs(observed))).sum())
    p_value = (1 + extreme) / (1 + draws)
    return Randomization(p_value, _binomial_error(p_value, draws), draws, refused)


def bootstrap(
    trial: Trial,
    stratum: Index,
    model: Model,
    test: Test,
    draws: int,
    seed: int,
    rare_levels: bool = False,
    each: BlockMap = in_threads,
    witness: Witness = lambda *_: None,
) -> tuple[Bootstrap, ...]:
    """One result for each treatment; none if too few fits are defined.

    Participants are drawn within arm and stratum. Signs are drawn instead where a cell is small, or where the caller
    knows of `rare_levels` that such a draw could lose.
    """
    fit = fit_model(trial, model)
    cells = _groups(stratum * (trial.treatments + 1) + trial.arm, np.ones(trial.n, dtype=bool))
    wild = rare_levels or min(map(len, cells)) < LARGE_CELL
    make, refit = _of_signs(fit) if wild else _of_participants(fit, cells)
    drawn = Draws(make, draws, _cells(trial), (seed, _BOOTSTRAP))
    statistics = np.concatenate(list(each(refit, drawn.blocks())))
    witness(drawn, statistics)
    pivots = np.sort(statistics[~np.isnan(statistics[:, 0])], axis=0)
    if _rank(len(pivots), test) < 1:
        return ()
    arms = zip(pivots.T, fit.effects.estimate.tolist(), np.sqrt(fit.effects.variance).tolist(), strict=True)
    return tuple(replace(bootstrap_summary(*arm, test, draws), wild=wild) for arm in arms)


def _of_participants(fit: Fit, cells: list[Index]) -> tuple[_Make, _Draw]:
    trial, refits, sizes = fit.trial, Refits(fit.trial, fit.model), np.array([len(rows) for rows in cells])
    ordered, start, size_of_cell = np.concatenate(cells), np.repeat(sizes.cumsum() - sizes, sizes), sizes.repeat(sizes)
    estimate = fit.effects.estimate

    def pick(size: int, rng: np.random.Generator) -> Index:
        return np.asarray(ordered[start + rng.integers(size_of_cell, size=(size, trial.n))])

    def draw(size: int, rng: np.random.Generator) -> Array:
        rows = pick(size, rng)
        quick = refits.counted(_counts(rows).astype(np.float64)) if refits.applies else None
        drawn = _refit(quick, trial.take, rows, fit.model, slice(None))
        # Drawing m from a cell of m keeps (m - 1)/m of its variance.
        return np.asarray(_studentized(drawn, estimate) / np.sqrt(1 - len(cells) / trial.n))

    return lambda size, rng: _counts(pick(size, rng)), draw


def _of_signs(fit: Fit) -> tuple[_Make, _Draw]:
    """The wild bootstrap. It keeps the design, so neither a small cell nor a rare level matters to it."""
    if not isinstance(fit, LinearFit):
        raise TypeError("only a linear fit has residuals whose signs can be drawn")
    errors = fit.regression.residuals / room(fit.regression)

    def signs(size: int, rng: np.random.Generator) -> Index:
        return 2 * rng.integers(2, size=(size, fit.trial.n)) - 1

    def draw(size: int, rng: np.random.Generator) -> Array:
        refit = fit_linear(replace(fit.trial, outcome=signs(size, rng) * errors), fit.model)
        drawn = Batch(refit.effect, np.diagonal(refit.given_the_centre, axis1=-2, axis2=-1), refit.df, refit.defined)
        return _studentized(drawn)

    return signs, draw


def bootstrap_summary(pivots: Array, estimate: float, std_error: float, test: Test, draws: int) -> Bootstrap:
    """The equal-tailed p-value and limits from the sorted t* of the draws that were kept."""
    count = len(pivots)
    observed = (estimate - test.null_value) / std_error
    tie = TIE * max(1, abs(observed))
    tails = {"lower": int((pivots <= observed + tie).sum()), "higher": int((pivots >= observed - tie).sum())}
    sides = 2 if test.alternative == "two_sided" else 1
    tail = (1 + tails.get(test.alternative, min(tails.values()))) / (1 + count)
    rank, reach = _rank(count, test), round(2 * count * _binomial_error(test.tail, count))

    def limit(position: int) -> tuple[float, float]:
        spacing = pivots[min(position + reach, count - 1)] - pivots[max(position - reach, 0)]
        return estimate - std_error * float(pivots[position]), std_error * float(spacing) / 4

    (low, low_error), (high, high_error) = limit(count - rank), limit(rank - 1)
    p_error = sides * _binomial_error(tail, count)
    return Bootstrap(min(1.0, sides * tail), p_error, low, high, low_error, high_error, draws, draws - count)


def _rank(count: int, test: Test) -> int:
    return int((count + 1) * test.tail + TIE)


def _refit(quick: Batch | None, build: Callable[[Index], Trial], draws: Index, model: Model, arms: slice) -> Batch:
    """The effects of `arms` in each draw: the quick ones where they are defined, and otherwise by `fit_model`."""
    if quick is None:
        fit = fit_model(build(draws), model)
        return Batch.where(fit.defined, fit.effects.of(arms))
    if (rest := ~quick.defined).any():
        quick.fill(rest, _refit(None, build, draws[rest], model, arms))
    return quick


def _counts(rows: Index) -> Index:
    """How often each participant occurs in each draw."""
    cells = rows + rows.shape[-1] * np.arange(len(rows))[:, None]
    return np.bincount(cells.ravel(), minlength=rows.size).reshape(rows.shape)


def _studentized(drawn: Batch, centre: Array | float = 0.0) -> Array:
    return np.asarray((drawn.estimate - centre) / np.sqrt(np.where(drawn.defined[..., None], drawn.variance, np.nan)))


def _groups(labels: Index, included: Mask) -> list[Index]:
    rows = np.flatnonzero(included)
    rows = rows[np.argsort(labels[rows], kind="stable")]
    parts: Iterable[Index] = np.split(rows, np.flatnonzero(np.diff(labels[rows])) + 1)
    return list(parts)


def _cells(trial: Trial) -> int:
    """The same for every fit of an analysis, so that all of them see the same draws."""
    return trial.n * (2 + trial.treatments + (0 if trial.covariates is None else len(trial.covariates) // 3))


def _binomial_error(share: float, draws: int) -> float:
    return float(np.sqrt(share * (1 - share) / draws))
