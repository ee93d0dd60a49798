"""Why the numbers can be trusted: the cross-checks, the lock, and the hashes and versions."""

from collections.abc import Iterator

from twinweight.audit.lock import LockState
from twinweight.audit.record import CrossChecks, Record, ScriptOutcome
from twinweight.errors import counted
from twinweight.render.blocks import Block, Display, Heading, Paragraph, Row
from twinweight.render.numbers import NOT_APPLICABLE, count, fixed
from twinweight.render.text import listed
from twinweight.report import cells

_PREDICTIONS = "Where a twin model is used, the cross-checks start from its predictions, which they do not check."


def cross_check_verdict(record: Record) -> Paragraph:
    scripts = record.cross_checks.scripts
    said = [
        f"The {script.language} cross-check did not run: {script.not_run.rstrip('.')}."
        if script.not_run
        else f"{script.language} agrees on {count(script.deterministic + script.random)} numbers."
        for script in scripts
    ]
    passed = [script.language for script in scripts if not script.not_run]
    verdict = "not run" if not passed else "passed" if len(passed) == len(scripts) else f"passed in {passed[0]} only"
    verdict += ", with gaps" if record.cross_checks.gaps else ""
    said += [record.cross_checks.covered, _PREDICTIONS if record.plan.models else "", record.cross_checks.gaps]
    return Paragraph(" ".join(filter(None, said)), f"Cross-check: {verdict}.", "status")


def lock_verdict(lock: LockState) -> Paragraph:
    if lock.state == "not_locked":
        return Paragraph("Nothing here shows that it was fixed before unblinding.", "Plan: not locked.", "status")
    history = f"{_results(lock.results_existed)} at the lock."
    if lock.amendments:
        late = sum(amendment.results_existed for amendment in lock.amendments)
        history = f"{counted(len(lock.amendments), 'amendment')}, {late or 'none'} made after results existed."
    text = f"{history} A digest shows prespecification only if it was lodged elsewhere before unblinding. In force:"
    return Paragraph(text, f"Plan: {lock.state}.", "status", lock.digest or "")


def amendment_paragraphs(lock: LockState) -> Iterator[Paragraph]:
    if lock.amendments:
        yield Paragraph(f"{_results(lock.results_existed)}.", "First lock.", "status", lock.first_digest or "")
    for number, amendment in enumerate(lock.amendments, start=1):
        text = f"{_results(amendment.results_existed)}. Reason: {amendment.reason}"
        yield Paragraph(text, f"Amendment {number}.", "status", amendment.digest)


def _results(existed: bool) -> str:
    return "Results already existed" if existed else "No earlier results were on record"


def cross_check_blocks(record: Record) -> Iterator[Block]:
    checks = record.cross_checks
    yield Paragraph(
        "Each cross-check recomputes the results from the plan and the study's own files, with no code of the package. "
        "Any disagreement stops the run before a report is written. The scripts come from the same project and were "
        "written by a language model. They do not replace a sponsor's own quality control."
    )
    yield cross_check_verdict(record)
    yield _scripts_table(checks)
    for lead, kinds in (("Cross-checked.", checks.checked), ("Not cross-checked.", checks.not_checked)):
        if kinds:
            yield Paragraph(" ".join(f"{kind[0].upper()}{kind[1:].rstrip('.')}." for kind in kinds), lead, "small")


def _scripts_table(checks: CrossChecks) -> Display:
    by_script = {script.language: _script_cells(script) for script in checks.scripts}
    labels = dict.fromkeys(label for shown in by_script.values() for label in shown)
    rows = tuple(
        Row(label, {key: shown.get(label, NOT_APPLICABLE) for key, shown in by_script.items()}) for label in labels
    )
    columns = tuple(Heading(key, key) for key in by_script)
    notes = (
        "The relative difference leaves out numbers near zero and Dunnett's p-values, which have absolute tolerances.",
    )
    return Display("The cross-checks", "", columns, rows, notes, stub_share=0.42)


def _script_cells(script: ScriptOutcome) -> dict[str, str]:
    if script.not_run:
        return {"Verdict": "did not run"}
    difference = script.largest_relative_difference
    shown = {
        "Verdict": "agrees",
        "Software": (script.software or NOT_APPLICABLE).replace(", ", "\n"),
        "Deterministic numbers compared": count(script.deterministic),
        "Largest relative difference": NOT_APPLICABLE if difference is None else cells.small(difference),
    }
    if script.random:
        shown["Random numbers compared"] = count(script.random)
        shown["Largest difference, in Monte Carlo errors"] = fixed(script.largest_mc_errors, 1)
    return shown


def provenance_blocks(record: Record) -> Iterator[Block]:
    provenance = record.provenance
    yield Paragraph("This report is rendered from results.json, which rests on the files with these SHA-256 hashes.")
    hashes = [
        *provenance.inputs.items(),
        *((script.script, script.sha256) for script in record.cross_checks.scripts),
        ("The package, workflow, schemas and templates", provenance.code),
        *([("The lock in force", provenance.lock.digest)] if provenance.lock.digest else ()),
    ]
    yield from (Paragraph(name, style="hash", digest=digest) for name, digest in hashes)
    if provenance.versions:
        versions = listed(f"{name} {version}" for name, version in provenance.versions.items())
        yield Paragraph(f"{versions}.", "Versions.", "small")
