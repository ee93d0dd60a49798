"""Undoing a conversion of line ends. A file is rewritten only if that gives it its recorded hash."""

from contextlib import suppress
from pathlib import Path

from twinweight.audit import line_ends
from twinweight.audit.folders import CHECKSUMS, MANIFEST, Folders
from twinweight.audit.lock import read_lock
from twinweight.audit.manifest import read_manifest
from twinweight.audit.ownership import is_own
from twinweight.audit.run_log import read_log
from twinweight.errors import CheckError
from twinweight.files import sha256, write_whole


def restore_line_ends(folders: Folders) -> list[Path]:
    """Returns the files that were rewritten."""
    restored = []
    with folders.exclusive():
        for path, digest in _recorded(folders).items():
            if path.is_file() and sha256(path) != digest and (end := line_ends.recorded_end(path, digest)):
                mode = path.stat().st_mode
                write_whole(path.resolve(), b"".join(line_ends.with_end(path, end)))
                path.chmod(mode)
                restored.append(path)
    return restored


def _recorded(folders: Folders) -> dict[Path, str]:
    """Where a run and the lock have different hashes of an input, the lock's holds."""
    records, listed = list(folders.records), []
    for name, kept in read_log(folders).kept.items():
        listed.append((folders.earlier / name, kept))
    with suppress(CheckError):  # verification names a record that cannot be read
        manifest = read_manifest(folders.results)
        if is_own(folders):
            records += [folders.results / MANIFEST, folders.results / CHECKSUMS]
            listed += [(folders.study, manifest.inputs), (folders.results, manifest.outputs)]
    with suppress(CheckError):
        versions = read_lock(folders)
        listed += [(version.folder(folders), version.copies) for version in versions]
        listed += [(folders.study, version.inputs) for version in versions[-1:]]
    recorded = {folder / name: digest for folder, files in listed for name, digest in files.items()}
    return recorded | {path: line_ends.digest_as_written(path) for path in records if path.is_file()}
