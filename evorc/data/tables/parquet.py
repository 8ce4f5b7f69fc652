"""Parquet files, through pyarrow if it is installed."""

from evorc import limits
from evorc.data.tables.numeric import array_table, as_array
from evorc.data.tables.options import Request
from evorc.data.tables.source import Source, too_large
from evorc.data.tables.table import Table
from evorc.errors import InputError


def read_parquet(source: Source, request: Request) -> Table:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            f"{source} is a Parquet file, which needs pyarrow. Run: pip install pyarrow"
        ) from None
    try:
        with source.open() as file:
            opened = parquet.ParquetFile(file)
            about = opened.metadata
            stored = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
            if max(stored, 8 * about.num_rows * about.num_columns) > limits.FILE_BYTES:
                raise too_large(source.name)
            # Repeated text is stored once, so only reading shows its size.
            pieces, size = [], 0
            for piece in opened.iter_batches(4096, use_threads=False):
                pieces.append(piece)
                if (size := size + piece.nbytes) > limits.FILE_BYTES:
                    raise too_large(source.name)
            frame = pyarrow.Table.from_batches(pieces, opened.schema_arrow).to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(
            f"{source} is not a readable Parquet file ({error}). Save or copy it again."
        ) from None
    return array_table({"": as_array(frame, source.name)}, source.name, request)
