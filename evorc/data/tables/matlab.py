"""MATLAB's .mat files, through SciPy."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from evorc.data.tables.numbers import folded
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
    found = dict(_arrays(variables, ""))
    arrays = _along_time({name: one for name, one in found.items() if not isinstance(one, list)})
    # A cell array that has nothing to do with the other variables must not cut them up.
    asked = {folded(str(column).partition("[")[0]) for column in request.columns}
    cells = {
        name: one
        for name, one in found.items()
        if isinstance(one, list)
        and not (request.format_1 or request.format_2)
        and (folded(name) in asked or not arrays or len(one) in map(len, arrays.values()))
    }
    arrays |= {name: np.concatenate(sequences) for name, sequences in cells.items()}
    if not arrays:
        raise InputError(
            f"{source} holds no numeric array. Save tables and time series objects as plain "
            "arrays, or with writetable."
        )
    steps = {name: list(map(len, sequences)) for name, sequences in cells.items()}
    return array_table(arrays, source.name, request, steps)


def _arrays(variables: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Arrays, or lists of sequences, by name; a struct's fields are called struct.field."""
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
            elif value.dtype == object and (sequences := _sequences(list(value.flat))):
                yield prefix + name, sequences


def _sequences(cells: list[Any]) -> list[Any]:
    """A cell array's matrices as (steps, channels): the channels are as many in each, and fewer."""
    if not all(isinstance(one, np.ndarray) and one.dtype.kind in "biuf" for one in cells):
        return []
    matrices = [np.atleast_2d(one) for one in cells]
    even = [axis for axis in (0, 1) if len({one.shape[axis] for one in matrices}) == 1]
    if not even or any(one.ndim > 2 or not one.size for one in matrices):
        return []
    channels = min(even, key=lambda axis: matrices[0].shape[axis])
    return [one if channels else one.T for one in matrices]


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
