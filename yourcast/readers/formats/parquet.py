"""Parquet files."""

import io
from dataclasses import replace
from pathlib import Path

from yourcast.data import limits
from yourcast.extras import require
from yourcast.messages import YourcastError
from yourcast.readers.format import FileType, Reading
from yourcast.tidying.table import RawTable


def read(content: bytes, name: str, reading: Reading) -> list[RawTable]:
    arrow = require("pyarrow", "Reading Parquet")
    try:
        file = require("pyarrow.parquet", "Reading Parquet").ParquetFile(io.BytesIO(content))
        shape = file.metadata
        limits.refuse_above(limits.MOST_ROWS, shape.num_rows, name, "rows")
        limits.refuse_above(limits.MOST_COLUMNS, shape.num_columns, name, "columns")
        unpacked = sum(shape.row_group(i).total_byte_size for i in range(shape.num_row_groups))
        size = max(unpacked, shape.num_rows * shape.num_columns)
        limits.refuse_above(limits.MOST_BYTES, size, name, "bytes when unpacked")
        frame = file.read().to_pandas()
    except (arrow.ArrowException, OSError):
        raise YourcastError(f"{name} is a damaged Parquet file.\nFetch or save it again.") from None
    return [replace(RawTable.of(frame, name), caption=Path(name).stem, file=Path(name).stem)]


FORMAT = FileType(lambda content: content.startswith(b"PAR1"), read)
