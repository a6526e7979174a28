"""Read the cells of a Parquet file."""

from collections.abc import Iterator
from datetime import datetime
from io import BytesIO
from typing import TYPE_CHECKING

from prosumer_env.errors import InputError, require_extra
from prosumer_env.series.cells.numbers import TypedNumber
from prosumer_env.series.formats.sheet import (
    Sheet,
    check_size,
    check_unpacked,
    sheet_of_records,
    too_deep,
)
from prosumer_env.series.limits import MAX_DEPTH

if TYPE_CHECKING:
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

_BATCH_ROWS = 8192
_PANDAS_INDEX = "__index_level_"


def read_parquet(data: bytes) -> Sheet:
    require_extra("parquet", "Reading Parquet", "pyarrow")
    import pyarrow as pa

    try:
        file, batches, size = _opened(data), [], 0
        for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
            batches.append(batch)
            size += sum(
                column.nbytes for column in batch if not pa.types.is_dictionary(column.type)
            )
            check_unpacked(size)
        table = pa.Table.from_batches(batches, file.schema_arrow)
        while any(pa.types.is_struct(field.type) for field in table.schema):
            table = table.flatten()
        kept = [
            index
            for index, field in enumerate(table.schema)
            if not pa.types.is_nested(field.type)
            and not (field.name.startswith(_PANDAS_INDEX) and pa.types.is_integer(field.type))
        ]
        check_size(len(table), len(kept), len(table) * len(kept))
        names = [table.column_names[index] for index in kept]
        columns = [[*_cells(table.column(index))] for index in kept]
    except InputError:
        raise
    except Exception as error:  # Arrow's errors and those of its Python objects share no base class
        raise InputError("the Parquet file is damaged or cut short. Download it again.") from error
    return sheet_of_records(names, map(list, zip(*columns, strict=True)))


def _opened(data: bytes) -> "ParquetFile":
    """Held to the limits by what it declares, before anything is unpacked."""
    from pyarrow.parquet import ParquetFile, read_metadata

    about = read_metadata(BytesIO(data))
    check_size(about.num_rows, about.num_columns, about.num_row_groups * about.num_columns)
    groups = map(about.row_group, range(about.num_row_groups))
    chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
    check_size(0, 0, sum(abs(chunk.num_values) for chunk in chunks))
    fields = [about.schema.column(index) for index in range(about.num_columns)]
    if any(field.path.count(".") >= MAX_DEPTH for field in fields):
        raise too_deep()
    fixed = about.num_rows * sum(max(field.length, 0) for field in fields)
    check_unpacked(fixed + sum(abs(chunk.total_uncompressed_size) for chunk in chunks))
    # One long text that every row repeats is stored once, and stays so.
    texts = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
    texts -= {chunk.path_in_schema for chunk in chunks if "DELTA" in str(chunk.encodings)}
    return ParquetFile(BytesIO(data), metadata=about, read_dictionary=sorted(texts))


def _cells(column: "pa.ChunkedArray") -> Iterator[str]:
    import pyarrow as pa

    for chunk in column.chunks:
        chunk.validate(full=True)
        if pa.types.is_dictionary(chunk.type):
            used = chunk.indices.unique()
            known = dict(
                zip(
                    used.to_pylist(),
                    _cells(pa.chunked_array([chunk.dictionary.take(used)])),
                    strict=True,
                )
            )
            yield from map(known.__getitem__, chunk.indices.to_pylist())
        elif (
            pa.types.is_floating(chunk.type)
            or pa.types.is_integer(chunk.type)
            or pa.types.is_decimal(chunk.type)
        ):
            # Arrow spells 0.1 in single precision as 0.1, where Python would add digits.
            texts = chunk.cast(pa.string()).to_pylist()
            yield from ("" if text in (None, "nan") else TypedNumber(text) for text in texts)
        else:
            yield from map(_text, chunk.to_pylist())


def _text(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat(" ", "seconds")
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return "" if value is None else str(value)[:1000].strip()
