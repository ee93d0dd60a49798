"""The report from first page to last, numbered. A section with nothing to say is left out."""

from collections.abc import Iterator

from twinweight.audit.record import Record
from twinweight.operating.section import operating_blocks
from twinweight.plan.analysis import Analysis
from twinweight.render.blocks import Block, Chapter, Figure, Paragraph, Template, chapter, numbered, warning
from twinweight.render.numbers import as_given, count
from twinweight.render.text import listed
from twinweight.report import assurance, cells, efficacy, participants, records, supporting
from twinweight.report.diagnostics import diagnostic_paragraphs, sharing
from twinweight.report.executed import plan_blocks
from twinweight.report.sentences import analysis_sentences, primary_sentences
from twinweight.report.visits import courses
from twinweight.report.weights import estimand_paragraph, weighting_paragraphs


def outline(record: Record) -> list[Chapter]:
    """The first section is page one."""
    plan, results, operating = record.plan, record.results, record.operating_characteristics
    populations = participants.by_population(plan, results)
    sections = [
        chapter("Primary result", _first_page(record)),
        chapter("The plan as executed", plan_blocks(plan)),
        chapter("Participant flow", (participants.flow_table(plan, analyses) for analyses in populations)),
        chapter(
            "Files and records",
            (*map(records.reading_paragraph, results.tables), *map(records.records_table, populations)),
        ),
        chapter("Baseline", [participants.baseline_table(plan, results)] if results.baseline else ()),
        chapter("Observed outcomes", (participants.outcomes_table(plan, analyses) for analyses in populations)),
        chapter("Analyses", (efficacy.hypotheses_table(plan, results), *estimand_paragraph(results.analyses))),
        *(
            chapter(f"{analysis.title} ({analysis.role})", _analysis(record, analysis, number), level=2)
            for number, analysis in enumerate(plan.analyses, start=1)
        ),
        chapter("Effects over visits", _visits(record)),
        *_diagnostics(record),
        chapter("Operating characteristics", operating_blocks(operating) if operating else ()),
        *(
            chapter(f"The twin model {path}", [Template("study-card.html", card, f"card-{number}")])
            for number, (path, card) in enumerate(record.twin_cards.items(), start=1)
        ),
        chapter("Cross-check", assurance.cross_check_blocks(record)),
        chapter("Method and limits", [Template("study-method.html")]),
        chapter("Hashes and versions", assurance.provenance_blocks(record)),
    ]
    return list(numbered(part for part in sections if part.blocks))


def _first_page(record: Record) -> Iterator[Block]:
    """What can be long comes last, so that it pushes no verdict or warning off the page."""
    plan, results = record.plan, record.results
    yield from (Paragraph(sentence, style="answer") for sentence in primary_sentences(plan, results))
    yield assurance.cross_check_verdict(record)
    yield assurance.lock_verdict(record.provenance.lock)
    warned: dict[str, list[str]] = {}
    for analysis in plan.primary:
        for text in results.analysis(analysis.id).warnings:
            warned.setdefault(text, []).append(analysis.title)
    for text, titles in warned.items():
        yield warning(text if len(titles) == len(plan.primary) else f"{listed(titles)}: {text}")
    yield from map(warning, results.warnings)
    others = [result.id for result in results.analyses if result.warnings and result.role != "primary"]
    places = [f"under Analyses for {listed(others)}"] if others else []
    if record.operating_characteristics and record.operating_characteristics.warnings:
        places.append("under Operating characteristics")
    if places:
        yield Paragraph(f"See {', and '.join(places)}.", "Further warnings.", "status")
    yield from assurance.amendment_paragraphs(record.provenance.lock)
    yield from (efficacy.primary_table(plan, analysis, results) for analysis in plan.primary)


def _analysis(record: Record, analysis: Analysis, number: int) -> Iterator[Block]:
    results = record.results
    result = results.analysis(analysis.id)
    yield Paragraph(" ".join(analysis_sentences(analysis, results)), f"{analysis.id}.")
    yield from map(warning, result.warnings)
    null, ci = f"Dashed: the null value, {as_given(result.null_value)}.", cells.confidence(result)
    source = "" if analysis.decided_by == "t_test" else "t-based "
    yield Figure(f"fits-{number}", f"Each fit of {analysis.id}, with its {source}{ci}. * Decides. {null}")
    yield from weighting_paragraphs(analysis, result)
    yield efficacy.fits_table(analysis, results)
    for treatment, arm in enumerate(results.treatments if result.subgroups else (), start=1):
        yield supporting.subgroup_table(analysis, results, arm)
        yield Figure(f"subgroups-{number}-{treatment}", f"Subgroups of {analysis.id}, each with its {ci}. {null}")
    if analysis.missing.imputes:
        yield supporting.missingness_table(result)
    if tipping := result.tipping:
        yield Paragraph(supporting.tipping_sentence(analysis, tipping), "Tipping point.")
        yield supporting.tipping_table(analysis, results, tipping)
        yield Figure(
            f"tipping-{number}",
            f"{result.label}: the difference and its {ci} as delta is added to the imputed outcomes in "
            f"{listed(tipping.shifted_arms)}. Filled points meet the hypothesis, and open ones do not. {null}",
        )


def _visits(record: Record) -> Iterator[Block]:
    if found := courses(record.results.analyses):
        drawn = "; ".join(", ".join(result.id for result in course.visits.values()) for course in found)
        yield Figure(
            "visits",
            f"Differences from {record.results.control} at each visit, by each fit. Every visit is a separate analysis "
            f"({drawn}) with its own participants and confidence level, and the intervals are not simultaneous.",
        )


def _diagnostics(record: Record) -> Iterator[Chapter]:
    groups = sharing(record.diagnostics, [analysis.id for analysis in record.plan.analyses])
    if groups:
        yield chapter("Diagnostics", [Template("study-diagnostics.html")])
    for number, ids in enumerate(groups, start=1):
        found, title = record.diagnostics[ids[0]], record.plan.analysis(ids[0]).title
        caption = f"Diagnostics for {listed(ids)} (n = {count(found.n)}), numbered as the questions."
        yield chapter(title, (Figure(f"diagnostics-{number}", caption), *diagnostic_paragraphs(found)), level=2)
