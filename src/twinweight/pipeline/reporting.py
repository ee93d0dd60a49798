"""The report stages. Pages and tables are rendered from `results.json` as it was written."""

from twinweight.audit.folders import ARS, RECORD, REPORT, TABLES
from twinweight.files import write_whole
from twinweight.pipeline import handover
from twinweight.pipeline.analysing import Say
from twinweight.pipeline.checking import findings
from twinweight.pipeline.run import Run


def figures(run: Run, _say: Say) -> None:
    """Drawing the figures"""
    from twinweight.report.figures import draw_figures

    points = {id: drawn for id, (_, drawn) in handover.DIAGNOSTICS.get(run).items()}
    handover.FIGURES.put(run, draw_figures(handover.PLAN.get(run), findings(run), points))


def report(run: Run, say: Say) -> None:
    """Writing the report"""
    from twinweight.audit.record import read_record
    from twinweight.render.pdf import unprintable
    from twinweight.report.pdf import render_report

    if lacking := unprintable((run.outputs / RECORD).read_text(encoding="utf-8")):
        say(f"Warning: The report's font lacks {lacking[:20]}. Unless the system has one, these print as boxes.")
    write_whole(run.outputs / REPORT, render_report(read_record(run.outputs / RECORD), handover.FIGURES.get(run)))


def exports(run: Run, _say: Say) -> None:
    """Writing the RTF tables and the CDISC results"""
    from twinweight.audit.record import read_record
    from twinweight.report.ars import render_ars
    from twinweight.report.rtf import render_rtf

    record = read_record(run.outputs / RECORD)
    write_whole(run.outputs / TABLES, render_rtf(record))
    write_whole(run.outputs / ARS, render_ars(record))
