"""A trial's design for each method: the answer, its interval, its check by simulation, and what could spoil it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from twinweight import design
from twinweight.arguments import choice_problems, refuse
from twinweight.design import Assumptions, Caution, Protocol, Size
from twinweight.design.controls import Estimated
from twinweight.design.formulas import DEFAULT_PROTOCOL, power_of_arms
from twinweight.design.simulated import (
    LARGEST_SIMULATED,
    MonteCarlo,
    Rejections,
    check_by_resampling,
    check_by_simulation,
    size_by_simulation,
)
from twinweight.errors import InputError
from twinweight.stats.methods import METHODS, PROCOVA, WEIGHTED, MethodName

SizeBy = Literal["formula", "simulation"]
Unknown = Literal["effect", "power", "n_total"]

_NO_CAUTION = Caution()


@dataclass(frozen=True, kw_only=True)
class Question:
    """Two of the three. The third is solved for."""

    effect: float | None = None
    power: float | None = None
    n_total: int | None = None

    def __post_init__(self) -> None:
        if [self.effect, self.power, self.n_total].count(None) != 1:
            raise InputError("Give exactly two of effect, power and n_total. The one left out is solved for.")

    @property
    def unknown(self) -> Unknown:
        return "effect" if self.effect is None else "power" if self.power is None else "n_total"


@dataclass(frozen=True)
class Answer:
    """One method's trial."""

    method: MethodName
    size: Size
    """Randomized."""
    effect: float
    power: float
    """By the formula, at this size and effect."""
    unrounded: float | None = None
    """The formula's number with an outcome, where the size was solved for."""
    limits: tuple[float, float] | None = None
    """The 95% bootstrap interval of the formula's answer, where the inputs were estimated."""
    simulated: Rejections | None = None
    resampled: Rejections | None = None


@dataclass(frozen=True)
class Design:
    """What `design_trial` was asked, and its answers in the order unadjusted, PROCOVA, Weighted PROCOVA."""

    question: Question
    protocol: Protocol
    estimated: Estimated | None
    stated: Assumptions
    caution: Caution
    size_by: SizeBy
    monte_carlo: MonteCarlo | None
    answers: dict[MethodName, Answer]

    @property
    def planned(self) -> Assumptions:
        """The stated assumptions after caution."""
        return self.stated.with_caution(self.caution)

    def power_if(self, method: MethodName, shortfall: Caution) -> float:
        """The formula's power of this method's trial, if the truth falls short of the planned values by so much."""
        return self.power_under(method, self.planned.with_caution(shortfall))

    def power_under(self, method: MethodName, truth: Assumptions) -> float:
        answer = self.answers[method]
        return power_of_arms(truth, method, answer.effect, answer.size, self.protocol)

    def saved(self, method: MethodName, reference: MethodName) -> int | None:
        """How many more participants `reference` needs to do what `method` does. None where that has no answer."""
        answer = self.answers[method]
        if self.question.unknown == "n_total":
            return self.answers[reference].size.n_total - answer.size.n_total
        if not self.protocol.alpha < answer.power < 0.9999:
            return None
        try:
            needed = design.sample_size(
                self.planned, reference, effect=answer.effect, power=answer.power, protocol=self.protocol
            )
        except InputError:  # more participants than any trial can have
            return None
        return needed.n_total - answer.size.n_total


