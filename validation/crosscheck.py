"""Recompute a twinweight study from its plan and its own files, with statsmodels.

    python crosscheck.py STUDY OUT.csv [HINTS.json [DRAWS]]
    python crosscheck.py --read STUDY OUT.csv HINTS.json

STUDY is the folder that holds sap.yaml. With DRAWS, the folder of the package's draws, the script makes the full
comparison. With --read, it sums up the columns that the hints name, and fits nothing. The exit code is 0 when OUT.csv
is written, 3 when a package is absent, and 1 otherwise; the reason is the last line of standard error. The script uses
no code of twinweight. It follows the manual's pages plan.md, data.md, method.md and contract.md.

crosscheck.py is joined from its parts, in validation/parts/python, by `twinweight freeze-cross-checks`. Edit the parts.
"""

from __future__ import annotations

import codecs
import csv
import gc
import gzip
import hashlib
import io
import json
import math
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property, partial, reduce
from importlib.util import find_spec
from itertools import chain, islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

if __name__ == "__main__":
    gc.disable()  # the imports make many objects and little garbage, so searching for it only takes time

try:
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute as pc
    import yaml
    from numpy.typing import NDArray

    if sys.argv[1:2] != ["--read"]:  # these take seconds to load
        from scipy import linalg, special, stats
        from statsmodels.regression.linear_model import OLS, WLS
except ImportError as absent:
    print(f"The Python cross-check needs the package {absent.name}.", file=sys.stderr)
    sys.exit(3)

Array = NDArray[Any]
Keys = dict[str, Any]  # a mapping of the plan or the hints
WEIGHTED = "weighted_procova"
FULL = 1 - 1e-8  # from here on, a leverage counts as 1


class Stop(Exception):
    """The script cannot go on without guessing."""


class Refused(Stop):
    """A fit is not defined, by the rules of method.md."""


@contextmanager
def within_place(place: str) -> Iterator[None]:
    """Puts `place` before the reason for any stop."""
    try:
        yield
    except Stop as problem:
        raise Stop(f"{place}: {problem}") from problem


# ---- The output ------------------------------------------------------------------------------------------------------

HEADER = ("analysis", "part", "method", "arm", "item", "quantity", "value", "mc_error", "draws")
READING_HEADER = ("table", "column", "kind", "value", "cells", "positions")
INTERVAL = ("estimate", "std_error", "conf_low", "conf_high")


def pick(values: Keys, *names: str) -> Keys:
    return {name: values[name] for name in names}


def cut(values: Keys, rows: slice) -> Keys:
    return {name: value[rows] if np.ndim(value) else value for name, value in values.items()}


def text_cell(text: str) -> str:
    """Text that no spreadsheet takes for a formula."""
    return "'" + text if re.match(r"'*[-=+@\t\r]", text) else text


def write_rows(out: Path, header: tuple[str, ...], rows: Iterable[Iterable[Any]]) -> None:
    with out.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(chain([header], rows))


@dataclass
class Sheet:
    """One analysis's rows of OUT.csv."""

    analysis: str
    arms: list[str]
    full: bool  # is this the full comparison?
    rows: list[list[str]] = field(default_factory=list)

    def add(
        self,
        part: str,
        method: str,
        values: Keys,
        item: Any = "",
        errors: Any = None,
        draws: Any = "",
        arms: list[str] | None = None,
    ) -> None:
        """Each value is one number, or one for each of the part's arms. Only the script's own draws give `draws`."""
        arms = arms or {"count": self.arms, "mean": self.arms, "weights": [""]}.get(part, self.arms[1:])
        part = f"own_{part}" if draws and self.full else part
        for quantity, value in values.items():
            for index, number in enumerate(np.broadcast_to(value, len(arms))):
                if not np.isfinite(number):
                    raise Stop(f"The {quantity} of {part} ({method}) is not a number.")
                error = f"{errors[quantity][index]:.17g}" if errors and quantity in errors else ""
                labels = map(text_cell, (self.analysis, part, method, arms[index], str(item), quantity))
                self.rows.append([*labels, f"{float(number):.17g}", error, str(draws)])


# ---- The plan --------------------------------------------------------------------------------------------------------
# PyYAML follows YAML 1.1, in which `no` is false, `001` is 1 and `1e-6` is text. So it only parses here: every scalar
# stays the text that was written, and is turned into a number where a number is used.

PLAN_NUMBER = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
LONG_WHOLE_NUMBER = re.compile(r"[-+]?[0-9]{16,}")


class PlanNumber(str):
    """An unquoted number of the plan, as it was written."""


class PlanParser(yaml.BaseLoader):
    """Lifts two limits that YAML 1.2 does not have: `{label: Why?}` is legal, and so is an anchor like `&week.24`."""

    def scan_plain(self) -> Any:
        peek = super().peek
        self.peek = lambda index=0: peek(index).replace("?", "_")  # only the search for the scalar's end sees this
        try:
            return super().scan_plain()
        finally:
            del self.peek

    def scan_anchor(self, token: Any) -> Any:
        start, length = self.get_mark(), 1
        while self.peek(length) not in "\0 \t\r\n,[]{}":
            length += 1
        name = self.prefix(length)[1:]
        self.forward(length)
        return token(name, start, self.get_mark())


def decode(raw: bytes, encoding: str = "utf-8", errors: str = "strict") -> str:
    """Text in the encoding that its byte-order mark names, or else in the given one."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    return raw.decode("utf-8-sig" if raw.startswith(codecs.BOM_UTF8) else encoding, errors)


def read_plan(path: Path) -> Keys:
    parser = PlanParser(decode(path.read_bytes()))
    while parser.check_event(yaml.StreamStartEvent, yaml.DocumentStartEvent):
        parser.get_event()
    return plan_value(parser, {})


def plan_value(parser: PlanParser, anchors: Keys) -> Any:
    event = parser.get_event()
    if isinstance(event, yaml.AliasEvent):
        return anchors[event.anchor]
    if event.tag is not None:
        raise Stop(f"The plan has the tag {event.tag}.")
    if isinstance(event, yaml.ScalarEvent):
        value = plan_scalar(event.value) if event.style is None else event.value
    elif isinstance(event, yaml.SequenceStartEvent):
        value = []
        while not parser.check_event(yaml.SequenceEndEvent):
            value.append(plan_value(parser, anchors))
        parser.get_event()
    else:
        own: Keys = {}
        while not parser.check_event(yaml.MappingEndEvent):
            written = getattr(parser.peek_event(), "value", None)
            key = plan_value(parser, anchors) or written  # a column may be called NULL
            if key in own:
                raise Stop(f"The plan repeats the key {key}.")
            own[key] = plan_value(parser, anchors)
        parser.get_event()
        value = own.pop("<<", {}) | own
    if event.anchor is not None:
        anchors[event.anchor] = value
    return value


def plan_scalar(text: str) -> str | None:
    if text in ("null", "Null", "NULL", "~", ""):
        return None
    return PlanNumber(text) if PLAN_NUMBER.fullmatch(text) and not LONG_WHOLE_NUMBER.fullmatch(text) else text


def switch(value: str | None) -> bool:
    """A switch of the plan, which is off unless it is set."""
    if value is not None and value.lower() not in ("true", "false"):
        raise Stop(f"A switch must be true or false, not {value}.")
    return value is not None and value.lower() == "true"


def whole(value: str) -> int:
    return int(value) if value.isdigit() else int(float(value))


# The words that this script knows for each key. Any other stops it, so that no word is taken for another.
CHOICES = {
    "method": ("unadjusted", "ancova", "procova", WEIGHTED),
    "standard_error": ("model", "HC0", "HC1", "HC2", "HC3"),
    "weighting.skedastic_fit": ("log_ols", "gamma_glm"),
    "weighting.negative_slope": ("keep", "unweighted"),
    "hypothesis.benefit": ("higher", "lower"),
    "hypothesis.type": ("superiority", "non_inferiority"),
    "hypothesis.decided_by": ("t_test", "randomization_test", "bootstrap"),
    "missing.method": ("complete_case", "multiple_imputation"),
}


def choice(analysis: Keys, key: str, default: str | None = None) -> str:
    word = reduce(lambda keys, name: (keys or {}).get(name), key.split("."), analysis)
    word = default if word is None else word
    if word not in CHOICES[key]:
        raise Stop(f'`{key}` is "{word or ""}", but this script knows only {", ".join(CHOICES[key])}.')
    return word


@dataclass(frozen=True)
class Rules:
    """How one analysis is fitted and tested."""

    method: str
    standard_error: str
    interactions: bool
    residual_floor: float
    gamma_glm: bool
    converge: bool
    rounds: int
    pretest_alpha: float | None
    drop_negative_slope: bool
    alpha: float
    sides: int
    benefit: int  # 1 if higher outcomes are better, -1 if lower, 0 if the plan does not say
    null_value: float
    decided_by: str
    imputed: bool

    @property
    def tail(self) -> float:
        """The chance that the interval leaves on each side."""
        return self.alpha / self.sides

    def at_most_alpha(self, p: Array) -> Array:
        """A resampled p-value, or Holm's multiple of one, can equal alpha but for rounding."""
        return p <= self.alpha * (1 + 1e-15)


def rules_of(analysis: Keys) -> Rules:
    weighting, hypothesis = analysis.get("weighting") or {}, analysis.get("hypothesis") or {}
    iterations, pretest = weighting.get("iterations", "1"), weighting.get("pretest_alpha")
    benefit = {"higher": 1, "lower": -1}[choice(analysis, "hypothesis.benefit")] if hypothesis.get("benefit") else 0
    side = {"superiority": 1, "non_inferiority": -1}[choice(analysis, "hypothesis.type", "superiority")]
    return Rules(
        method=choice(analysis, "method"),
        standard_error=choice(analysis, "standard_error"),
        interactions=switch(analysis.get("interactions")),
        residual_floor=float(weighting.get("residual_floor", 1e-6)),
        gamma_glm=choice(analysis, "weighting.skedastic_fit", "log_ols") == "gamma_glm",
        converge=iterations == "converge",
        rounds=200 if iterations == "converge" else whole(iterations),
        pretest_alpha=None if pretest is None else float(pretest),
        drop_negative_slope=choice(analysis, "weighting.negative_slope", "keep") == "unweighted",
        alpha=float(analysis["alpha"]),
        sides=whole(hypothesis.get("sides", "2")),
        benefit=benefit,
        null_value=side * benefit * float(hypothesis.get("margin", 0)),
        decided_by=choice(analysis, "hypothesis.decided_by", "t_test"),
        imputed=choice(analysis, "missing.method", "complete_case") == "multiple_imputation",
    )


# ---- What the readers of files share ---------------------------------------------------------------------------------
# Every reader returns one Arrow array for each column asked for: trimmed text, or doubles where the format stores a
# whole column so. A `Column` then reads those cells as numbers or as text, by the rules of data.md.

Cells = Any  # an Arrow array
BLANKS = " \t\r\n\u00a0"
MARKS = {"NA", "NaN", "nan", ".", "._", *(f".{letter}" for letter in "ABCDEFGHIJKLMNOPQRSTUVWXYZ")}
ESCAPED = r"^'('*[-=+@\t\r\n])"  # the apostrophe that keeps a spreadsheet from running a cell
LEADING_ZERO = re.compile(r"[+-]?0[0-9]")
POINT_ZERO = re.compile(r"(-?(?:0|[1-9][0-9]*))\.0+")
R_ABBREVIATION = re.compile(r"-?[1-9](\.[0-9]+)?e\+(0[0-9]|1[0-4])")
SAS_DATE = r"DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(E|B|IS)8601DA|MONYY|(WEEK|WORD)DAT[EX]"
SAS_DATETIME = r"DATETIME|DATEAMPM|(E|B|IS)8601DT|[EB]8601DN"
SAS_TIME = r"TIME|TIMEAMPM|TOD|HHMM|(E|B|IS)8601TM"
SAS_ENCODINGS = {0: "cp1252", 20: "utf-8"} | {60 + page: f"cp{1250 + page}" for page in range(9)}  # by byte 70
BAD_BYTE = "\ufdd0"  # stands for a byte that is no character. Unlike U+FFFD, no sound file holds it
codecs.register_error("bad_byte", lambda error: (BAD_BYTE, error.start + 1))


@dataclass(frozen=True)
class Seconds:
    """A SAS variable under a time format, which is seconds as numbers and a time as text."""

    cells: Cells


def iso_text(moment: str) -> str:
    """ISO 8601 without zeros that end a fraction, and the date alone at midnight."""
    moment = moment.rstrip("0").rstrip(".") if "." in moment else moment
    return moment.replace(" ", "T").removesuffix("T00:00:00")


def time_text(seconds: float | None) -> str | None:
    if seconds is None or math.isnan(seconds):
        return None
    minutes, rest = divmod(round(abs(seconds), 6), 60)
    return iso_text(f"{'-' * (seconds < 0)}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{rest:09.6f}")


