"""Read the cells of a Parquet file."""

import re
from collections.abc import Iterator
from datetime import datetime
from io import BytesIO
from typing import TYPE_CHECKING

import numpy as np

from prosumer_env.errors import InputError, require_extra
from prosumer_env.series.cells.numbers import TypedNumber
from prosumer_env.series.formats import sheet
from prosumer_env.series.formats.sheet import Sheet, sheet_of_records
from prosumer_env.series.limits import MAX_DEPTH

if TYPE_CHECKING:
    import pyarrow as pa

_BATCH_ROWS = 8192
_PANDAS_INDEX = "__index_level_"
_NUMPY_UNITS = {"d": "D", "h": "h", "min": "m", "t": "m", "s": "s"}  # by pandas' names for them


def read_parquet(data: bytes) -> Sheet:
    """Read a Parquet file as a sheet, without the row numbers that pandas may have saved."""
    require_extra("parquet", "Reading Parquet", "pyarrow")
    import pyarrow as pa

    try:
        try:
            table = _table(data, as_dictionaries=True)
        except OSError:  # Arrow cannot read every encoding so.
            table = _table(data, as_dictionaries=False)
        while any(pa.types.is_struct(field.type) for field in table.schema):
            table = table.flatten()
        names, columns = [], []
        for field, column in zip(table.schema, table.columns, strict=True):
            if frequency := _period_frequency(field):
                names.append(f"{field.name} (start)")
                columns.append(_period_starts(column, frequency))
            elif not (field.name.startswith(_PANDAS_INDEX) and pa.types.is_integer(field.type)):
                names.append(field.name)
                columns.append([*_cells(column)])
    except InputError:
        raise
    except Exception as error:  # Arrow's errors and those of its Python objects share no base class
        raise InputError("the Parquet file is damaged or cut short. Download it again.") from error
    return sheet_of_records(names, map(list, zip(*columns, strict=True)))


def _table(data: bytes, *, as_dictionaries: bool) -> "pa.Table":
    """Read a Parquet table within the size limits, both as declared and as it is unpacked.

    With `as_dictionaries`, one long text that every row repeats takes its room only once.
    """
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile, read_metadata

    # Arrow ends the process if it is asked about a damaged column's chunk, so only groups are.
    about = read_metadata(BytesIO(data))
    groups = [about.row_group(index) for index in range(about.num_row_groups)]
    fields = [about.schema.column(index) for index in range(about.num_columns)]
    rows = sum(abs(group.num_rows) for group in groups)
    sheet.check_size(rows, len(fields), rows * len(fields))
    fixed = rows * sum(max(field.length, 0) for field in fields)
    sheet.check_unpacked(max(fixed, sum(abs(group.total_byte_size) for group in groups)))
    if any(field.path.count(".") >= MAX_DEPTH for field in fields):
        raise sheet.too_deep()
    plain = [field.path for field in fields if not field.max_repetition_level]
    file = ParquetFile(BytesIO(data), read_dictionary=plain if as_dictionaries else None)
    batches, size = [], 0
    for batch in file.iter_batches(_BATCH_ROWS, columns=plain, use_threads=False):
        batches.append(batch)
        size += sum(each.nbytes for each in batch if not pa.types.is_dictionary(each.type))
        sheet.check_unpacked(size)
    return pa.Table.from_batches(batches) if batches else pa.table({})


def _period_frequency(field: "pa.Field") -> str | None:
    """Return the unit that a column of pandas' periods counts, such as "min", or else None."""
    # Arrow knows the type only after pandas has registered it, and otherwise keeps it as metadata.
    serialized = getattr(field.type, "__arrow_ext_serialize__", bytes)()
    about = serialized or (field.metadata or {}).get(b"ARROW:extension:metadata", b"")
    found = re.search(r'"freq": ?"\d*([^"]+)"', about.decode())
    return found[1] if found else None


def _period_starts(column: "pa.ChunkedArray", frequency: str) -> list[str]:
    """Spell the start of each period, which pandas stores as a count of units since 1970.

    Weeks and longer periods become labels, which cannot pass for times or for values.
    """
    counts, unit = column.cast("int64").to_pylist(), _NUMPY_UNITS.get(frequency.lower())
    if unit is None:
        return [f"period {count} of {frequency}" for count in counts]
    return np.array(counts, f"datetime64[{unit}]").astype("datetime64[s]").astype(str).tolist()


def _cells(column: "pa.ChunkedArray") -> Iterator[str]:
    import pyarrow as pa

    number_tests = pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal
    for chunk in column.chunks:
        chunk.validate(full=True)
        if pa.types.is_dictionary(chunk.type):
            used = chunk.indices.unique()
            cells = _cells(pa.chunked_array([chunk.dictionary.take(used)]))
            known = dict(zip(used.to_pylist(), cells, strict=True))
            yield from map(known.__getitem__, chunk.indices.to_pylist())
        elif any(test(chunk.type) for test in number_tests):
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
