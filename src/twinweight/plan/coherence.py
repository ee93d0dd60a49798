"""What a plan's parts must have in common, and the combinations of options that have no sound meaning."""

from collections.abc import Collection, Iterator, Sequence

from twinweight.errors import listing, nearest
from twinweight.plan.analysis import Analysis
from twinweight.plan.base import Location
from twinweight.plan.sap import Family, Plan
from twinweight.plan.timing import BASELINE_KEYS, ONLY_BASELINE, is_arm, same_cells, why_too_late
from twinweight.plan.variables import Variable
from twinweight.stats.methods import METHODS
from twinweight.stats.options import Weighting

Objections = Iterator[tuple[Location, str]]


def objections(plan: Plan) -> Objections:
    people = plan.participants
    yield from _known(("participants", "table"), people.table, plan.tables, "table")
    for index in _repeats(people.arms):
        yield ("participants", "treatments", index - 1), f'the arm "{people.arms[index]}" is named twice. Keep one.'
    for column in people.strata:
        if late := why_too_late(plan, Variable(column=column)):
            yield ("participants", "strata"), f'"{column}" is {late}, and cannot be a stratum. Remove it.'
    for index in _repeats([analysis.id for analysis in plan.analyses]):
        yield ("analyses", index, "id"), f'"{plan.analyses[index].id}" is already the id of an analysis. Rename one.'
    if not plan.primary:
        yield ("analyses", 0, "role"), "no analysis is primary. Give one `role: primary`."
    for index, variable in enumerate(plan.baseline):
        yield from _known(("baseline", index, "table"), variable.table, plan.tables, "table")
    for index, analysis in enumerate(plan.analyses):
        for check in (_sources, _model, _resampling, _imputation):
            yield from ((("analyses", index, *place), what) for place, what in check(plan, analysis))
    yield from _too_large((), plan.model_dump())
    yield from _multiplicity(plan)
    yield from _operating(plan)


def _too_large(place: Location, value: object) -> Objections:
    """The data's limit holds here too. The squares of larger numbers overflow."""
    if isinstance(value, float) and abs(value) > 1e50:
        yield place, f"{value:g} is beyond ±1e50. Give a number in the outcome's units."
    if isinstance(value, dict | tuple):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _too_large((*place, key), item)


def _sources(plan: Plan, analysis: Analysis) -> Objections:
    for place, source in [*analysis.variables(), (("twin",), analysis.twin)]:
        yield from _known((*place, "table"), source.table if source else None, plan.tables, "table")
    for place, variable in analysis.variables("auxiliary"):
        if same_cells(plan, variable, analysis.outcome):
            yield place, "this is the outcome itself. Name a variable measured before it."
        if is_arm(plan, variable):
            yield place, "this is the arm itself, which every model already has. Remove it."
    for place, variable in analysis.variables(*BASELINE_KEYS):
        if late := why_too_late(plan, variable):
            late = "the outcome itself" if same_cells(plan, variable, analysis.outcome) else late
            yield place, f'"{variable.column}" is {late}. {ONLY_BASELINE}'
    if twin := analysis.twin:
        for column in twin.columns:
            # A twin's own filter names the visit that it predicts, so only the very same cells tell against it.
            variable = Variable.model_construct(table=twin.table, where=twin.where, column=column)
            if is_arm(plan, variable) or any(same_cells(plan, variable, other.outcome) for other in plan.analyses):
                yield ("twin",), f'"{column}" is {why_too_late(plan, variable)}. {ONLY_BASELINE}'


def _model(_plan: Plan, analysis: Analysis) -> Objections:
    method = METHODS[analysis.method]
    if "covariates" in method.needs and not analysis.covariates:
        yield ("method",), f"{method.name} needs covariates. Add them, or use unadjusted."
    if analysis.twin is None:
        if method.needs_twin:
            yield ("method",), f"{analysis.method} needs a twin. Add `twin`, or use ancova or unadjusted."
        if analysis.weighting.rule != Weighting():
            yield ("weighting",), "there is no twin to weight by. Add `twin`, or remove `weighting`."
        if analysis.interactions and not analysis.covariates:
            yield ("interactions",), "the arm has nothing to interact with. Add a twin or covariates, or remove this."
    if analysis.hypothesis and analysis.hypothesis.type == "non_inferiority" and not analysis.hypothesis.margin:
        yield ("hypothesis", "margin"), "non-inferiority needs a margin above zero. State it in the outcome's units."


def _resampling(_plan: Plan, analysis: Analysis) -> Objections:
    for key, resampling in (("randomization_test", analysis.randomization_test), ("bootstrap", analysis.bootstrap)):
        if resampling is None and analysis.decided_by == key:
            yield ("hypothesis", "decided_by"), f"the analysis has no {key}. Add `{key}: {{draws: 9999, seed: 1}}`."
        if resampling is None:
            continue
        level = analysis.test.tail if key == "bootstrap" else analysis.alpha
        if (resampling.draws + 1) * level < 1 - 1e-9:
            yield (key, "draws"), f"so few draws cannot reach alpha = {analysis.alpha}. Use {1 / level:,.0f} or more."
        if analysis.missing.imputes:
            yield (
                (key,),
                "resampling imputed outcomes would treat them as observed, and Rubin's rules do not pool its "
                "p-values. Put it in a complete-case analysis of its own.",
            )


