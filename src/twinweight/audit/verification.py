"""Rehashing a study's inputs, results, lock and log, and naming what differs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from twinweight.audit import line_ends, software
from twinweight.audit.differences import differences
from twinweight.audit.folders import CHECKSUMS, MANIFEST, Folders
from twinweight.audit.litter import is_litter, names_in
from twinweight.audit.lock import LockVersion, damaged_copies, read_lock
from twinweight.audit.manifest import Manifest, beside, checksums, files_in, hashes, read_manifest
from twinweight.audit.run_log import RunLog, read_log
from twinweight.errors import CheckError, listing


@dataclass
class Verification:
    problems: list[str] = field(default_factory=list)
    confirmed: list[str] = field(default_factory=list)
    manifest: Manifest | None = None
    lock: list[LockVersion] = field(default_factory=list)


def verify(folders: Folders, lodged_digest: str | None = None) -> Verification:
    found = Verification()
    log = read_log(folders)
    found.problems += log.problems + _converted(folders.records, folders.audit, "audit/")
    if log.entries:
        found.confirmed.append(f"The run log is one unbroken chain, up to entry {len(log.entries)}.")
    try:
        found.lock = read_lock(folders)
    except CheckError as error:
        found.problems += error.problems
    else:
        _verify_lock(folders, log, lodged_digest, found)
    if found.lock and not names_in(folders.results) and not log.events("started"):
        found.confirmed.append("The study has not been run yet.")
        return found
    try:
        found.manifest = read_manifest(folders.results)
    except CheckError as error:
        found.problems += error.problems
    else:
        _verify_results(folders, log, found.manifest, found)
    return found


def earlier_changes(folders: Folders) -> Iterator[str]:
    """How replaced results differ from what was set aside. Damage to them is no reason to refuse a new run."""
    for name, kept in read_log(folders).kept.items():
        folder, recorded = folders.earlier / name, {file: h for file, h in kept.items() if not is_litter(file)}
        now = hashes(folder, files_in(folder))
        yield from differences(recorded, now, "it was set aside", f"audit/earlier/{name}/", folder)


def software_changes(
    manifest: Manifest, workflow: dict[str, str] | None = None, platform: bool = True
) -> Iterator[str]:
    """How this installation differs from the one that made the results. The costly looks come last."""
    code = software.code_hashes() | (workflow or {})
    if changed := sorted(name for name in code | manifest.code if code.get(name) != manifest.code.get(name)):
        yield f"The installed code differs from the code that made these results: {listing(changed, most=5)}."
    looks = [(manifest.versions, software.versions), *[(manifest.platform, software.machine)] * platform]
    for recorded, look in looks:
        for name, version in look().items():
            if recorded.get(name) != version:
                yield f"{name} is now {version}; the results were made with {recorded.get(name, 'no record of it')}."


def is_current(folders: Folders, workflow: dict[str, str] | None = None, platform: bool = True) -> bool:
    """Whether the results in place are what a run would make now. Contents decide, never file times.

    `workflow` has the hashes of the workflow files that would run, where they may not be the installed ones.
    """
    if not (folders.results / MANIFEST).is_file():
        return False
    found = verify(folders)
    if found.problems or found.manifest is None:
        return False
    return next(software_changes(found.manifest, workflow, platform), None) is None


def lost_locks(log: RunLog, versions: list[LockVersion]) -> list[str]:
    known = {None, *(version.digest for version in versions)}
    lost = dict.fromkeys(entry.get("lock") for entry in log.entries if entry.get("lock") not in known)
    return [f"audit/lock: the run log records the lock {d}, which vanished or was replaced. Restore it." for d in lost]


def _converted(records: Iterable[Path], folder: Path, prefix: str) -> list[str]:
    """Those of twinweight's own records that have CRLF. Their readers check all else about them."""
    present = [path for path in records if path.is_file() and path.is_relative_to(folder)]
    written = {path.relative_to(folder).as_posix(): line_ends.digest_as_written(path) for path in present}
    changed = [name for name, digest in hashes(folder, written).items() if digest != written[name]]
    found = [f"{prefix}{name}: its line ends have changed since it was written." for name in changed]
    return found + [line_ends.ADVICE] * bool(found)


def _verify_lock(folders: Folders, log: RunLog, lodged: str | None, found: Verification) -> None:
    found.problems += lost_locks(log, found.lock)
    if not found.lock:
        found.problems += ["The study is not locked, so nothing matches the digest."] * (lodged is not None)
        return
    latest = found.lock[-1]
    found.problems += damaged_copies(folders, found.lock)
    found.problems += differences(
        latest.inputs, hashes(folders.study, latest.inputs), "the study was locked", folder=folders.study
    )
    if not any(entry.get("lock") == latest.digest for entry in log.entries):
        found.problems.append("audit/run-log.jsonl: the lock is not recorded in it. `twinweight lock` records it.")
    found.confirmed.append(f"The lock (version {latest.number}) holds: {latest.digest}")
    if lodged is None:
        return
    number = next((version.number for version in found.lock if version.digest == lodged.strip().lower()), None)
    if number is None:
        found.problems.append(f"audit/lock: no version has the digest given. The one in force is {latest.digest}.")
    elif number < latest.number:
        reasons = listing([version.reason for version in found.lock[number:]])
        found.problems.append(f"audit/lock: the digest given is version {number}'s, which was amended: {reasons}.")
    else:
        found.confirmed.append("It matches the digest given.")


def _verify_results(folders: Folders, log: RunLog, manifest: Manifest, found: Verification) -> None:
    results, prefix = folders.results, f"{folders.results.name}/"
    found.problems += differences(
        manifest.inputs, hashes(folders.study, manifest.inputs), "the run", folder=folders.study
    )
    found.problems += [
        f"{name}: appeared among the inputs since the run."
        for name in beside(folders.study, manifest.inputs)
        if name not in manifest.beside_inputs
    ]
    outputs = hashes(results, [name for name in files_in(results) if name not in (MANIFEST, CHECKSUMS)])
    found.problems += differences(manifest.outputs, outputs, "the run", prefix, results)
    found.problems += _converted((results / MANIFEST, results / CHECKSUMS), results, prefix)
    sums, own_hash = results / CHECKSUMS, line_ends.digest_as_written(results / MANIFEST)
    logged = any(entry.get("manifest") == own_hash for entry in log.events("finished"))
    if not logged:
        found.problems.append(f"{prefix}{MANIFEST}: changed, or the run log records no run that finished with it.")
    if not sums.is_file():
        found.problems.append(f"{prefix}{CHECKSUMS}: vanished since the run.")
    elif line_ends.read_as_written(sums) != checksums(results, manifest).encode():
        found.problems.append(f"{prefix}{CHECKSUMS}: {'changed since the run' if logged else 'does not match it'}.")
    if found.lock and manifest.lock != found.lock[-1].digest:
        found.problems.append(f"{prefix}: these results were made before the lock or its last amendment. Run again.")
    found.confirmed.append(f"{len(manifest.inputs)} inputs and {len(outputs)} results match the manifest.")
