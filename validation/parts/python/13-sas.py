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
