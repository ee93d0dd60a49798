"""The fit stage: a plan and its analysis sets in, the study's results out."""

from collections.abc import Callable
from functools import partial

import numpy as np

from twinweight.analysis import descriptives
from twinweight.analysis.chance import chance_warnings
from twinweight.analysis.complete_cases import fit_complete_cases
from twinweight.analysis.decisions import decide
from twinweight.analysis.effort import Workload
from twinweight.analysis.estimates import with_gains
from twinweight.analysis.imputed import fit_imputed
from twinweight.analysis.results import AnalysisResult, StudyResults
from twinweight.analysis.subgroups import fit_subgroup
from twinweight.analysis.visits import series, visit_label
from twinweight.analysis.warnings import analysis_warnings, study_warnings, tipping_warnings
from twinweight.data.sets import AnalysisSet, StudyData
from twinweight.plan.analysis import Analysis
from twinweight.plan.sap import Plan, for_each
from twinweight.progress import Meter


def fit_study(
    plan: Plan,
    data: StudyData,
    say: Callable[[str], None] = lambda _: None,
    cores: int = 1,
    keep: Callable[[str, str], None] | None = None,
) -> StudyResults:
    """`say` is told the progress of long work, and `keep` the name and text of each file of draws."""
    work = Workload(plan.analyses, data.sets, Meter(say), cores)

    def fitted(analysis: Analysis) -> AnalysisResult:
        work.evidence.clear()
        result, number = fit_analysis(plan, analysis, data.sets[analysis.id], work), plan.analyses.index(analysis) + 1
        if keep:
            for procedure, evidence in work.evidence.items():
                for name, text in evidence.files(f"draws-{number}-{procedure}").items():
                    keep(name, text)
        return result

    results = for_each(plan.analyses, fitted)
    decided = partial(decide, plan, integrals={})
    return StudyResults(
        control=plan.participants.control,
        treatments=plan.participants.treatments,
        tables=data.tables,
        baseline=descriptives.baseline_table(data.sets[plan.primary[0].id], data.baseline),
        analyses=tuple(results.values()),
        decisions=decided(results),
        warnings=(*chance_warnings(plan, results, decided), *data.warnings, *study_warnings(plan)),
    )


def fit_analysis(plan: Plan, analysis: Analysis, data: AnalysisSet, work: Workload | None = None) -> AnalysisResult:
    imputes, test = analysis.missing.imputes, analysis.test
    bare, tipping = fit_imputed(analysis, data, work) if imputes else (fit_complete_cases(analysis, data, work), None)
    fits = with_gains(bare)
    visits = zip((*analysis.missing.auxiliary, analysis.outcome), (*data.auxiliary, data.outcome), strict=True)
    subgroups = zip(analysis.subgroups, data.subgroups, strict=True)
    return AnalysisResult(
        id=analysis.id,
        role=analysis.role,
        label=analysis.title,
        population=plan.population(analysis).label,
        outcome_label=data.outcome.label,
        series=series(analysis),
        method=analysis.method,
        standard_error=analysis.standard_error,
        alpha=analysis.alpha,
        alternative=test.alternative,
        null_value=test.null_value,
        confidence=1 - 2 * test.tail,
        n_population=descriptives.counts(data, np.ones_like(data.analysed)),
        n_analysed=descriptives.counts(data, data.analysed),
        flows=data.flows,
        outcome=descriptives.summaries(data, data.outcome.values),
        missingness=tuple(descriptives.missingness(data, visit_label(v, c.label), c) for v, c in visits),
        fits=fits,
        tipping=tipping,
        subgroups=tuple(fit_subgroup(analysis, data, subgroup, column) for subgroup, column in subgroups),
        warnings=(*analysis_warnings(analysis, fits, data), *tipping_warnings(analysis, fits, tipping), *data.warnings),
    )
