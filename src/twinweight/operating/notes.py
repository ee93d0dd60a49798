"""The words that go with a study's operating characteristics: its cases, its limits and its warnings."""

from collections.abc import Iterator, Sequence

from twinweight.operating.results import OperatingCase
from twinweight.operating.truths import Case
from twinweight.plan.analysis import Analysis, OperatingCharacteristics
from twinweight.plan.sap import Plan

_TOLERATED_EXCESS, _MONTE_CARLO_ERRORS = 1.1, 2
"""A Type I error is called inflated when it is two Monte Carlo errors above 1.1 times alpha."""


def describe(case: Case, varies_with: str, effect_sd: float) -> tuple[str, str]:
    """A case's label and its definition."""
    modifier = "log variance" if varies_with == "variance" else "mean"
    varying = f"The twins are right, and the effect is linear in the twin's {modifier}, with an SD of {effect_sd:.4g}."
    return {
        "right": ("Twins right", "Each outcome has its twin's mean and variance."),
        "useless": ("Variance useless", "Every outcome has the same variance."),
        "reversed": ("Variance reversed", "The surest twin has the largest variance, and so on down."),
        "overconfident": ("Variance overconfident", "Reversed for the surest tenth of the twins; right for the rest."),
        "benefit_rises": (f"Benefit rises with {varies_with}", varying),
        "benefit_falls": (f"Benefit falls with {varies_with}", "The same, with the slope's sign turned."),
    }[case]


def notes(plan: Plan, analysis: Analysis, section: OperatingCharacteristics) -> Iterator[str]:
    if not section.dropout:
        yield "Dropout is not simulated: everyone has an outcome."
    if analysis.missing.imputes:
        yield "Imputation is not simulated: these figures are for the complete cases."
    if analysis.decided_by != "t_test":
        procedure = analysis.decided_by.replace("_", " ")
        yield f"The {procedure}, which decides, is not simulated: these figures are for the t test."
    if len(plan.participants.treatments) > 1 or any(analysis.id in family.analyses for family in plan.multiplicity):
        yield "Multiplicity is not simulated: each comparison is tested alone, at the full alpha."
    if plan.participants.arm in plan.population(analysis).where:
        yield "The population's filter on the arm is not applied, as no arm is read."


def warnings(analysis: Analysis, cases: Sequence[OperatingCase], trials: int) -> Iterator[str]:
    inflated = [
        case.label
        for case in cases
        if any(
            fit.type_i_error.value - _MONTE_CARLO_ERRORS * fit.type_i_error.error > _TOLERATED_EXCESS * analysis.alpha
            for fit in case.fits
            if fit.method == analysis.method
        )
    ]
    if inflated:
        yield (
            "In simulation, the deciding fit's Type I error for the average effect is clearly above alpha in these "
            f"cases: {'; '.join(label.lower() for label in inflated)}."
        )
    if undefined := max(fit.undefined for case in cases for fit in case.fits):
        yield (
            f"A fit was undefined in up to {undefined:,} of {trials:,} simulated trials, which its figures leave out. "
            "Look for rare levels of a covariate, very small arms, or weights that do not converge."
        )
