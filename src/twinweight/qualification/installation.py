"""What is installed, set against what was declared and what the installer recorded.

This has to work where little else does, so it needs only the standard library to be imported.
"""

import base64
import csv
import hashlib
import platform
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path, PurePosixPath

from twinweight.audit.litter import is_litter
from twinweight.resources import PACKAGE

_COMPILED_CORES = ("pydantic-core",)
"""Not declared by twinweight, but it does the work of pydantic."""


@dataclass(frozen=True)
class Version:
    name: str
    required: str
    installed: str | None
    satisfied: bool


@dataclass(frozen=True)
class Files:
    """One distribution's files against the hashes in its RECORD."""

    name: str
    recorded: int | None
    """How many files have a hash. None where there is no record, so that nothing was compared."""
    problems: tuple[str, ...] = ()
    record_sha256: str | None = None
    """Of the paths and hashes in the package itself, which are the same wherever one wheel is installed."""


def is_checkout() -> bool:
    return PACKAGE.parent.name == "src" and (PACKAGE.parent.parent / "workflow").is_dir()


def versions() -> list[Version]:
    """Python and each library that twinweight requires, its extras aside."""
    from packaging.requirements import Requirement
    from packaging.specifiers import SpecifierSet

    own, python = metadata.distribution("twinweight"), platform.python_version()
    pythons = SpecifierSet(own.metadata["Requires-Python"])
    found = [Version("Python", str(pythons), python, pythons.contains(python, prereleases=True))]
    for required in map(Requirement, own.requires or []):
        if required.marker is None or required.marker.evaluate({"extra": ""}):
            library = _distribution(required.name)
            version = library.version if library else None
            satisfied = version is not None and required.specifier.contains(version, prereleases=True)
            found.append(Version(required.name, str(required.specifier), version, satisfied))
    return found


def own_files() -> Files:
    """The package that is running against the record beside it. A file that is not in the record is a problem too."""
    if is_checkout():
        return Files("twinweight", None)
    own = next(iter(metadata.distributions(name="twinweight", path=[str(PACKAGE.parent)])), None)
    if own is None or not (record := _record(own)):
        lost = f"{PACKAGE.parent}: the RECORD of twinweight's files is missing or unreadable."
        return Files("twinweight", 0, (lost,))
    present = (path.relative_to(PACKAGE.parent) for path in PACKAGE.rglob("*") if not path.is_dir())
    added = sorted({path.as_posix() for path in present if not _is_bytecode(path) and not is_litter(path)} - {*record})
    problems = (*_differences(own, record), *(f"{name}: added since it was installed." for name in added))
    listed = "".join(f"{name},{record[name]}\n" for name in sorted(record) if name.startswith(f"{PACKAGE.name}/"))
    return Files("twinweight", len(record), problems, hashlib.sha256(listed.encode()).hexdigest())


def library_files(required: list[Version]) -> list[Files]:
    """Each required library that is installed. Some installers, such as a system's own, keep no record."""
    found = []
    for name in sorted({version.name for version in required} - {"Python"} | {*_COMPILED_CORES}):
        if library := _distribution(name):
            record = _record(library)
            found.append(Files(name, len(record) or None, _differences(library, record)))
    return found


def _distribution(name: str) -> metadata.Distribution | None:
    try:
        return metadata.distribution(name)
    except metadata.PackageNotFoundError:
        return None


def _record(distribution: metadata.Distribution) -> dict[str, str]:
    """Hashes by path. `Distribution.files` will not do: from Python 3.12 it passes over the files that are missing.

    Launchers are left out. Their paths lead outside the folder of packages, and `pip install --target` moves them.
    """
    try:
        rows = [row for row in csv.reader((distribution.read_text("RECORD") or "").splitlines()) if len(row) == 3]
    except (ValueError, csv.Error):
        return {}
    return {
        name: digest
        for name, digest, _ in rows
        if digest and not name.startswith(("../", "bin/")) and not _is_bytecode(PurePosixPath(name))
    }


def _is_bytecode(path: Path | PurePosixPath) -> bool:
    """Python's cache, which is made after the wheel."""
    return path.parent.name == "__pycache__"


def _differences(distribution: metadata.Distribution, record: dict[str, str]) -> tuple[str, ...]:
    changes = {name: _change(Path(str(distribution.locate_file(name))), digest) for name, digest in record.items()}
    return tuple(f"{name}: {change}." for name, change in sorted(changes.items()) if change)


def _change(path: Path, recorded: str) -> str | None:
    algorithm, _, expected = recorded.partition("=")
    try:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, algorithm).digest()
    except FileNotFoundError:
        return "vanished since it was installed"
    except (OSError, ValueError) as error:
        return f"cannot be hashed ({getattr(error, 'strerror', None) or error})"
    # The standard asks for base64, but some builders write hexadecimal.
    same = expected in (base64.urlsafe_b64encode(digest).decode().rstrip("="), digest.hex())
    return None if same else "changed since it was installed"
