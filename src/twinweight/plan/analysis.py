"""One analysis of the plan, with its options."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, WithJsonSchema

from twinweight.plan.base import Flag, Location, Map, Number, Section, Seed, Text, Whole, nothing
from twinweight.plan.variables import Covariate, Population, Subgroup, Twin, Variable
from twinweight.stats import options
from twinweight.stats.methods import METHODS, Input, MethodName, methods_for
from twinweight.stats.options import Model, NegativeSlope, SkedasticFit, StandardError, Test

Role = Literal["primary", "secondary", "sensitivity", "supplementary", "exploratory"]
_PAPER = options.Weighting()
_MOST_ITERATIONS = 20
MOST_DRAWS, MOST_IMPUTATIONS = 1_000_000, 10_000


def _rounds(value: Any) -> Any:
    if value == "converge" or (type(value) is int and 1 <= value <= _MOST_ITERATIONS):
        return value
    raise ValueError(f"give a whole number from 1 to {_MOST_ITERATIONS}, or converge")


class WeightingKeys(Section):
    """How the twin's variance becomes weights. The defaults are the paper's method."""

    residual_floor: Annotated[Number, Field(gt=0, lt=1)] = _PAPER.residual_floor
    """Residuals below this share of their root mean square are raised to it before the variance is modelled."""
    skedastic_fit: SkedasticFit = _PAPER.skedastic_fit
    iterations: Annotated[
        int | Literal["converge"],
        PlainValidator(_rounds),
        WithJsonSchema({"enum": [*range(1, _MOST_ITERATIONS + 1), "converge"]}),
    ] = _PAPER.iterations
    """Rounds of fitting the weights, or `converge`."""
    pretest_alpha: Annotated[Number, Field(gt=0, lt=1)] | None = _PAPER.pretest_alpha
    """Use the weights only if the variance model is significant at this level."""
    negative_slope: NegativeSlope = _PAPER.negative_slope

    @property
    def rule(self) -> options.Weighting:
        return options.Weighting(**dict(self))


class Resampling(Section):
    draws: Annotated[Whole, Field(ge=19, le=MOST_DRAWS)]
    seed: Seed


class TippingPoint(Section):
    deltas: Annotated[tuple[Number, ...], Field(min_length=1, max_length=101)]
    """Shifts of the imputed outcomes."""
    arms: tuple[Text, ...] = ()
    """The arms that are shifted. Every treatment arm, unless given."""


class Missing(Section):
    method: Literal["complete_case", "multiple_imputation"]
    imputations: Annotated[Whole, Field(ge=5, le=MOST_IMPUTATIONS)] | None = None
    seed: Seed | None = None
    auxiliary: tuple[Variable, ...] = ()
    """The earlier visits, in order."""
    delta: Map[Number] = Field(default_factory=nothing)
    """By arm, a shift of the imputed outcomes."""
    tipping_point: TippingPoint | None = None

    @property
    def imputes(self) -> bool:
        return self.method == "multiple_imputation"


class IntercurrentEvent(Section):
    event: Text
    strategy: Literal["treatment_policy", "hypothetical", "composite", "while_on_treatment", "principal_stratum"]


class Estimand(Section):
    """The attributes of ICH E9(R1). They are printed, and change no number."""

    treatment: Text
    population: Text
    variable: Text
    intercurrent_events: tuple[IntercurrentEvent, ...]
    summary: Text


class Hypothesis(Section):
    benefit: Literal["lower", "higher"]
    """Which outcomes are better."""
    sides: Literal[1, 2] = 2
    """With 1, `alpha` is the one-sided level."""
    type: Literal["superiority", "non_inferiority"] = "superiority"
    margin: Annotated[Number, Field(ge=0)] = 0.0
    """In the outcome's units, and never negative: `benefit` and `type` give its sign."""
    decided_by: Literal["t_test", "randomization_test", "bootstrap"] = "t_test"

    @property
    def null_value(self) -> float:
        better_by_margin = self.margin if self.benefit == "higher" else -self.margin
        return (better_by_margin if self.type == "superiority" else -better_by_margin) + 0.0


class Analysis(Section):
    id: Text
    role: Role
    label: Text | None = None
    endpoint: Text | None = None
    """Analyses with one endpoint and different visits are drawn together."""
    visit: Text | None = None
    population: Population | None = None
    """Takes the place of the study's population."""
    outcome: Variable
    twin: Twin | None = None
    covariates: tuple[Covariate, ...] = ()
    method: MethodName
    """The fit that decides."""
    standard_error: StandardError
    alpha: Annotated[Number, Field(gt=0, lt=0.5)]
    weighting: WeightingKeys = Field(default_factory=WeightingKeys)
    interactions: Flag = False
    """Lets the effect vary with the covariates and the twin's mean, and estimates its average."""
    randomization_test: Resampling | None = None
    bootstrap: Resampling | None = None
    missing: Missing = Field(default_factory=lambda: Missing(method="complete_case"))
    estimand: Estimand | None = None
    hypothesis: Hypothesis | None = None
    subgroups: tuple[Subgroup, ...] = ()

    @property
    def title(self) -> str:
        return self.label or self.id

    @property
    def test(self) -> Test:
        if self.hypothesis is None:
            return Test(self.alpha)
        one_sided = self.hypothesis.sides == 1
        return Test(self.alpha, self.hypothesis.benefit if one_sided else "two_sided", self.hypothesis.null_value)

    @property
    def decided_by(self) -> str:
        return self.hypothesis.decided_by if self.hypothesis else "t_test"

    def model(self, method: MethodName) -> Model:
        return Model(
            method, self.standard_error, self.interactions and bool(METHODS[method].terms), self.weighting.rule
        )

    @property
    def methods(self) -> tuple[MethodName, ...]:
        """Its fits, in the order of the table of methods."""
        given: dict[Input, object] = {"covariates": self.covariates, "twin_mean": self.twin, "twin_variance": self.twin}
        return methods_for([name for name, value in given.items() if value], self.method)

    def variables(self, *keys: str) -> Iterator[tuple[Location, Variable]]:
        """Every variable with its place in the plan, or those under `keys`. A new key that holds one is listed here."""
        lists: dict[Location, Sequence[Variable]] = {
            ("covariates",): self.covariates,
            ("missing", "auxiliary"): self.missing.auxiliary,
            ("subgroups",): self.subgroups,
        }
        if not keys or "outcome" in keys:
            yield ("outcome",), self.outcome
        for place, variables in lists.items():
            if not keys or place[-1] in keys:
                yield from (((*place, index), variable) for index, variable in enumerate(variables))


class OperatingCharacteristics(Section):
    """Simulates a planned analysis on the study's own twins, covariates and strata. Reads no outcome and no arm."""

    analysis: Text
    """The id of the analysis to simulate."""
    allocation: Map[Annotated[Number, Field(gt=0)]]
    """The planned ratio, by arm."""
    effects: Annotated[tuple[Number, ...], Field(min_length=1, max_length=20)]
    """The alternatives: average effects in the outcome's units."""
    trials: Annotated[Whole, Field(ge=100, le=1_000_000)]
    seed: Seed
    dropout: Annotated[Number, Field(ge=0, lt=0.9)] = 0.0
    """The share of outcomes missing, completely at random."""
    effect_varies_with: Literal["variance", "mean"] = "variance"
    """Where the effect varies, it is linear in the twin's log variance or in its mean."""
    effect_sd: Annotated[Number, Field(gt=0)] | None = None
    """The SD of an effect that varies. Unless given, half the distance from the null value to the farthest effect."""
