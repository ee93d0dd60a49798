"""Putting results in place whole, and keeping those that they replace."""

import errno
import shutil
from pathlib import Path

from twinweight.audit.folders import Folders
from twinweight.audit.litter import names_in, remove_empty
from twinweight.audit.manifest import files_in, hashes
from twinweight.audit.run_log import read_log
from twinweight.files import write_whole


def retire(folders: Folders) -> dict[str, dict[str, str]]:
    """Move the results in place to `audit/earlier/`. The caller holds `exclusive`, and has checked whose they are.

    Returns the hashes of their files by the name of their new folder, for the run log.
    """
    out = folders.results
    if not out.is_dir():
        return {}
    if not names_in(out):
        remove_empty(out)
        return {}
    folders.earlier.mkdir(parents=True, exist_ok=True)
    taken = [*(path.name for path in folders.earlier.iterdir()), *read_log(folders).kept]
    name = f"{max((int(name) for name in taken if name.isdigit()), default=0) + 1:04d}"
    kept = hashes(out, files_in(out))
    _move(out, folders.earlier / name)
    return {name: kept}


def publish(folders: Folders, built: Path) -> dict[str, dict[str, str]]:
    """Put `built` in place of the results, and return what `retire` does. The caller holds `exclusive`."""
    kept = retire(folders)
    folders.results.parent.mkdir(parents=True, exist_ok=True)
    _move(built, folders.results)
    return kept


def _move(source: Path, target: Path) -> None:
    """At every moment one of the two folders is whole, and neither is partial."""
    try:
        source.rename(target)
        return
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
    incoming, outgoing = target.with_name(f".{target.name}.incoming"), source.with_name(f".{source.name}.outgoing")
    for leftover in (incoming, outgoing):
        shutil.rmtree(leftover, ignore_errors=True)
    incoming.mkdir()
    for name in files_in(source):
        write_whole(incoming / name, (source / name).read_bytes())
    incoming.replace(target)
    source.replace(outgoing)
    shutil.rmtree(outgoing)
