"""The lock as it is stored: a chain of versions of the plan, each with the hashes of what it froze."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

from twinweight.audit.differences import differences
from twinweight.audit.folders import LOCK_FILE, Folders
from twinweight.audit.line_ends import read_as_written
from twinweight.audit.manifest import hashes
from twinweight.errors import CheckError
from twinweight.files import json_text, write_whole

FORMAT_VERSION = 1


@dataclass(frozen=True)
class LockVersion:
    number: int
    previous: str | None
    """The digest of the version before."""
    reason: str | None
    """For an amendment."""
    results_existed: bool
    copies: dict[str, str]
    """The hashes of the files in this version's folder: the plan, the scripts and the selected twins."""
    inputs: dict[str, str]
    """The hashes of the study's files that are frozen whole: the plan, twin models, and tables of twins alone."""

    @property
    def canonical(self) -> bytes:
        """The bytes that the digest hashes."""
        return json.dumps(asdict(self), sort_keys=True).encode()

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.canonical).hexdigest()

    def folder(self, folders: Folders) -> Path:
        return folders.lock / str(self.number)


@dataclass(frozen=True)
class Amendment:
    reason: str
    results_existed: bool
    digest: str


@dataclass(frozen=True)
class LockState:
    """What the report says of the lock."""

    state: Literal["not_locked", "locked", "amended"]
    digest: str | None = None
    """Of the version in force."""
    first_digest: str | None = None
    results_existed: bool = False
    """When the plan was first locked."""
    amendments: tuple[Amendment, ...] = ()


def lock_state(versions: list[LockVersion]) -> LockState:
    if not versions:
        return LockState("not_locked")
    first, *later = versions
    amendments = tuple(Amendment(v.reason or "", v.results_existed, v.digest) for v in later)
    return LockState(
        "amended" if later else "locked", versions[-1].digest, first.digest, first.results_existed, amendments
    )


def read_lock(folders: Folders) -> list[LockVersion]:
    """The versions, oldest first; none if the study is not locked."""
    path = folders.lock / LOCK_FILE
    if not path.exists():
        return []
    damaged = CheckError(f"audit/lock/{LOCK_FILE}: changed since it was written. Restore it from a copy.")
    try:
        stored = json.loads(raw := read_as_written(path))
        if (version := stored["format_version"]) != FORMAT_VERSION:
            raise CheckError(f"audit/lock/{LOCK_FILE}: its format version is {version}. Upgrade twinweight.")
        versions = [LockVersion(**{k: v for k, v in entry.items() if k != "digest"}) for entry in stored["versions"]]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise damaged from None
    links = [None, *(version.digest for version in versions[:-1])]
    if not versions or _text(versions).encode() != raw or [version.previous for version in versions] != links:
        raise damaged
    return versions


def digest_in_force(folders: Folders) -> str | None:
    return versions[-1].digest if (versions := read_lock(folders)) else None


def write_lock(folders: Folders, versions: list[LockVersion]) -> None:
    write_whole(folders.lock / LOCK_FILE, _text(versions))


def damaged_copies(folders: Folders, versions: list[LockVersion]) -> list[str]:
    found = []
    for version in versions:
        folder, prefix = version.folder(folders), f"audit/lock/{version.number}/"
        found += differences(version.copies, hashes(folder, version.copies), "it was locked", prefix, folder)
    return found


def _text(versions: list[LockVersion]) -> str:
    entries = [{**asdict(version), "digest": version.digest} for version in versions]
    return json_text({"format_version": FORMAT_VERSION, "versions": entries})
