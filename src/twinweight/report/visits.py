"""The analyses of one endpoint, in the order of their visits."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from twinweight.analysis.results import AnalysisResult

_NUMBER = re.compile(r"(?:(?<!\w)-)?\d+(?:\.\d+)?")


@dataclass(frozen=True)
class Course:
    endpoint: str
    population: str
    visits: dict[str, AnalysisResult]


def courses(analyses: Sequence[AnalysisResult]) -> list[Course]:
    """Each endpoint with two visits or more. Of two analyses at one visit, a sensitivity analysis gives way."""
    found: dict[tuple[str, str], dict[str, AnalysisResult]] = {}
    for result in sorted(analyses, key=lambda result: result.role in ("sensitivity", "supplementary")):
        if result.series:
            found.setdefault((result.series.endpoint, result.population), {}).setdefault(result.series.visit, result)
    return [
        Course(endpoint, population, {visit: visits[visit] for visit in in_order(list(visits))})
        for (endpoint, population), visits in found.items()
        if len(visits) > 1
    ]


def in_order(visits: list[str]) -> list[str]:
    """By their numbers, each other visit keeping its place. Day 14 and Week 4 do not compare, and stay as planned."""
    numbered = {visit: float(match[0]) for visit in visits if (match := _NUMBER.search(visit))}
    units = {re.sub(r"\W", "", _NUMBER.sub("", visit)).casefold() for visit in numbered}
    if len(units) > 1:
        return visits
    rising = iter(sorted(numbered, key=numbered.__getitem__))
    return [next(rising) if visit in numbered else visit for visit in visits]
