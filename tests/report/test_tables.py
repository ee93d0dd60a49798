"""The rendered tables, read back and compared cell by cell with `results.json`."""

import json
from dataclasses import replace
from functools import cache

import pytest

from tests.report import expected
from tests.report.printed import pdf_tables, rtf_tables, squeezed
from twinweight.render.blocks import Display
from twinweight.report.outline import outline
from twinweight.report.rtf import render_rtf

pytestmark = [pytest.mark.xdist_group("report"), pytest.mark.slow]

STUDIES = ("example", "cdisc", "opt", "stress")


def modelled(reported):
    tables = [block for section in outline(reported.record) for block in section.blocks if isinstance(block, Display)]
    return dict(enumerate(tables, start=1))


@cache
def from_pdf(reported):
    return pdf_tables(reported.pdf, {number: table.shares() for number, table in modelled(reported).items()})


def wrong_cells(tables, reported):
    results = json.loads(reported.stored)["results"]
    compared = [(table.title, *pair) for table in tables.values() for pair in expected.cells(table, results)]
    assert len(compared) > 100
    return [(title, cell, values) for title, cell, values in compared if not expected.agrees(cell, values)]


@pytest.mark.parametrize("study", STUDIES)
def test_the_pdfs_cells_are_the_stored_results(study, request):
    reported = request.getfixturevalue(study)
    assert wrong_cells(from_pdf(reported), reported) == []


@pytest.mark.parametrize("study", STUDIES)
def test_the_rtfs_cells_are_the_stored_results_and_the_pdfs(study, request):
    reported = request.getfixturevalue(study)
    tables, results = rtf_tables(render_rtf(reported.record)), json.loads(reported.stored)["results"]
    assert wrong_cells(tables, reported) == []
    assert all(list(expected.cells(table, results)) for table in tables.values()), "no table escapes the comparison"
    assert tables == {number: from_pdf(reported)[number] for number, t in modelled(reported).items() if t.efficacy}


@pytest.mark.parametrize("study", STUDIES)
def test_every_other_table_is_printed_whole(study, request):
    reported = request.getfixturevalue(study)
    for number, table in modelled(reported).items():
        rows = [[row.label, *(table.cells(row) or [""] * len(table.columns))] for row in table.rows]
        assert from_pdf(reported)[number].rows == [list(map(squeezed, row)) for row in rows]


def test_swapped_arm_headings_would_be_caught(stress):
    tables = rtf_tables(render_rtf(stress.record))
    header = tables[1].header  # the two arms have the same N, so only their values can tell
    tables[1] = replace(tables[1], header=[*header[:2], header[3], header[2]])
    assert wrong_cells(tables, stress)


def test_the_order_of_stored_arms_and_fits_moves_no_value(cdisc):
    def reverse(fit):
        return replace(fit, effects=fit.effects[::-1], means=fit.means[::-1])

    results = cdisc.record.results
    analyses = tuple(
        replace(a, fits=tuple(map(reverse, a.fits[::-1])), outcome=dict(reversed(a.outcome.items())))
        for a in results.analyses
    )
    shuffled = replace(cdisc.record, results=replace(results, analyses=analyses))
    assert wrong_cells(rtf_tables(render_rtf(shuffled)), cdisc) == []


def test_page_one_is_cdiscs_table_14_3_01(cdisc):
    """The published figures of the CDISC pilot study's report."""
    table = from_pdf(cdisc)[1]
    assert table.header[1:] == ["Placebo(N=79)", "XanomelineLowDose(N=81)", "XanomelineHighDose(N=74)"]
    assert ["Difference(SE)", "", "-0.5(0.82)", "-1.0(0.84)"] in table.rows
    assert ["p-value,ttest", "", "0.569", "0.233"] in table.rows


def test_record_counts_follow_each_filter(cdisc):
    table = next(table for table in from_pdf(cdisc).values() if "Recordsaftereachfilter" in table.title)
    flow = json.loads(cdisc.stored)["results"]["analyses"][0]["flows"][1]
    printed = [(label.partition("→")[0], records, arms) for label, records, _, arms in table.rows]
    for step in flow["steps"][:-1]:
        assert (squeezed(step["label"]), f"{step['records']:,}", "79/81/74") in printed
    assert any("derivedrecordsanalysed:79LOCF" in label for label, *_ in table.rows)


def test_rtf_keeps_markup_and_any_character_as_text(cdisc):
    label = r"{\b x} é ≥ 𝛾 \par"
    first, *rest = cdisc.record.results.analyses
    results = replace(cdisc.record.results, analyses=(replace(first, label=label), *rest))
    assert rtf_tables(render_rtf(replace(cdisc.record, results=results)))[1].title.startswith(
        f"Table1.{squeezed(label)}"
    )
