"""Sample size, power and detectable effect of a two-arm trial, by formula."""

from twinweight.design.formulas import detectable_effect, power, sample_size, unrounded_size
from twinweight.design.inputs import Assumptions, Caution, Protocol, Size

__all__ = [
    "Assumptions",
    "Caution",
    "Protocol",
    "Size",
    "detectable_effect",
    "power",
    "sample_size",
    "unrounded_size",
]
