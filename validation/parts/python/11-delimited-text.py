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
