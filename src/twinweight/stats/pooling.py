"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from twinweight.stats.arrays import Array
from twinweight.stats.fits import Estimates


@dataclass(frozen=True)
class Pooled:
    estimates: Estimates
    df: Array
    missing_share: Array
    """λ: the share of the variance that is due to the missing outcomes."""
    mc_error: Array
    """Of the estimate, from the finite number of imputations."""


def pool(blocks: Sequence[Estimates], complete_df: int) -> Pooled:
    """Pool blocks of estimates whose first axis runs over the imputations."""
    estimate = np.concatenate([block.estimate for block in blocks])
    within = np.concatenate([block.variance for block in blocks]).mean(axis=0)
    count = len(estimate)
    between = estimate.var(axis=0, ddof=1)
    total = within + (1 + 1 / count) * between
    share = (1 + 1 / count) * between / total
    observed_df = complete_df * (complete_df + 1) / (complete_df + 3) * (1 - share)
    df = 1 / (share**2 / (count - 1) + 1 / observed_df)
    return Pooled(Estimates(estimate.mean(axis=0), total), df, share, np.sqrt(between / count))
