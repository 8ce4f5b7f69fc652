"""Parquet files, through pyarrow if it is installed."""

from evorc.data.tables.numeric import frame_table
from evorc.data.tables.options import Request
from evorc.data.tables.source import Source, check_size, reading_as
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
    with reading_as("a readable Parquet file", source), source.open() as file:
        opened = parquet.ParquetFile(file)
        about = opened.metadata
        stored = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        check_size(max(stored, 8 * about.num_rows * about.num_columns), source)
        # Repeated text is stored once, so only reading shows its size.
        pieces, size = [], 0
        for piece in opened.iter_batches(4096, use_threads=False):
            pieces.append(piece)
            check_size(size := size + piece.nbytes, source)
        frame = pyarrow.Table.from_batches(pieces, opened.schema_arrow).to_pandas()
    return frame_table(frame, source.name, request)