def stored_text(value: Any, decimal: str = ".") -> str | None:
    """A stored value, written as a text cell of its table would be."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, float):
        if math.isnan(value):
            return None
        return str(int(value)) if value.is_integer() else repr(value).replace(".", decimal)
    if isinstance(value, int):
        return str(value).lower()  # true and false too
    if isinstance(value, timedelta):
        return time_text(value.total_seconds())
    return iso_text(value.isoformat())


def each_distinct(cells: Cells, convert: Callable[[Any], str | None]) -> Cells:
    distinct = pc.unique(cells).drop_null()
    return pa.array(map(convert, distinct.to_pylist()), pa.string()).take(pc.index_in(cells, distinct))


def trimmed(cells: Cells, delimited: bool = False) -> Cells:
    cells = pc.utf8_trim(cells, BLANKS)
    if delimited and pc.any(pc.starts_with(cells, "'")).as_py():
        return pc.utf8_trim(pc.replace_substring_regex(cells, ESCAPED, r"\1"), BLANKS)
    return cells


def same_name(one: str, other: str, layout: Keys) -> bool:
    one, other = one.strip(BLANKS), other.strip(BLANKS)
    return one == other if layout.get("header_case") == "exact" else one.casefold() == other.casefold()


def find_columns(header: list[str], names: list[str], layout: Keys) -> list[int]:
    found = [[index for index, title in enumerate(header) if same_name(title, name, layout)] for name in names]
    for name, indices in zip(names, found, strict=True):
        if len(indices) != 1:
            raise Stop(f"{len(indices)} columns are called {name}.")
    return [indices[0] for indices in found]


def gather(rows: Iterator[list[str | None]], width: int, delimited: bool = False) -> list[Cells]:
    """Rows of text as columns, a few thousand at a time."""
    chunks: list[list[Cells]] = [[] for _ in range(width)]
    while batch := list(islice(rows, 5000)):
        for column, cells in zip(chunks, zip(*batch, strict=True), strict=True):
            column.append(trimmed(pa.array(cells, pa.string()), delimited))
    return [pa.chunked_array(column, pa.string()) for column in chunks]


def utf8_bytes(path: Path, layout: Keys) -> bytes:
    """A text file, unpacked and in UTF-8 without a byte-order mark."""
    raw, encoding = path.read_bytes(), codecs.lookup(layout.get("encoding", "utf-8")).name
    if raw.startswith(b"\x1f\x8b"):
        raw = gzip.decompress(raw)
    elif layout["format"] == "dsjc":
        raw = zlib.decompress(raw)
    if encoding.startswith("utf-8") and not raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF32_BE, b"\xfe\xff")):
        return raw.removeprefix(codecs.BOM_UTF8)
    if encoding in ("utf-16", "utf-32") and raw.startswith(b"\0"):
        encoding += "-be"
    return decode(raw, encoding, "strict" if encoding.startswith(("utf-16", "utf-32")) else "bad_byte").encode()


# ---- Delimited text --------------------------------------------------------------------------------------------------


def read_regular_csv(data: Any, separator: str, width: int, indices: list[int]) -> list[Cells]:
    from pyarrow import csv as arrow_csv

    labels = [str(index) for index in range(width)]

    def batches(columns: list[str], kind: Any) -> Any:
        return arrow_csv.open_csv(
            data,
            arrow_csv.ReadOptions(column_names=labels, use_threads=False, block_size=8_000_000),
            arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            arrow_csv.ConvertOptions(include_columns=columns, column_types=dict.fromkeys(labels, kind)),
        )

    wanted = [labels[index] for index in indices]
    parts = [
        [trimmed(batch[label], delimited=True) for label in wanted]
        for batch in batches(sorted(set(wanted)), pa.string())
    ]
    columns = [pa.chunked_array([part[at] for part in parts], pa.string()) for at in range(len(indices))]
    blank, start = np.array(reduce(pc.and_, (pc.equal(cells, "") for cells in columns)), dtype=bool), 0
    if not blank.any():
        return columns
    for batch in batches(labels, pa.binary()):  # a row is no record only if its other cells are blank too
        rows = np.flatnonzero(blank[start : start + len(batch)])
        for cells in batch.take(rows).columns:
            blank[start + rows] &= np.asarray(pc.match_substring_regex(cells, r"^([ \t\r\n]|\xc2\xa0)*$"))
        start += len(batch)
    return [cells.filter(~blank) for cells in columns]


def read_csv(path: Path, layout: Keys, names: list[str]) -> list[Cells]:
    data, separator = utf8_bytes(path, layout).removesuffix(b"\x1a"), layout.get("separator", ",")
    above = int(layout.get("header_row", 1)) - 1
    csv.field_size_limit(2_000_000)

    def reader() -> Any:
        lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", errors="bad_byte", newline="")
        return csv.reader(islice(lines, above, None), delimiter=separator, skipinitialspace=True)

    rows = reader()
    header = trimmed(pa.array(next(rows), pa.string()), delimited=True).to_pylist()
    indices = find_columns(header, names, layout)
    width = max(index for index, name in enumerate(header) if name) + 1

    # Arrow reads a regular file much faster. It does not know spaces before a quote, or rows of another width.
    if width == len(header) and b' "' not in data:
        start = next(islice(re.finditer(rb"\r\n|\r|\n|\Z", data), above + rows.line_num - 1, None)).end()
        with suppress(pa.ArrowInvalid):
            return read_regular_csv(pa.py_buffer(data).slice(start), separator, width, indices)

    def filled(cells: list[str]) -> bool:
        return bool("".join(cells).strip(BLANKS))

    def records(row_names: int) -> Iterator[list[str | None]]:
        for number, row in enumerate(filter(filled, islice(reader(), 1, None)), start=1):
            if len(row) < row_names + width or filled(row[row_names + width :]):
                raise Stop(f"Record {number} has too few or too many cells.")
            yield [row[row_names + index] for index in indices]

    return gather(records(any(filled(row[width:]) for row in rows)), len(names), delimited=True)


# ---- Dataset-JSON ----------------------------------------------------------------------------------------------------


def json_document(text: str) -> tuple[Keys, Iterator[list[Any]]]:
    """One Dataset-JSON object's attributes, and its rows one at a time, wherever in the object they stand."""
    value_at, gap = json.JSONDecoder().raw_decode, re.compile(r"[\s,:]*").match

    def elements(at: int) -> Iterator[tuple[Any, int]]:
        while text[at := gap(text, at).end()] != "]":
            element, at = value_at(text, at)
            yield element, at

    about, rows, at = {}, iter(()), text.index("{") + 1
    while text[at := gap(text, at).end()] != "}":
        key, at = value_at(text, at)
        at = gap(text, at).end()
        if key != "rows":
            about[key], at = value_at(text, at)
            continue
        first = at + 1
        rows = (row for row, _ in elements(first))
        if "columns" in about and "records" in about:
            break
        at = text.index("]", max((end for _, end in elements(first)), default=first)) + 1
    return about, rows


def read_dataset_json(path: Path, layout: Keys, names: list[str]) -> list[Cells]:
    if layout["format"] == "json":
        about, rows = json_document(utf8_bytes(path, layout).decode(errors="bad_byte"))
    else:
        lines = io.TextIOWrapper(io.BytesIO(utf8_bytes(path, layout)), encoding="utf-8", errors="bad_byte")
        rows = (json.loads(line) for line in lines if line.strip())
        about = next(rows)
    indices = find_columns([column["name"] for column in about["columns"]], names, layout)
    kinds = [(index, about["columns"][index].get("dataType")) for index in indices]
    plain, grouped = Notation({}), Notation({"thousands": ","})

    def cell(value: Any, kind: str) -> str | None:
        if isinstance(value, str) and kind in ("float", "double", "decimal"):
            notation = grouped if kind == "decimal" else plain
            if notation.is_number(value := value.strip(BLANKS)):
                value = float(notation.with_point(value))
        return stored_text(value)

    columns = gather(([cell(row[index], kind) for index, kind in kinds] for row in rows), len(names))
    if len(columns[0]) != about["records"]:
        raise Stop(f"There are {len(columns[0])} rows, but `records` is {about['records']}.")
    return columns


# ---- SAS files -------------------------------------------------------------------------------------------------------


def sas_moments(cells: Cells, sas_format: str | None) -> Cells:
    """SAS's numbers as dates and times, if their format says that they are."""
    name, epoch = (sas_format or "").upper().rstrip("0123456789."), datetime(1960, 1, 1)
    if re.fullmatch(SAS_DATE, name):
        return each_distinct(cells, lambda days: stored_text(epoch + timedelta(days=math.floor(days))))
    if re.fullmatch(SAS_DATETIME, name):
        return each_distinct(cells, lambda seconds: stored_text(epoch + timedelta(seconds=seconds)))
    return Seconds(cells) if re.fullmatch(SAS_TIME, name) else cells


def read_sas(path: Path, layout: Keys, names: list[str]) -> list[Cells]:
    import pyreadstat

    # pyreadstat knows encodings by other names than Python. Latin-1 hands over the bytes, to be decoded here.
    with path.open("rb") as start:
        stated = "utf-8" if layout["format"] == "xpt" else SAS_ENCODINGS.get(start.read(71)[-1])
    encoding = layout.get("encoding", stated)
    options = {"encoding": encoding and "ISO-8859-1", "output_format": "dict", "disable_datetime_conversion": True}

    def decoded(text: str) -> str:
        return text.encode("latin-1").decode(encoding, "bad_byte") if encoding else text

    def read(**more: Any) -> Any:
        with path.open("rb") as file:
            reader = pyreadstat.read_xport if layout["format"] == "xpt" else pyreadstat.read_sas7bdat
            return reader(file, **options, **more)

    about = read(metadataonly=True)[1]
    found = [about.column_names[at] for at in find_columns(list(map(decoded, about.column_names)), names, layout)]
    kinds = {name: pa.string() if about.readstat_variable_types[name] == "string" else pa.float64() for name in found}
    parts, step = [], 10_000_000 // len(found)  # pyreadstat makes an object of every cell
    while not parts or len(parts[-1]) == step:
        parts.append(pa.table(read(usecols=found, row_offset=len(parts) * step, row_limit=step)[0], pa.schema(kinds)))
    table = pa.concat_tables(parts)
    return [
        trimmed(each_distinct(table[name], decoded))
        if kinds[name] == pa.string()
        else sas_moments(table[name], about.original_variable_types[name])
        for name in found
    ]


# ---- Workbooks -------------------------------------------------------------------------------------------------------


def error_values(path: Path, sheet: str) -> Iterator[tuple[int, int, str]]:
    """The row, column and text of each error value, such as #N/A, which calamine gives as a blank."""
    with zipfile.ZipFile(path) as book:
        sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        keys = next(each.attrib for each in sheets if each.get("name") == sheet)
        link = next(value for key, value in keys.items() if key.endswith("}id"))
        links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
        target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
        xml = book.read(target[1:] if target.startswith("/") else f"xl/{target}")
    for _, element in ElementTree.iterparse(io.BytesIO(xml)) if re.search(rb"""\st=["']e["']""", xml) else ():
        if element.tag.endswith("}row"):
            for cell in element.iterfind("{*}c[@t='e']"):
                letters = cell.attrib["r"].rstrip("0123456789")
                column = sum(26**place * (ord(letter) - 64) for place, letter in enumerate(reversed(letters)))
                yield int(cell.attrib["r"][len(letters) :]) - 1, column - 1, cell.findtext("{*}v")
            element.clear()


def read_xlsx(path: Path, layout: Keys, names: list[str]) -> list[Cells]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    visible = (each.name for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible)
    sheets = [layout["sheet"]] if "sheet" in layout else [n for n in visible if book.get_sheet_by_name(n).height]
    if len(sheets) != 1:
        raise Stop(f"{len(sheets)} visible sheets have cells.")
    rows = book.get_sheet_by_name(sheets[0]).to_python(skip_empty_area=False)
    for row, column, text in error_values(path, sheets[0]):
        rows[row][column] = text
    header, *records = rows[int(layout.get("header_row", 1)) - 1 :]
    indices, decimal = find_columns([stored_text(name) for name in header], names, layout), layout.get("decimal", ".")
    filled = (row for row in records if any(str(cell).strip(BLANKS) for cell in row))
    return gather(([stored_text(row[index], decimal) for index in indices] for row in filled), len(names))


# ---- Parquet ---------------------------------------------------------------------------------------------------------


def read_parquet(path: Path, layout: Keys, names: list[str]) -> list[Cells]:
    from pyarrow import parquet

    def plain(cells: Cells) -> Cells:
        kind = cells.type
        if pa.types.is_dictionary(kind):
            return plain(cells.cast(kind.value_type))
        if pa.types.is_floating(kind):
            return cells.cast(pa.float64())
        if pa.types.is_decimal(kind) and kind.scale > 0:
            return cells.cast(pa.string()).cast(pa.float64())  # by way of text, it is rounded correctly
        if pa.types.is_temporal(kind):
            in_utc = cells.cast(pa.timestamp(kind.unit)) if pa.types.is_timestamp(kind) else cells
            return each_distinct(in_utc.cast(pa.string()), iso_text)
        return trimmed(cells.cast(pa.string()))

    with path.open("rb") as file:
        source = parquet.ParquetFile(file)
        header = source.schema_arrow.names
        return [plain(source.read([header[index]])[0]) for index in find_columns(header, names, layout)]


# ---- Cells as numbers and as text ------------------------------------------------------------------------------------


class Notation:
    """How a table writes its numbers."""

    def __init__(self, layout: Keys) -> None:
        self.decimal, self.thousands = layout.get("decimal", "."), layout.get("thousands", "")
        self.thousands = self.thousands.replace(" ", " \u00a0\u202f")  # any one of these characters
        digits = f"([0-9]+|[1-9][0-9]{{0,2}}([{self.thousands}][0-9]{{3}})+)" if self.thousands else "[0-9]+"
        self.pattern = f"[+-]?({digits}([{self.decimal}][0-9]*)?|[{self.decimal}][0-9]+)([eE][+-]?[0-9]+)?"
        self.is_number = re.compile(self.pattern).fullmatch

    def with_point(self, number: str) -> str:
        for mark in self.thousands:
            number = number.replace(mark, "")
        return number.replace(self.decimal, ".")

    def doubles(self, cells: Cells) -> Array:
        """The nearest double to each cell, or NaN for one that is no number."""
        if cells.type == pa.string():
            cells = pc.if_else(pc.match_substring_regex(cells, f"^{self.pattern}$"), cells, None)
            for mark in self.thousands:
                cells = pc.replace_substring(cells, mark, "")
            cells = pc.replace_substring(cells, ",", ".") if self.decimal == "," else cells
        return cells.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)

    def canonical(self, cell: str | float | None) -> str:
        if not isinstance(cell, str):
            return stored_text(cell) or ""
        text = cell.strip(BLANKS)
        if self.is_number(text):
            text = self.with_point(text)
        if match := POINT_ZERO.fullmatch(text):
            return match[1]
        if R_ABBREVIATION.fullmatch(text) and float(text).is_integer():
            return str(int(float(text)))
        return text.lower() if text in ("TRUE", "True", "FALSE", "False") else text


class Column:
    """One column of a table, read as numbers or as text."""

    def __init__(self, name: str, cells: Cells, layout: Keys) -> None:
        self.times = isinstance(cells, Seconds)
        self.name, self.cells, self.notation = name, cells.cells if self.times else cells, Notation(layout)
        if self.cells.type == pa.string() and pc.any(pc.match_substring(self.cells, BAD_BYTE)).as_py():
            raise Stop(f"Column {name} holds bytes that are no character in the file's encoding.")
        listed = layout.get("missing")
        if isinstance(listed, dict):
            listed = next((values for key, values in listed.items() if same_name(key, name, layout)), None)
        self.missing = {"", *map(self.notation.canonical, listed or [])}
        self.marks_may_be_missing = listed is None and layout["format"] in ("csv", "xlsx")

    def numbers(self, keep: Array, strict: bool = True) -> Array:
        """The chosen rows as numbers, with NaN where they are missing. Unless `strict`, other cells are infinite."""
        codes = Notation({}).doubles(pa.array(self.missing, pa.string()))  # such as -99
        parts, missing = [np.empty(0)], self.missing | MARKS
        for start in range(0, len(keep), 500_000):
            cells = self.cells[start : start + 500_000].filter(keep[start : start + 500_000])
            cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
            values = self.notation.doubles(cells)
            if self.times and len(self.missing) > 1:  # the key `missing` may list a time by its text
                listed = pc.is_in(each_distinct(cells, time_text), pa.array(self.missing, pa.string()))
                cells, values = pc.if_else(listed, None, cells), np.where(listed, np.nan, values)
            doubtful = np.flatnonzero(~np.isfinite(values) | np.isin(values, codes))
            texts = each_distinct(cells.take(doubtful), self.notation.canonical).fill_null("")
            absent = pc.is_in(texts, pa.array(missing, pa.string())).to_numpy(zero_copy_only=False)
            if (bad := ~absent & ~np.isfinite(values[doubtful])).any() and strict:
                raise Stop(f'Column {self.name} holds "{texts[int(np.argmax(bad))]}", which is not a number.')
            values[doubtful[absent]], values[doubtful[bad]] = np.nan, np.inf
            parts.append(values)
        return np.concatenate(parts)

    @cached_property
    def distinct(self) -> tuple[Array, Cells, Cells]:
        """Which distinct cell each row holds; those cells; and their canonical texts, null where missing."""
        rows = each_distinct(self.cells, time_text) if self.times else self.cells
        cells = pc.unique(rows)
        texts = [self.notation.canonical(cell) for cell in cells.to_pylist()]
        missing = self.missing
        if self.marks_may_be_missing and not MARKS.isdisjoint(texts):
            others = [cell for cell in cells.to_pylist() if cell and cell not in MARKS]
            if others and all(self.notation.is_number(cell) and not LEADING_ZERO.match(cell) for cell in others):
                missing = missing | MARKS
        which = np.asarray(pc.index_in(rows, cells))
        return which, cells, pa.array([None if text in missing else text for text in texts], pa.string())

    def positions(self, among: Cells) -> Array:
        """Where each row's text stands in a list, or -1."""
        which, _, texts = self.distinct
        return np.asarray(pc.index_in(texts, among).fill_null(-1))[which]

    def levels(self, keep: Array | slice = slice(None)) -> Cells:
        """The sorted texts of the chosen rows, with a null if any is missing."""
        which, _, texts = self.distinct
        return pc.unique(texts.filter(np.bincount(which[keep], minlength=len(texts)) > 0)).sort()

    def matches(self, wanted: list[str | None]) -> Array:
        """Which rows an entry of a `where` selects."""
        which, cells, texts = self.distinct
        words = [self.notation.canonical(value) or None for value in wanted if not isinstance(value, PlanNumber)]
        chosen = np.asarray(pc.is_in(texts, pa.array(words, pa.string())))
        if numbers := [float(value) for value in wanted if isinstance(value, PlanNumber)]:
            plain = pc.invert(pc.match_substring_regex(texts, "^" + LEADING_ZERO.pattern)).fill_null(False)
            chosen = chosen | (np.isin(self.notation.doubles(cells), numbers) & np.asarray(plain))
        return chosen[which]


