"""Names in a submission: lower case, digits and hyphens, with one period. And where a rerun puts each file back."""

import posixpath
import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import count

from twinweight.plan import PLAN_FILE

_LONGEST_STEM, _LONGEST_EXTENSION = 32, 10
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
"""Windows makes no file or folder of these names."""
_PORTABLE_PART = re.compile(r"[\w(][\w .,()+=&@#-]*(?<![ .])", re.ASCII)
_LONGEST_PATH = 120
"""Windows allows 260 characters, and the scratch folder takes its share."""


def slug(text: str, otherwise: str, longest: int = _LONGEST_STEM) -> str:
    letters = "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))
    name = re.sub("[^a-z0-9]+", "-", letters).strip("-")[:longest].rstrip("-") or otherwise
    return f"{name}-{otherwise}" if _DEVICE.fullmatch(name) else name


def flat_names(paths: Sequence[str], taken: Iterable[str] = ()) -> dict[str, str]:
    """A different name for each path. A file whose own name will do keeps it, whichever comes first."""
    used, names = set(taken), {}
    for path in sorted(paths, key=lambda path: ".".join(_parts(path)) != file_name(path)):
        stem, extension = _parts(path)
        candidates = (f"{stem}{f'-{number}' * (number > 1)}.{extension}" for number in count(1))
        names[path] = next(name for name in candidates if name not in used)
        used.add(names[path])
    return {path: names[path] for path in paths}


def file_name(path: str) -> str:
    return re.split(r"[/\\]", path)[-1]


def _parts(path: str) -> tuple[str, str]:
    stem, extension = posixpath.splitext(file_name(path))
    return slug(stem, "data"), slug(extension, "dat", _LONGEST_EXTENSION)


def scratch_layout(paths: Sequence[str]) -> tuple[str, dict[str, str]]:
    """The study's folder in a scratch folder, and each path as the plan must write it to be found there.

    The study lies deep enough for every leading `..`. A path stays as it is unless it is absolute, or Windows could
    not make it or tell it from another.
    """
    depths = {path: depth for path in paths if (depth := _depth(path)) is not None}
    study = "/".join(["study"] * (1 + max(depths.values(), default=0)))
    placed, found = [f"{study}/{PLAN_FILE}"], {}
    for path in depths:
        if not _clashes(target := posixpath.normpath(f"{study}/{path}").lower(), placed):
            placed.append(target)
            found[path] = path
    folder = next(name for n in count(1) if not _clashes(f"{study}/{(name := f'moved-{n}')}", placed))
    moved = flat_names([path for path in paths if path not in found])
    return study, {path: found.get(path) or f"{folder}/{moved[path]}" for path in paths}


def _depth(path: str) -> int | None:
    """How many folders a portable path climbs before it descends. None for any other path."""
    parts = [part for part in path.split("/") if part != "."]
    depth = next((number for number, part in enumerate(parts) if part != ".."), 0)
    portable = all(_PORTABLE_PART.fullmatch(part) and not _DEVICE.fullmatch(part) for part in parts[depth:])
    return depth if portable and len(path) <= _LONGEST_PATH else None


def _clashes(target: str, placed: Iterable[str]) -> bool:
    return any(f"{target}/".startswith(f"{other}/") or other.startswith(f"{target}/") for other in placed)
