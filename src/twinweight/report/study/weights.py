"""In words: how an analysis was weighted, which rule fired, and what its weighted estimate averages over."""

from collections.abc import Iterator

from twinweight.analysis.results import AnalysisResult, FitResult, VarianceModel
from twinweight.plan.analysis import Analysis
from twinweight.report.numbers import as_given, count, fixed, significant
from twinweight.report.study import cells, wording
from twinweight.report.study.blocks import Paragraph

SKEDASTIC_NAMES = {"log_ols": "least squares on log e²", "gamma_glm": "a gamma model of e²"}


def weighting_paragraphs(analysis: Analysis, result: AnalysisResult) -> Iterator[Paragraph]:
    for fit in result.fits:
        if fit.variance_model:
            yield Paragraph(" ".join(_weights(analysis, fit, fit.variance_model)), "Weights.", "small")
            yield Paragraph(" ".join(_estimand(fit)), "Estimand check.", "small")


def _weights(analysis: Analysis, fit: FitResult, model: VarianceModel) -> Iterator[str]:
    rule = analysis.weighting
    gammas = f"γ₀ = {fixed(fit.gamma0, 3)} and γ₁ = {fixed(fit.gamma1, 3)}"
    if analysis.missing.imputes:
        yield f"Averaged over the imputations, {gammas}. Among those with an outcome, γ₁ = {fixed(model.gamma1, 3)}"
    else:
        yield gammas
    yield f"by {SKEDASTIC_NAMES[rule.skedastic_fit]} (R² = {fixed(model.r_squared, 3)})."
    if model.pretest_p is not None and rule.pretest_alpha:
        level = rule.pretest_alpha
        yield f"The pretest gave {cells.p_equals(model.pretest_p, level)}, against {as_given(level)}."
    if model.last_change is not None:
        yield f"The last round changed γ₁ by {cells.small(model.last_change)}."
    if model.floored:
        yield f"Residuals raised to the floor: {count(model.floored)}."
    yield _rule(model)
    if fit.imputations_unweighted:
        yield f"The weights were set aside in {wording.counted(fit.imputations_unweighted, 'completed data set')}."


def _rule(model: VarianceModel) -> str:
    first = f"(γ₁ as first estimated: {significant(model.first_gamma1)})"
    return {
        None: "No rule fired.",
        "constant_variance": "The twins' variance is constant, so the weights are equal.",
        "failed_pretest": f"The pretest_alpha rule fired, and set the weights aside {first}.",
        "negative_slope": f"The negative_slope rule fired, and set the weights aside {first}.",
    }[model.rule]


def _estimand(fit: FitResult) -> Iterator[str]:
    if not fit.estimand_checks:
        yield "Not applicable: with equal weights the estimate is PROCOVA's, and counts every participant alike."
        return
    if fit.interactions:
        yield (
            "With interactions, the weighted estimate is the average effect over all analysed participants, provided "
            "that the effect is linear in the model's terms."
        )
    else:
        certain = "less" if (fit.gamma1 or 0) < 0 else "more"
        yield (
            f"The weighted estimate averages the effect with more weight on participants whose twins are {certain} "
            "certain. It is the average effect only if the effect does not vary with that certainty."
        )
    if disagreeing := [check.arm for check in fit.estimand_checks if check.disagrees]:
        yield f"For {wording.listed(disagreeing)}, it differs from PROCOVA's by more than chance explains."
    if len(disagreeing) < len(fit.estimand_checks):
        subject = "For the other arms, the check" if disagreeing else "The check"
        yield f"{subject} finds no clear difference from PROCOVA, but a quiet check proves nothing."
