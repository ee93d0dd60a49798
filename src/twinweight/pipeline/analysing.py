"""The stages from the plan to the fits. Each imports what it needs, as each runs in a process of its own."""

from collections.abc import Callable

from twinweight.audit import line_ends, ownership, publish, software
from twinweight.audit.folders import HINTS
from twinweight.audit.lock import digest_in_force
from twinweight.audit.manifest import hashes
from twinweight.audit.scripts import HINTS_VERSION, frozen_scripts
from twinweight.audit.verification import is_current
from twinweight.errors import InputError
from twinweight.files import json_text, write_whole
from twinweight.pipeline import handover
from twinweight.pipeline.run import Run
from twinweight.plan import PLAN_FILE

Say = Callable[[str], None]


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
        kept = {} if is_current(folders) else publish.retire(folders)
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
    handover.START.put(run, handover.Start(inputs, software.code_hashes(), lock))
    handover.PLAN.put(run, sap)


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
    handover.START.put(run, replace(start, inputs=start.inputs | hashes(study, readable)))
    data = validate_study(sap, study)
    predictions = {}
    for id, (name, content) in prediction_files(sap, data).items():
        write_whole(run.outputs / name, content)
        predictions[id] = name
    layouts = {table.name: table.layout for table in data.tables}
    hints = {"format_version": HINTS_VERSION, "tables": layouts, "predictions": predictions}
    write_whole(run.outputs / HINTS, json_text(hints))
    if section := sap.operating_characteristics:
        blind = validate_study(sap, study, BASELINE_ONLY, [sap.analysis(section.analysis)])
        handover.BLIND.put(run, blind.sets[section.analysis])
    handover.CARDS.put(run, FrozenModels(sap, study).cards())
    handover.DATA.put(run, data)


def diagnose(run: Run, _say: Say) -> None:
    """Running the diagnostics"""
    from twinweight.analysis.diagnose import diagnose_study

    handover.DIAGNOSTICS.put(run, diagnose_study(handover.PLAN.get(run), handover.DATA.get(run)))


def fit(run: Run, say: Say) -> None:
    """Fitting"""
    from twinweight.analysis.fit import fit_study

    handover.RESULTS.put(run, fit_study(handover.PLAN.get(run), handover.DATA.get(run), say))


def operating(run: Run, say: Say) -> None:
    """Simulating any operating characteristics"""
    sap, simulated = handover.PLAN.get(run), None
    if sap.operating_characteristics:
        from twinweight.operating.simulate import simulate_study
        from twinweight.progress import Meter

        simulated = simulate_study(sap, handover.BLIND.get(run), Meter(say).counting("Trials simulated"))
    handover.OPERATING.put(run, simulated)
