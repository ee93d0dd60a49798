"""The tables of participants, baseline and observed outcomes, as the plan calls for them."""

from collections.abc import Iterator, Sequence
from functools import partial

from twinweight.audit.printed.agreed import Agreed
from twinweight.audit.printed.expected import ANY, Expected, Line, arm_headings, line, share_line, summary_lines, words
from twinweight.audit.printed.text import Text
from twinweight.plan.analysis import Analysis

_OUTCOME_ROWS = 5


def descriptive_tables(agreed: Agreed, efficacy_only: bool) -> Iterator[Expected]:
    def table(title: str, first: Analysis, lines: "partial[Iterator[Line]]") -> Expected:
        subtitle = Text("Population: {population}.", agreed.planned(first))
        return Expected(title, subtitle, arm_headings(agreed, first), lines)

    plan = agreed.plan
    for population in dict.fromkeys(map(plan.population, plan.analyses)):
        analyses = [analysis for analysis in plan.analyses if plan.population(analysis) == population]
        yield table("Observed and missing outcomes by arm and visit", analyses[0], partial(_outcomes, agreed, analyses))
        if not efficacy_only:
            yield table("Participant flow", analyses[0], partial(_flow, agreed, analyses))
    if agreed.labels.baseline and not efficacy_only:
        yield table("Baseline characteristics", plan.primary[0], partial(_baseline, agreed))


def _flow(agreed: Agreed, analyses: Sequence[Analysis], printed: list[list[str]]) -> Iterator[Line]:
    """Of the counts after each filter, the cross-checks know the last."""
    yield from ([ANY] * len(row) for row in printed[: -len(analyses) - 2])
    yield from line(ANY, "{population}", [agreed.at(analyses[0], "count", arm=arm) for arm in agreed.arms])
    yield [words("Analysed (left out for a missing outcome)")]
    for analysis in analyses:
        counts = [agreed.at(analysis, "count", arm=arm) for arm in agreed.arms]
        counts = [count | {"out": count["population"] - count["analysed"]} for count in counts]
        yield from line(agreed.planned(analysis)["title"], "{analysed} ({out})", counts)


def _baseline(agreed: Agreed, _printed: list[list[str]]) -> Iterator[Line]:
    plan, first = agreed.plan, agreed.plan.primary[0]
    labels = {"twin_mean": "Twin's mean", "twin_sd": "Twin's SD"}
    for kind, variables in (("baseline", plan.baseline), ("covariate", first.covariates)):
        labels |= {f"{kind} {number}": agreed.name(variable) for number, variable in enumerate(variables, start=1)}
    for row in agreed.labels.baseline:
        item = row.items[0]
        by_arm = [agreed.at(first, "baseline", arm=arm, item=item) for arm in agreed.arms]
        yield [words(labels[item] + ("" if "n" in by_arm[0] else ", n (%)"))]
        if "n" in by_arm[0]:
            yield from summary_lines(by_arm)
        for level in agreed.levels(first, "baseline", item):
            counts = (agreed.at(first, "baseline", arm=arm, item=f"{item}:{level}")["n"] for arm in agreed.arms)
            yield from share_line(level, agreed, first, counts)
        if any(missing := [values["missing"] for values in by_arm]):
            yield from share_line("Missing, n (%)", agreed, first, missing)


def _outcomes(agreed: Agreed, analyses: Sequence[Analysis], printed: list[list[str]]) -> Iterator[Line]:
    """The report orders them by visit, and shows a shared outcome once. So each is held to an analysis of its name."""
    blocks = [list(_outcome(agreed, analysis)) for analysis in analyses]

    def wrong(rows: list[list[str]], block: list[Line]) -> int:
        pairs = (pair for lines in zip(block, rows, strict=False) for pair in zip(*lines, strict=False))
        return sum(not text.holds(cell, " ".join(map(" ".join, rows))) for text, cell in pairs)

    for start in range(0, len(printed), _OUTCOME_ROWS):
        rows = printed[start : start + _OUTCOME_ROWS]
        named = [block for block in blocks if block[0][0].holds(rows[0][0])] or blocks
        yield from named[0] if len(named) == 1 else min(named, key=partial(wrong, rows))


def _outcome(agreed: Agreed, analysis: Analysis) -> Iterator[Line]:
    by_arm = [agreed.at(analysis, "summary", arm=arm) for arm in agreed.arms]
    n, *summaries = summary_lines(by_arm)
    yield from ([words(agreed.planned(analysis)["title"])], n)
    yield from share_line("Missing, n (%)", agreed, analysis, [values["missing"] for values in by_arm])
    yield from summaries
