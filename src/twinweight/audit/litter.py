"""The files that desktops, file servers and editors leave in any folder. No run reads or bundles them."""

from fnmatch import fnmatchcase
from pathlib import Path, PurePath

_PATTERNS = (
    *(".ds_store", "._*", "__macosx", ".appledouble", ".localized", "icon\r"),  # macOS
    *("thumbs.db", "thumbs.db:encryptable", "ehthumbs.db", "desktop.ini", "*:zone.identifier"),  # Windows
    *(".directory", "@eadir", ".nfs[0-9a-f]*"),  # KDE and file servers
    *("~$*", ".~lock.*#", ".*.sw[op]", ".#*"),  # the marks of an open file: Office, LibreOffice, Vim and Emacs
)


def is_litter(name: str | PurePath) -> bool:
    """`name` is a path from the folder that is being listed."""
    return any(fnmatchcase(part.lower(), pattern) for part in PurePath(name).parts for pattern in _PATTERNS)


def names_in(folder: Path) -> set[str]:
    """What a folder holds, litter aside. Nothing, if there is no such folder."""
    return {path.name for path in folder.glob("*") if not is_litter(path.name)}


def remove_empty(folder: Path) -> None:
    """Remove a folder that holds litter at most. Raises OSError if it holds more."""
    for path in sorted(folder.rglob("*"), reverse=True):
        if is_litter(path.relative_to(folder)):
            (path.rmdir if path.is_dir() and not path.is_symlink() else path.unlink)()
    folder.rmdir()
