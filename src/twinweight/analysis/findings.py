"""All that the stages before the cross-check find."""

from dataclasses import dataclass

from twinweight.analysis.diagnosing import Diagnostics
from twinweight.analysis.results import StudyResults


@dataclass(frozen=True)
class Findings:
    results: StudyResults
    diagnostics: dict[str, Diagnostics]
    """By the id of each analysis that has a twin."""