# ---- A table in any format -------------------------------------------------------------------------------------------

READERS = {
    "csv": (read_csv, ".csv", ".tsv", ".tab"),
    "xlsx": (read_xlsx, ".xlsx", ".xlsm"),
    "xpt": (read_sas, ".xpt", ".xport"),
    "sas7bdat": (read_sas, ".sas7bdat"),
    "json": (read_dataset_json, ".json"),
    "ndjson": (read_dataset_json, ".ndjson", ".jsonl"),
    "dsjc": (read_dataset_json, ".dsjc"),
    "parquet": (read_parquet, ".parquet", ".pq"),
}
PACKAGES = {"xlsx": "python_calamine", "xpt": "pyreadstat", "sas7bdat": "pyreadstat"}
Table = dict[str, Column]


def format_of(path: Path, layout: Keys) -> str:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    return layout.get("format") or next((key for key, known in READERS.items() if suffix in known), "csv")


def read_table(path: Path, layout: Keys, names: list[str]) -> Table:
    layout = layout | {"format": format_of(path, layout)}
    with within_place(path.name):
        columns = READERS[layout["format"]][0](path, layout, names)
        return {name: Column(name, cells, layout) for name, cells in zip(names, columns, strict=True)}


# ---- The analysis set ------------------------------------------------------------------------------------------------


class Study:
    """The plan, each analysis's rules, and the columns of each table that the plan names."""

    def __init__(self, folder: Path, hints_file: Path | None) -> None:
        self.plan = read_plan(folder / "sap.yaml")
        self.rules: dict[str, Rules] = {}
        for analysis in self.plan["analyses"]:
            with within_place(f'Analysis "{analysis["id"]}"'):
                self.rules[analysis["id"]] = rules_of(analysis)
        self.participants: Keys = self.plan["participants"]
        self.id: str = self.participants["id"]
        self.arms: list[str] = [self.participants["control"], *self.participants["treatments"]]
        self.folder, self.hints = folder, json.loads(decode(hints_file.read_bytes())) if hints_file else {}
        self.predictions = {key: hints_file.parent / name for key, name in self.hints.get("predictions", {}).items()}
        self.tables: dict[str, Table] = {}

    def file(self, table: str) -> tuple[Path, Keys]:
        """A table's path and layout."""
        entry = self.plan["tables"][table]
        entry = entry if isinstance(entry, dict) else {"path": entry}
        stated = [*entry.items(), *self.hints.get("tables", {}).get(table, {}).items()]
        return self.folder / entry["path"], {key: value for key, value in stated if value is not None}

    def table_name(self, variable: Keys) -> str:
        return variable.get("table") or self.participants["table"]

    def population_filter(self, analysis: Keys) -> Keys:
        return (analysis.get("population") or self.participants.get("population") or {}).get("where") or {}

    def needed_columns(self, baseline: bool = False) -> dict[str, set[str]]:
        own = {self.id, self.participants["arm"], *(self.participants.get("strata") or [])}
        needed = {self.participants["table"]: own}
        for analysis in self.plan["analyses"]:
            own.update(self.population_filter(analysis))
            variables = [analysis["outcome"], *(analysis.get("covariates") or []), *(analysis.get("subgroups") or [])]
            variables += (analysis.get("missing") or {}).get("auxiliary") or []
            variables += (self.plan.get("baseline") or []) if baseline else []
            if analysis.get("twin") and not analysis["twin"].get("model"):
                variables.append(analysis["twin"])
            for variable in variables:
                columns = needed.setdefault(self.table_name(variable), {self.id})
                columns.update(variable.get("where") or {})
                columns.update(filter(None, map(variable.get, ("column", "mean", "variance", "sd", "draws"))))
        return needed


def passing(table: Table, where: Keys) -> Array:
    """Which rows pass every entry of a `where`."""
    keep = np.ones(len(next(iter(table.values())).cells), dtype=bool)
    for name, wanted in where.items():
        keep &= table[name].matches(wanted if isinstance(wanted, list) else [wanted])
    return keep


class Population:
    """One analysis's participants, in the order of their identifiers, and their values."""

    def __init__(self, study: Study, analysis: Keys) -> None:
        self.study = study
        table = study.tables[study.participants["table"]]
        self.ids = table[study.id].levels(passing(table, study.population_filter(analysis)))
        if self.ids.null_count:
            raise Stop(f"A participant has no {study.id}.")
        self.size = len(self.ids)
        self.owners: dict[Column, Array] = {}

        arm = table[study.participants["arm"]]
        self.arm = self.agreed(arm, pa.array(map(arm.notation.canonical, study.arms), pa.string()))
        if (self.arm < 0).any():
            raise Stop(f"Participant {self.first(self.arm < 0)} is in none of the plan's arms.")
        self.stratum = np.zeros(self.size, dtype=np.int64)
        for name in study.participants.get("strata") or []:
            level = self.agreed(table[name], table[name].levels())
            self.stratum = np.unique(self.stratum * (level.max() + 1) + level, return_inverse=True)[1]

    def first(self, chosen: Array) -> str:
        return self.ids[int(np.argmax(chosen))].as_py()

    def rows(self, table: Table, where: Keys) -> tuple[Array, Array]:
        """Which rows pass and belong to the population, and whose each of those is."""
        ids = table[self.study.id]
        if ids not in self.owners:
            self.owners[ids] = ids.positions(self.ids)
        owner = self.owners[ids]
        keep = passing(table, where) & (owner >= 0)
        return keep, owner[keep]

    def agreed(self, column: Column, levels: Cells) -> Array:
        """The one level that all of a participant's rows hold in the participants' table."""
        keep, owner = self.rows(self.study.tables[self.study.participants["table"]], {})
        level, in_rows = np.empty(self.size, dtype=np.int64), column.positions(levels)[keep]
        level[owner] = in_rows
        if (level[owner] != in_rows).any():
            raise Stop(f"A participant's rows disagree on {column.name}.")
        return level

    def single_rows(self, variable: Keys, key: str, table: Table | None = None) -> tuple[Column, Array, Array]:
        """A variable's column and `rows`, of which no participant may have two."""
        table = table or self.study.tables[self.study.table_name(variable)]
        keep, owner = self.rows(table, variable.get("where") or {})
        if (repeated := np.bincount(owner, minlength=self.size) > 1).any():
            raise Stop(f"Participant {self.first(repeated)} has more than one row for {variable[key]}.")
        return table[variable[key]], keep, owner

    def numbers(self, variable: Keys, key: str = "column", table: Table | None = None) -> Array:
        """Each participant's value, or NaN."""
        column, keep, owner = self.single_rows(variable, key, table)
        values = np.full(self.size, np.nan)
        values[owner] = column.numbers(keep)
        return values

    def levels(self, variable: Keys) -> tuple[Array, list[str]]:
        """The number of each participant's level, or -1; and the levels' names."""
        if not variable.get("cuts"):
            column, keep, owner = self.single_rows(variable, "column")
            level, names = np.full(self.size, -1), column.levels(keep).drop_null()
            level[owner] = column.positions(names)[keep]
            return level, names.to_pylist()
        values, cuts = self.numbers(variable), [float(cut) for cut in variable["cuts"]]
        interval = np.where(np.isnan(values), -1, np.searchsorted(cuts, values, side="right"))
        return interval, [str(number + 1) for number in range(len(cuts) + 1)]

    def twin(self, analysis: Keys) -> tuple[Array, Array]:
        """Each twin's mean and log variance. They are not finite for a participant who has no usable twin."""
        twin, table = analysis["twin"], None
        if twin.get("model"):
            if analysis["id"] not in self.study.predictions:
                raise Stop("The hints name no predictions for its twin model.")
            names = [self.study.id, "outcome", "mean", "variance"]
            table = read_table(self.study.predictions[analysis["id"]], {"format": "csv", "missing": []}, names)
            twin = {"mean": "mean", "variance": "variance", "where": {"outcome": str(twin["outcome"])}}
        with np.errstate(divide="ignore", invalid="ignore"):
            if twin.get("draws"):
                table = self.study.tables[self.study.table_name(twin)]
                keep, owner = self.rows(table, twin.get("where") or {})
                draws = table[twin["draws"]].numbers(keep)
                count = np.bincount(owner, minlength=self.size)
                mean = np.bincount(owner, draws, self.size) / count
                mean += np.bincount(owner, draws - mean[owner], self.size) / count
                squares = np.bincount(owner, (draws - mean[owner]) ** 2, self.size)
                return mean, np.log(squares / np.maximum(count - 1, 0))
            if twin.get("sd"):
                return self.numbers(twin, "mean", table), 2 * np.log(self.numbers(twin, "sd", table))
            return self.numbers(twin, "mean", table), np.log(self.numbers(twin, "variance", table))


@dataclass(frozen=True)
class Trial:
    """The participants of one fit."""

    arms: int
    arm: Array  # 0 is control
    stratum: Array
    outcome: Array
    covariates: list[tuple[Array, bool]]  # values, and whether they are the numbers of levels
    twin_mean: Array | None
    log_variance: Array | None

    def only(self, rows: Array) -> Trial:
        covariates = [(values[rows], categorical) for values, categorical in self.covariates]
        twin = (None, None) if self.twin_mean is None else (self.twin_mean[rows], self.log_variance[rows])
        return Trial(self.arms, self.arm[rows], self.stratum[rows], self.outcome[rows], covariates, *twin)

    def methods(self) -> list[str]:
        with_twin = [] if self.twin_mean is None else ["procova", WEIGHTED]
        return ["unadjusted", *(["ancova"] if self.covariates else []), *with_twin]

    def columns(self, method: str) -> list[Array]:
        """The columns x and m that a method adjusts for."""
        columns: list[Array] = []
        if method != "unadjusted":
            for values, categorical in self.covariates:
                columns += [values == level for level in np.unique(values)[1:]] if categorical else [values]
        return [*columns, self.twin_mean] if method in ("procova", WEIGHTED) else columns


def trial_of(people: Population, analysis: Keys, imputed: bool) -> tuple[Trial, Array]:
    """The analysis set, and which of the population are in it."""
    outcome = people.numbers(analysis["outcome"])
    analysed = imputed | ~np.isnan(outcome)

    def require(present: Array, what: str) -> None:
        if (analysed & ~present).any():
            raise Stop(f"Participant {people.first(analysed & ~present)} has no {what}.")

    covariates = []
    for variable in analysis.get("covariates") or []:
        categorical = switch(variable.get("categorical"))
        values = people.levels(variable)[0] if categorical else people.numbers(variable)
        require(values >= 0 if categorical else ~np.isnan(values), variable["column"])
        covariates.append((values, categorical))
    twin = people.twin(analysis) if analysis.get("twin") else (None, None)
    if analysis.get("twin"):
        require(np.isfinite(twin[0]) & np.isfinite(twin[1]), "usable twin")
    return Trial(len(people.study.arms), people.arm, people.stratum, outcome, covariates, *twin).only(
        analysed
    ), analysed


# ---- The design ------------------------------------------------------------------------------------------------------
# No result depends on the origin or unit of a column, nor on which linear combinations of x and m are used. So the
# outcome is standardized and the columns are made orthogonal first, which keeps rounding far below the tolerance.


def standardized(values: Array) -> tuple[Array, float, float]:
    """(values - origin) / unit, with mean 0 and mean square 1; the origin; and the unit."""
    values = np.asarray(values, dtype=float)
    if values.min() == values.max():
        return np.zeros(len(values)), float(values[0]), 1.0
    origin = values.mean()
    rest = (values - origin).mean()  # what rounding left of the mean
    centred = values - origin - rest
    unit = linalg.norm(centred) / math.sqrt(len(values))
    return centred / unit, origin + rest, unit


def orthogonal(columns: list[Array], n: int, drop_redundant: bool = False) -> Array:
    """Centred, orthogonal vectors of mean square 1 that span the columns, one a row (Gram-Schmidt, done twice)."""
    basis, kept = np.empty((len(columns), n)), 0
    for column in columns:
        rest = standardized(column)[0]
        for _ in range(2):
            rest = rest - rest.mean() - (basis[:kept] @ rest / n) @ basis[:kept]
        left = math.sqrt(rest @ rest / n)
        if left >= 1e-7:
            basis[kept] = rest / left
            kept += 1
        elif not drop_redundant:
            raise Refused("A covariate is constant, or a combination of the others.")
    return basis[:kept]


def design(arm: Array, arms: int, x: Array, interactions: bool) -> Array:
    """The design V, transposed: 1, the treatment indicators, x, and each indicator times x.

    `arm` is (..., n) and the centred `x` is (..., columns, n), where ... is nothing, or an axis of draws.
    """
    treated = [(arm == treatment)[..., None, :] for treatment in range(1, arms)]
    parts = [np.ones((1, arm.shape[-1])), *treated, x, *([w * x for w in treated] if interactions else [])]
    draws = np.broadcast_shapes(arm.shape[:-1], x.shape[:-2])
    return np.concatenate([np.broadcast_to(part, draws + part.shape[-2:]) for part in parts], axis=-2)


def contrasts(arms: int, k: int) -> Array:
    """A row for each treatment's effect, and then one for each arm's adjusted mean."""
    means = np.eye(arms, k)
    means[:, 0] = 1
    return np.vstack([np.eye(arms, k)[1:], means])


# ---- The four fits, by statsmodels -----------------------------------------------------------------------------------


def centring_covariance(coefficients: Array, x: Array, arms: int) -> Array:
    """b'Sb / n: what the effects' covariance gains, with interactions, because the means of x are estimated."""
    columns, n = x.shape[-2:]
    b = coefficients[..., arms + columns :].reshape(*coefficients.shape[:-1], arms - 1, columns)
    return b @ (x @ x.swapaxes(-1, -2) / (n - 1)) @ b.swapaxes(-1, -2) / n


