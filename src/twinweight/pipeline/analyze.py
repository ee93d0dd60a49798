"""Plan, validate and fit in one process, without Snakemake, WeasyPrint or a shell."""

from collections.abc import Callable

from twinweight.analysis.fit import fit_study
from twinweight.analysis.results import StudyResults
from twinweight.analysis.validate import validate_study
from twinweight.audit import run_log
from twinweight.audit.enforce import hold_to_lock
from twinweight.audit.folders import Folders
from twinweight.audit.lock import digest_in_force
from twinweight.audit.manifest import hashes
from twinweight.pipeline.run import command_line
from twinweight.plan.read import load_plan
from twinweight.plan.sap import Plan


def analyze_study(folders: Folders, say: Callable[[str], None] = lambda _: None) -> tuple[Plan, StudyResults]:
    """A locked study is held to its lock, and the look at its results is logged. Otherwise nothing is written."""
    hold_to_lock(folders)
    plan = load_plan(folders.study)
    results = fit_study(plan, validate_study(plan, folders.study), say)
    if lock := digest_in_force(folders):
        inputs = hashes(folders.study, plan.files)
        run_log.append(folders, "analyzed", command_line(), lock=lock, inputs=inputs)
    return plan, results
