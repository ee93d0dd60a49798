"""All that the stages before the cross-check find."""

from dataclasses import dataclass, field

from twinweight.analysis.diagnosing import Diagnostics
from twinweight.analysis.results import StudyResults
from twinweight.operating.results import OperatingResults
from twinweight.twins.card import Card


@dataclass(frozen=True)
class Findings:
    results: StudyResults
    diagnostics: dict[str, Diagnostics]
    """By the id of each analysis that has a twin."""
    twin_cards: dict[str, Card] = field(default_factory=dict, kw_only=True)
    """By the path of each twin model that the plan names."""
    operating_characteristics: OperatingResults | None = field(default=None, kw_only=True)