def _imputation(plan: Plan, analysis: Analysis) -> Objections:
    missing = analysis.missing
    if not missing.imputes:
        for key in ("imputations", "seed", "auxiliary", "delta", "tipping_point"):
            if getattr(missing, key) not in (None, (), {}):
                yield ("missing", key), "nothing is imputed in a complete-case analysis. Use multiple_imputation."
        return
    for key in ("imputations", "seed"):
        if getattr(missing, key) is None:
            yield ("missing",), f'multiple_imputation needs the key "{key}". Add it.'
    for arm in missing.delta:
        yield from _known(("missing", "delta", arm), arm, plan.participants.arms, "arm")
    for index, arm in enumerate(missing.tipping_point.arms if missing.tipping_point else ()):
        yield from _known(("missing", "tipping_point", "arms", index), arm, plan.participants.arms, "arm")
    if analysis.subgroups:
        yield (
            ("subgroups",),
            "the imputation model knows no subgroups, so it would hide their differences. "
            "Put them in a complete-case analysis.",
        )


def _multiplicity(plan: Plan) -> Objections:
    analyses = {analysis.id: analysis for analysis in plan.analyses}
    tested: list[Analysis] = []
    for number, family in enumerate(plan.multiplicity):
        here = ("multiplicity", number)
        for index, id in enumerate(family.analyses):
            place = (*here, "analyses", index)
            yield from _known(place, id, analyses, "analysis")
            if (analysis := analyses.get(id)) is None:
                continue
            if analysis in tested:
                yield place, f'"{id}" is tested twice. List it once.'
            tested.append(analysis)
            if len({(a.alpha, a.test.alternative == "two_sided") for a in (tested[0], analysis)}) > 1:
                yield place, f'one error rate needs one level. Give "{id}" the alpha and sides of "{tested[0].id}".'
            if family.method == "dunnett" and (analysis.missing.imputes or analysis.decided_by != "t_test"):
                yield place, "Dunnett's test needs the joint t distribution of one complete-case fit. Use holm."
        if family.method == "dunnett" and (len(family.analyses) > 1 or len(plan.participants.treatments) < 2):
            yield (*here, "method"), "Dunnett's test compares two or more arms of one analysis with control. Use holm."
        if family.method == "holm" and set(family.analyses) <= set(analyses):
            yield from (((*here, *place), what) for place, what in _beyond_holm(plan, family))


def _beyond_holm(plan: Plan, family: Family) -> Objections:
    """The analyses that Holm's procedure could not reject even if every p-value were the least that it can be."""
    import numpy as np  # here, as most plans can be read without it and SciPy

    from twinweight.stats.multiplicity import holm

    members, arms = [plan.analysis(id) for id in family.analyses], len(plan.participants.treatments)
    least = np.array([_least_p(analysis) for analysis in members])
    adjusted = holm(least.repeat(arms))[::arms]
    for index, analysis in enumerate(members):
        if least[index] <= analysis.alpha < adjusted[index]:
            yield (
                ("analyses", index),
                f'with so few draws, "{analysis.id}" cannot reach alpha = {analysis.alpha} after Holm\'s adjustment. '
                f"Give its {analysis.decided_by} {2 * len(members) * arms / analysis.alpha:,.0f} or more.",
            )


def _least_p(analysis: Analysis) -> float:
    if analysis.decided_by == "randomization_test" and analysis.randomization_test:
        return 1 / (analysis.randomization_test.draws + 1)
    if analysis.decided_by == "bootstrap" and analysis.bootstrap:
        return analysis.alpha / analysis.test.tail / (analysis.bootstrap.draws + 1)
    return 0.0


def _operating(plan: Plan) -> Objections:
    if (section := plan.operating_characteristics) is None:
        return
    here = ("operating_characteristics",)
    analyses = {analysis.id: analysis for analysis in plan.analyses}
    yield from _known((*here, "analysis"), section.analysis, analyses, "analysis")
    if section.analysis in analyses and analyses[section.analysis].twin is None:
        yield (*here, "analysis"), "outcomes are simulated from the twins, and this analysis has none. Name another."
    if set(section.allocation) != set(plan.participants.arms):
        yield (*here, "allocation"), f"give a share for each arm and no other: {listing(plan.participants.arms)}."


def _known(place: Location, name: str | None, names: Collection[str], kind: str) -> Objections:
    if name is not None and name not in names:
        guess = nearest(name, names)
        advice = f'Did you mean "{guess}"?' if guess else f"The plan has {listing(list(names))}."
        yield place, f'there is no {kind} "{name}". {advice}'


def _repeats(names: Sequence[str]) -> list[int]:
    return [index for index, name in enumerate(names) if name in names[:index]]
