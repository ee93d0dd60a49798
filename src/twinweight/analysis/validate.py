"""The validate stage, with the plan's frozen twin models supplying twins where it names them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from twinweight.analysis.effort import check_size
from twinweight.analysis.plan_warnings import plan_warnings
from twinweight.data.assembly import Access, assemble
from twinweight.data.sets import StudyData
from twinweight.plan.analysis import Analysis
from twinweight.plan.sap import Plan, for_each
from twinweight.twins.frozen import FrozenModels

UNBLINDED, BASELINE_ONLY = Access(), Access(arms=False, outcomes=False)


def validate_study(
    plan: Plan, folder: Path, access: Access = UNBLINDED, analyses: Sequence[Analysis] | None = None
) -> StudyData:
    """The analysis sets of `analyses`, or of the whole plan."""
    models = FrozenModels(plan, folder)
    data = assemble(plan, folder, models, access, analyses or plan.analyses)
    for_each(analyses or plan.analyses, lambda analysis: check_size(analysis, data.sets[analysis.id]))
    return replace(data, warnings=(*data.warnings, *plan_warnings(plan), *models.warnings))
