"""The cross-check stages: run each script, record the results only if all agree, and read back what is printed."""

from dataclasses import replace
from typing import TYPE_CHECKING

from twinweight.audit import scripts, software
from twinweight.audit.folders import COMPARISON, ESTIMATES, HINTS, RECORD
from twinweight.audit.lock import lock_state, read_lock
from twinweight.audit.scripts import Execution, Language
from twinweight.errors import CheckError
from twinweight.files import sha256, write_whole
from twinweight.pipeline import handover
from twinweight.pipeline.run import Run, Say

if TYPE_CHECKING:
    from twinweight.analysis.results import StudyResults
    from twinweight.audit.compare import Compared
    from twinweight.audit.record import Findings


def cross_check_python(run: Run, _say: Say) -> None:
    """Cross-checking in Python"""
    _execute(run, "Python")


def cross_check_r(run: Run, _say: Say) -> None:
    """Cross-checking in R"""
    _execute(run, "R")


def _execute(run: Run, language: Language) -> None:
    script, answers = scripts.frozen_scripts(run.folders)[language], run.build / f"{language}.csv"
    draws = [] if sha256(script) in scripts.FIRST_RELEASE else [run.outputs]
    execution = scripts.execute(language, script, run.folders.study, answers, run.outputs / HINTS, *draws)
    if execution.state != "ran":
        write_whole(answers, "")
    handover.EXECUTIONS[language].put(run, execution)


def findings(run: Run) -> "Findings":
    """All but the operating characteristics, which take longest."""
    from twinweight.audit.record import Findings

    diagnostics = {id: summary for id, (summary, _) in handover.DIAGNOSTICS.get(run).items()}
    return Findings(handover.RESULTS.get(run), diagnostics, twin_cards=handover.CARDS.get(run))


def _explained(
    error: CheckError, run: Run, results: "StudyResults", executions: list[Execution], rows: "list[Compared]"
) -> CheckError:
    """With its cause, where that is a correction that locked scripts predate, or how a script reads a file."""
    from twinweight.audit.corrections import ADOPT, BEFORE_CORRECTIONS, corrections
    from twinweight.audit.readers import compare_readings
    from twinweight.data.assembly import Access

    plan, differing = handover.PLAN.get(run), {row.key.analysis for row in rows if not row.agrees}
    if BEFORE_CORRECTIONS in (execution.sha256 for execution in executions):
        failed = any(execution.state == "failed" for execution in executions)
        causes = list(corrections(plan, results, lambda id: failed or id in differing))
        earlier = "This study was locked with the cross-checks of an earlier release, which has since been corrected."
        return CheckError(*error.problems, *([earlier, *causes, ADOPT] if causes else ()))
    readings = (
        compare_readings(plan, run.folders.study, Access(), scripts.frozen_scripts(run.folders)) if differing else []
    )
    misread = [difference for reading in readings for difference in reading.differences]
    return CheckError(*misread, error.problems[-1]) if misread else error


def compare(run: Run, say: Say) -> None:
    """Comparing with the cross-checks"""
    from twinweight.analysis.table import estimates_csv
    from twinweight.audit.claims import claims, full_claims
    from twinweight.audit.compare import compare as compared
    from twinweight.audit.compare import comparison_csv, read_answers
    from twinweight.audit.printed.agreed import Agreed
    from twinweight.audit.record import Provenance, Record, record_json
    from twinweight.audit.verdict import verdict
    from twinweight.report.sentences import every_primary_sentence

    plan, start, found = handover.PLAN.get(run), handover.HASHES.get(run), findings(run)
    found = replace(found, operating_characteristics=handover.OPERATING.get(run))
    ours, executions = full_claims(plan, found.results), [slot.get(run) for slot in handover.EXECUTIONS.values()]
    rows = []
    for execution in executions:
        if execution.state == "ran":
            answers = read_answers(run.build / f"{execution.language}.csv")
            rows += compared(execution.language, ours if execution.in_full else claims(plan, found.results), answers)
    for folder in (run.logs, run.outputs):
        write_whole(folder / COMPARISON, comparison_csv(rows))
    try:
        checks = verdict(plan, executions, rows, str(run.logs / COMPARISON))
    except CheckError as error:
        start.require_unchanged(run.folders)  # the scripts may have read other files than the fits did
        raise _explained(error, run, found.results, executions, rows) from None
    for script in checks.scripts:
        if script.not_run:
            say(f"The {script.language} cross-check did not run, and the report says so: {script.not_run}")
    versions, _ = handover.SOFTWARE.get(run)
    code = software.digest(start.code | run.workflow)
    provenance = Provenance(start.inputs, code, versions, lock_state(read_lock(run.folders)))
    answer = tuple(every_primary_sentence(plan, found.results))
    record = Record(**vars(found), plan=plan, cross_checks=checks, provenance=provenance, answer=answer)
    write_whole(run.outputs / ESTIMATES, estimates_csv(found.results))
    write_whole(run.outputs / RECORD, record_json(record))
    handover.AGREED.put(run, Agreed(plan, found.results, ours, handover.NAMES.get(run)))


def read_back(run: Run, _say: Say) -> None:
    """Reading back what is printed"""
    from twinweight.audit import printed

    printed.read_back(handover.AGREED.get(run), run.outputs, handover.PAGE.get(run))
