"""In words: how an analysis was weighted, which rule fired, and what its weighted estimate averages over."""

from collections.abc import Iterator, Sequence

from twinweight.analysis.results import AnalysisResult, FitResult, VarianceModel
from twinweight.errors import counted
from twinweight.plan.analysis import Analysis
from twinweight.render.blocks import Paragraph
from twinweight.render.numbers import as_given, count, fixed, significant
from twinweight.render.text import listed
from twinweight.report import cells

SKEDASTIC_NAMES = {"log_ols": "least squares on log e²", "gamma_glm": "a gamma model of e²"}
_WEIGHTED_AVERAGE = (
    "The weighted estimate averages the effect with more weight on participants whose twins are {} certain. It is the "
    "average effect only if the effect does not vary with that certainty."
)


def weighting_paragraphs(analysis: Analysis, result: AnalysisResult) -> Iterator[Paragraph]:
    for fit in result.fits:
        if fit.variance_model:
            weights, estimand = " ".join(_weights(analysis, fit, fit.variance_model)), list(_estimand(fit))
            if analysis.role == "primary" or fit.interactions or _surprising(fit):
                yield Paragraph(weights, "Weights.", "small")
                yield Paragraph(" ".join([*_meaning(fit), *estimand]), "Estimand.", "small")
            else:
                yield Paragraph(" ".join([weights, *estimand]), "Weights.", "small")


def estimand_paragraph(analyses: Sequence[AnalysisResult]) -> Iterator[Paragraph]:
    """Said once for all analyses, and again only where it matters most."""
    if any(fit.estimand_checks for result in analyses for fit in result.fits):
        yield Paragraph(
            f"{_WEIGHTED_AVERAGE.format('more')} The estimand check tests the weighted minus the PROCOVA estimate. "
            "It can miss a real difference, so a quiet check proves nothing.",
            "What a weighted estimate means.",
        )


def _surprising(fit: FitResult) -> bool:
    return (fit.gamma1 or 0) < 0 or any(check.disagrees for check in fit.estimand_checks)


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
        yield f"The weights were set aside in {counted(fit.imputations_unweighted, 'completed data set')}."


def _rule(model: VarianceModel) -> str:
    first = f"(γ₁ as first estimated: {significant(model.first_gamma1)})"
    return {
        None: "No rule fired.",
        "constant_variance": "The twins' variance is constant, so the weights are equal.",
        "failed_pretest": f"The pretest_alpha rule fired, and set the weights aside {first}.",
        "negative_slope": f"The negative_slope rule fired, and set the weights aside {first}.",
    }[model.rule]


def _meaning(fit: FitResult) -> Iterator[str]:
    if fit.estimand_checks and fit.interactions:
        yield (
            "With interactions, the weighted estimate is the average effect over all analysed participants, provided "
            "that the effect is linear in the model's terms."
        )
    elif fit.estimand_checks:
        yield _WEIGHTED_AVERAGE.format("less" if (fit.gamma1 or 0) < 0 else "more")


def _estimand(fit: FitResult) -> Iterator[str]:
    if not fit.estimand_checks:
        yield "The estimand check is not applicable: with equal weights the estimate is PROCOVA's."
    if disagreeing := [check.arm for check in fit.estimand_checks if check.disagrees]:
        yield f"For {listed(disagreeing)}, it differs from PROCOVA's by more than chance explains."
    if len(disagreeing) < len(fit.estimand_checks):
        subject = "For the other arms, the" if disagreeing else "The"
        yield f"{subject} estimand check finds no clear difference from PROCOVA, but a quiet check proves nothing."