def least_squares(v: Array, y: Array, weights: Array) -> tuple[Any, Array]:
    """statsmodels' fit, and the matrix that turns its parameters into the coefficients of V.

    statsmodels takes leverages from the inverse of V'WV, so it is given V in a basis where that is the identity.
    """
    triangle = np.linalg.qr((v * np.sqrt(weights)).T, mode="r")
    if (np.abs(np.diag(triangle))[1:] <= 1e-7 * np.linalg.norm(triangle[1:, 1:], axis=0)).any():
        raise Refused("The design is singular.")
    back = linalg.solve_triangular(triangle, np.eye(len(v)))
    results = WLS(y, v.T @ back, weights=weights, hasconst=True).fit()
    if results.resid @ results.resid <= 1e-20 * (y @ y) or not y.any():
        raise Refused("The model fits the outcome exactly.")
    return results, back


def leverages(results: Any) -> Array:
    return np.einsum("ij,ij->i", results.model.wexog, results.model.wexog)


def sandwich_factor(standard_error: str, leverage: Array, k: int) -> Array:
    """The c of step 4, which is 0 at a leverage of 1."""
    n, power = leverage.shape[-1], {"HC0": 0, "HC1": 0, "HC2": 1, "HC3": 2}[standard_error]
    return (leverage < FULL) / np.maximum(1 - leverage, 1e-8) ** power * (n / (n - k) if standard_error == "HC1" else 1)


def unmeasured(pull: Array, leverage: Array, lone: Array) -> Array:
    """Is anyone unmeasured? `pull` has a row of B v for each effect. `lone` have a leverage of 1 without weights."""
    needed = (pull**2 > 1e-12 * (pull**2).sum(axis=-1, keepdims=True)).any(axis=-2)
    return np.where(lone, needed, leverage >= FULL).any(axis=-1)


def variance_model(residuals: Array, log_variance: Array, rules: Rules) -> Keys:
    """Steps 1 and 2: regress the floored squared residuals on the twins' log variance."""
    floor = rules.residual_floor**2 * np.mean(residuals**2)
    d = np.maximum(residuals**2, floor)
    level = math.log(d.mean()) if rules.gamma_glm else np.log(d).mean()  # the intercept that goes with no slope
    model = {"gamma0": level, "gamma1": 0.0, "level": level, "r_squared": 0.0, "floored": (residuals**2 < floor).sum()}
    if np.ptp(log_variance) <= 1e-10:
        return model
    u, origin, unit = standardized(log_variance)
    exog = np.column_stack([np.ones(len(u)), u])
    log_fit = OLS(np.log(d), exog).fit()
    intercept, slope = log_fit.params
    if rules.gamma_glm:
        from statsmodels.genmod.families import Gamma, links
        from statsmodels.genmod.generalized_linear_model import GLM

        # statsmodels' iterations can diverge from a poor start, so they start at the root that `gamma_slopes` brackets.
        slope = gamma_slopes(np.log(d)[None], u[None])[0]
        start = [math.log(np.mean(d * np.exp(-slope * u)) / d.mean()), slope]
        glm = GLM(d / d.mean(), exog, family=Gamma(links.Log()))
        intercept, slope = params = glm.fit(start, method="newton", scale=1.0, tol=1e-13).params
        if not np.abs(glm.score(params, scale=1.0)).max() <= 1e-11 * len(d):
            raise Refused("The gamma regression does not converge.")
        intercept += level
    return model | {"gamma0": intercept - slope * origin / unit, "gamma1": slope / unit, "r_squared": log_fit.rsquared}


def weighting(v: Array, y: Array, log_variance: Array, rules: Rules) -> tuple[Array, Keys, Array]:
    """Steps 1 to 3 with their options: the weights, the variance model behind them, and whom it leaves out."""
    equal = np.ones(len(y))
    weights, first, previous = equal, None, math.inf
    for _ in range(rules.rounds):
        results = least_squares(v, y, weights)[0]
        if first is None:
            lone = leverages(results) >= FULL
            n, centred = (~lone).sum(), log_variance - log_variance[~lone].mean()
        model = variance_model(results.resid[~lone], log_variance[~lone], rules)
        first = first or model
        facts = {"first_gamma1": first["gamma1"], "r_squared": first["r_squared"], "floored": first["floored"]}
        pretest_fails = rules.pretest_alpha and stats.chi2.sf(n * first["r_squared"], 1) > rules.pretest_alpha
        if pretest_fails or (rules.drop_negative_slope and model["gamma1"] < 0):
            return equal, facts | {"gamma0": model["level"], "gamma1": 0.0}, lone
        weights = np.exp(-model["gamma1"] * centred)
        if rules.converge and abs(model["gamma1"] - previous) < 1e-11:
            break
        previous = model["gamma1"]
    else:
        if rules.converge:
            raise Refused("The weights do not converge.")
    return weights, facts | {"gamma0": model["gamma0"], "gamma1": model["gamma1"]}, lone


@dataclass(frozen=True)
class Fit:
    """One fit, in the outcome's units. `estimate` and `error` follow the rows of `contrasts`."""

    n: int
    df: int
    estimate: Array
    error: Array
    correlation: Array  # of the effects
    influence: Array  # each participant's term in the sandwich of each effect
    weights: Keys  # the variance model, for the weighted fit
    unmeasured: bool
    wild: Array  # e / (1 - h), in standardized units


def fit(trial: Trial, method: str, rules: Rules, drop_redundant: bool = False, centre_moves: bool = True) -> Fit:
    n, effects = len(trial.arm), trial.arms - 1
    if not np.bincount(trial.arm, minlength=trial.arms).all():
        raise Refused("An arm is empty.")
    y, origin, unit = standardized(trial.outcome)
    x = orthogonal(trial.columns(method), n, drop_redundant)
    v = design(trial.arm, trial.arms, x, rules.interactions)
    x = v[trial.arms : trial.arms + len(x)]  # the same numbers, without a second copy in memory
    if n <= len(v):
        raise Refused("There are no more participants than columns.")
    weights, facts, lone = np.ones(n), {}, None
    if method == WEIGHTED:
        weights, facts, lone = weighting(v, y, trial.log_variance, rules)
        facts["gamma0"] += 2 * math.log(unit)
    results, back = least_squares(v, y, weights)
    lone = leverages(results) >= FULL if lone is None else lone
    leverage = np.where(lone, 1, leverages(results))

    wanted = contrasts(trial.arms, len(v)) @ back
    pull = wanted @ results.model.pinv_wexog
    omits = bool(unmeasured(pull[:effects], leverage, lone))
    if omits and rules.standard_error in ("HC2", "HC3"):
        raise Refused(f"An effect rests on someone with a leverage of 1, so {rules.standard_error} is undefined.")
    if rules.standard_error == "model":
        covariance = results.cov_params(r_matrix=wanted)
    elif leverage.max() < FULL:
        covariance = results.get_robustcov_results(rules.standard_error).cov_params(r_matrix=wanted)
    else:  # statsmodels would divide 0 by 0
        covariance = pull * (sandwich_factor(rules.standard_error, leverage, len(v)) * results.wresid**2) @ pull.T
    if rules.interactions and centre_moves:
        covariance[:effects, :effects] += centring_covariance(back @ results.params, x, trial.arms)
    error = np.sqrt(np.maximum(np.diag(covariance), 0))
    if error[:effects].min() <= 1e-12 * error.max():
        raise Refused("A standard error is zero.")
    estimate = wanted @ results.params * unit
    estimate[effects:] += origin
    correlation = covariance[:effects, :effects] / np.outer(error[:effects], error[:effects])
    influence = pull[:effects] * results.wresid * (leverage < FULL) * unit
    wild = results.resid * sandwich_factor("HC2", leverage, len(v))
    return Fit(n, round(results.df_resid), estimate, error * unit, correlation, influence, facts, omits, wild)


def critical_value(df: Any, rules: Rules) -> Any:
    return stats.t.isf(rules.tail, df)


def t_test(estimate: Array, error: Array, df: Any, rules: Rules) -> Keys:
    """Step 5: the planned test and interval."""
    with np.errstate(divide="ignore", invalid="ignore"):  # an arm's mean may have no error; it is never tested
        t = (estimate - rules.null_value) / error
    p = 2 * stats.t.sf(np.abs(t), df) if rules.sides == 2 else stats.t.sf(rules.benefit * t, df)
    margin = critical_value(df, rules) * error
    limits = {"conf_low": estimate - margin, "conf_high": estimate + margin}
    return {"estimate": estimate, "std_error": error, "df": df, "statistic": t, "p_value": p, **limits}


def estimand_check(weighted: Fit, procova: Fit) -> Keys:
    """Do the weighted and the PROCOVA estimate differ by more than chance?"""
    error = np.array([linalg.norm(terms) for terms in weighted.influence - procova.influence])
    gap = (weighted.estimate - procova.estimate)[: len(error)]
    return {"estimate": gap, "std_error": error, "p_value": 2 * stats.t.sf(np.abs(gap / error), weighted.df)}


# ---- Many fits at once, by NumPy -------------------------------------------------------------------------------------
# Resampling and imputation redo the fits thousands of times, which statsmodels is too slow for. Here the first axis
# of every array counts the draws (or has length 1), and the last counts the participants.