def design_trial(
    inputs: Assumptions | Estimated,
    question: Question,
    *,
    protocol: Protocol = DEFAULT_PROTOCOL,
    caution: Caution = _NO_CAUTION,
    size_by: SizeBy = "formula",
    monte_carlo: MonteCarlo | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Design:
    """Answer `question` for every method that `inputs` allow. With `monte_carlo`, check each answer by simulation."""
    estimated, stated = (inputs, inputs.assumptions) if isinstance(inputs, Estimated) else (None, inputs)
    refuse(choice_problems("size_by", size_by, get_args(SizeBy)), _idle_inputs(stated, caution, question, size_by))
    if size_by == "simulation":
        monte_carlo = monte_carlo or MonteCarlo()
    planned, answers = stated.with_caution(caution), {}
    for done, method in enumerate(planned.methods, start=1):
        answer = _solve(planned, method, question, protocol)
        if estimated:
            answer = replace(answer, limits=_limits(estimated, caution, method, question, protocol))
        if monte_carlo and size_by == "simulation" and question.power is not None:
            size = size_by_simulation(
                planned, method, effect=answer.effect, power=question.power, protocol=protocol, monte_carlo=monte_carlo
            )
            answer = replace(answer, size=size, power=power_of_arms(planned, method, answer.effect, size, protocol))
        if monte_carlo and protocol.analysed(answer.size).n_total <= LARGEST_SIMULATED:
            answer = _checked(answer, planned, estimated, protocol, monte_carlo)
        answers[method] = answer
        if progress and monte_carlo:
            progress(done, len(planned.methods))
    return Design(question, protocol, estimated, stated, caution, size_by, monte_carlo, answers)


def _idle_inputs(stated: Assumptions, caution: Caution, question: Question, size_by: SizeBy) -> Iterator[str]:
    if size_by == "simulation" and question.unknown != "n_total":
        yield 'size_by is "simulation", but n_total is given. Leave out n_total, or ask for a check by simulation.'
    if caution.correlation_factor != 1 and PROCOVA.name not in stated.methods:
        yield "correlation_factor has no correlation to scale. Give one, or leave the factor out."
    if caution.reduction_factor != 1 and WEIGHTED.name not in stated.methods:
        yield "reduction_factor has no weights to scale. Give gamma1 or variance_reduction, or leave the factor out."


def _solve(planned: Assumptions, method: MethodName, question: Question, protocol: Protocol) -> Answer:
    unrounded = None
    match question.effect, question.power, question.n_total:
        case effect, power, None if effect is not None and power is not None:
            unrounded = design.unrounded_size(planned, method, effect=effect, power=power, protocol=protocol)
            size = protocol.enrol(unrounded)
        case None, power, n_total if power is not None and n_total is not None:
            effect = design.detectable_effect(planned, method, power=power, n_total=n_total, protocol=protocol)
            size = protocol.split(n_total)
        case effect, _, n_total:
            assert effect is not None and n_total is not None
            refuse(protocol.effect_problems(effect))
            size = protocol.split(n_total)
    return Answer(method, size, effect, power_of_arms(planned, method, effect, size, protocol), unrounded)


def _limits(
    estimated: Estimated, caution: Caution, method: MethodName, question: Question, protocol: Protocol
) -> tuple[float, float] | None:
    """The answer is monotone in σ²(1 - ρ²)(1 - η), so the answers at that product's limits are its limits."""
    if (draws := estimated.draws) is None:
        return None
    variance = (caution.sd_factor * draws.sd) ** 2
    if METHODS[method].terms:
        variance = variance * (1 - (caution.correlation_factor * draws.correlation) ** 2)
    if METHODS[method].weights:
        variance = variance * (1 - np.minimum(draws.weighting, caution.reduction_factor * draws.weighting))
    planned, ends = estimated.assumptions.with_caution(caution), []
    sds = np.sqrt(np.quantile(variance, [0.025, 0.975]) / (1 - planned.reduction(method)))
    if not sds[0] > 0:
        return None
    for sd in sds:
        answer = _solve(replace(planned, sd=float(sd)), method, question, protocol)
        ends.append({"n_total": answer.size.n_total, "power": answer.power, "effect": answer.effect}[question.unknown])
    return min(ends), max(ends)


def _checked(
    answer: Answer, planned: Assumptions, estimated: Estimated | None, protocol: Protocol, monte_carlo: MonteCarlo
) -> Answer:
    method, effect, size = answer.method, answer.effect, answer.size
    simulated = check_by_simulation(
        planned, method, effect=effect, size=size, protocol=protocol, monte_carlo=monte_carlo
    )
    if estimated is None or estimated.controls is None:
        return replace(answer, simulated=simulated)
    resampled = check_by_resampling(
        estimated.controls, method, effect=effect, size=size, protocol=protocol, monte_carlo=monte_carlo
    )
    return replace(answer, simulated=simulated, resampled=resampled)
