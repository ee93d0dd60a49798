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
