"""Every stage by the name of its rule. A stage's docstring is what a run shows while it works.

Each imports what it needs, as it may have a process of its own. Pages and tables are rendered from `results.json`.
"""

import sys
from collections.abc import Callable, Iterator

from twinweight.audit import line_ends, ownership, publish, software
from twinweight.audit.folders import ARS, HINTS, RECORD, REPORT, TABLES
from twinweight.audit.lock import digest_in_force
from twinweight.audit.manifest import hashes
from twinweight.audit.scripts import HINTS_VERSION, frozen_scripts
from twinweight.audit.verification import is_current
from twinweight.errors import CheckError, InputError
from twinweight.files import json_text, write_whole
from twinweight.pipeline import handover
from twinweight.pipeline.cross_check import compare, cross_check_python, cross_check_r, findings, read_back
from twinweight.pipeline.finish import manifest
from twinweight.pipeline.launch import verify
from twinweight.pipeline.run import Run, Say
from twinweight.plan import PLAN_FILE


def plan(run: Run, say: Say) -> None:
    """Reading the plan"""
    from twinweight.audit.enforce import hold_to_lock, refuse_converted
    from twinweight.plan.read import load_plan

    folders, inputs = run.folders, hashes(run.folders.study, [PLAN_FILE])
    try:
        sap, refusal = load_plan(folders.study), None
    except InputError as error:
        sap, refusal = None, error
    with folders.exclusive():
        ownership.check_destination(folders, sap.files if sap else ())
        refuse_converted(folders)
        # Before anything else can fail, so that a failed run leaves nothing that passes for a current report.
        kept = {} if is_current(folders, run.workflow) else publish.retire(folders)
        for name in kept:
            say(f"The earlier results are not current. They are kept in {folders.earlier / name}")
        lock = digest_in_force(folders)
        run.log("started", plan=inputs.get(PLAN_FILE), lock=lock, kept=kept)
    hold_to_lock(folders)
    if lock and not folders.scratch:
        line_ends.protect(folders.study)
    frozen_scripts(folders)
    if sap is None:
        raise refusal or AssertionError
    if software.digest(code := software.code_hashes()) != run.code:  # some of it may be loaded already
        raise CheckError("The installed code changed since the run began. Run again.")
    handover.START.put(run, handover.Start(inputs, code, lock))
    handover.PLAN.put(run, sap)


def environment(run: Run, _say: Say) -> None:
    """Recording the software"""
    handover.SOFTWARE.put(run, (software.versions(), software.machine()))


def validate(run: Run, _say: Say) -> None:
    """Validating the data"""
    from dataclasses import replace

    from twinweight.analysis.validate import BASELINE_ONLY, validate_study
    from twinweight.data.tables.limits import FILE_BYTES
    from twinweight.twins.frozen import FrozenModels, prediction_files

    sap, start, study = handover.PLAN.get(run), handover.START.get(run), run.folders.study
    readable = [
        name for name in sap.files if (study / name).is_file() and (study / name).stat().st_size <= FILE_BYTES.most
    ]
    handover.HASHES.put(run, replace(start, inputs=start.inputs | hashes(study, readable)))
    data = validate_study(sap, study)
    predictions = {}
    for id, (name, content) in prediction_files(sap, data).items():
        write_whole(run.outputs / name, content)
        predictions[id] = name
    layouts = {table.name: table.layout for table in data.tables}
    hints = {"format_version": HINTS_VERSION, "tables": layouts, "predictions": predictions}
    write_whole(run.outputs / HINTS, json_text(hints))
    blind = None
    if section := sap.operating_characteristics:
        blind = validate_study(sap, study, BASELINE_ONLY, [sap.analysis(section.analysis)]).sets[section.analysis]
    handover.BLIND.put(run, blind)
    handover.CARDS.put(run, FrozenModels(sap, study).cards())
    handover.NAMES.put(run, data.names)
    handover.DATA.put(run, data)


def diagnose(run: Run, _say: Say) -> None:
    """Running the diagnostics"""
    from twinweight.analysis.diagnose import diagnose_study

    handover.DIAGNOSTICS.put(run, diagnose_study(handover.PLAN.get(run), handover.DATA.get(run)))


def fit(run: Run, say: Say) -> None:
    """Fitting"""
    from twinweight.analysis.fit import fit_study

    def keep(name: str, text: str) -> None:
        write_whole(run.outputs / name, text)

    handover.RESULTS.put(run, fit_study(handover.PLAN.get(run), handover.DATA.get(run), say, run.cores, keep))


def operating(run: Run, say: Say) -> None:
    """Simulating any operating characteristics"""
    simulated = None
    if blind := handover.BLIND.get(run):
        from twinweight.operating.simulate import simulate_study
        from twinweight.progress import Meter

        simulated = simulate_study(handover.PLAN.get(run), blind, Meter(say).counting("Trials simulated"))
    handover.OPERATING.put(run, simulated)


def figures(run: Run, _say: Say) -> None:
    """Drawing the figures"""
    from twinweight.report.figures import draw_figures

    points = {id: drawn for id, (_, drawn) in handover.DIAGNOSTICS.get(run).items()}
    handover.FIGURES.put(run, draw_figures(handover.PLAN.get(run), findings(run), points))


def curves(run: Run, _say: Say) -> None:
    """Drawing any power curves"""
    from twinweight.report.figures import draw_power_curves

    handover.CURVES.put(run, draw_power_curves(handover.OPERATING.get(run)))


def report(run: Run, say: Say) -> None:
    """Writing the report"""
    from twinweight.audit.record import read_record
    from twinweight.render.pdf import typeset, unprintable
    from twinweight.report.pdf import report_html

    if lacking := unprintable((run.outputs / RECORD).read_text(encoding="utf-8")):
        say(f"Warning: The report's font lacks {lacking[:20]}. Unless the system has one, these print as boxes.")
    drawings = handover.FIGURES.get(run) | handover.CURVES.get(run)
    handover.PAGE.put(run, html := report_html(read_record(run.outputs / RECORD), drawings))
    write_whole(run.outputs / REPORT, typeset(html))


def exports(run: Run, _say: Say) -> None:
    """Writing the RTF tables and the CDISC results"""
    from twinweight.audit.record import read_record
    from twinweight.report.ars import render_ars
    from twinweight.report.rtf import render_rtf

    record = read_record(run.outputs / RECORD)
    write_whole(run.outputs / TABLES, render_rtf(record))
    write_whole(run.outputs / ARS, render_ars(record))


STAGES: dict[str, Callable[[Run, Say], None]] = {
    stage.__name__: stage
    for stage in (
        *(plan, environment, validate, diagnose, fit, operating, cross_check_python, cross_check_r),
        *(compare, figures, curves, report, exports, read_back, manifest, verify),
    )
}


def preload() -> Iterator[object]:
    """Import the stages' libraries, a few at each step, in the order of their use."""
    sys.modules["hypothesis"] = None  # type: ignore[assignment]  # pandera would load it, to make test data
    import twinweight.analysis.validate
    import twinweight.plan.read

    yield twinweight
    import twinweight.analysis.fit
    import twinweight.audit.record
    import twinweight.operating.simulate

    yield twinweight
    import twinweight.report.figures

    yield twinweight
    import weasyprint

    yield weasyprint
    import pypdfium2

    import twinweight.audit.printed

    yield pypdfium2
