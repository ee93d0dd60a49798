"""The formats, and which of them a file is in. A file's name and its first bytes must agree."""

import re
from pathlib import Path
from typing import NamedTuple

from twinweight.data.tables.contents import UnreadableError
from twinweight.data.tables.streams import is_packed, unpacked
from twinweight.plan.tables import Format


class Kind(NamedTuple):
    title: str
    reader: str
    suffixes: tuple[str, ...]
    keys: tuple[str, ...]


_GRID_KEYS = ("decimal", "thousands", "header_row")
FORMATS: dict[Format, Kind] = {
    "csv": Kind("delimited text", "delimited", (".csv", ".tsv", ".tab"), ("encoding", "separator", *_GRID_KEYS)),
    "xlsx": Kind("an Excel workbook", "workbook", (".xlsx", ".xlsm"), ("sheet", *_GRID_KEYS)),
    "xpt": Kind("a SAS transport file", "transport", (".xpt", ".xport"), ("encoding",)),
    "sas7bdat": Kind("a SAS data set", "sas7bdat", (".sas7bdat",), ("encoding",)),
    "json": Kind("Dataset-JSON", "dataset_json", (".json",), ("encoding",)),
    "ndjson": Kind("Dataset-JSON", "dataset_json", (".ndjson", ".jsonl"), ("encoding",)),
    "dsjc": Kind("Dataset-JSON", "dataset_json", (".dsjc",), ("encoding",)),
    "parquet": Kind("a Parquet file", "parquet", (".parquet", ".pq"), ()),
}

_SAS_MAGIC = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f10")
_SIGNATURES: dict[bytes, Format] = {
    b"HEADER RECORD*******LIB": "xpt",
    _SAS_MAGIC + b"\x11": "sas7bdat",
    b"PK\x03\x04": "xlsx",
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "a password-protected workbook, or an old .xls one. Save it as .xlsx without a password",
    b"**COMPRESSED**": "from SAS's PROC CPORT, which only SAS reads. Write it with the XPORT engine or %loc2xpt",
    bytes(12) + b"\xc2\xea\x81\x63": "a SAS format catalog, which holds no records. Name the .sas7bdat file",
    b"%PDF-": "a PDF document. Name a data file",
    b"$FL2": "an SPSS file. Export it as CSV or SAS transport",
    b"<stata_dta>": "a Stata file. Export it as CSV or SAS transport",
    b"X\n\0\0\0": "an R data file. Export it as CSV or SAS transport",
    b"RDX3\n": "an R data file. Export it as CSV or SAS transport",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it",
    b"\xfd7zXZ": "compressed with xz. Unpack it",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it",
    b"BZh91AY": "compressed with bzip2. Unpack it",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run git lfs pull",
}


def find_format(path: Path, declared: Format | None) -> Format:
    with unpacked(path) as stream:
        start = stream.read(512)
    found, packed = _by_contents(start), is_packed(path)
    if packed and found not in {"csv", "json"}:
        raise UnreadableError(f"this is {FORMATS[found].title}, compressed. Unpack it.")
    name = path.name.lower()
    suffix = Path(name.removesuffix(".gz")).suffix
    claimed = declared or next((key for key, kind in FORMATS.items() if suffix in kind.suffixes), found)
    if FORMATS[claimed].reader != FORMATS[found].reader:
        what = "text or unknown data" if found == "csv" else FORMATS[found].title
        raise UnreadableError(
            f"{'the plan' if declared else 'the name'} says {FORMATS[claimed].title}, but the file holds {what}. "
            f"If it is the right file, rename it or set format: {found} for this table."
        )
    if not declared and packed != name.endswith((".gz", ".dsjc")):
        raise UnreadableError(
            f"the file is {'' if packed else 'not '}compressed, though its name says otherwise. "
            f"If it is the right file, rename it or set format: {claimed} for this table."
        )
    return claimed


def _by_contents(start: bytes) -> Format:
    for signature, what in _FOREIGN.items():
        if start.startswith(signature):
            raise UnreadableError(f"this is {what}.")
    for signature, name in _SIGNATURES.items():
        if start.startswith(signature):
            return name
    # A control byte tells Parquet from text whose first column is called PARENT.
    if start.startswith((b"PAR1", b"PARE")) and re.search(rb"[\x00-\x08\x15]", start):
        return "parquet"
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if re.match(rb"(?i)<(!doctype|html|\?xml|table)", text):
        raise UnreadableError("this is a web page or XML, not a table of data. Export the table as CSV or .xlsx.")
    return "json" if re.match(rb'\{\s*("|\}|$)|\[\s*[\[{]', text) else "csv"
