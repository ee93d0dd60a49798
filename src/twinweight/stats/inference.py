"""Student's t tests and intervals, and what a smaller variance is worth."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from twinweight.stats.arrays import Array
from twinweight.stats.fits import Estimates
from twinweight.stats.options import Alternative, Test


@dataclass(frozen=True)
class Inference:
    """Arrays of one shape."""

    estimate: Array
    std_error: Array
    df: Array
    statistic: Array
    p_value: Array
    critical_value: Array
    conf_low: Array
    conf_high: Array


def infer(estimates: Estimates, df: Array | float, test: Test) -> Inference:
    """Test and interval from Student's t. A one-sided test at α goes with the 1 - 2α interval."""
    estimate, std_error = estimates.estimate, np.sqrt(estimates.variance)
    statistic = (estimate - test.null_value) / std_error
    critical = -stdtrit(df, test.tail)
    beyond = np.asarray(stdtr(df, -extremeness(statistic, test.alternative)), dtype=np.float64)
    return Inference(
        estimate=estimate,
        std_error=std_error,
        df=np.broadcast_to(np.asarray(df, dtype=np.float64), estimate.shape),
        statistic=statistic,
        p_value=2 * beyond if test.alternative == "two_sided" else beyond,
        critical_value=np.broadcast_to(critical, estimate.shape),
        conf_low=estimate - critical * std_error,
        conf_high=estimate + critical * std_error,
    )


def extremeness(statistic: Array, alternative: Alternative) -> Array:
    """The statistic turned so that larger means stronger evidence for the alternative."""
    if alternative == "two_sided":
        return np.abs(statistic)
    return statistic if alternative == "higher" else -statistic


def variance_reduction(variance: float, reference: float) -> float:
    return 1 - variance / reference


def power_boost(variance: float, unadjusted: float) -> float:
    """The paper's prospective gain over 80% power, in a trial sized for the unadjusted two-sided 5% test."""
    z = ndtri(0.975)
    return float(ndtr((z + ndtri(0.8)) * np.sqrt(unadjusted / variance) - z) - 0.8)
