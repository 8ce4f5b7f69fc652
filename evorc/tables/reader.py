"""Open any source of data as a `Table`."""

import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from evorc import limits
from evorc.errors import InputError
from evorc.files import check_file
from evorc.tables.numeric import array_table, as_array, read_numpy
from evorc.tables.options import Column, ReadOptions
from evorc.tables.table import Table, as_position
from evorc.tables.text import read_delimited
from evorc.tables.workbook import read_workbook


def open_table(
    source: Any, columns: Sequence[Column], options: ReadOptions, setting: str = "task.{}"
) -> Table:
    """`source` is a path, an array or a DataFrame. The `columns` wanted help to find the header."""
    if not isinstance(source, str | Path):
        return array_table({"": as_array(source, "the data")}, "the data", options, setting)
    path = Path(source)
    check_file(path, limits.FILE_BYTES)
    wanted = [str(column) for column in columns if as_position(column) is None]
    # By content, since extensions come in any case, or are wrong.
    with path.open("rb") as file:
        magic = file.read(6)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if magic.startswith(b"PK\x03\x04") and not all(name.endswith(".npy") for name in members(path)):
        return read_workbook(path, wanted, options, setting)
    if magic == b"\x93NUMPY" or magic.startswith(b"PK\x03\x04"):
        return read_numpy(path, options, setting)
    return read_delimited(path, wanted, options, setting)


def several(data: Any) -> list[Any]:
    """A list of paths, tables or arrays is several sources; a list of numbers is one."""
    if isinstance(data, list | tuple) and all(
        isinstance(one, str | Path) or getattr(one, "ndim", 0) for one in data
    ):
        return list(data)
    return [] if data is None else [data]


def members(path: Path) -> list[str]:
    """The names in a zip archive, if it is sound and unpacks to a size within the limit."""
    try:
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
    except zipfile.BadZipFile:
        raise InputError(f"{path} is damaged or cut short. Save or copy it again.") from None
    if sum(entry.file_size for entry in entries) > limits.FILE_BYTES:
        raise InputError(
            f"{path} unpacks to more than the limit of {limits.FILE_BYTES >> 20} MiB. "
            "Use a part of it."
        )
    return [entry.filename for entry in entries]