def blocks(draws: int, numbers_a_draw: int) -> Iterator[int]:
    """The draws in blocks, so that memory does not grow with their number."""
    size = max(1, 1_000_000 // numbers_a_draw)
    for start in range(0, draws, size):
        yield min(size, draws - start)


def gamma_slopes(log_d: Array, u: Array) -> Array:
    """The gamma regression's slopes on a standardized u: the roots of sum(u d exp(-slope u)), by bracketed Newton."""
    slope = np.zeros(len(log_d))
    low, high = slope - np.inf, slope + np.inf
    for _ in range(200):
        share = special.softmax(log_d - slope[:, None] * u, axis=1)
        score = (share * u).sum(axis=1)
        information = (share * (u - score[:, None]) ** 2).sum(axis=1)
        step = np.clip(score / np.maximum(information, 1e-300), -1, 1)
        if not (np.abs(step) > 1e-12).any():
            return slope + step
        low, high = np.where(score > 0, slope, low), np.where(score < 0, slope, high)
        slope = slope + step
        outside = ((slope <= low) | (slope >= high)) & (np.abs(step) > 1e-12)
        slope[outside] = (low[outside] + high[outside]) / 2
    return np.where(np.abs(step) > 1e-9, np.nan, slope)


def bread_many(weighted: Array, v: Array) -> tuple[Array, Array]:
    """The inverse of V'WV, and whether there is one."""
    values, vectors = np.linalg.eigh(weighted @ v.swapaxes(1, 2))
    regular = values[:, 0] > 1e-13 * values[:, -1]
    return vectors / np.where(regular[:, None], values, np.inf)[:, None, :] @ vectors.swapaxes(1, 2), regular


def solve_many(v: Array, y: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
    """Weighted least squares: the coefficients, the residuals, the inverse of V'WV, and which fits are defined."""
    weighted = v * weights[:, None, :]
    bread, regular = bread_many(weighted, v)
    coefficients = (bread @ (weighted @ y[:, :, None]))[:, :, 0]
    residuals = y - (coefficients[:, None, :] @ v)[:, 0]
    return coefficients, residuals, bread, regular & (residuals.var(axis=1) > 1e-20 * y.var(axis=1))


def weighting_many(v: Array, y: Array, log_variance: Array, used: Array, rules: Rules) -> tuple[Array, Keys, Array]:
    """Steps 1 to 3, as `weighting` does them, from those `used`: the weights, the gammas, and which are defined."""

    def mean(values: Array, among: Array) -> Array:
        return (values * among).sum(axis=1) / among.sum(axis=1)

    draws, n = max(len(v), len(y)), y.shape[1]
    origin = mean(log_variance, used)
    centred = log_variance - origin[:, None]
    varies = np.ptp(centred * used, axis=1) > 1e-10
    centred[~varies] = 0
    level, gamma1, defined = np.zeros(draws), np.zeros(draws), np.ones(draws, dtype=bool)
    going = np.arange(draws)  # the draws that need another round
    for round_ in range(rules.rounds):
        if not len(going):
            break
        v_now, y_now, u, among = (each if len(each) == 1 else each[going] for each in (v, y, centred, used))
        weights = np.exp(-gamma1[going, None] * u) if round_ else np.ones((1, n))
        _, residuals, _, solved = solve_many(v_now, y_now, weights)
        squares = np.where(solved[:, None], residuals**2, 1)
        z = np.log(np.maximum(squares, rules.residual_floor**2 * mean(squares, among)[:, None]))
        spread = np.sqrt(mean(u**2, among))
        constant = spread == 0
        spread[constant] = 1
        slope = log_slope = mean(z * u, among) / spread**2
        if rules.gamma_glm:
            slope = gamma_slopes(np.where(among, z, -np.inf), u / spread[:, None]) / spread
        solved = solved & (np.abs(slope) * np.abs(u).max(axis=1) < 300)  # beyond that, the weights overflow
        aside = ~solved | constant | (rules.drop_negative_slope & (slope < 0))
        if rules.pretest_alpha is not None and round_ == 0:
            r_squared = (log_slope * spread) ** 2 / np.maximum(mean((z - mean(z, among)[:, None]) ** 2, among), 1e-300)
            aside |= stats.chi2.sf(among.sum(axis=1) * r_squared, 1) > rules.pretest_alpha
        settled = rules.converge & (np.abs(slope - gamma1[going]) < 1e-11)
        gamma1[going], defined[going] = np.where(aside, 0, slope), solved
        if rules.gamma_glm:
            level[going] = np.log(mean(np.exp(z - gamma1[going, None] * u), among))
        else:
            level[going] = mean(z, among)
        going = going[~aside & ~settled]
    if rules.converge:
        defined[going] = False
    return np.exp(-gamma1[:, None] * centred), {"gamma0": level - gamma1 * origin, "gamma1": gamma1}, defined


@dataclass(frozen=True)
class Fits:
    """Those fields of a `Fit` that draws need, with a row for each draw. A refused fit's estimates are NaN."""

    estimate: Array
    error: Array
    weights: Keys
    influence: Callable[[], Array]  # few draws need it, so it is computed on demand


def fit_many(
    arm: Array, arms: int, x: Array, y: Array, log_variance: Array | None, rules: Rules, centre_moves: bool
) -> Fits:
    """The fits are weighted if given a log variance."""
    x = x - x.mean(axis=2, keepdims=True)
    v = design(arm, arms, x, rules.interactions)
    k, n = v.shape[1:]
    weights, defined, lone = np.ones((1, n)), True, None
    gammas: Keys = {}
    if log_variance is not None:
        lone = np.einsum("dki,dki->di", bread_many(v, v)[0] @ v, v) >= FULL
        weights, gammas, defined = weighting_many(v, y, log_variance, ~lone, rules)
    coefficients, residuals, bread, solved = solve_many(v, y, weights)
    defined, wanted = defined & solved, contrasts(arms, k)
    if rules.standard_error == "model":
        scale = (weights * residuals**2).sum(axis=1, keepdims=True) / (n - k)
        variance = scale * (wanted @ bread * wanted).sum(axis=2)
    else:
        leverage = weights * np.einsum("dki,dki->di", bread @ v, v)
        lone = leverage >= FULL if lone is None else lone
        pull = wanted @ bread @ v * np.sqrt(weights)[:, None, :]
        if rules.standard_error in ("HC2", "HC3"):
            defined = defined & ~unmeasured(pull[:, : arms - 1], leverage, lone)
        meat = weights * residuals**2 * sandwich_factor(rules.standard_error, np.where(lone, 1, leverage), k)
        variance = (pull**2 @ meat[:, :, None])[:, :, 0]
    if rules.interactions and centre_moves:
        variance[:, : arms - 1] += np.diagonal(centring_covariance(coefficients, x, arms), axis1=1, axis2=2)
    defined = defined & (variance[:, : arms - 1].min(axis=1) > 1e-24 * variance.max(axis=1))
    refused = np.where(defined, 0, np.nan)[:, None]

    def influence() -> Array:
        return np.asarray(wanted[: arms - 1] @ bread @ v * (weights * residuals)[:, None, :])

    return Fits(coefficients @ wanted.T + refused, np.sqrt(variance + refused), gammas, influence)


class Refitter:
    """Redoes one method's fit with other arms, outcomes or rows."""

    def __init__(self, trial: Trial, method: str, rules: Rules) -> None:
        self.trial, self.method, self.rules = trial, method, rules
        self.x = orthogonal(trial.columns(method), len(trial.arm))
        self.log_variance = trial.log_variance if method == WEIGHTED else None
        n, k = len(trial.arm), design(trial.arm[:1], trial.arms, self.x[:, :1], rules.interactions).size
        self.size, self.df = n * k, n - k

    def __call__(self, arm: Array, y: Array, rows: Array | None = None, centre_moves: bool = True) -> Fits:
        x = self.x[None] if rows is None else self.x[:, rows].swapaxes(0, 1)
        log_variance = self.log_variance
        if log_variance is not None:
            log_variance = log_variance[None] if rows is None else log_variance[rows]
        return fit_many(
            np.atleast_2d(arm), self.trial.arms, x, np.atleast_2d(y), log_variance, self.rules, centre_moves
        )


class CarefulRefitter(Refitter):
    """Redoes a single draw by `fit`, which is slow, but keeps its digits where the normal equations lose theirs."""

    def __call__(self, arm: Array, y: Array, rows: Array | None = None, centre_moves: bool = True) -> Fits:
        # A draw keeps the trial's columns, so one that loses a level is refused.
        trial = replace(self.trial, covariates=[(column, False) for column in self.trial.columns("ancova")])
        trial = replace(trial if rows is None else trial.only(rows.ravel()), arm=arm.ravel(), outcome=y.ravel())
        try:
            one = fit(trial, self.method, self.rules, centre_moves=centre_moves)
        except (Refused, ValueError):  # weights that overflow give a ValueError
            nothing = np.full((1, 2 * trial.arms - 1), np.nan)
            gammas = dict.fromkeys(("gamma0", "gamma1"), nothing[:, 0])
            return Fits(nothing, nothing, gammas, lambda: nothing[:, : trial.arms - 1, None])
        gammas = {name: np.array([value]) for name, value in one.weights.items()}
        return Fits(one.estimate[None], one.error[None], gammas, lambda: one.influence[None])


# ---- Resampling ------------------------------------------------------------------------------------------------------


def generator(options: Keys, purpose: int) -> np.random.Generator:
    """Random numbers that follow from the plan's seed, and are not the package's."""
    return np.random.Generator(np.random.Philox([whole(options["seed"]), purpose]))


def number_of_draws(rules: Rules) -> int:
    return max(1999, math.ceil(20 / rules.tail - 1e-9))


def check_refusals(t: Array) -> None:
    """The limits of method.md are on the package's own draws. Other draws can pass them by chance."""
    if np.isnan(t).mean() > 0.5:
        raise Stop("The fit is refused in most of the draws.")


def permuted_t(refit: Refitter, treatment: int, arm: Array) -> Array:
    """The treatment's t under each row of arms, after the null value is taken from its outcomes."""
    trial = refit.trial
    fits = refit(arm, standardized(trial.outcome - refit.rules.null_value * (trial.arm == treatment))[0])
    return fits.estimate[:, treatment - 1] / fits.error[:, treatment - 1]


def randomization_p(t: Array, observed: Array, rules: Rules) -> float:
    drawn, seen = (np.abs(each) if rules.sides == 2 else rules.benefit * each for each in (t, observed))
    return float((1 + (np.isnan(drawn) | (drawn >= seen - 1e-9)).sum()) / (1 + len(t)))


def randomization_test(trial: Trial, refit: Refitter, treatment: int, rng: np.random.Generator) -> tuple[float, Array]:
    """The p-value, and the t of each of the script's own draws."""
    movable = np.flatnonzero((trial.arm == 0) | (trial.arm == treatment))
    movable = movable[np.argsort(trial.stratum[movable], kind="stable")]
    permuted = []
    for size in blocks(number_of_draws(refit.rules), refit.size):
        # Sorting by the stratum's number plus a random fraction shuffles within each stratum.
        order = np.argsort(trial.stratum[movable] + rng.random((size, len(movable))) / 2, axis=1)
        arm = np.tile(trial.arm, (size, 1))
        arm[:, movable] = trial.arm[movable][order]
        permuted.append(permuted_t(refit, treatment, arm))
    t = np.concatenate(permuted)
    check_refusals(t)
    return randomization_p(t, permuted_t(refit, treatment, trial.arm), refit.rules), t


def chance_of_losing_a_level(trial: Trial, interactions: bool) -> float:
    """The bound L."""
    chance = 0.0
    for rows in [trial.arm == arm for arm in range(trial.arms)] if interactions else [slice(None)]:
        for values, categorical in trial.covariates:
            counts = np.unique(values[rows], return_counts=True)[1]
            chance += np.exp(-counts if categorical else counts.max() - counts.sum()).sum()
    return chance


def cells_of(trial: Trial) -> Array:
    return np.asarray(trial.stratum * trial.arms + trial.arm)


def signs_are_drawn(trial: Trial, rules: Rules) -> bool:
    """Participants are drawn only where the cells and levels are large enough."""
    cell = cells_of(trial)
    return bool(np.bincount(cell)[cell].min() < 10 or chance_of_losing_a_level(trial, rules.interactions) > 0.01)


def pivots_of_signs(refit: Refitter, observed: Fit, signs: Array) -> Array:
    fits = refit(refit.trial.arm, signs * observed.wild, centre_moves=False)
    effects = refit.trial.arms - 1
    return fits.estimate[:, :effects] / fits.error[:, :effects]


def pivots_of_rows(refit: Refitter, observed: Fit, rows: Array) -> Array:
    """Each of `rows` is a draw, and has in every participant's place someone of the same cell."""
    trial = refit.trial
    effects, (y, _, unit) = trial.arms - 1, standardized(trial.outcome)
    variance_kept = 1 - np.count_nonzero(np.bincount(cells_of(trial))) / len(y)  # 1 - G/n: cells lose the rest
    fits = refit(trial.arm, y[rows], rows)
    return (fits.estimate - observed.estimate / unit)[:, :effects] / fits.error[:, :effects] / math.sqrt(variance_kept)


def pivots(trial: Trial, refit: Refitter, observed: Fit, rng: np.random.Generator) -> Iterator[Array]:
    """Blocks of t*, from the script's own draws."""
    cell, wild = cells_of(trial), signs_are_drawn(trial, refit.rules)
    by_cell, counts = np.argsort(cell, kind="stable"), np.bincount(cell)
    starts = np.cumsum(counts) - counts
    for size in blocks(number_of_draws(refit.rules), refit.size):
        if wild:
            yield pivots_of_signs(refit, observed, rng.choice([-1, 1], (size, len(cell))))
        else:
            rows = by_cell[starts[cell] + rng.integers(counts[cell], size=(size, len(cell)))]
            yield pivots_of_rows(refit, observed, rows)


def studentized(t: Array, observed: Fit, rules: Rules, rounded: Callable[[float], int]) -> tuple[Keys, Keys]:
    """From the t*, a row a draw: each treatment's p-value, its limits if defined, and their Monte Carlo errors."""
    estimate, error = observed.estimate[: t.shape[1]], observed.error[: t.shape[1]]
    t = np.sort(t[~np.isnan(t).any(axis=1)], axis=0)
    draws, t_observed = len(t), (estimate - rules.null_value) / error
    if not draws:
        raise Stop("The fit is refused in every draw of the bootstrap.")
    r = math.floor((draws + 1) * rules.tail + 1e-9)
    at_or_beyond = t >= t_observed - 1e-9, t <= t_observed + 1e-9
    above, below = ((1 + beyond.sum(axis=0)) / (1 + draws) for beyond in at_or_beyond)
    p = np.minimum(above, below) if rules.sides == 2 else above if rules.benefit > 0 else below
    reach = rounded(2 * math.sqrt(draws * rules.tail * (1 - rules.tail)))
    values, errors = {"p_value": np.minimum(1, rules.sides * p)}, {"p": rules.sides * np.sqrt(p * (1 - p) / draws)}
    for limit, index in (("conf_low", draws - r), ("conf_high", r - 1)) if r else ():
        values[limit] = estimate - error * t[index]
        errors[limit] = error * (t[min(index + reach, draws - 1)] - t[max(index - reach, 0)]) / 4
    return values, errors


def bootstrap(trial: Trial, refit: Refitter, observed: Fit, rng: np.random.Generator) -> tuple[Keys, Keys, Array]:
    """What `studentized` gives for the script's own draws, and their t*."""
    if np.bincount(trial.arm).min() < 10:
        raise Stop("The bootstrap needs 10 analysed participants in each arm.")
    if observed.unmeasured:
        raise Refused("An effect rests on someone with a leverage of 1, so the bootstrap is undefined.")
    t = np.concatenate(list(pivots(trial, refit, observed, rng)))
    check_refusals(t)
    return *studentized(t, observed, refit.rules, math.ceil), t


# ---- Multiple imputation ---------------------------------------------------------------------------------------------


def regression_factor(products: Array) -> Array:
    """The Cholesky factors of [X y]'[X y]. The corner is the root of the RSS, and 0 where y is predicted exactly."""

    def factor_of(products: Array) -> Array | None:
        with suppress(np.linalg.LinAlgError):
            factor = np.linalg.cholesky(products)
            if (np.einsum("dkk->dk", factor) ** 2 > 1e-14 * np.einsum("dkk->dk", products)).all():
                return factor
        return None

    if (factor := factor_of(products)) is None:
        total, padded = products[:, -1, -1], products.copy()
        padded[:, -1, -1] += total + 1  # this changes only the factor's corner
        if (factor := factor_of(padded)) is None:
            raise Stop("The imputation model is singular.")
        rss = total - (factor[:, -1, :-1] ** 2).sum(axis=1)
        factor[:, -1, -1] = np.sqrt(np.where(rss > 1e-14 * total, rss, 0))
    return factor


class Variates:
    """Stands in for a generator: hands out given random numbers in order. A normal's `df` is NaN."""

    def __init__(self, df: Array, values: Array) -> None:
        self.df, self.values = df, values

    def take(self, df: float, count: int) -> Array:
        if not np.array_equal(self.df[:count], np.full(count, df), equal_nan=True):
            raise Stop("The variates are not those that the imputation needs.")
        taken, self.df, self.values = self.values[:count], self.df[count:], self.values[count:]
        return taken

    def next_is_normal(self) -> bool:
        return len(self.df) > 0 and math.isnan(self.df[0])

    def chisquare(self, df: float, size: int) -> Array:
        return self.take(df, size)

    def standard_normal(self, size: tuple[int, ...]) -> Array:
        return self.take(math.nan, math.prod(size)).reshape(size)


Randomness = np.random.Generator | Variates
Imputing = Callable[[int, Randomness], Iterator[Array]]  # `completed_outcomes`, given the trial and its model


class Imputer:
    """One arm's regressions of each visit on 1, x, m and the earlier visits, with error variance sigma^2 / q.

    `table` has a row for each of 1, x and m, then for each visit, and a column for each participant. It is multiplied
    by the root of q, after which all participants share one error variance. Each row is a positive multiple of the
    contract's column plus a combination of the earlier ones, so the same variates give the same imputed values.
    """

    def __init__(self, columns: list[Array], visits: Array, q: Array) -> None:
        n = len(q)
        x = orthogonal(columns, n, drop_redundant=True)
        self.fixed, self.root_q = 1 + len(x), np.sqrt(q)
        self.table = np.vstack([np.ones(n), x, np.zeros(visits.shape)])
        self.missing = np.isnan(visits)
        for j, seen in enumerate(~self.missing):
            if seen.sum() < self.fixed + j + 3:
                raise Stop("An arm has too few observed values to impute from.")
            # The origin and unit that remain are those of the last visit, the outcome.
            self.table[self.fixed + j, seen], self.origin, self.unit = standardized(visits[j, seen])
        self.table *= self.root_q

        self.followed = np.logical_or.accumulate(~self.missing[::-1])[::-1]  # seen at this visit or a later one
        self.gaps = self.missing & self.followed
        self.gapped = self.gaps.any(axis=0)
        patterns, which = np.unique(self.missing[:, self.gapped].T, axis=0, return_inverse=True)
        self.patterns = [(pattern, np.flatnonzero(which.ravel() == index)) for index, pattern in enumerate(patterns)]
        share = (self.gaps.sum(axis=1) / self.followed.sum(axis=1)).max()
        self.rounds = 10 + math.ceil(150 * share) if share else 0  # a round forgets about 1 - share of the start
        # The participants without gaps add the same cross-products in every round.
        settled = (self.table[: self.fixed + j + 1, rows & ~self.gapped] for j, rows in enumerate(self.followed))
        self.products = [part @ part.T for part in settled]

    def draw_parameters(self, gapped: Array, rng: Randomness) -> tuple[Array, Array]:
        """Each visit's coefficients (padded with zeros) and sigma from their posterior, given the filled gaps."""
        draws, visits = len(gapped), len(self.missing)
        coefficients, sigma = np.zeros((draws, visits, len(self.table))), np.empty((draws, visits))
        for j, rows in enumerate(self.followed):
            k = self.fixed + j
            part = gapped[:, : k + 1, rows[self.gapped]]
            with within_place(f"Visit {j + 1}"):
                factor = regression_factor(self.products[j] + part @ part.swapaxes(1, 2))
            sigma[:, j] = factor[:, k, k] / np.sqrt(rng.chisquare(rows.sum() - k, draws))
            target = factor[:, k, :k] + sigma[:, j, None] * rng.standard_normal((draws, k))
            coefficients[:, j, :k] = np.linalg.solve(factor[:, :k, :k].swapaxes(1, 2), target[:, :, None])[:, :, 0]
        return coefficients, sigma

    def operator(self, coefficients: Array, sigma: Array) -> Array:
        """Times a participant's column, this gives the regressions' standardized errors, which are standard normal."""
        sigma = np.where(sigma > 0, sigma, 1e-6)  # an exact regression weighs as much as the normal equations can bear
        return (np.eye(len(self.table))[self.fixed :] - coefficients) / sigma[:, :, None]

    def draw_gaps(self, gapped: Array, operator: Array, rng: Randomness) -> None:
        """Redraw all of a participant's gaps at once, given their observed visits.

        Solving for the gaps by least squares, against fresh standard normal errors, draws from their conditional law.
        """
        for pattern, people in self.patterns:
            visits = np.flatnonzero(~pattern)[-1] + 1
            gaps = self.fixed + np.flatnonzero(pattern[:visits])
            errors = operator[:, :visits] @ gapped[:, :, people]
            slopes = operator[:, :visits, gaps]
            pull = slopes.swapaxes(1, 2) @ (rng.standard_normal(errors.shape) - errors)
            gapped[:, gaps[:, None], people] += np.linalg.solve(slopes.swapaxes(1, 2) @ slopes, pull)

    def sweep_gaps(self, gapped: Array, operator: Array, rng: Randomness) -> None:
        """Redraw the gaps one visit at a time, given the current values of the others, as the contract does."""
        for j, people in enumerate(self.gaps[:, self.gapped]):
            slopes = operator[:, :, self.fixed + j, None] * self.followed[:, self.gaps[j]]
            precision, pull = (slopes**2).sum(axis=1), (slopes * (operator @ gapped[:, :, people])).sum(axis=1)
            gapped[:, self.fixed + j, people] += rng.standard_normal(pull.shape) / np.sqrt(precision) - pull / precision

    def draw_outcomes(self, draws: int, rng: Randomness) -> Array:
        """The missing outcomes of several imputations, each from its own chain.

        Only a replay takes the contract's rounds. The script's own chain mixes faster and has its own length, so the
        rank test can show that the contract's has not forgotten its start.
        """
        redraw, rounds = self.draw_gaps, self.rounds
        if rounds and isinstance(rng, Variates):
            share = ((self.followed & self.gapped).sum(axis=1) / self.followed.sum(axis=1)).max()
            redraw, rounds = self.sweep_gaps, min(200, max(10, math.ceil(math.log(1e-6) / math.log(min(share, 0.99)))))
        gapped = np.tile(self.table[:, self.gapped], (draws, 1, 1))
        coefficients, sigma = self.draw_parameters(gapped, rng)
        for _ in range(rounds):
            operator = self.operator(coefficients, sigma)
            redraw(gapped, operator, rng)
            while isinstance(rng, Variates) and rng.next_is_normal():  # a chi-square ends the sweeps
                redraw(gapped, operator, rng)
            coefficients, sigma = self.draw_parameters(gapped, rng)
        lost = self.missing[-1]
        table = np.tile(self.table[:, lost], (draws, 1, 1))
        table[:, :, self.gapped[lost]] = gapped[:, :, lost[self.gapped]]
        for j, gone in enumerate(~self.followed[:, lost]):
            mean = (coefficients[:, j, None, :] @ table[:, :, gone])[:, 0]
            table[:, self.fixed + j, gone] = mean + sigma[:, j, None] * rng.standard_normal(mean.shape)
        return self.origin + self.unit * table[:, -1] / self.root_q[lost]


def completed_outcomes(
    trial: Trial, auxiliaries: list[Array], gamma1: float, draws: int, rng: Randomness
) -> Iterator[Array]:
    """Blocks of completed outcomes, a row an imputation."""
    n, visits = len(trial.arm), np.array([*auxiliaries, trial.outcome])
    q = np.exp(-gamma1 * (trial.log_variance - trial.log_variance.mean())) if gamma1 else np.ones(n)
    columns, imputers = trial.columns(trial.methods()[-1]), []
    for rows in (trial.arm == arm for arm in range(trial.arms)):
        if (lost := rows & np.isnan(trial.outcome)).any():
            imputers.append((lost, Imputer([column[rows] for column in columns], visits[:, rows], q[rows])))
    for size in blocks(draws, n * (trial.arms + len(columns) + len(visits))):
        outcomes = np.tile(trial.outcome, (size, 1))
        for lost, imputer in imputers:
            outcomes[:, lost] = imputer.draw_outcomes(size, rng)
        yield outcomes


def rubin(estimates: Array, errors: Array, df: int, rules: Rules, negligible: float = 0) -> Keys:
    """Rubin's rules over the first axis, with the degrees of freedom of Barnard and Rubin.

    Nothing counts as missing of a total variance that is below `negligible` times the largest.
    """
    count = len(estimates)
    between = (1 + 1 / count) * estimates.var(axis=0, ddof=1)
    total = (errors**2).mean(axis=0) + between
    share = np.where(total < negligible * total.max(), 0, between / np.maximum(total, 1e-300))
    pooled_df = 1 / (share**2 / (count - 1) + (df + 3) / (df * (df + 1) * (1 - share)))
    noise = {"missing_share": share, "mc_error": np.sqrt(between / (count + 1))}
    return t_test(estimates.mean(axis=0), np.sqrt(total), pooled_df, rules) | noise


def pool(estimates: Array, errors: Array, df: int, rules: Rules) -> tuple[Keys, Keys]:
    """The pooled results, and their jackknife errors over the imputations."""
    if np.isnan(estimates).any():
        raise Refused("The fit is refused in a completed data set.")
    count = len(estimates)
    others = np.arange(count - 1)[:, None] + (np.arange(count - 1)[:, None] >= np.arange(count))  # column i lacks i
    left_out = pick(rubin(estimates[others], errors[others], df, rules), *INTERVAL)
    jackknife = {name: math.sqrt(count - 1) * values.std(axis=0) for name, values in left_out.items()}
    return pick(rubin(estimates, errors, df, rules), *INTERVAL), jackknife


def scenarios_of(trial: Trial, arms: list[str], options: Keys, rules: Rules) -> dict[tuple[str, int], Array]:
    """A scenario is a method and the number of a tipping delta (0 for none); it holds each arm's shift."""
    delta = np.array([float((options.get("delta") or {}).get(arm, 0)) for arm in arms])
    scenarios = {(method, 0): delta for method in trial.methods()}
    tipping = options.get("tipping_point") or {"deltas": []}
    tipped = np.array([arm in (tipping.get("arms") or arms[1:]) for arm in arms])
    for number, extra in enumerate(tipping["deltas"], start=1):
        scenarios[rules.method, number] = delta + float(extra) * tipped
    return scenarios


def multiple_imputation(
    sheet: Sheet, trial: Trial, auxiliaries: list[Array], options: Keys, rules: Rules
) -> tuple[Array, Imputing]:
    """Fill the sheet from the script's own imputations. The full comparison needs their values and their maker."""
    effects, means = slice(trial.arms - 1), slice(trial.arms - 1, None)
    draws, lost, gamma1 = min(500, max(200, whole(options["imputations"]))), np.isnan(trial.outcome), 0.0
    if WEIGHTED in trial.methods():
        facts = fit(trial.only(~lost), WEIGHTED, replace(rules, standard_error="model")).weights
        sheet.add("weights", WEIGHTED, pick(facts, "gamma1", "first_gamma1", "r_squared", "floored"))
        gamma1 = facts["gamma1"]

    scenarios, imputed = scenarios_of(trial, sheet.arms, options, rules), []
    _, origin, unit = standardized(trial.outcome[~lost])
    refits = {method: Refitter(trial, method, rules) for method in trial.methods()}
    results: dict[tuple[str, int], list[Any]] = {scenario: [] for scenario in scenarios}
    impute = partial(completed_outcomes, trial, auxiliaries, gamma1)
    for outcomes in impute(draws, generator(options, 3)):
        imputed.append(outcomes[:, lost & sheet.full])
        for (method, number), shift in scenarios.items():
            y = (outcomes - origin + lost * shift[trial.arm]) / unit
            fits = refits[method](trial.arm, y)
            results[method, number].append((fits.estimate, fits.error))

    for (method, number), parts in results.items():
        estimates, errors = zip(*parts, strict=True)
        pooled, jackknife = pool(np.concatenate(estimates), np.concatenate(errors), refits[method].df, rules)
        values, noise = ({name: unit * value for name, value in each.items()} for each in (pooled, jackknife))
        for name in ("estimate", "conf_low", "conf_high"):
            values[name][means] += origin
        part = "tipping" if number else "effect"
        sheet.add(part, method, cut(values, effects), number or "", cut(noise, effects), draws)
        if not number:
            sheet.add("effect", method, {"n": len(lost)})
            sheet.add("mean", method, cut(values, means), "", cut(noise, means), draws)
    return np.concatenate(imputed), impute


# ---- Subgroups -------------------------------------------------------------------------------------------------------


def welch_test(levels: list[Fit], effects: int) -> Keys:
    """Do a subgroup's levels share one effect?"""
    count = len(levels)
    theta = np.array([level.estimate[:effects] for level in levels])
    error = np.array([level.error[:effects] for level in levels])
    share = (error.min(axis=0) / error) ** 2
    share /= share.sum(axis=0)
    between = (((theta - (share * theta).sum(axis=0)) / error) ** 2).sum(axis=0) / (count - 1)
    spread = ((1 - share) ** 2 / np.array([[level.df] for level in levels])).sum(axis=0)
    f, df = between / (1 + 2 * (count - 2) * spread / (count**2 - 1)), (count**2 - 1) / (3 * spread)
    return {"statistic": f, "df": df, "p_value": stats.f.sf(f, count - 1, df)}


def subgroup(sheet: Sheet, trial: Trial, number: int, level: Array, names: list[str], rules: Rules) -> None:
    fitted = []
    for index in np.flatnonzero(np.bincount(level[level >= 0]) >= 5 * trial.arms):
        within = trial.only(level == index)
        if np.bincount(within.arm, minlength=trial.arms).min() < 5:
            continue
        try:
            each = fit(within, rules.method, rules, drop_redundant=True)
        except Refused:
            continue
        test = cut(t_test(each.estimate, each.error, each.df, rules), slice(trial.arms - 1))
        test = test | {"critical_value": critical_value(each.df, rules)} if sheet.full else pick(test, "df", *INTERVAL)
        sheet.add("subgroup", rules.method, {"n": each.n} | test, f"{number}:{names[index]}")
        fitted.append(each)
    if len(fitted) >= 2:
        further = {"numerator_df": len(fitted) - 1} if sheet.full else {}
        sheet.add("heterogeneity", rules.method, welch_test(fitted, trial.arms - 1) | further, number)


# ---- Descriptive tables and gains ------------------------------------------------------------------------------------


def summary(values: Array) -> Keys:
    """Those statistics that are defined, of the values that are not missing."""
    seen = values[~np.isnan(values)]
    found: Keys = {"n": len(seen), "missing": len(values) - len(seen)}
    if len(seen):
        found |= {"mean": seen.mean(), "median": np.median(seen), "minimum": seen.min(), "maximum": seen.max()}
    if len(seen) > 1:
        found["sd"] = (seen - seen[0]).std(ddof=1)  # exactly 0 if all are alike
    return found


def add_summaries(sheet: Sheet, part: str, item: str, arm: Array, values: Array) -> None:
    for number, name in enumerate(sheet.arms):
        sheet.add(part, "", summary(values[arm == number]), item, arms=[name])


def add_levels(sheet: Sheet, part: str, item: str, arm: Array, level: Array, names: list[str], quantity: str) -> None:
    """Count each level in each arm."""
    arms = len(sheet.arms)
    counts = np.bincount((level * arms + arm)[level >= 0], minlength=len(names) * arms).reshape(-1, arms)
    for name, row in zip(names, counts, strict=True):
        sheet.add(part, "", {quantity: row}, f"{item}:{name}", arms=sheet.arms)


def add_baseline(sheet: Sheet, people: Population, analysis: Keys) -> None:
    for kind, variables in (("baseline", people.study.plan.get("baseline")), ("covariate", analysis.get("covariates"))):
        for number, variable in enumerate(variables or [], start=1):
            item = f"{kind} {number}"
            if switch(variable.get("categorical")):
                level, names = people.levels(variable)
                missing = np.bincount(people.arm[level < 0], minlength=len(sheet.arms))
                sheet.add("baseline", "", {"missing": missing}, item, arms=sheet.arms)
                add_levels(sheet, "baseline", item, people.arm, level, names, "n")
            else:
                add_summaries(sheet, "baseline", item, people.arm, people.numbers(variable))
    if analysis.get("twin"):
        mean, log_variance = people.twin(analysis)
        add_summaries(sheet, "baseline", "twin_mean", people.arm, mean)
        add_summaries(sheet, "baseline", "twin_sd", people.arm, np.exp(log_variance / 2))


def describe(sheet: Sheet, people: Population, trial: Trial, analysis: Keys, rules: Rules) -> None:
    """The rows that need no fit."""
    test = {"alpha": rules.alpha, "sides": rules.sides, "null_value": rules.null_value or 0.0}  # not -0
    sheet.add("test", "", test | {"confidence": 1 - 2 * rules.tail}, arms=[""])
    sheet.add("count", "", {"analysed": np.bincount(trial.arm, minlength=trial.arms)})
    add_summaries(sheet, "summary", "", people.arm, people.numbers(analysis["outcome"]))
    if analysis is next((each for each in people.study.plan["analyses"] if each["role"] == "primary"), None):
        add_baseline(sheet, people, analysis)


def add_gains(sheet: Sheet, errors: dict[str, Array]) -> None:
    """What each adjusted fit gains, from the standard errors of every fit's effects."""
    z_alpha, z_power = special.ndtri([0.975, 0.8])
    for method, error in errors.items():
        if method != "unadjusted":
            ratio = error / errors["unadjusted"]
            boost = special.ndtr((z_alpha + z_power) / ratio - z_alpha) - 0.8
            sheet.add("effect", method, {"variance_reduction": 1 - ratio**2, "power_boost": boost})
        if method == WEIGHTED:
            sheet.add("effect", method, {"variance_reduction_vs_procova": 1 - (error / errors["procova"]) ** 2})


# ---- The decision ----------------------------------------------------------------------------------------------------


def dunnett(thresholds: Array, correlation: Array, df: int, sides: int) -> Array:
    """The chance that the most extreme of several correlated t statistics exceeds each threshold, to 1e-5.

    This is Genz's integral over scrambled Sobol' points. The shared control makes the correlation nearly that of one
    common factor. With that factor and the t's scale as the first two coordinates, little depends on the others.
    """
    arms = len(correlation)
    loading = np.full(arms, math.sqrt(0.5))
    for _ in range(100):  # principal-axis factoring
        values, vectors = np.linalg.eigh(correlation - np.diag(1 - loading**2))
        loading = vectors[:, -1] * math.sqrt(max(values[-1], 0))
    loading /= math.sqrt(max(1, 1.001 * loading @ np.linalg.solve(correlation, loading)))  # the rest must be a variance
    rest = np.linalg.cholesky(correlation - np.outer(loading, loading))

    def chances(points: Array, limits: Array) -> Array:
        points = points.T + 2.0**-31  # the middle of each cell, and so never 0
        common, scale = special.ndtri(points[0]), np.sqrt(special.chdtri(df, points[1]) / df)
        inside, normals = np.ones((len(limits), len(scale))), np.empty((arms, len(scale)))
        for chance, limit in zip(inside, limits, strict=True):
            for j in range(arms):
                centre = loading[j] * common + rest[j, :j] @ normals[:j]
                low = special.ndtr((-limit * scale - centre) / rest[j, j]) if sides == 2 else 0
                width = special.ndtr((limit * scale - centre) / rest[j, j]) - low
                chance *= width
                normals[j] = special.ndtri(np.clip(low + points[2 + j] * width, 1e-16, 1 - 1e-16))
        return 1 - inside.mean(axis=1)

    scrambles = [stats.qmc.Sobol(arms + 2, rng=seed) for seed in range(8)]
    sums, counts = np.zeros((len(scrambles), len(thresholds))), np.zeros(len(thresholds))
    going = np.ones(len(thresholds), dtype=bool)
    for doubling in range(10):
        for _ in range(2 ** max(doubling - 1, 0)):
            sums[:, going] += [chances(scramble.random(2048), thresholds[going]) for scramble in scrambles]
            counts[going] += 1
        error = (sums / counts).std(axis=0, ddof=1) / math.sqrt(len(scrambles))
        going &= error > 2e-6
        if not going.any():
            break
    if error.max() > 1e-5:
        raise Stop("Dunnett's integral does not converge.")
    return (sums / counts).mean(axis=0)


@dataclass(frozen=True)
class Evidence:
    """What an analysis's deciding test says about each treatment."""

    rules: Rules
    fit: Fit | None  # if the p-value is that of one fit's t test
    t: Array
    p: Array

    @property
    def wrong_side(self) -> Array:
        return (self.rules.benefit != 0) & (self.rules.benefit * self.t <= 0)

    @property
    def nominal_verdict(self) -> Array:
        return self.rules.at_most_alpha(self.p) & ~self.wrong_side


def adjusted_p(method: str, family: list[Evidence]) -> Array:
    rules = family[0].rules
    harm = np.concatenate([each.wrong_side for each in family]) & (rules.sides == 2)
    p = np.where(harm, 1, np.concatenate([each.p for each in family]))
    if method == "co_primary":
        return np.full(len(p), p.max())
    if method == "fixed_sequence":
        return np.maximum.accumulate(p)
    if method == "holm":
        order = np.argsort(p)
        return np.minimum(1, np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)))[np.argsort(order)]
    if method != "dunnett" or len(family) != 1:
        raise Stop(f"No {method} family of {len(family)} analyses is defined.")
    only = family[0]
    if only.fit is None:
        raise Stop("Dunnett's test needs the t test of one fit.")
    thresholds = np.abs(only.t) if rules.sides == 2 else rules.benefit * only.t
    chance = dunnett(thresholds, only.fit.correlation, only.fit.df, rules.sides)
    return np.clip(chance, p, np.minimum(1, len(p) * p))  # one test's and Bonferroni's p-values bound it


