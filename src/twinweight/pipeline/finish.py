"""The last stages: write the manifest, put the results in place, and verify them."""

import json
import shutil

from twinweight.audit import ownership, publish, software, verification
from twinweight.audit.folders import CHECKSUMS, MANIFEST, RECORD, REPORT, Folders
from twinweight.audit.manifest import Manifest, beside, files_in, hashes, write_manifest
from twinweight.errors import CheckError
from twinweight.files import sha256, write_whole
from twinweight.pipeline import handover
from twinweight.pipeline.run import Run, Say


def manifest(run: Run, _say: Say) -> None:
    """Writing the manifest"""
    folders, start = run.folders, handover.HASHES.get(run)
    outputs = hashes(run.outputs, files_in(run.outputs))
    others, code = beside(folders.study, start.inputs), dict(sorted((start.code | run.workflow).items()))
    write_manifest(run.outputs, Manifest(start.inputs, others, start.lock, outputs, code, *handover.SOFTWARE.get(run)))
    own_hash = sha256(run.outputs / MANIFEST)
    # By this a later run knows the results as the study's own, even if this one is killed before it logs them.
    write_whole(run.logs / CHECKSUMS, (run.outputs / CHECKSUMS).read_bytes())
    with folders.exclusive():
        start.require_unchanged(folders)
        ownership.check_destination(folders)
        kept = publish.publish(folders, run.outputs)
        made = {"inputs": start.inputs, "code": software.digest(code), "lock": start.lock, "manifest": own_hash}
        run.log("finished", **made, kept=kept, study=str(folders.study), results=str(folders.results))


def verify(run: Run, say: Say) -> None:
    folders = run.folders
    shutil.rmtree(run.build, ignore_errors=True)
    with folders.exclusive():
        if problems := verification.verify(folders).problems:
            raise CheckError(*problems)
        if not run.events():
            run.log("up_to_date", manifest=sha256(folders.results / MANIFEST))
            say("Nothing has changed, so nothing was refitted.")
    run.sweep()


def tell_answer(folders: Folders, say: Say) -> None:
    """The last words of a run: its warnings, the primary result and the report's path."""
    with folders.exclusive():
        record = json.loads((folders.results / RECORD).read_bytes())
    primary = [result for result in record["results"]["analyses"] if result["role"] == "primary"]
    warnings = [*record["results"]["warnings"], *(warning for result in primary for warning in result["warnings"])]
    for line in [*(f"Warning: {warning}" for warning in dict.fromkeys(warnings)), *record["answer"]]:
        say(line)
    say(f"Report: {folders.results / REPORT}")
