"""Whether independent estimates share one effect."""

from dataclasses import dataclass

from scipy.special import fdtrc

from twinweight.stats.arrays import Array


@dataclass(frozen=True)
class Heterogeneity:
    statistic: float
    numerator_df: int
    df: float
    p_value: float


def welch_test(estimate: Array, variance: Array, df: Array) -> Heterogeneity:
    """Welch's (1951) F test, which allows for each variance being estimated on `df` degrees of freedom."""
    levels = len(estimate)
    share = (1 / variance) / (1 / variance).sum()
    between = ((estimate - share @ estimate) ** 2 / variance).sum() / (levels - 1)
    noise = ((1 - share) ** 2 / df).sum() / (levels**2 - 1)
    statistic = float(between / (1 + 2 * (levels - 2) * noise))
    denominator_df = float(1 / (3 * noise))
    return Heterogeneity(statistic, levels - 1, denominator_df, float(fdtrc(levels - 1, denominator_df, statistic)))