def decisions(plan: Keys, evidence: dict[str, Evidence]) -> Iterator[tuple[str, Keys]]:
    """The verdicts of the analyses in `evidence`, which without DRAWS lacks those whose p-value is random."""
    families = plan.get("multiplicity") or []
    in_a_family = {name for family in families for name in family["analyses"]}
    for name, each in evidence.items():
        if name not in in_a_family:
            yield name, {"verdict": each.nominal_verdict}
    earlier, gate_open = 0.0, True
    for family in families:
        names = family["analyses"]
        if not set(names) <= set(evidence):
            return
        members = [evidence[name] for name in names]
        p = np.maximum(adjusted_p(family["method"], members), earlier)
        met = members[0].rules.at_most_alpha(p) & ~np.concatenate([each.wrong_side for each in members])
        verdict = np.where(gate_open, met, -1)
        if family["method"] == "fixed_sequence" and not met.all():
            verdict[np.argmin(met) + 1 :] = -1
        earlier, gate_open = p.max(), gate_open and met.all()
        for name, verdicts, adjusted in zip(names, np.split(verdict, len(names)), np.split(p, len(names)), strict=True):
            yield name, {"verdict": verdicts, "p_adjusted": adjusted}


# ---- The package's draws ---------------------------------------------------------------------------------------------
# A procedure's statistics are a mapping from the names of the file's columns to a number for each draw.

