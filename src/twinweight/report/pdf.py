"""The report as a PDF."""

from itertools import count, takewhile

from twinweight.audit.record import Record
from twinweight.render.pdf import render_html, typeset
from twinweight.report.outline import outline
from twinweight.twins import card_text


def render_report(record: Record, figures: dict[str, str]) -> bytes:
    return typeset(report_html(record, figures))


def report_html(record: Record, figures: dict[str, str]) -> str:
    """`figures` are those of `draw_figures`."""

    def drawings(name: str) -> list[str]:
        later = takewhile(figures.__contains__, (f"{name}.{part}" for part in count(2)))
        return [figures[key] for key in (f"{name}.1", *later)]

    return render_html(
        "study.html", record=record, plan=record.plan, sections=outline(record), drawings=drawings, card_text=card_text
    )
