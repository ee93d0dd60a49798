"""The tables of treatment effects, as the plan calls for them."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

from twinweight.audit.printed.agreed import Agreed, Values, method_words
from twinweight.audit.printed.expected import ANY, Expected, Line, arm_headings, line, share_line, summary_lines, words
from twinweight.audit.printed.text import Text
from twinweight.plan.analysis import Analysis
from twinweight.stats.methods import METHODS

_WITH_ERROR, _LIMITS, _REFERENCE = "{estimate} ({std_error})", "({conf_low}, {conf_high})", "{df}; {critical_value}"
_CI = "{confidence:%=}% CI"
ERRORS_NOTE = "{errors} standard errors"
_FITS = (
    ("Difference (SE)", "effect", _WITH_ERROR),
    (_CI, "effect", _LIMITS),
    ("df; critical value", "effect", _REFERENCE),
    ("t; p-value", "effect", "{statistic}; {p_value}"),
    ("Variance reduction", "effect", "{variance_reduction:%}%"),
    ("against PROCOVA", "effect", "{variance_reduction_vs_procova:%}%"),
    ("Power boost, points", "effect", "{power_boost:%}"),
    ("Minus PROCOVA (SE)", "estimand", _WITH_ERROR),
    ("Estimand check, p", "estimand", "{p_value}"),
    ("Variance due to missing", "effect", "{missing_share:%}%"),
    ("Difference's MC error", "effect", "{mc_error}"),
    ("Randomization p", "randomization", "{p_value}"),
    ("MC error", "randomization", "{p_mc_error}"),
    ("Refused draws", "randomization", "{refused}"),
    ("Bootstrap p", "bootstrap", "{p_value}"),
    ("MC error", "bootstrap", "{p_mc_error}"),
    (f"Bootstrap {_CI}", "bootstrap", _LIMITS),
    ("MC errors", "bootstrap", "({conf_low_mc_error}, {conf_high_mc_error})"),
    ("Refused draws", "bootstrap", "{refused}"),
)


def _table(planned: Values, title: str, headings: Line, lines: Iterable[Line], *notes: str | Text) -> Expected:
    subtitle, rows = Text("Population: {population}. Outcome: {outcome}.", planned), list(lines)
    stated = [Text(note, planned) if isinstance(note, str) else note for note in notes]
    return Expected(planned["title"] + title, subtitle, headings, lambda _: rows, stated)


def null_note(analysis: Analysis) -> str:
    one_sided = analysis.hypothesis is not None and analysis.hypothesis.sides == 1
    side = analysis.hypothesis and ("at least " if analysis.hypothesis.benefit == "lower" else "at most ")
    return f"p-values are {{sided}}, against a difference of {side if one_sided else ''}{{null_value:=}}."


def primary_table(agreed: Agreed, analysis: Analysis) -> Expected:
    planned, treatments = agreed.planned(analysis), agreed.arms[1:]
    stated = " {df} degrees of freedom (critical value {critical_value})"
    stated += " for {arm}" if analysis.missing.imputes and len(treatments) > 1 else ""
    degrees = (Text(stated, agreed.effect(analysis, analysis.method, arm) | {"arm": arm}) for arm in treatments)
    lines, model = _primary_lines(agreed, analysis), "Model: {method:i} on arm"
    return _table(planned, "", arm_headings(agreed, analysis), lines, ERRORS_NOTE, null_note(analysis), model, *degrees)


def _primary_lines(agreed: Agreed, analysis: Analysis) -> Iterator[Line]:
    planned, arms, method = agreed.planned(analysis), agreed.arms, analysis.method
    for number, covariate in enumerate(analysis.covariates if analysis is agreed.plan.primary[0] else (), start=1):
        rows = [row for row in agreed.labels.baseline if row.summaries and row.label == agreed.name(covariate)]
        if covariate.column == "BASE" and len(rows) == 1 and "covariates" in METHODS[method].terms:
            yield [words(rows[0].label)]
            yield from summary_lines([agreed.at(analysis, "baseline", "", arm, f"covariate {number}") for arm in arms])
    yield [Text("{outcome}, observed" if analysis.missing.imputes else "{outcome}", planned)]
    yield from summary_lines([agreed.at(analysis, "summary", arm=arm) for arm in arms])
    yield [Text("{method:i}, against {control}", planned)]
    means = [agreed.at(analysis, "mean", method, arm) for arm in arms]
    yield from line("Adjusted mean (SE)" if METHODS[method].terms else "Mean (SE)", _WITH_ERROR, means)
    null = {"threshold": planned["null_value"]}
    effects = [{}, *(agreed.effect(analysis, method, arm) | null for arm in arms[1:])]
    findings = [{}, *(agreed.finding(analysis, arm) | null | {"nominal": planned["nominal"]} for arm in arms[1:])]
    yield from line("Difference (SE)", _WITH_ERROR, effects)
    interval = f"{_CI} of the difference" + ("" if analysis.decided_by == "t_test" else ", t")
    yield from line(Text(interval, planned), _LIMITS, effects)
    if analysis.decided_by == "bootstrap":
        yield from line(Text(f"Bootstrap {_CI}", planned), _LIMITS, findings)
    yield from line(Text("p-value, {test}", planned), "{p_value}", findings)
    yield from line("Adjusted p-value", "{p_adjusted}", findings, needs="p_adjusted")
    yield from line("Hypothesis", "{verdict}{nominal}", findings)


def hypotheses_table(agreed: Agreed) -> Expected:
    plan, lines = agreed.plan, []
    groups = {
        f"Family {number}: {family.method.replace('co_', 'co-').replace('_', ' ')}": family.analyses
        for number, family in enumerate(plan.multiplicity, start=1)
    }
    nominal = tuple(a.id for a in plan.analyses if not any(a.id in ids for ids in groups.values()))
    for heading, ids in (groups | {"Nominal: no control of the family-wise error": nominal}).items():
        lines += [[Text("{heading:i}", {"heading": heading})]] if ids else []
        lines += [one for id in ids for one in _hypothesis_lines(agreed, plan.analysis(id))]
    headings = ["Difference (CI)", "p-value", *(["Adjusted p-value"] if plan.multiplicity else []), "Hypothesis"]
    test = f"{{id}}{{}}: {{method:i}}, {ERRORS_NOTE}, {{source}}{_CI}; "
    test += "{sided} {test} of {claim} at α = {alpha:=}; population: {population}."
    notes = [Text(test, agreed.planned(analysis)) for analysis in plan.analyses]
    compared = {"arm": agreed.arms[1] if len(agreed.arms) == 2 else "each treatment", "control": agreed.arms[0]}
    subtitle = Text("{}: {arm} minus {control}.", compared)
    return Expected("Hypotheses and verdicts", subtitle, [ANY, *map(words, headings)], lambda _: lines, notes)


def _hypothesis_lines(agreed: Agreed, analysis: Analysis) -> Iterator[Line]:
    planned, several = agreed.planned(analysis), len(agreed.arms) > 2
    named = Text("{title} (N = {n})" if planned["title"] == analysis.id else "{title} ({id}; N = {n})", planned)
    if several:
        yield [named]
    for arm in agreed.arms[1:]:
        found = agreed.finding(analysis, arm)
        adjusted = ["{p_adjusted}" if "p_adjusted" in found else ""] if agreed.plan.multiplicity else []
        cells = (
            f"{{estimate}} {_LIMITS}",
            "{p_value}",
            *adjusted,
            "{verdict} †" if found["unfavourable"] else "{verdict}",
        )
        yield [words(arm) if several else named, *(Text(cell, found) for cell in cells)]


def analysis_tables(agreed: Agreed, analysis: Analysis) -> Iterator[Expected]:
    planned, (control, *treatments) = agreed.planned(analysis), agreed.arms
    fits = [
        planned | {"method": method_words(method), "mark": "*" if method == analysis.method else ""}
        for method in analysis.methods
    ]
    headings = [ANY, *(Text("{method:i}{mark} (N = {n})", fit) for fit in fits)]
    yield _table(
        planned, ": the fits side by side", headings, _fit_lines(agreed, analysis), ERRORS_NOTE, null_note(analysis)
    )
    compared = [words("Difference (SE)"), Text(_CI, planned), words("df; critical value")]
    for arm in treatments if analysis.subgroups else ():
        headings = [ANY, Text("n (N = {control} / {arm})", _sizes(agreed, analysis, "count", arm)), *compared]
        title = f": {arm} minus {control} in subgroups"
        yield _table(planned, title, headings, _subgroup_lines(agreed, analysis, arm), ERRORS_NOTE)
    if analysis.missing.imputes:
        title = ": missing values by arm and visit, n (%)"
        yield _table(planned, title, arm_headings(agreed, analysis), _missing_lines(agreed, analysis))
    if analysis.missing.tipping_point:
        headings, lines = [ANY, *compared, words("p-value; nominal verdict")], _tipping_lines(agreed, analysis)
        yield _table(planned, ": tipping-point analysis", headings, lines, "N = {n}.", ERRORS_NOTE, null_note(analysis))


def _fit_lines(agreed: Agreed, analysis: Analysis) -> Iterator[Line]:
    planned, methods = agreed.planned(analysis), analysis.methods
    yield [words("Adjusted mean (SE)")]
    for arm in agreed.arms:
        label = Text("{arm} (n = {analysed})", agreed.at(analysis, "count", arm=arm) | {"arm": arm})
        yield from line(label, _WITH_ERROR, [agreed.at(analysis, "mean", method, arm) for method in methods])
    for arm in agreed.arms[1:]:
        yield [words(f"{arm} minus {agreed.arms[0]}")]
        for name, part, template in _FITS:
            columns = [
                agreed.effect(analysis, method, arm) if part == "effect" else agreed.at(analysis, part, method, arm)
                for method in methods
            ]
            first = template.partition("{")[2].partition("}")[0].partition(":")[0]
            yield from line(Text(name, planned), template, columns, needs=first)


def _sizes(agreed: Agreed, analysis: Analysis, part: str, arm: str, item: str = "") -> Values:
    named = {"control": agreed.arms[0], "arm": arm}
    return {name: agreed.at(analysis, part, "", one, item)["analysed"] for name, one in named.items()}


def _subgroup_lines(agreed: Agreed, analysis: Analysis, arm: str) -> Iterator[Line]:
    for number, subgroup in enumerate(analysis.subgroups, start=1):
        yield [words(agreed.name(subgroup))]
        labels = keys = agreed.levels(analysis, "level", str(number))
        if cuts := [f"{cut:.15g}" for cut in subgroup.cuts]:
            labels = [f"Below {cuts[0]}", *(f"{a} to below {b}" for a, b in pairwise(cuts)), f"{cuts[-1]} or more"]
        for key, label in zip(keys, labels, strict=True):
            sizes = Text("{control} / {arm}", _sizes(agreed, analysis, "level", arm, f"{number}:{key}"))
            effect = agreed.at(analysis, "subgroup", analysis.method, arm, f"{number}:{key}")
            cells = (_WITH_ERROR, _LIMITS, _REFERENCE) if effect else ("not fitted", "", "")
            yield [words(label), sizes, *(Text(cell, effect) for cell in cells)]
            if not effect:
                yield [ANY]
        test = agreed.at(analysis, "heterogeneity", analysis.method, arm, str(number))
        result = "F({numerator_df}, {df}) = {statistic}, p {p_value}." if test else "n/a, with fewer than two{}."
        test |= agreed.at(analysis, "level", item=str(number))
        yield [Text(f"Interaction test: {result}" + ("{}: {without_value}." if test["without_value"] else ""), test)]


def _missing_lines(agreed: Agreed, analysis: Analysis) -> Iterator[Line]:
    visits = {str(number): visit for number, visit in enumerate(analysis.missing.auxiliary, start=1)}
    sizes = {arm: agreed.at(analysis, "count", arm=arm)["population"] for arm in agreed.arms}
    for item, visit in (visits | {"": analysis.outcome}).items():
        missing = (size - agreed.at(analysis, "count", "", arm, item)["observed"] for arm, size in sizes.items())
        yield from share_line(visit.label or Text("{name}{}", {"name": agreed.name(visit)}), agreed, analysis, missing)


def _tipping_lines(agreed: Agreed, analysis: Analysis) -> Iterator[Line]:
    assert analysis.missing.tipping_point is not None
    steps = sorted(enumerate(analysis.missing.tipping_point.deltas, start=1), key=lambda step: step[1])
    for arm in agreed.arms[1:]:
        yield [words(f"{arm} minus {agreed.arms[0]}")]
        for number, delta in steps:
            step = agreed.at(analysis, "tipping", analysis.method, arm, str(number)) | {"delta": delta}
            yield [Text(cell, step) for cell in ("{delta:=}", _WITH_ERROR, _LIMITS, _REFERENCE, "{p_value}; {verdict}")]
