"""MATLAB's .mat files, through SciPy."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from evorc.data.tables.numeric import array_table
from evorc.data.tables.options import Request
from evorc.data.tables.source import Source, check_size, reading_as
from evorc.data.tables.table import Table
from evorc.errors import InputError

_HEADER_BYTES, _COMPRESSED = 128, 15


def read_matlab(source: Source, request: Request) -> Table:
    from scipy.io import loadmat

    if source.read(10) == b"MATLAB 7.3":
        raise InputError(
            f"{source} is a MATLAB 7.3 file, which evorc cannot read. In MATLAB, load it and run "
            "save('data.mat', '-v7')."
        )
    with reading_as("a readable MATLAB file", source, "Save it again with -v7."):
        _check_unpacked_size(source)
        with source.open() as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of variables that are not read
            variables = loadmat(file, simplify_cells=True)
    arrays = dict(_arrays(variables, ""))
    if not arrays:
        raise InputError(
            f"{source} holds no numeric array. Save tables and time series objects as plain "
            "arrays, or with writetable."
        )
    return array_table(_along_time(arrays), source.name, request)


def _arrays(variables: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Arrays of numbers or text by name; a struct's fields are called struct.field."""
    for name, value in variables.items():
        if name.startswith("__"):
            continue
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.size and value.ndim <= 3:
            if value.dtype.kind in "biufcU":
                yield prefix + name, value
            elif value.dtype == object and all(isinstance(item, str) for item in value.flat):
                yield prefix + name, value.astype(str)


def _along_time(arrays: dict[str, Any]) -> dict[str, Any]:
    """Turn a matrix whose rows are channels, as the vectors beside it show by their length."""
    lengths = {len(array) for array in arrays.values() if array.ndim == 1}
    return {
        name: array.T
        if array.ndim == 2 and array.shape[1] in lengths and len(array) not in lengths
        else array
        for name, array in arrays.items()
    }


def _check_unpacked_size(source: Source) -> None:
    """Count the bytes of the file's variables without keeping them."""
    raw = source.read()
    order = "<" if raw[126:_HEADER_BYTES] == b"IM" else ">"
    total, at = 0, _HEADER_BYTES
    while raw.startswith(b"MATLAB") and at + 8 <= len(raw):
        kind, size = struct.unpack_from(f"{order}II", raw, at)
        if kind == _COMPRESSED:
            stream, end = zlib.decompressobj(), at + 8 + size
            for first in range(at + 8, min(end, len(raw)), 1 << 14):
                total += len(stream.decompress(raw[first : min(first + (1 << 14), end)]))
                check_size(total, source)
        else:
            total += size
        check_size(total, source)
        at += 8 + size
