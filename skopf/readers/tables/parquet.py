"""Parquet files."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from skopf._limits import MAX_VALUES, check_table_size
from skopf.inputs.time_index import SIDE
from skopf.readers.tables.cells import Header, Row, Table
from skopf.readers.tables.places import Places

_CELLS_PER_BATCH = 2_000_000
_MAX_UNPACKED_BYTES = 8 * MAX_VALUES


def open_parquet(path: Path, places: Places) -> Table:
    """Open the file once its metadata show that it fits: it may unpack to any size."""
    with _opened(path) as file:
        metadata, schema = file.metadata, file.schema_arrow
    check_table_size(metadata.num_rows, metadata.num_columns, "forecasts")
    size = sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
    if size > _MAX_UNPACKED_BYTES:
        raise ValueError(
            f"{path} unpacks to {size:,} bytes; skopf reads up to {_MAX_UNPACKED_BYTES:,}."
        )
    labels = [name.strip() for name in schema.names]
    header = Header.of(0, labels, places)
    table = Table(str(path), header, partial(_rows, path), metadata.num_rows, side=_side(schema))
    for column, field in enumerate(schema):
        if pa.types.is_nested(field.type):
            raise table.error(0, column, f"{field.name!r} holds {field.type}, not single values.")
    return table


def _side(schema: pa.Schema) -> str | None:
    """pandas saves ``DataFrame.attrs`` with a table."""
    with suppress(KeyError, TypeError, ValueError):
        side = json.loads(schema.metadata[b"PANDAS_ATTRS"])[SIDE]
        return side if side in ("start", "end", "unclear") else None
    return None


@contextmanager
def _opened(path: Path) -> Iterator[pq.ParquetFile]:
    try:
        with pq.ParquetFile(path) as file:
            yield file
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"{path} cannot be read as Parquet; it may be damaged: {error}") from error


def _rows(path: Path) -> Iterator[Row]:
    number = 0
    with _opened(path) as file:
        batch_size = max(_CELLS_PER_BATCH // max(file.metadata.num_columns, 1), 256)
        for batch in file.iter_batches(batch_size, use_threads=False):
            numbers, others = np.zeros((batch.num_columns, batch.num_rows)), {}
            for i, column in enumerate(batch.columns):
                if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
                    numbers[i] = column.to_numpy(zero_copy_only=False)
                else:
                    others[i] = column.to_pylist()
            for row, values in enumerate(numbers.T):
                cells = values.tolist()
                for i, column in others.items():
                    cells[i] = column[row]
                number += 1
                yield Row(number, cells)
