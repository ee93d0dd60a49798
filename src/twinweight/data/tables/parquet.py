"""Parquet files, through Arrow."""

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import types

from twinweight.data.tables import limits
from twinweight.data.tables.contents import Contents, Pieces, Request, UnreadableError, compact
from twinweight.data.tables.spelling import SPACES
from twinweight.data.tables.times import iso_text

_BATCH_ROWS = 250_000


def read(request: Request) -> Contents:
    with request.path.open("rb") as stream:
        if stream.read(4) == b"PARE":
            raise UnreadableError("the Parquet file is encrypted. Save it without encryption.")
        try:
            return _read(request, pq.ParquetFile(stream, page_checksum_verification=True, pre_buffer=False))
        except (pa.ArrowException, OSError, ValueError, OverflowError):
            raise _damaged() from None


def _damaged() -> UnreadableError:
    return UnreadableError("the Parquet file is cut short, damaged or encrypted. Export or copy it again.")


def _read(request: Request, file: pq.ParquetFile) -> Contents:
    about, fields = file.metadata, list(file.schema_arrow)
    limits.COLUMNS.check(about.num_columns)
    limits.ROWS.check(about.num_rows)
    names = [field.name.strip(SPACES) for field in fields]
    wanted = {fields[at].name: names[at] for at in request.wanted(names)}
    limits.CELLS.check(about.num_rows * len(wanted))
    leaves = [at for at in range(about.num_columns) if about.schema.column(at).path in wanted]
    # By row group, not by column: asking Arrow about a damaged column chunk ends the process.
    limits.UNPACKED_BYTES.check(sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups)))
    if nested := [field.name for field in fields if field.name in wanted and types.is_nested(field.type)]:
        raise UnreadableError(f'column "{nested[0]}" holds lists or records. Write one value a cell, and a row a draw.')
    columns: dict[str, Pieces] = {name: [] for name in wanted.values()}
    records = 0
    # Text stays in the file's dictionaries, so a long cell that repeats takes no more room than in the file.
    with pq.ParquetFile(
        request.path, metadata=about, read_dictionary=leaves, page_checksum_verification=True
    ) as reader:
        for batch in reader.iter_batches(_BATCH_ROWS, columns=list(wanted), use_threads=False):
            batch.validate(full=True)
            records += len(batch)
            if records > about.num_rows:
                raise _damaged()
            for name, cells in zip(batch.schema.names, batch.columns, strict=True):
                columns[wanted[name]].append(_piece(cells))
    if records != about.num_rows:
        raise _damaged()
    labels = [(field.metadata or {}).get(b"label", b"").decode(errors="replace").strip() for field in fields]
    return Contents(names, records, columns, dict(zip(names, labels, strict=True)))


def _piece(cells: pa.Array) -> pa.Array:
    if isinstance(cells, pa.ExtensionArray):
        return _piece(cells.storage)
    if types.is_dictionary(cells.type):
        used = pc.dictionary_encode(cells.indices)
        values = _piece(cells.dictionary.take(used.dictionary))
        if types.is_floating(values.type):
            return values.take(used.indices)
        return pa.DictionaryArray.from_arrays(used.indices, values.cast(pa.string()))
    if types.is_floating(cells.type):
        return cells.cast(pa.float64())
    if types.is_decimal(cells.type):
        # By way of text, which Arrow rounds correctly.
        return cells.cast(pa.string()).cast(pa.float64())
    if types.is_temporal(cells.type):
        distinct = pc.dictionary_encode(_to_microseconds(cells))
        texts = [iso_text(moment) for moment in distinct.dictionary.to_pylist()]
        return pa.DictionaryArray.from_arrays(distinct.indices, pa.array(texts, pa.string()))
    return compact(cells.cast(pa.string()))


def _to_microseconds(cells: pa.Array) -> pa.Array:
    if types.is_date(cells.type):
        return cells
    kind = pa.timestamp if types.is_timestamp(cells.type) else pa.time64 if types.is_time(cells.type) else pa.duration
    return cells.cast(kind("us"), safe=False)
