"""From historical controls to a frozen model, with a card from nested cross-validation."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib.metadata import version
from itertools import count

import numpy as np
from threadpoolctl import threadpool_limits

from twinweight.errors import InputError
from twinweight.stats.arrays import Array, centred
from twinweight.twins.card import Importance, OutcomeCard
from twinweight.twins.controls import Controls
from twinweight.twins.covariates import Feature, describe, encode, is_missing, owners
from twinweight.twins.fingerprints import take_fingerprints
from twinweight.twins.model import TwinModel
from twinweight.twins.predictor import Moments
from twinweight.twins.score import DRAWS, score
from twinweight.twins.stacking import FOLDS, Stacker, gamma_loss

FEWEST_CONTROLS, MOST_LEVELS = 30, 200
_STEPS = 2 * (FOLDS + 1) + 2 * FOLDS * FOLDS + 1
"""For an outcome: the fits of the twin, those of the twin without each fold, and the card."""
_SHUFFLED_ROWS, _SHUFFLED_AT_ONCE = 1000, 8


def train(controls: Controls, seed: int = 1, advance: Callable[[int, int], None] | None = None) -> TwinModel:
    """Fit a twin for each outcome to the controls who have it. The same controls and seed give the same model."""
    if problems := controls.unusable_outcomes(FEWEST_CONTROLS):
        raise InputError(*problems)
    used = controls.take(np.flatnonzero(~np.isnan(list(controls.outcomes.values())).all(axis=0)))
    covariates = _describe(used)
    columns, steps = encode(covariates, used.baseline), count(1)

    def tick() -> None:
        if advance:
            advance(next(steps), _STEPS * len(used.outcomes))

    twins, cards = {}, []
    with threadpool_limits(1):  # sums over threads would make the last digits depend on the number of cores
        for name, outcome in used.outcomes.items():
            known = ~np.isnan(outcome)
            stacker = Stacker(columns[:, known], owners(covariates), outcome[known], seed, tick)
            final = stacker.fit()
            card = _nested_card(name, stacker, covariates, constant=final.twin.log_ratio is None)
            twins[name] = final.twin
            cards.append(
                replace(
                    card,
                    missing=len(controls.ids) - card.n,
                    mean_weights=final.mean_weights,
                    variance_weights=final.variance_weights,
                )
            )
            tick()
    idle = [
        covariate.name
        for covariate in covariates
        if not np.ptp(covariate.columns(used.baseline[covariate.name]), axis=1).any()
    ]
    warnings = [f'The covariate "{name}" is the same in every control, and so plays no part.' for name in idle]
    warnings += [
        f'The covariates predict "{card.outcome}" almost exactly. Check that each was known at baseline.'
        for card in cards
        if card.correlation.estimate > 0.995
    ]
    return TwinModel(
        software={name: version(name) for name in ("twinweight", "scikit-learn", "numpy", "scipy")},
        covariates=covariates,
        twins=twins,
        card=controls.card("nested_cross_validation", cards, seed, DRAWS, warnings),
        fingerprints=take_fingerprints(used.ids, used.baseline, seed),
    )


def _describe(controls: Controls) -> tuple[Feature, ...]:
    start = f"{controls.table}: the covariate"
    if empty := [name for name, values in controls.baseline.items() if is_missing(values).all()]:
        raise InputError(*(f'{start} "{name}" is missing for every control. Leave it out.' for name in empty))
    covariates = tuple(describe(name, values) for name, values in controls.baseline.items())
    most = min(MOST_LEVELS, len(controls.ids) // 2)
    if crowded := [covariate for covariate in covariates if len(covariate.levels or ()) > most]:
        raise InputError(
            *(
                f'{start} "{covariate.name}" has {len(covariate.levels or ()):,} levels, and {len(controls.ids):,} '
                f"controls allow {most}. Group its levels, or leave it out."
                for covariate in crowded
            )
        )
    if not np.ptp(encode(covariates, controls.baseline), axis=1).any():
        raise InputError(f"{controls.table}: no covariate differs between the controls. Name one that does.")
    return covariates


def _nested_card(name: str, stacker: Stacker, covariates: Sequence[Feature], constant: bool) -> OutcomeCard:
    """Repeat the whole training without each fold, and score the predictions for that fold.

    A fold with high outcomes leaves a low average to train on, and likewise for the variance. Pooled as they
    are, the folds' predictions would show a negative relation where there is none, so they are levelled first.
    """
    outcome, generator = stacker.outcome, np.random.default_rng([stacker.seed, 1])
    mean, variance, levelled_mean, relative_variance = np.empty((4, len(outcome)))
    rises = []
    for fold in range(FOLDS):
        rows, fit = np.flatnonzero(stacker.fold == fold), stacker.fit(without=fold)
        twin = replace(fit.twin, log_ratio=None) if constant else fit.twin
        mean[rows], variance[rows] = twin(np.ascontiguousarray(stacker.columns[:, rows]))
        levelled_mean[rows] = mean[rows] - np.delete(outcome, rows).mean() + outcome.mean()
        relative_variance[rows] = np.exp(centred(np.log(variance[rows])))
        sample = generator.permutation(rows)[:_SHUFFLED_ROWS]
        rises.append(_rises(twin, stacker.columns[:, sample], outcome[sample], stacker.owners, generator))
    # Shuffling adds a covariate's part of the variance twice: the true part is lost, and a wrong one is put in.
    in_mean, in_variance = np.mean(rises, axis=0) / 2
    importance = [
        Importance(covariate.name, float(in_mean[at] / outcome.var()), None if constant else float(in_variance[at]))
        for at, covariate in enumerate(covariates)
    ]
    levelled = (levelled_mean, relative_variance)
    return score(name, outcome, mean, variance, seed=stacker.seed, importance=importance, levelled=levelled)


def _rises(
    twin: Moments, columns: Array, outcome: Array, owner: Sequence[int], generator: np.random.Generator
) -> Array:
    """(2, covariates). How far the squared error and the gamma loss rise when each covariate is shuffled."""
    mean, variance = twin(np.ascontiguousarray(columns))
    squares, shuffled = (outcome - mean) ** 2, columns[:, generator.permutation(len(outcome))]
    covariates, rises = np.unique(owner), []
    for some in np.array_split(covariates, -(-len(covariates) // _SHUFFLED_AT_ONCE)):
        copies = np.hstack([np.where(np.equal(owner, at)[:, None], shuffled, columns) for at in some])
        means, variances = (values.reshape(len(some), -1) for values in twin(np.ascontiguousarray(copies)))
        loss = gamma_loss(squares, np.log(variances)) - gamma_loss(squares, np.log(variance))
        rises.append([((outcome - means) ** 2 - squares).mean(axis=1), loss.mean(axis=1)])
    return np.concatenate(rises, axis=1)
