"""Adjusted p-values that hold a family's error rate."""

import numpy as np
from scipy.special import stdtr

from twinweight.stats.arrays import Array
from twinweight.stats.inference import extremeness
from twinweight.stats.options import Alternative

_DUNNETT_POINTS = 100_000


def co_primary(p_values: Array) -> Array:
    """All must succeed (the intersection-union test), so each stands or falls with the weakest."""
    return np.full_like(p_values, p_values.max())


def fixed_sequence(p_values: Array) -> Array:
    return np.maximum.accumulate(p_values)


def holm(p_values: Array) -> Array:
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty_like(p_values)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def dunnett(statistics: Array, covariance: Array, df: int, alternative: Alternative) -> Array:
    """Single-step p-values from the multivariate t with the fit's own correlation."""
    from scipy.stats import multivariate_t

    arms, sides = len(statistics), 2 if alternative == "two_sided" else 1
    scale = np.sqrt(np.diagonal(covariance))
    joint = multivariate_t(shape=covariance / np.outer(scale, scale), df=df)
    extremes = extremeness(statistics, alternative)
    inside = [
        joint.cdf(
            np.full(arms, extreme),
            lower_limit=np.full(arms, -extreme if sides == 2 else -np.inf),
            maxpts=_DUNNETT_POINTS * arms,
            random_state=0,
        )
        for extreme in extremes
    ]
    # The integral is good to about 1e-5. Its exact bounds, the raw and Bonferroni's p, hold the far tail.
    raw = sides * stdtr(df, -extremes)
    return np.asarray(np.clip(1 - np.array(inside), raw, np.minimum(arms * raw, 1.0)))
