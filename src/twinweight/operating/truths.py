"""What may be true of a study's participants, given their twins."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from twinweight.stats.arrays import Array, centred

Case = Literal["right", "useless", "reversed", "overconfident", "benefit_rises", "benefit_falls"]

_OVERCONFIDENT_SHARE = 0.1


@dataclass(frozen=True)
class Truth:
    """y = m + sd ε under control. Treatment adds the average effect and `modification`, whose mean is zero."""

    sd: Array
    modification: Array


def truths(variance: Array, modifier: Array | None, benefit_sd: float) -> dict[Case, Truth]:
    """The cases for twins with this `variance`. All have the twins' mean variance, so PROCOVA fares alike in them.

    Where the effect varies, it moves by `benefit_sd`, which has the sign of a benefit, with each SD of `modifier`.
    """

    def truth(shape: Array, modification: Array | float = 0.0) -> Truth:
        return Truth(np.sqrt(shape / shape.mean() * variance.mean()), modification + np.zeros_like(shape))

    order = np.argsort(variance, kind="stable")
    opposite = np.empty_like(variance)
    opposite[order] = variance[order[::-1]]
    surest = np.argsort(order) < _OVERCONFIDENT_SHARE * len(order)
    cases: dict[Case, Truth] = {
        "right": truth(variance),
        "useless": truth(np.ones_like(variance)),
        "reversed": truth(opposite),
        "overconfident": truth(np.where(surest, opposite, variance)),
    }
    if modifier is not None:
        modification = benefit_sd * centred(modifier) / modifier.std()
        cases |= {"benefit_rises": truth(variance, modification), "benefit_falls": truth(variance, -modification)}
    return cases
