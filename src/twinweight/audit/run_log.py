"""The run log: one JSON line an event, each holding the hash of the one before.

A chain cannot show that its own end was cut off, so a second file names the newest entry.
"""

import getpass
import hashlib
import json
import socket
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal

from twinweight.audit.folders import Folders
from twinweight.audit.line_ends import read_as_written
from twinweight.errors import CheckError
from twinweight.files import write_whole

FORMAT_VERSION = 1
Event = Literal["started", "finished", "stopped", "failed", "up_to_date", "locked", "amended", "analyzed"]
Entry = dict[str, Any]
_NAME, _HEAD = "audit/run-log.jsonl", "run-log.head"


@dataclass(frozen=True)
class RunLog:
    entries: list[Entry]
    problems: list[str]

    def events(self, *events: Event) -> list[Entry]:
        return [entry for entry in self.entries if entry["event"] in events]

    @property
    def kept(self) -> dict[str, dict[str, str]]:
        """The hashes of earlier results when they were set aside, by their folder in `audit/earlier/`."""
        return {name: files for entry in self.entries for name, files in entry.get("kept", {}).items()}


def append(folders: Folders, event: Event, command: str, **facts: object) -> None:
    """Add an entry. The earlier bytes stay as they are, and a kill leaves the whole entry or none of it."""
    with folders.exclusive():
        log = require_intact(folders)
        entry: Entry = {
            "format_version": FORMAT_VERSION,
            "number": len(log.entries) + 1,
            "time": datetime.now(UTC).isoformat(timespec="seconds"),
            "user": _user(),
            "host": socket.gethostname(),
            "command": command,
            "event": event,
            **facts,
            "previous": log.entries[-1]["hash"] if log.entries else None,
        }
        entry["hash"] = _hash(entry)
        write_whole(folders.run_log, b"".join(map(_line, [*log.entries, entry])))
        write_whole(folders.log_head, _head(entry))


def require_intact(folders: Folders) -> RunLog:
    log = read_log(folders)
    if log.problems:
        raise CheckError(
            *log.problems,
            f"Nothing is added to a damaged log. Restore it from a copy, or move it and audit/{_HEAD} "
            "aside and keep them, which starts a new log.",
        )
    return log


def read_log(folders: Folders) -> RunLog:
    head = read_as_written(folders.log_head) if folders.log_head.exists() else None
    if not folders.run_log.exists():
        return RunLog([], [] if head is None else [f"{_NAME}: vanished."])
    entries: list[Entry] = []
    problems = []
    previous: Entry | None = {"number": 0, "hash": None}
    for number, line in enumerate(read_as_written(folders.run_log).splitlines(keepends=True), start=1):
        entry = _parsed(line)
        if entry is None:
            problems.append(f"{_NAME}, line {number}: this entry was changed.")
        else:
            entries.append(entry)
            if previous and (entry["number"], entry["previous"]) != (previous["number"] + 1, previous["hash"]):
                problems.append(
                    f"{_NAME}, line {number}: entry {entry['number']} does not follow from entry "
                    f"{previous['number']} before it. Entries were deleted, reordered or rewritten."
                )
        previous = entry
    # The head is written second, so a kill may leave it behind the log, but never ahead.
    if not problems and head not in [_head(entry) for entry in entries] and (head is not None or len(entries) > 1):
        problems.append(f"{_NAME}: its last entries were deleted, or audit/{_HEAD} was changed or removed.")
    return RunLog(entries, problems)


def _parsed(line: bytes) -> Entry | None:
    try:
        entry: Entry = json.loads(line)
        return entry if entry["hash"] == _hash(entry) and _line(entry) == line else None
    except (ValueError, KeyError, TypeError):
        return None


def _hash(entry: Entry) -> str:
    return hashlib.sha256(_line({key: value for key, value in entry.items() if key != "hash"})).hexdigest()


def _line(entry: Entry) -> bytes:
    return json.dumps(entry).encode() + b"\n"


def _head(entry: Entry) -> bytes:
    return _line({"format_version": FORMAT_VERSION, "number": entry["number"], "hash": entry["hash"]})


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container may run under an id that has no name
        return "unknown"
