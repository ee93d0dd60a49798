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
