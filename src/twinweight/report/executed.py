"""The plan as it was executed, defaults included."""

from collections.abc import Iterator

from twinweight.errors import counted
from twinweight.plan.analysis import Analysis, Estimand, WeightingKeys
from twinweight.plan.sap import Plan
from twinweight.plan.variables import Population, Records, Twin, Variable, condition
from twinweight.render.blocks import Block, Display, Heading, Paragraph, Row
from twinweight.render.numbers import as_given, count
from twinweight.render.text import listed
from twinweight.report import wording
from twinweight.report.weights import SKEDASTIC_NAMES
from twinweight.stats.methods import METHODS


def plan_blocks(plan: Plan) -> Iterator[Block]:
    people = plan.participants
    strata = f"The strata are by {listed(people.strata)}." if people.strata else "There are no strata."
    yield Paragraph(
        f"Identified by {people.id} in the table {people.table}. The arm is {people.arm}: the control is "
        f"{people.control}, compared with {listed(people.treatments)}. {strata}",
        "Participants.",
    )
    yield Paragraph(f"{_population(people.population)}.", "Population.")
    families = [
        f"Family {number}, {wording.FAMILY_NAMES[family.method]}: {', '.join(family.analyses)}."
        for number, family in enumerate(plan.multiplicity, start=1)
    ]
    others = "Any other verdict is nominal." if families else "The plan has no rule, so every verdict is nominal."
    yield Paragraph(" ".join([*families, others]), "Multiplicity.")
    weighted: dict[WeightingKeys, list[str]] = {}
    for analysis in plan.analyses:
        if analysis.twin:
            weighted.setdefault(analysis.weighting, []).append(analysis.id)
    for rule, ids in weighted.items():
        yield Paragraph(_weighting(rule), "Weighting." if len(weighted) == 1 else f"Weighting in {listed(ids)}.")
    rows = tuple(Row(f"{a.id}\n({a.role})", {"plan": " ".join(_specification(plan, a))}) for a in plan.analyses)
    yield Display(
        "The planned analyses", "", (Heading("plan", "Specification"),), rows, (), "Analysis", 0.2, prose=True
    )
    yield from (_estimand_table(analysis, analysis.estimand) for analysis in plan.analyses if analysis.estimand)


def _population(population: Population) -> str:
    return population.label + wording.where(condition(*entry) for entry in population.where.items())


def _specification(plan: Plan, analysis: Analysis) -> Iterator[str]:
    def source(records: Records) -> str:
        return f"in {records.table or plan.participants.table}{wording.filters(records)}"

    def variable(of: Variable) -> str:
        kind = " (categorical)" if getattr(of, "categorical", False) else ""
        cuts = f", cut at {', '.join(map(as_given, points))}" if (points := getattr(of, "cuts", ())) else ""
        return f"{of.column}{kind}{f' {source(of)}' if of.table or of.where else ''}{cuts}"

    if analysis.population:
        yield f"Population: {_population(analysis.population)}."
    yield f"Outcome: {variable(analysis.outcome)}."
    if twin := analysis.twin:
        yield f"Twin: {_twin(twin)} {source(twin)}."
    missing = analysis.missing
    for key, name in {"covariates": "Covariates", "auxiliary": "Earlier visits", "subgroups": "Subgroups"}.items():
        if variables := [variable(of) for _, of in analysis.variables(key)]:
            yield f"{name}: {'; '.join(variables)}."
    yield (
        f"{METHODS[analysis.method].label} decides{', with interactions' * analysis.interactions}, by a "
        f"{wording.deciding_test(analysis)} of {wording.claim(analysis)} at α = {as_given(analysis.alpha)}, "
        f"with {wording.errors(analysis)}."
    )
    yield wording.missing_data(analysis)
    if missing.tipping_point:
        yield f"Tipping-point deltas: {', '.join(map(as_given, missing.tipping_point.deltas))}."
    for name, resampling in (("Randomization test", analysis.randomization_test), ("Bootstrap", analysis.bootstrap)):
        if resampling:
            yield f"{name}: {count(resampling.draws)} draws, seed {resampling.seed}."


def _twin(twin: Twin) -> str:
    if twin.model:
        return f"{twin.outcome} as predicted by the model {twin.model}, from the baseline values"
    if twin.draws:
        return f"the mean and variance of the draws {twin.draws}"
    return f'mean "{twin.mean}" and ' + (f'SD "{twin.sd}"' if twin.sd else f'variance "{twin.variance}"')


def _weighting(rule: WeightingKeys) -> str:
    rounds = "iterated to convergence" if rule.iterations == "converge" else f"in {counted(rule.iterations, 'round')}"
    pretest = f"a pretest at {as_given(rule.pretest_alpha)}" if rule.pretest_alpha else "no pretest"
    negative = "is kept" if rule.negative_slope == "keep" else "sets the weights aside"
    published = "As published. " * (rule == WeightingKeys())
    return (
        f"{published}The variance is fitted by {SKEDASTIC_NAMES[rule.skedastic_fit]}, {rounds}, with a residual "
        f"floor of {as_given(rule.residual_floor)} and {pretest}. A negative slope {negative}."
    )


def _estimand_table(analysis: Analysis, estimand: Estimand) -> Display:
    events = [f"{event.event}: {event.strategy.replace('_', ' ')} strategy" for event in estimand.intercurrent_events]
    attributes = {
        "Treatment": estimand.treatment,
        "Population": estimand.population,
        "Variable": estimand.variable,
        "Intercurrent events": "\n".join(events) or "None stated",
        "Summary": estimand.summary,
    }
    rows = tuple(Row(name, {"text": text}) for name, text in attributes.items())
    notes = ("The attributes of ICH E9(R1). They change no number: the data must already follow the strategies.",)
    columns = (Heading("text", "As the plan states it"),)
    return Display(f"{analysis.title}: the estimand", "", columns, rows, notes, "Attribute", 0.24, prose=True)
