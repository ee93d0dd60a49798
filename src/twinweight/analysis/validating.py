"""The validate stage, with the plan's frozen twin models supplying twins where it names them."""

from collections.abc import Sequence
from pathlib import Path

from twinweight.analysis.twin_models import FrozenModels
from twinweight.data.assembly import Access, assemble
from twinweight.data.sets import StudyData
from twinweight.plan.analysis import Analysis
from twinweight.plan.sap import Plan

UNBLINDED, BASELINE_ONLY = Access(), Access(arms=False, outcomes=False)


def validate_study(
    plan: Plan, folder: Path, access: Access = UNBLINDED, analyses: Sequence[Analysis] | None = None
) -> StudyData:
    """The analysis sets of `analyses`, or of the whole plan."""
    return assemble(plan, folder, FrozenModels(plan, folder), access, analyses or plan.analyses)
