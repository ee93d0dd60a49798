"""What the PDF says and where, and the rules of form that a regulator asks for."""

import io
import re
import subprocess
import sys
from dataclasses import replace
from functools import cache

import pytest
from pypdf import PdfReader

from tests.report.printed import squeezed
from twinweight.report.outline import outline
from twinweight.report.pdf import render_report
from twinweight.report.rtf import render_rtf

pytestmark = [pytest.mark.xdist_group("report"), pytest.mark.slow]


@cache
def pages(reported):
    return [squeezed(page.extract_text()) for page in PdfReader(io.BytesIO(reported.pdf)).pages]


def says(text, *phrases):
    return [phrase for phrase in phrases if squeezed(phrase) not in text] == []


def test_page_one_answers_the_question(example):
    assert says(
        pages(example)[0],
        "lower with Active than with Placebo",
        "The hypothesis of superiority (lower is better) is met: two-sided t test",
        "Table 1.",
        "Student's t on 314 degrees of freedom (critical value 1.9675)",
        "The R cross-check did not run: R is not installed.",
        "Plan: not locked.",
        *example.record.results.analyses[0].warnings,
        "Further warnings. See under Analyses for cdr-m18",
    )


def test_page_one_gives_the_lock_and_its_amendments(cdisc, opt):
    assert says(pages(cdisc)[0], "Plan: locked.", "a" * 64, *cdisc.record.results.warnings)
    assert says(
        pages(opt)[0], "Plan: amended.", "c" * 64, "Results already existed. Reason: The agency asked for <HC3>."
    )


def test_page_one_warns_when_the_primarys_estimates_disagree(opt):
    assert says(pages(opt)[0], "Weighted PROCOVA and PROCOVA disagree", "Table 1.")


def test_many_arms_push_no_verdict_off_page_one(stress):
    assert says(
        pages(stress)[0], "non-inferiority within a margin of 0.15", "Cross-check:", "Plan: amended.", "Warning."
    )


def test_only_synthetic_studies_are_marked_and_on_every_page(example, cdisc):
    assert all("SYNTHETICDATA" in page for page in pages(example))
    assert b"SYNTHETIC DATA" in render_rtf(example.record)
    assert not any("SYNTHETIC" in page for page in pages(cdisc))


def test_every_warning_and_reading_decision_is_printed(stress):
    results = stress.record.results
    decisions = [decision for table in results.tables for decision in table.decisions]
    assert decisions and says("".join(pages(stress)), *decisions, *(w for a in results.analyses for w in a.warnings))


def test_rules_and_undefined_diagnostics_are_named(stress):
    assert says(
        "".join(pages(stress)),
        "The negative_slope rule fired",
        "The twins' variance is constant",
        "Koenker's test: not applicable",
        "Too small to fit",
    )


def test_analyses_with_identical_diagnostics_share_them(example):
    text = "".join(pages(example))
    assert text.count("Isγ₁negative?") == len(example.record.diagnostics) - 1
    assert says(text, "Diagnostics for adas-m18 and adas-m18-imputed")


def test_sections_with_nothing_to_say_are_left_out(cdisc):
    titles = {section.title for section in outline(cdisc.record)}
    assert not titles & {"Diagnostics", "Effects over visits", "Operating characteristics"}


def test_the_form_of_the_file(example):
    reader = PdfReader(io.BytesIO(example.pdf))
    assert reader.pdf_header == "%PDF-1.7" and not reader.is_encrypted and reader.page_mode == "/UseOutlines"
    sizes = set()
    for number, (page, text) in enumerate(zip(reader.pages, pages(example), strict=True), start=1):
        assert (page.mediabox.width, page.mediabox.height) == (612, 792)
        assert f"Page{number}of{len(reader.pages)}" in text
        assert not page.images, "figures are vectors"
        page.extract_text(
            visitor_text=lambda text, matrix, _, __, size: text.strip() and sizes.add(size * abs(complex(*matrix[:2])))
        )
    assert min(sizes) >= 8.99 and max(sizes) <= 12.01
    fonts = reader.pages[0]["/Resources"]["/Font"].values()
    assert all("/FontFile2" in font["/DescendantFonts"][0]["/FontDescriptor"] for font in fonts)


def test_contents_link_to_the_pages_that_they_name(example):
    reader = PdfReader(io.BytesIO(example.pdf))
    linked = {str(link["/Dest"]) for page in reader.pages for link in page.annotations or ()}
    contents = "".join(pages(example)[:2])
    for section in outline(example.record):
        page = reader.get_destination_page_number(reader.named_destinations[f"section-{section.number}"])
        heading = squeezed(section.number + section.title)
        assert f"section-{section.number}" in linked and heading in pages(example)[page]
        assert re.search(rf"{re.escape(heading)}\.+{page + 1}", contents)
    assert len([mark for mark in reader.outline if not isinstance(mark, list)]) > 10


def test_a_missing_figure_is_an_error(cdisc):
    with pytest.raises(KeyError, match="fits-1"):
        render_report(cdisc.record, {})


def test_an_unrun_cross_check_is_never_called_passed(cdisc):
    checks = cdisc.record.cross_checks
    record = replace(cdisc.record, cross_checks=replace(checks, scripts=checks.scripts[1:]))
    assert "Cross-check: not run." in [getattr(block, "lead", "") for block in outline(record)[0].blocks]


def test_another_process_writes_the_same_bytes_without_the_heavy_libraries(cdisc, tmp_path):
    (tmp_path / "results.json").write_text(cdisc.stored, encoding="utf-8")
    for name, drawing in cdisc.figures.items():
        (tmp_path / f"{name}.svg").write_text(drawing, encoding="utf-8")
    script = (
        "import sys; from pathlib import Path; from twinweight.audit.record import read_record\n"
        "from twinweight.report.pdf import render_report\n"
        "figures = {path.stem: path.read_text('utf-8') for path in Path().glob('*.svg')}\n"
        "Path('report.pdf').write_bytes(render_report(read_record(Path('results.json')), figures))\n"
        "assert not {'matplotlib', 'pandas', 'scipy.stats'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert (tmp_path / "report.pdf").read_bytes() == cdisc.pdf
