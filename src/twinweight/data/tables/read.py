"""From a table of the plan to its records: find the format, and call its reader."""

import contextlib
import gzip
import importlib
import re
import stat
import zlib
from collections.abc import Collection
from pathlib import Path

from twinweight.data.tables import limits
from twinweight.data.tables.contents import Contents, Request, UnreadableError
from twinweight.data.tables.decode import decoded, undecoded_cells
from twinweight.data.tables.formats import FORMATS, find_format
from twinweight.data.tables.table import Table
from twinweight.errors import InputError
from twinweight.lookalikes import hint
from twinweight.plan.tables import TableSource

_FORMAT_KEYS = ("encoding", "separator", "decimal", "thousands", "header_row", "sheet")


def read_table(source: TableSource, folder: Path, columns: Collection[str] | None, *, glancing: bool = False) -> Table:
    """Read `columns`, or all of them for None. A column that the file lacks is no error here.

    When `glancing` at columns on which no result rests, neither is a cell that cannot be decoded.
    """
    try:
        contents = _read(source, folder / source.path, columns)
    except UnreadableError as problem:
        raise InputError(f"{source.path}: {problem}") from None
    except FileNotFoundError:
        raise InputError(no_such_file(source.path, folder, "Paths are relative to the plan.")) from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{source.path}: the compressed data are cut short or damaged. Copy the file again.") from None
    except OSError as error:
        raise InputError(f"{source.path}: the file cannot be read ({error.strerror}).") from None
    table = Table(source, contents)
    problems = [
        f'{table.name}, {table.place(record)}, column "{name}": {what}'
        for name, record, what in (() if glancing else undecoded_cells(contents))
    ]
    for column in sorted(columns or ()):
        try:
            table.has(column)
        except InputError as ambiguous:
            problems += ambiguous.problems
    if isinstance(source.missing, dict):
        problems += [
            f"{table.absent(name)} The key missing names it." for name in source.missing if not table.has(name)
        ]
    if problems:
        raise InputError(*problems)
    return table


def no_such_file(path: str, folder: Path, advice: str) -> str:
    # Between double quotes, YAML turns \t, \a and their like into control characters.
    if re.search(r"[\\\x01-\x1f]", path):
        advice = "A backslash does not separate folders here: write / instead."
    elif "\0" not in path:
        with contextlib.suppress(OSError):
            advice += hint((entry.name for entry in (folder / path).parent.iterdir()), [Path(path).name])
    return f"{path}: there is no such file. {advice}"


def _read(source: TableSource, path: Path, columns: Collection[str] | None) -> Contents:
    if "\0" in source.path:
        raise FileNotFoundError
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise UnreadableError("this is a folder or a device. Name a data file.")
    if not status.st_size:
        raise UnreadableError("the file is empty. Export or copy it again.")
    limits.FILE_BYTES.check(status.st_size)
    name = find_format(path, source.format)
    kind = FORMATS[name]
    if idle := [key for key in _FORMAT_KEYS if getattr(source, key) is not None and key not in kind.keys]:
        raise UnreadableError(f"{kind.title} has no use for {' or '.join(idle)}. Remove that from this table's keys.")
    # Each reader is imported when it is needed, with the library behind it.
    reader = importlib.import_module(f"{__package__}.{kind.reader}")
    contents = decoded(reader.read, Request(path, source, name, columns))
    contents.layout = {"format": name, **contents.layout}
    if not contents.records:
        raise UnreadableError("the file has column names but no records. Export or copy it again.")
    if source.format:
        contents.decisions.insert(0, f"The file was read as {kind.title}, as the plan says.")
    if source.thousands:
        contents.decisions.append(f'"{source.thousands}" was read as grouping thousands, as the plan says.')
    return contents
