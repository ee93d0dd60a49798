"""`manifest.json` and `SHA256SUMS`: what went into a set of results, and what came out."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path, PurePosixPath

from twinweight.audit.folders import CHECKSUMS, MANIFEST
from twinweight.audit.line_ends import digest_as_written
from twinweight.audit.litter import is_litter, names_in
from twinweight.errors import CheckError
from twinweight.files import json_text, sha256, write_whole

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Manifest:
    inputs: dict[str, str]
    """The plan and the files that it names."""
    beside_inputs: list[str]
    """The other files in the study's data folders, so that one that appears can be named."""
    lock: str | None
    outputs: dict[str, str]
    code: dict[str, str]
    versions: dict[str, str]
    platform: dict[str, str]


def files_in(folder: Path) -> list[str]:
    names = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if not path.is_dir())
    return sorted(name for name in names if not is_litter(name))


def hashes(folder: Path, names: Iterable[str]) -> dict[str, str]:
    """The hashes of those of `names` that are files."""
    return {name: sha256(folder / name) for name in names if (folder / name).is_file()}


def beside(study: Path, inputs: Iterable[str]) -> list[str]:
    """Other visible files in those sub-folders of the study that hold an input."""
    paths = {PurePosixPath(name) for name in inputs}
    folders = {path.parent for path in paths if path.parent.parts and not path.is_absolute() and ".." not in path.parts}
    found = {folder / file.name for folder in folders for file in (study / folder).glob("*") if file.is_file()}
    return sorted(str(path) for path in found - paths if not path.name.startswith(".") and not is_litter(path.name))


def write_manifest(results: Path, manifest: Manifest) -> None:
    write_whole(results / MANIFEST, json_text({"format_version": FORMAT_VERSION, **asdict(manifest)}))
    write_whole(results / CHECKSUMS, checksums(results, manifest))


def checksums(results: Path, manifest: Manifest) -> str:
    listed = {**manifest.outputs, MANIFEST: digest_as_written(results / MANIFEST)}
    return "".join(f"{digest}  {name}\n" for name, digest in sorted(listed.items()))


def read_manifest(results: Path) -> Manifest:
    path = results / MANIFEST
    if not path.is_file():
        state = "vanished, so these files are not whole results" if names_in(results) else "there are no results"
        raise CheckError(f"{path}: {state}. Run the study.")
    try:
        stored = json.loads(path.read_bytes())
        if (version := stored.pop("format_version")) != FORMAT_VERSION:
            raise CheckError(f"{path}: changed, or its format version ({version}) needs a later twinweight.")
        manifest = Manifest(**stored)
        parts = (manifest.inputs, manifest.outputs, manifest.code, manifest.versions, manifest.platform)
        if all(isinstance(part, dict) for part in parts) and isinstance(manifest.beside_inputs, list):
            return manifest
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise CheckError(f"{path}: changed, and can no longer be read.")
