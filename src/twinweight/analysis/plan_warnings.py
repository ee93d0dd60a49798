"""Warnings that the plan alone gives, so that `check` and `lock` can show them before unblinding."""

from collections.abc import Iterator

from twinweight.analysis.visits import series
from twinweight.plan.sap import Plan
from twinweight.plan.timing import BASELINE_KEYS, why_doubtful


def plan_warnings(plan: Plan) -> Iterator[str]:
    for analysis in plan.analyses:
        if (analysis.endpoint or analysis.visit) and not series(analysis):
            given, lacking = ("endpoint", "visit") if analysis.endpoint else ("visit", "endpoint")
            yield (
                f'Analysis "{analysis.id}" gives `{given}` without `{lacking}`, so it is not drawn among the effects '
                f"over visits. Add `{lacking}`."
            )
        for _, variable in analysis.variables(*BASELINE_KEYS):
            if doubt := why_doubtful(plan, variable):
                yield (
                    f'Analysis "{analysis.id}" takes "{variable.column}" as known at baseline, but it is {doubt}. '
                    "If it follows randomization, the estimates are biased."
                )
