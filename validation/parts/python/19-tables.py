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
