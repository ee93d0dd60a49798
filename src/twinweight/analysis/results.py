"""A study's results, as `results.json` stores them. Labels travel with their numbers; None means not applicable."""

from dataclasses import dataclass
from typing import Literal

from twinweight.data.sets import Flow, TableReading
from twinweight.stats.inference import Heterogeneity
from twinweight.stats.methods import MethodName
from twinweight.stats.options import Alternative, StandardError
from twinweight.stats.resampling import Bootstrap, Randomization

Verdict = Literal["met", "not_met", "not_tested"]
WeightRule = Literal["constant_variance", "failed_pretest", "negative_slope"]


@dataclass(frozen=True)
class Interval:
    """An estimate for one arm, with limits from Student's t."""

    arm: str
    estimate: float
    std_error: float
    df: float
    conf_low: float
    conf_high: float


@dataclass(frozen=True)
class Comparison(Interval):
    """A treatment minus control, tested against the analysis's null value."""

    statistic: float
    p_value: float
    critical_value: float


@dataclass(frozen=True)
class Effect(Comparison):
    variance_reduction: float | None = None
    """Against the unadjusted fit, as a share."""
    variance_reduction_vs_procova: float | None = None
    power_boost: float | None = None
    randomization: Randomization | None = None
    bootstrap: Bootstrap | None = None
    missing_share: float | None = None
    """Under imputation: the share of the variance due to missing outcomes."""
    mc_error: float | None = None
    """Under imputation: the Monte Carlo error of the estimate."""


@dataclass(frozen=True)
class EstimandCheck:
    """The weighted minus the PROCOVA estimate."""

    arm: str
    difference: float
    std_error: float
    p_value: float
    disagrees: bool


@dataclass(frozen=True)
class VarianceModel:
    """Under imputation, this is the fit to participants with an outcome, which the imputations use."""

    gamma0: float
    gamma1: float
    """As used."""
    first_gamma1: float
    r_squared: float
    floored: int
    pretest_p: float | None
    last_change: float | None
    """In γ₁, when the plan iterates."""
    rule: WeightRule | None
    """What set the weights aside, if anything did."""


@dataclass(frozen=True)
class FitResult:
    method: MethodName
    terms: tuple[str, ...]
    """The model's terms after the arm, by their labels."""
    interactions: bool
    n: int
    effects: tuple[Effect, ...]
    means: tuple[Interval, ...]
    gamma0: float | None = None
    gamma1: float | None = None
    """Under imputation, the γs are averages."""
    variance_model: VarianceModel | None = None
    estimand_checks: tuple[EstimandCheck, ...] = ()
    """Empty unless the weights differ."""
    imputations_unweighted: int | None = None
    """In how many completed sets a rule set the weights aside."""
    covariance: tuple[tuple[float, ...], ...] | None = None
    """Of the effects, in a complete-case fit."""
    full_leverage: int = 0
    """How many participants have a leverage of 1."""
    unmeasured: int = 0
    """On how many of those an effect rests."""

    def effect(self, arm: str) -> Effect:
        return next(effect for effect in self.effects if effect.arm == arm)


@dataclass(frozen=True)
class Summary:
    n: int
    missing: int
    mean: float | None
    sd: float | None
    median: float | None
    minimum: float | None
    maximum: float | None


@dataclass(frozen=True)
class Count:
    count: int
    share: float


@dataclass(frozen=True)
class BaselineRow:
    """A numeric variable by arm, or a categorical one by level and then arm."""

    label: str
    summaries: dict[str, Summary] | None = None
    levels: dict[str, dict[str, Count]] | None = None
    missing: dict[str, Count] | None = None
    items: tuple[str, ...] = ()
    """The plan's variables that it shows, as the cross-checks name them."""


@dataclass(frozen=True)
class Missingness:
    """One visit: an auxiliary, or the outcome."""

    label: str
    observed: dict[str, int]
    missing: dict[str, Count]


@dataclass(frozen=True)
class TippingStep:
    delta: float
    effects: tuple[Comparison, ...]
    met: dict[str, bool]


@dataclass(frozen=True)
class Tipping:
    shifted_arms: tuple[str, ...]
    steps: tuple[TippingStep, ...]
    tipping_point: dict[str, float | None]
    """By treatment, the delta nearest to zero that changes the nominal verdict."""


@dataclass(frozen=True)
class SubgroupLevel:
    key: str
    """The level, or the interval's number."""
    label: str
    n: dict[str, int]
    effects: tuple[Comparison, ...]
    not_fitted: str | None
    """Why there are no effects."""
    dropped_columns: tuple[str, ...] = ()
    full_leverage: int = 0


@dataclass(frozen=True)
class SubgroupResult:
    label: str
    levels: tuple[SubgroupLevel, ...]
    without_value: int
    interaction: dict[str, Heterogeneity]
    """By treatment. Empty with fewer than two fitted levels."""


@dataclass(frozen=True)
class Series:
    """Where an analysis lies among the visits of its endpoint."""

    endpoint: str
    visit: str


@dataclass(frozen=True)
class AnalysisResult:
    id: str
    role: str
    label: str
    population: str
    outcome_label: str
    series: Series | None
    method: MethodName
    standard_error: StandardError
    alpha: float
    alternative: Alternative
    null_value: float
    confidence: float
    n_population: dict[str, int]
    n_analysed: dict[str, int]
    flows: tuple[Flow, ...]
    outcome: dict[str, Summary]
    """The observed outcomes, by arm."""
    missingness: tuple[Missingness, ...]
    """The auxiliaries in order, then the outcome."""
    fits: tuple[FitResult, ...]
    tipping: Tipping | None
    subgroups: tuple[SubgroupResult, ...]
    warnings: tuple[str, ...]

    @property
    def population_flow(self) -> Flow:
        return self.flows[0]

    @property
    def variable_flows(self) -> tuple[Flow, ...]:
        return self.flows[1:]

    @property
    def outcome_flow(self) -> Flow:
        return self.flows[1]

    def fit(self, method: MethodName) -> FitResult:
        return next(fit for fit in self.fits if fit.method == method)

    @property
    def deciding(self) -> FitResult:
        return self.fit(self.method)


@dataclass(frozen=True)
class Decision:
    """One hypothesis: a treatment arm in an analysis."""

    analysis: str
    arm: str
    p_value: float
    """From the test that decides."""
    verdict: Verdict
    wrong_side: bool
    """The estimate lies on the side of the null value that the plan does not call a benefit."""
    family: int | None = None
    """From 1. None outside `multiplicity`, where the verdict is nominal."""
    p_adjusted: float | None = None


@dataclass(frozen=True)
class StudyResults:
    control: str
    treatments: tuple[str, ...]
    tables: tuple[TableReading, ...]
    baseline: tuple[BaselineRow, ...]
    """For the population of the first primary analysis."""
    analyses: tuple[AnalysisResult, ...]
    decisions: tuple[Decision, ...]
    """In the order of testing, then the nominal ones."""
    warnings: tuple[str, ...]
    """About the study as a whole."""

    def analysis(self, id: str) -> AnalysisResult:
        return next(analysis for analysis in self.analyses if analysis.id == id)

    def decision(self, analysis: str, arm: str) -> Decision:
        return next(d for d in self.decisions if (d.analysis, d.arm) == (analysis, arm))
