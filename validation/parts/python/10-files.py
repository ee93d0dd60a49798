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
