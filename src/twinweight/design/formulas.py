"""One power function, and its inverses in n and in the effect.

Without a correction it is n = (z₁₋α/₂ + z_power)² σ² (1 - ρ²)(1 - η) / (π₀ π₁ τ²), with τ = effect - margin.
"""

import math
from collections.abc import Callable

from scipy.optimize import brentq
from scipy.special import nctdtr, ndtr, ndtri, stdtrit

from twinweight.arguments import refuse
from twinweight.design.inputs import FEWEST_PER_ARM, LARGEST_TRIAL, Assumptions, Protocol, Size
from twinweight.errors import InputError
from twinweight.stats.methods import METHODS, MethodName

DEFAULT_PROTOCOL = Protocol()

# What the `t` correction counts as lost, in participants. The first is the known cost of a covariate's chance
# imbalance. The other two were fitted to simulations of 30 to 120 participants with normal errors and η up to 0.62.
_LOST_TO_SCORE, _LOST_TO_WEIGHTS, _LOST_TO_HC3 = 1.0, 1.5, 2.0


def sample_size(
    assumptions: Assumptions, method: MethodName, *, effect: float, power: float, protocol: Protocol = DEFAULT_PROTOCOL
) -> Size:
    """The participants to randomize."""
    return protocol.enrol(unrounded_size(assumptions, method, effect=effect, power=power, protocol=protocol))


def unrounded_size(
    assumptions: Assumptions, method: MethodName, *, effect: float, power: float, protocol: Protocol = DEFAULT_PROTOCOL
) -> float:
    """The participants with an outcome, in all, at which the power is exactly `power`; at least four."""
    refuse(protocol.effect_problems(effect), protocol.power_problems(power))
    share = protocol.treated_share

    def shortfall(n: float) -> float:
        error = _standard_error(assumptions, method, protocol, n * (1 - share), n * share)
        return power - _rejection_rate(abs(effect - protocol.margin) / error, n, method, protocol)

    if shortfall(LARGEST_TRIAL * (1 - protocol.dropout)) > 0:
        raise InputError(
            f"effect {effect} is so near the margin, {protocol.margin}, for an sd of {assumptions.sd:g} that the trial "
            f"would need over {LARGEST_TRIAL:,} participants. Check that they are in the same units."
        )
    return _root(shortfall, 2 * FEWEST_PER_ARM)


def power(
    assumptions: Assumptions, method: MethodName, *, effect: float, n_total: int, protocol: Protocol = DEFAULT_PROTOCOL
) -> float:
    """The power with `n_total` participants randomized."""
    refuse(protocol.effect_problems(effect))
    return power_of_arms(assumptions, method, effect, protocol.split(n_total), protocol)


def power_of_arms(assumptions: Assumptions, method: MethodName, effect: float, size: Size, protocol: Protocol) -> float:
    left = protocol.analysed(size)
    error = _standard_error(assumptions, method, protocol, left.n_control, left.n_treatment)
    return _rejection_rate(abs(effect - protocol.margin) / error, left.n_total, method, protocol)


def detectable_effect(
    assumptions: Assumptions, method: MethodName, *, power: float, n_total: int, protocol: Protocol = DEFAULT_PROTOCOL
) -> float:
    """The effect that `n_total` randomized participants detect: above the margin, unless the alternative is lower."""
    refuse(protocol.power_problems(power))
    left = protocol.analysed(protocol.split(n_total))
    error = _standard_error(assumptions, method, protocol, left.n_control, left.n_treatment)
    if math.isinf(error):
        raise InputError(f"n_total is {n_total}, too few for the formula to give {method} any power. Raise it.")
    shift = _root(lambda shift: power - _rejection_rate(shift, left.n_total, method, protocol), 0)
    return protocol.margin + (-1 if protocol.alternative == "lower" else 1) * shift * error


def _standard_error(assumptions: Assumptions, method: MethodName, protocol: Protocol, n0: float, n1: float) -> float:
    """Of the estimated effect, widened by the correction; infinite if the correction leaves no participants."""
    n, left = n0 + n1, 1 - assumptions.reduction(method)
    if protocol.correction != "t":
        lost = float(ndtri(protocol.test.tail)) ** 2 / 2 if protocol.correction == "guenther_schouten" else 0.0
        information = (n - lost) / left
    else:
        lost = _LOST_TO_HC3 * (protocol.standard_error == "HC3") + _LOST_TO_SCORE * bool(METHODS[method].terms)
        if METHODS[method].weights and assumptions.log_variance_sd != 0:
            # Weights leave an effective n(1 - η) participants, and the loss comes out of those. Once it would take
            # over half of them, a larger η is given no more credit, so that better twins never ask for more.
            lost, kept = lost + _LOST_TO_WEIGHTS, min(1.0, 1 - assumptions.eta)
            credited = min(1.0, max(kept, 2 * lost / n))
            information = (n - lost / credited) * kept / credited / left
        else:
            information = (n - lost) / left
    return assumptions.sd * math.sqrt((1 / n0 + 1 / n1) * n / information) if information > 0 else math.inf


def _rejection_rate(shift: float, n: float, method: MethodName, protocol: Protocol) -> float:
    """For an effect that lies `shift` standard errors beyond the margin."""
    tail = protocol.test.tail
    if protocol.correction != "t":
        return float(ndtr(shift + ndtri(tail)))
    df = n - (3 if METHODS[method].terms else 2)
    critical = float(stdtrit(df, tail))
    near = _noncentral_t(df, -shift, critical)
    return min(1.0, near + _noncentral_t(df, shift, critical)) if protocol.alternative == "two_sided" else near


def _noncentral_t(df: float, centre: float, value: float) -> float:
    """P(T ≤ value). SciPy gives NaN far out in a tail, where the answer is 0 or 1."""
    probability = float(nctdtr(df, centre, value))
    return float(value > centre) if math.isnan(probability) else probability


def _root(falling: Callable[[float], float], least: float) -> float:
    """The smallest number, from `least` up, at which `falling` is zero or below."""
    if falling(least) <= 0:
        return float(least)
    low, high = least, 2 * least + 1
    while falling(high) > 0:
        low, high = high, 2 * high
    return float(brentq(falling, low, high, xtol=1e-12, rtol=1e-13))
