"""Line ends, which Git may convert: keeping it from that, and telling a conversion from any other change."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from twinweight.files import write_whole

ATTRIBUTES_FILE = ".gitattributes"
ADVICE = (
    "Git's core.autocrlf and some editors convert line ends. "
    "To put the recorded bytes back: twinweight verify STUDY --restore-line-ends"
)
_RULE = "* -text"
_ATTRIBUTES = f"# twinweight hashes these files, so Git must leave their line ends alone.\n{_RULE}\n"


def protect(study: Path) -> list[str]:
    """Keep Git from converting the study's files. The user's own attributes stay, and may get a warning."""
    for path in (study / ATTRIBUTES_FILE, study / "audit" / ATTRIBUTES_FILE):
        if path.parent.is_dir() and not path.exists() and not path.is_symlink():
            with suppress(OSError):  # only audit/ has to be writable
                write_whole(path, _ATTRIBUTES)
    own = study / ATTRIBUTES_FILE
    rules = [line.split() for line in own.read_bytes().splitlines()] if own.is_file() else []
    settings = [word for rule in rules if rule[:1] == [b"*"] for word in rule if b"text" in word or word == b"binary"]
    if settings[-1:] in ([b"-text"], [b"binary"]):
        return []
    return [f"{own}: Git may convert the study's line ends, which changes their hashes. Add the last line: {_RULE}"]


def advice_last(problems: list[str]) -> list[str]:
    return sorted(problems, key=ADVICE.__eq__)


def read_as_written(path: Path) -> bytes:
    """A record of twinweight's own, all of which are written with LF."""
    return path.read_bytes().replace(b"\r\n", b"\n")


def digest_as_written(path: Path) -> str:
    return hashlib.sha256(read_as_written(path)).hexdigest()


def recorded_end(path: Path, digest: str) -> bytes | None:
    """The line end with which the file has this hash, if there is one."""
    for end in (b"\n", b"\r\n"):
        hashed = hashlib.sha256()
        for block in with_end(path, end):
            hashed.update(block)
        if hashed.hexdigest() == digest:
            return end
    return None


def with_end(path: Path, end: bytes) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(1 << 20) + file.readline():
            yield block.replace(b"\r\n", b"\n").replace(b"\n", end)
