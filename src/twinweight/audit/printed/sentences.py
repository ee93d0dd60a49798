"""The sentences that state a result: on page one, under each analysis, and in the terminal."""

from collections.abc import Iterator, Sequence

from twinweight.audit.printed.agreed import Agreed
from twinweight.audit.printed.documents import PrintedParagraph
from twinweight.audit.printed.text import Text, plain
from twinweight.plan.analysis import Analysis
from twinweight.render.text import listed

_TITLE = "{title}: "
_NEXT = "The hypothesis of"


def in_answer(agreed: Agreed, answer: Sequence[str]) -> Iterator[str]:
    findings = [_finding(agreed, analysis, arm, _TITLE) for analysis in agreed.plan.primary for arm in agreed.arms[1:]]
    yield from _each("the primary result", findings, list(map(plain, answer)))


def in_paragraphs(agreed: Agreed, paragraphs: Sequence[PrintedParagraph]) -> Iterator[str]:
    """Where there are many comparisons, the verdicts alone stand for an analysis's findings."""
    answer, plan = [paragraph.text for paragraph in paragraphs if paragraph.style == "answer"], agreed.plan
    if len(answer) == len(plan.primary) and not any(_NEXT in sentence for sentence in answer):
        yield from _each("page one", [_verdicts(agreed, analysis, _TITLE) for analysis in plan.primary], answer)
    else:
        yield from in_answer(agreed, answer)
    led: dict[str, list[str]] = {}
    for paragraph in (paragraph for paragraph in paragraphs if not paragraph.style):
        led.setdefault(paragraph.lead, []).append(paragraph.text)
    for analysis in plan.analyses:
        place, text = f'the result of "{analysis.id}"', led.get(plain(f"{analysis.id}."), [""])[-1]
        findings = [_finding(agreed, analysis, arm) for arm in agreed.arms[1:]]
        if _NEXT not in text:
            yield from _verdicts(agreed, analysis).problem(place, text)
        elif wrong := [one for one in findings if not Text(f"{{}}{one.template}{{}}", one.values).holds(text)]:
            yield f'{place}: has "{text}", where the cross-checked results give "{wrong[0]}".'
    tipped = [_tipping(agreed, analysis) for analysis in plan.analyses if analysis.missing.tipping_point]
    yield from _each("a tipping point", tipped, led.get("Tipping point.", []))


def _each(place: str, expected: Sequence[Text], printed: Sequence[str]) -> Iterator[str]:
    if len(expected) != len(printed):
        yield f"{place}: has {len(printed)} sentences, where the plan calls for {len(expected)}."
    for text, sentence in zip(expected, printed, strict=False):
        yield from text.problem(place, sentence)


def _finding(agreed: Agreed, analysis: Analysis, arm: str, start: str = "") -> Text:
    values = agreed.planned(analysis) | agreed.finding(analysis, arm)
    direction = "lower" if values["estimate"] < 0 else "higher"
    values |= {"size": abs(values["estimate"]), "direction": direction, "threshold": values["null_value"]}
    size = "{size} {direction} with {arm} than"
    if values["size"] < values["std_error"] / 8:  # it may round to zero
        size = "{} with {arm} {}"
    evidence = "{sided} {test}, p {p_value}"
    if values["verdict"] == "not tested":
        test = f", because an earlier one was not met (nominal {evidence})."
    else:
        adjusted = ", adjusted p {p_adjusted}" if values.get("p_adjusted") not in (None, values["p_value"]) else ""
        test = f": {evidence}{adjusted}, at α = {{alpha:=}}."
        test += " The estimate lies on the unfavourable side{}" if values["unfavourable"] else ""
    return Text(
        f"{start}{'the' if start else 'The'} {{}}mean was {size} with {{control}} (difference {{estimate}}, "
        f"{{source}}{{confidence:%=}}% CI {{conf_low}} to {{conf_high}}; {_basis(agreed, analysis)}). "
        f"{_NEXT} {{claim}} is {{verdict}}{{nominal}}{test}",
        values,
    )


def _basis(agreed: Agreed, analysis: Analysis) -> str:
    missing = sum(agreed.at(analysis, "summary", arm=arm)["missing"] for arm in agreed.arms)
    imputed = f", with multiple imputation of {missing:,} missing outcome{{}}" if analysis.missing.imputes else ""
    return "{method:i}, n = {n}" + (f" in {len(agreed.arms)} arms" if len(agreed.arms) > 2 else "") + imputed


def _verdicts(agreed: Agreed, analysis: Analysis, start: str = "") -> Text:
    planned, arms_by_verdict = agreed.planned(analysis), dict[str, list[str]]()
    for arm in agreed.arms[1:]:
        arms_by_verdict.setdefault(agreed.finding(analysis, arm)["verdict"] + planned["nominal"], []).append(arm)
    verdicts = "; ".join(f"{verdict} for {listed(arms)}" for verdict, arms in sorted(arms_by_verdict.items()))
    return Text(
        f"{start}{'against' if start else 'Against'} {{control}}, the hypothesis of {{claim}} is {{verdicts}} "
        f"({_basis(agreed, analysis)}; {{sided}} {{test}} at α = {{alpha:=}}).",
        planned | {"verdicts": verdicts},
    )


def _tipping(agreed: Agreed, analysis: Analysis) -> Text:
    tipping = analysis.missing.tipping_point
    assert tipping is not None
    points = {arm: agreed.at(analysis, "tipping_point", analysis.method, arm) for arm in agreed.arms[1:]}
    verdicts = "; ".join(
        f"for {arm} " + (f"first changes at a delta of {point['delta'] + 0.0:.15g}" if point else "stays the same")
        for arm, point in points.items()
    )
    values = {"low": min(tipping.deltas), "high": max(tipping.deltas), "verdicts": verdicts}
    return Text(
        "With deltas from {low:=} to {high:=} added to the imputed outcomes in {arms}{}, the nominal verdict {verdicts}"
        + (", going outward from no shift." if any(points.values()) else "."),
        values | {"arms": listed(tipping.arms or agreed.arms[1:])},
    )