Statistics = dict[str, Array]


def double(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan if cell == "" else math.inf  # no statistic and no valid draw is infinite


def read_grid(path: Path, first: str, columns: list[str]) -> tuple[list[str], Array]:
    """The first column, and the others as numbers in the order asked for, with NaN where they are empty."""
    if not path.is_file():
        raise Stop(f"{path.name} is absent.")
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = filter(None, csv.reader(file))
        header, labels, numbers = next(rows, []), [], []
        if header[:1] != [first] or sorted(header[1:]) != sorted(columns):
            raise Stop(f"{path.name} does not have the columns that it should: {', '.join([first, *columns[:3]])}, ...")
        for row in rows:
            if len(row) != len(header):
                raise Stop(f"A row of {path.name} has too few or too many cells.")
            labels.append(row[0])
            numbers.append(np.fromiter(map(double, row[1:]), float))
    return labels, np.reshape(numbers, (-1, len(columns)))[:, [header.index(name) - 1 for name in columns]]


def uneven(totals: Array, trials: Array | int, chance: Array | float) -> int:
    """How many of the participants' binomial totals lie too far out in either tail."""
    tails = stats.binom.cdf(totals, trials, chance), stats.binom.sf(totals - 1, trials, chance)
    return int((np.minimum(*tails) < 1e-12).sum())


def excess_repeats(theirs: Array, own: Array, rng: np.random.Generator) -> float:
    """The z for how much more often the package's statistics repeat than the script's own."""
    kept = [each[~np.isnan(each)] for each in (theirs, own)]
    size = min(map(len, kept))
    r, r_own = (int((np.diff(np.sort(rng.choice(each, size, replace=False))) <= 1e-7).sum()) for each in kept)
    return (r - r_own) / math.sqrt(max(r + r_own, 1))


@dataclass(frozen=True)
class Source:
    """Where one analysis's draws are, and the identifiers of the analysed."""

    stem: Path
    ids: Cells


class Draws:
    """A procedure's statistics and sample. `sample` has a row for each draw in `chosen`, and a column a participant."""

    def __init__(self, source: Source, procedure: str, columns: list[str], count: int) -> None:
        self.procedure, self.count = procedure.partition("-")[0], count
        path = Path(f"{source.stem}-{procedure}-statistics.csv")
        labels, values = read_grid(path, "draw", columns)
        if labels != [str(number + 1) for number in range(count)]:
            raise Stop(f"{path.name} does not have the plan's {count} draws in order.")
        if np.isinf(values).any() or (self.procedure == "imputation" and np.isnan(values).any()):
            raise Stop(f"A statistic in {path.name} is not a number.")
        self.statistics: Statistics = dict(zip(columns, values.T, strict=True))

        size = min(count, 40 if self.procedure == "imputation" else 100)
        self.hash = int(hashlib.md5(path.read_bytes(), usedforsecurity=False).hexdigest()[:7], 16)
        self.chosen = (np.arange(size) * count + self.hash % count) // size
        path = Path(f"{source.stem}-{procedure}-sample.csv")
        labels, values = read_grid(path, "id", [str(index + 1) for index in self.chosen])
        ids, row = [text_cell(each) for each in source.ids.to_pylist()], {each: at for at, each in enumerate(labels)}
        if len(labels) != len(ids) or row.keys() != set(ids):
            raise Stop(f"{path.name} does not have the participants that it should.")
        self.sample = values[[row[each] for each in ids]].T

    def differences(self, own: Statistics, at: Array) -> Array:
        """The largest scaled difference in each of the sample's draws `at`."""
        variances = [values for name, values in own.items() if re.fullmatch("effect:.*:variance", name)]
        variance = np.fmax.reduce(variances) if variances else np.ones(len(at))
        floors, largest = {"estimate": np.sqrt(variance), "variance": variance}, np.zeros(len(at))
        for name, values in self.statistics.items():
            mine, theirs = own[name], values[self.chosen[at]]
            scale = np.maximum(np.abs(mine), floors.get(name.rpartition(":")[2], 1))
            refused = np.isnan(mine), np.isnan(theirs)
            difference = np.where(refused[0] | refused[1], refused[0] != refused[1], np.abs(mine - theirs) / scale)
            largest = np.maximum(largest, np.nan_to_num(difference, nan=1, posinf=1))
        return largest

    def z_repeats(self, own: Statistics, options: Keys) -> float:
        """The largest z of the columns. `own` holds the statistics of the script's own draws."""
        rng = generator(options, 4)
        return max(excess_repeats(values, own[name], rng) for name, values in self.statistics.items())

    def check(
        self,
        sheet: Sheet,
        valid: Array,
        refits: dict[str, Refitter],
        compute: Callable[[dict[str, Refitter], Array], Statistics],
        arm: str = "",
    ) -> None:
        """Refit the sample's valid draws. `compute` gives the statistics of some rows of the sample."""
        at, quick, done = np.flatnonzero(valid), np.zeros(len(valid)), 0
        with np.errstate(all="ignore"):
            for size in blocks(len(at), max(refit.size for refit in refits.values())):
                block, done = at[done : done + size], done + size
                quick[block] = self.differences(compute(refits, self.sample[block]), block)
            # A difference may be the batch fits' own rounding, so the careful fit has the last word, worst draw first.
            largest = 0.0
            for draw in np.argsort(-quick)[:, None]:
                if quick[draw[0]] <= max(largest, 1e-10):
                    largest = max(largest, quick[draw[0]])
                    break
                careful: dict[str, Refitter] = {
                    method: CarefulRefitter(each.trial, method, each.rules) for method, each in refits.items()
                }
                largest = max(largest, self.differences(compute(careful, self.sample[draw]), draw)[0])
        counts = {"statistics": self.count, "refitted": len(valid), "invalid": len(valid) - len(at)}
        sheet.add("draws", "", counts | {"largest_difference": largest}, self.procedure, arms=[arm])


# ---- Resampling, from the package's draws ----------------------------------------------------------------------------
# `own` holds each fit's statistics in the script's own draws: a row a draw, and a column a treatment.


def redo_randomization(
    sheet: Sheet, source: Source, trial: Trial, fits: dict[str, Fit], own: dict[str, Array], options: Keys, rules: Rules
) -> Array:
    """Fill the sheet, and return the deciding fit's p-values."""
    refits, cells = {method: Refitter(trial, method, rules) for method in fits}, np.sort(cells_of(trial))

    def test(treatment: int) -> float:
        names = {method: f"randomization:{method}:{treatment}::statistic" for method in fits}
        draws = Draws(source, f"randomization-{treatment}", list(names.values()), whole(options["draws"]))
        arm, movable = sheet.arms[treatment], np.isin(trial.arm, (0, treatment))
        valid = np.where(movable, np.isin(draws.sample, (0, treatment)), draws.sample == trial.arm).all(axis=1)
        valid &= (np.sort(trial.stratum * trial.arms + draws.sample, axis=1) == cells).all(axis=1)

        def compute(refits: dict[str, Refitter], sample: Array) -> Statistics:
            return {names[method]: permuted_t(each, treatment, sample.astype(int)) for method, each in refits.items()}

        draws.check(sheet, valid, refits, compute, arm)
        stratum, treated = trial.stratum[movable], draws.sample[valid][:, movable] == treatment
        share = np.bincount(stratum, trial.arm[movable] == treatment)[stratum] / np.bincount(stratum)[stratum]
        z = draws.z_repeats({names[method]: t[:, treatment - 1] for method, t in own.items()}, options)
        fairness = {"uneven": uneven(treated.sum(axis=0), len(treated), share), "z_repeats": z}
        sheet.add("draws", "", fairness, "randomization", arms=[arm])
        p_values = {}
        for method, each in fits.items():
            t, observed = draws.statistics[names[method]], (each.estimate[treatment - 1] - rules.null_value)
            p = p_values[method] = randomization_p(t, observed / each.error[treatment - 1], rules)
            values = {"p_value": p, "p_mc_error": math.sqrt(p * (1 - p) / len(t)), "refused": np.isnan(t).sum()}
            sheet.add("randomization", method, values, arms=[arm])
        return p_values[rules.method]

    return np.array([test(treatment) for treatment in range(1, trial.arms)])


def redo_bootstrap(
    sheet: Sheet, source: Source, trial: Trial, fits: dict[str, Fit], own: dict[str, Array], options: Keys, rules: Rules
) -> Array:
    """Fill the sheet, and return the deciding fit's p-values."""
    names = {method: [f"bootstrap:{method}:{arm}::statistic" for arm in range(1, trial.arms)] for method in fits}
    draws = Draws(source, "bootstrap", list(chain(*names.values())), whole(options["draws"]))
    wild, cell = signs_are_drawn(trial, rules), cells_of(trial)
    by_cell = np.argsort(cell, kind="stable")
    if wild:
        valid = np.isin(draws.sample, (-1, 1)).all(axis=1)
    else:
        valid = ((draws.sample >= 0) & (draws.sample == np.floor(draws.sample))).all(axis=1)
        valid &= [np.array_equal(np.bincount(cell, counts), np.bincount(cell)) for counts in draws.sample]

    def by_column(by_fit: dict[str, Array]) -> Statistics:
        return {name: column for method, t in by_fit.items() for name, column in zip(names[method], t.T, strict=True)}

    def compute(refits: dict[str, Refitter], sample: Array) -> Statistics:
        if not wild:  # from counts to the rows drawn
            rows = np.empty(sample.shape, dtype=int)
            rows[:, by_cell] = [np.repeat(by_cell, counts) for counts in sample[:, by_cell].astype(int)]
            sample = rows
        pivot = pivots_of_signs if wild else pivots_of_rows
        return by_column({method: pivot(refit, fits[method], sample) for method, refit in refits.items()})

    draws.check(sheet, valid, {method: Refitter(trial, method, rules) for method in fits}, compute)
    kept, size = draws.sample[valid], np.bincount(cell)[cell]
    drawn, trials, chance = (kept == 1, len(kept), 0.5) if wild else (kept, len(kept) * size, 1 / size)
    z = draws.z_repeats(by_column(own), options)
    fairness = {"uneven": uneven(drawn.sum(axis=0), trials, chance), "z_repeats": z}
    sheet.add("draws", "", fairness, "bootstrap", arms=[""])
    p_values: dict[str, Array] = {}
    for method, each in fits.items():
        t = np.column_stack([draws.statistics[name] for name in names[method]])
        values, errors = studentized(t, each, rules, round)
        values |= {f"{name}_mc_error": error for name, error in errors.items()}
        sheet.add("bootstrap", method, values | {"refused": np.isnan(t).sum(axis=0), "wild": wild})
        p_values[method] = values["p_value"]
    return p_values[rules.method]


# ---- Multiple imputation, from the package's draws -------------------------------------------------------------------

GAMMAS = {name: f"weights:{WEIGHTED}:::{name}" for name in ("gamma0", "gamma1")}


def rank_test(theirs: Array, own: Array, rounding: float) -> Keys:
    """Do two sets of imputations, a row each, come from one distribution? A range below `rounding` is all ties."""
    count, total, z = len(theirs), len(theirs) + len(own), {}
    values = np.vstack([theirs, own])
    u = (stats.rankdata(values, axis=0) - 0.5) / total - 0.5
    u[:, np.ptp(values, axis=0) < rounding] = 0
    for name, score in (("z_location", u.mean(axis=1)), ("z_spread", (u**2).mean(axis=1))):
        sd = score.std(ddof=1)
        z[name] = (score[:count].mean() - score.mean()) / (sd * math.sqrt(1 / count - 1 / total)) if sd >= 1e-12 else 0
    return z


def read_variates(path: Path) -> Variates:
    labels, values = read_grid(path, "df", ["value"])
    df = np.fromiter(map(double, labels), float)
    if not (np.isfinite(values).all() and np.isfinite(df[[label != "" for label in labels]]).all()):
        raise Stop(f"A cell of {path.name} is not a number.")
    return Variates(df, values[:, 0])


def replay_difference(impute: Imputing, variates: Variates, outcome: Array, theirs: Array) -> float:
    """How far the package's imputed values `theirs` are from those that its variates give."""
    lost = np.isnan(outcome)
    with np.errstate(all="ignore"):
        try:
            own = next(impute(1, variates))[0, lost]
        except (Stop, np.linalg.LinAlgError):  # the model served the script's own draws, so the variates are at fault
            return 1
        largest = (np.abs(own - theirs) / np.maximum(np.abs(own), np.ptp(outcome[~lost]))).max(initial=0)
    return largest if np.isfinite(largest) and not len(variates.values) else 1


def column_names(arms: int, part: str, method: str, number: int, quantity: str) -> list[str]:
    """A column for each of the part's arms."""
    return [f"{part}:{method}:{arm}:{number or ''}:{quantity}" for arm in range(part != "mean", arms)]


def completed_statistics(
    scenarios: dict[tuple[str, int], Array], refits: dict[str, Refitter], imputed: Array
) -> Statistics:
    """All that the statistics file holds, for some rows of imputed values."""
    trial = refits["unadjusted"].trial
    lost, effects = np.isnan(trial.outcome), trial.arms - 1
    _, origin, unit = standardized(trial.outcome[~lost])
    outcomes = np.tile(trial.outcome, (len(imputed), 1))
    outcomes[:, lost] = imputed
    own: Statistics = {}

    def put(part: str, method: str, number: int, estimate: Array, error: Array) -> None:
        for quantity, values in (
            ("estimate", unit * estimate + origin * (part == "mean")),
            ("variance", (unit * error) ** 2),
        ):
            own.update(zip(column_names(trial.arms, part, method, number, quantity), values.T, strict=True))

    plain = {}
    for (method, number), shift in scenarios.items():
        fits = refits[method](trial.arm, (outcomes - origin + lost * shift[trial.arm]) / unit)
        put("tipping" if number else "effect", method, number, fits.estimate[:, :effects], fits.error[:, :effects])
        if not number:
            put("mean", method, 0, fits.estimate[:, effects:], fits.error[:, effects:])
            plain[method] = fits
    if WEIGHTED in plain:
        weighted, procova = plain[WEIGHTED], plain["procova"]
        own[GAMMAS["gamma0"]] = weighted.weights["gamma0"] + 2 * math.log(unit)
        own[GAMMAS["gamma1"]] = weighted.weights["gamma1"]
        applies = weighted.weights["gamma1"][:, None] != 0
        error = np.linalg.norm(weighted.influence() - procova.influence(), axis=2)
        put("estimand", WEIGHTED, 0, applies * (weighted.estimate - procova.estimate)[:, :effects], applies * error)
    return own


def add_tipping(sheet: Sheet, tests: list[Keys], deltas: list[float], own: Evidence) -> None:
    rules, changes = own.rules, []
    for number, test in enumerate(tests, start=1):
        verdict = Evidence(rules, None, test["statistic"], test["p_value"]).nominal_verdict
        values = pick(test, *INTERVAL, "df", "statistic", "p_value", "critical_value")
        sheet.add("tipping", rules.method, values | {"verdict": verdict}, number)
        changes.append(verdict != own.nominal_verdict)
    for index, arm in enumerate(sheet.arms[1:]):
        if tipped := [delta for delta, changed in zip(deltas, changes, strict=True) if changed[index]]:
            sheet.add("tipping_point", rules.method, {"delta": min(sorted(tipped), key=abs)}, arms=[arm])


def redo_imputation(
    sheet: Sheet, source: Source, trial: Trial, own: Array, impute: Imputing, options: Keys, rules: Rules
) -> Evidence:
    """Fill the sheet, and return the deciding test. `own` holds the values of the script's own imputations."""
    lost, scenarios = np.isnan(trial.outcome), scenarios_of(trial, sheet.arms, options, rules)
    refits = {method: Refitter(trial, method, rules) for method in trial.methods()}
    pooled = [
        (part, method, number)
        for method, number in scenarios
        for part in (["tipping"] if number else ["effect", "mean"])
    ]
    pooled += [("estimand", WEIGHTED, 0)] * (WEIGHTED in refits)
    columns = [
        name for key in pooled for each in ("estimate", "variance") for name in column_names(trial.arms, *key, each)
    ]
    columns += GAMMAS.values() if WEIGHTED in refits else []
    draws = Draws(replace(source, ids=source.ids.filter(lost)), "imputation", columns, whole(options["imputations"]))

    valid = np.isfinite(draws.sample).all(axis=1)
    if lost.any():
        valid &= [not (draws.sample[:at] == row).all(axis=1).any() for at, row in enumerate(draws.sample)]
    draws.check(sheet, valid, refits, partial(completed_statistics, scenarios))
    variates = read_variates(Path(f"{source.stem}-imputation-variates.csv"))
    replayed = draws.hash % len(valid)
    difference = replay_difference(impute, variates, trial.outcome, draws.sample[replayed]) if valid[replayed] else 1
    sheet.add("draws", "", {"replay_difference": difference}, "imputation", arms=[""])
    for arm in np.unique(trial.arm[lost]) if valid.any() else ():
        among = trial.arm[lost] == arm
        z = rank_test(draws.sample[valid][:, among], own[:, among], 1e-9 * np.ptp(trial.outcome[~lost]))
        sheet.add("imputed", "", z, arms=[sheet.arms[arm]])

    def test(part: str, method: str, number: int = 0) -> Keys:
        estimates, variances = (
            np.column_stack([draws.statistics[name] for name in column_names(trial.arms, part, method, number, each)])
            for each in ("estimate", "variance")
        )
        hypothesis = replace(rules, sides=2, null_value=0.0) if part == "estimand" else rules
        values = rubin(estimates, np.sqrt(variances), refits[method].df, hypothesis, negligible=1e-12)
        return values | {"critical_value": critical_value(values["df"], rules)}

    effects = {method: test("effect", method) for method in refits}
    for method, values in effects.items():
        sheet.add("effect", method, values)
        sheet.add("mean", method, pick(test("mean", method), "df", *INTERVAL))
    add_gains(sheet, {method: values["std_error"] for method, values in effects.items()})
    if WEIGHTED in refits:
        sheet.add("effect", WEIGHTED, {name: draws.statistics[column].mean() for name, column in GAMMAS.items()})
        gap = test("estimand", WEIGHTED)
        if draws.statistics[GAMMAS["gamma1"]].any() and gap["std_error"].all():
            sheet.add("estimand", WEIGHTED, pick(gap, "estimate", "std_error", "p_value"))
    deciding = Evidence(rules, None, effects[rules.method]["statistic"], effects[rules.method]["p_value"])
    deltas = [float(delta) for delta in (options.get("tipping_point") or {"deltas": []})["deltas"]]
    add_tipping(sheet, [test("tipping", method, number) for method, number in scenarios if number], deltas, deciding)
    return deciding


# ---- One analysis ----------------------------------------------------------------------------------------------------


def complete_case(sheet: Sheet, trial: Trial, analysis: Keys, rules: Rules, source: Source | None) -> Evidence | None:
    effects, means = slice(trial.arms - 1), slice(trial.arms - 1, None)
    fits = {method: fit(trial, method, rules) for method in trial.methods()}
    own: dict[str, dict[str, Array]] = {"randomization_test": {}, "bootstrap": {}}  # the own draws' statistics, by fit
    for method, each in fits.items():
        test = t_test(each.estimate, each.error, each.df, rules)
        sheet.add("effect", method, {"n": each.n} | cut(test, effects))
        sheet.add("mean", method, cut(pick(test, *INTERVAL), means))
        if method == WEIGHTED:
            sheet.add("effect", method, pick(each.weights, "gamma0", "gamma1"))
            sheet.add("weights", method, pick(each.weights, "gamma1", "first_gamma1", "r_squared", "floored"))
            if each.weights["gamma1"] != 0:
                sheet.add("estimand", method, estimand_check(each, fits["procova"]))
        if options := analysis.get("randomization_test"):
            refit, rng = Refitter(trial, method, rules), generator(options, 1)
            p, t = zip(*(randomization_test(trial, refit, arm, rng) for arm in range(1, trial.arms)), strict=True)
            own["randomization_test"][method] = np.column_stack(t)
            sheet.add("randomization", method, {"p_value": p}, draws=number_of_draws(rules))
        if options := analysis.get("bootstrap"):
            refit, rng = Refitter(trial, method, rules), generator(options, 2)
            values, errors, own["bootstrap"][method] = bootstrap(trial, refit, each, rng)
            sheet.add("bootstrap", method, values, errors=errors, draws=number_of_draws(rules))
    deciding = fits[rules.method]
    test = cut(t_test(deciding.estimate, deciding.error, deciding.df, rules), effects)
    p_values = {"t_test": test["p_value"]}
    if source:
        add_gains(sheet, {method: each.error[effects] for method, each in fits.items()})
        for method, each in fits.items():
            sheet.add("effect", method, {"critical_value": critical_value(each.df, rules)})
            sheet.add("mean", method, {"df": each.df})
        for key, redo in (("randomization_test", redo_randomization), ("bootstrap", redo_bootstrap)):
            if options := analysis.get(key):
                p_values[key] = redo(sheet, source, trial, fits, own[key], options, rules)
    if rules.decided_by not in p_values:
        return None
    small = replace(deciding, influence=np.empty(0), wild=np.empty(0)) if rules.decided_by == "t_test" else None
    return Evidence(rules, small, test["statistic"], p_values[rules.decided_by])


def check_analysis(sheet: Sheet, study: Study, analysis: Keys, stem: Path | None) -> Evidence | None:
    """Fill the sheet, and return the deciding test. A random one needs the `stem` of the package's draws."""
    rules, people, missing = study.rules[analysis["id"]], Population(study, analysis), analysis.get("missing") or {}
    trial, analysed = trial_of(people, analysis, rules.imputed)
    source = Source(stem, people.ids.filter(analysed)) if stem else None

    def observed(values: Array) -> Array:
        return np.bincount(trial.arm[~np.isnan(values)], minlength=trial.arms)

    population = np.bincount(people.arm, minlength=trial.arms)
    sheet.add("count", "", {"population": population, "observed": observed(trial.outcome)})
    if sheet.full:
        describe(sheet, people, trial, analysis, rules)
    if rules.imputed:
        auxiliaries = [people.numbers(variable) for variable in missing.get("auxiliary") or []]
        for number, values in enumerate(auxiliaries, start=1):
            sheet.add("count", "", {"observed": observed(values)}, number)
        own, impute = multiple_imputation(sheet, trial, auxiliaries, missing, rules)
        return redo_imputation(sheet, source, trial, own, impute, missing, rules) if source else None
    evidence = complete_case(sheet, trial, analysis, rules, source)
    for number, variable in enumerate(analysis.get("subgroups") or [], start=1):
        level, names = people.levels(variable)
        subgroup(sheet, trial, number, level[analysed], names, rules)
        if sheet.full:
            add_levels(sheet, "level", str(number), trial.arm, level[analysed], names, "analysed")
            sheet.add("level", "", {"without_value": (level[analysed] < 0).sum()}, number, arms=[""])
    return evidence


# ---- Reading alone ---------------------------------------------------------------------------------------------------


def reading(table: Table, texts: list[str], numbers: list[str]) -> Iterator[tuple[str, str, str, int, int]]:
    """What was read of one table: the column, kind, value, cells and positions of each row."""
    position = np.arange(1, len(next(iter(table.values())).cells) + 1)
    yield "", "records", "", len(position), position.sum()
    for name in texts:
        levels, label = table[name].levels().drop_null(), text_cell(name)
        level = table[name].positions(levels) + 1  # 0 is missing
        counts, sums = (np.bincount(level, each)[1:].astype(np.int64).tolist() for each in (None, position))
        for text, count, total in zip(levels.to_pylist(), counts, sums, strict=True):
            yield label, "text", text_cell(text), count, total
    for name in numbers:
        values = table[name].numbers(np.ones(len(position), dtype=bool), strict=False)
        finite, missing = np.isfinite(values), np.isnan(values)
        total = (position[finite] * np.arcsinh(values[finite])).sum()
        yield text_cell(name), "numbers", f"{total:.17g}", finite.sum(), position[finite].sum()
        yield text_cell(name), "missing", "", missing.sum(), position[missing].sum()


def check_reading(folder: Path, out: Path, hints: Path) -> None:
    study, rows = Study(folder, hints), []
    readers = (PACKAGES.get(format_of(*study.file(name))) for name in study.needed_columns())
    for package in ("scipy", "statsmodels", *filter(None, readers)):
        if not find_spec(package):
            raise ImportError(name=package)
    for name, wanted in study.hints["read"].items():
        texts, numbers, label = wanted.get("text") or [], wanted.get("numbers") or [], text_cell(name)
        table = read_table(*study.file(name), sorted({*texts, *numbers}) or [study.id])
        rows += [(label, *row) for row in reading(table, texts, numbers) if row[3]]
    write_rows(out, READING_HEADER, rows)


# ---- The study and the command line ----------------------------------------------------------------------------------


def check_study(folder: Path, out: Path, hints: Path | None = None, draws: Path | None = None) -> None:
    study, sheets, evidence = Study(folder, hints), {}, {}
    needed = study.needed_columns(baseline=draws is not None)
    study.tables = {name: read_table(*study.file(name), sorted(names)) for name, names in needed.items()}
    for number, analysis in enumerate(study.plan["analyses"], start=1):
        name = analysis["id"]
        sheets[name] = Sheet(name, study.arms, full=draws is not None)
        with within_place(f'Analysis "{name}"'):
            if deciding := check_analysis(sheets[name], study, analysis, draws / f"draws-{number}" if draws else None):
                evidence[name] = deciding
    for name, values in decisions(study.plan, evidence):
        further = {"p_value": evidence[name].p} if draws else {}
        sheets[name].add("decision", evidence[name].rules.method, values | further)
    write_rows(out, HEADER, (row for sheet in sheets.values() for row in sheet.rows))


def main(arguments: list[str]) -> int:
    try:
        if arguments[:1] == ["--read"] and len(arguments) == 4:
            check_reading(*map(Path, arguments[1:]))
        elif arguments[:1] != ["--read"] and len(arguments) in (2, 3, 4):
            check_study(*map(Path, arguments))
        else:
            raise Stop(
                "Usage: python crosscheck.py STUDY OUT.csv [HINTS.json [DRAWS]], or --read STUDY OUT.csv HINTS.json"
            )
    except ImportError as absent:
        print(f"The Python cross-check needs the package {absent.name}.", file=sys.stderr)
        return 3
    except Exception as problem:  # whatever went wrong, the last line must say so
        reason = str(problem) if isinstance(problem, Stop) else f"{type(problem).__name__}: {problem}"
        print(" ".join(reason.split()), file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    gc.freeze()  # what the imports made is not searched later either
    gc.enable()
    code = main(sys.argv[1:])
    sys.stderr.flush()
    os._exit(code)  # OUT.csv is closed. Python's shutdown is slow, and with Arrow's threads alive it can abort
