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
