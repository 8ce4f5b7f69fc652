"""NumPy files, and arrays and DataFrames in memory."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from evorc import limits
from evorc.data.tables import dates
from evorc.data.tables.options import Request
from evorc.data.tables.source import Source, reading_as
from evorc.data.tables.stamps import is_time_name
from evorc.data.tables.table import Cells, Table
from evorc.errors import InputError, remedy

_SAMPLE_ROWS = 50
_STAMPED = dates.looks_like_date, dates.looks_like_clock, dates.is_compact, dates.is_packed


def as_array(data: Any, source: str, format_2: bool = False) -> Any:
    """Data in memory as one array that a .npy file can hold; names become fields."""
    index = _telling_index(data, format_2)
    if hasattr(data, "to_frame"):
        unnamed = data.to_frame("column 1") if index else data.to_numpy()
        data = data.to_frame() if data.name is not None else unnamed
    if hasattr(data, "columns") or isinstance(data, Mapping):
        columns = [(str(name), _plain(column, source)) for name, column in data.items()]
        # Last, so that the positions of the columns hold.
        columns += [(name, _plain(level, source)) for name, level in index if name not in data]
        names, shapes = {name for name, _ in columns}, {column.shape for _, column in columns}
        if len(names) < len(columns) or len(shapes) != 1 or len(shapes.pop()) != 1:
            raise InputError(f"{source} needs columns of one length, each with its own name.")
        types = np.dtype([(name or " ", column.dtype) for name, column in columns])
        return np.rec.fromarrays([column for _, column in columns], dtype=types)
    return _plain(data, source)


def frame_table(data: Any, source: str, request: Request) -> Table:
    """An array or a DataFrame as a table."""
    table = array_table({"": as_array(data, source, request.format_2)}, source, request)
    columns = [*_telling_index(data, False), *(data.items() if hasattr(data, "columns") else ())]
    table.zones = {str(name): getattr(one.dtype, "tz", None) for name, one in columns}
    return table


def read_numpy(source: Source, request: Request) -> Table:
    on_disk = isinstance(source.content, Path)
    file: Any = source.content if on_disk else source.open()
    with reading_as("a NumPy file of numbers or text", source, "Save it again, as floats."):
        loaded = np.load(
            file, "r" if on_disk else None, allow_pickle=False, max_header_size=1 << 20
        )
        if isinstance(loaded, np.ndarray):
            return array_table({"": loaded}, source.name, request)
        with loaded:
            arrays = dict(loaded)
    return array_table(arrays, source.name, request)


def array_table(
    arrays: Mapping[str, Any],
    source: str,
    request: Request,
    steps: Mapping[str, list[int]] | None = None,
) -> Table:
    """Arrays are (rows,), (rows, columns) or (sequences, steps, columns); scalars are left out.

    An array in `steps` holds sequences of those lengths, one below the other.
    """
    names: list[str] = []
    columns: list[Any] = []
    parted: dict[int, list[int]] = {}  # the lengths of a column's sequences
    arrays = {key: array for key, array in arrays.items() if np.ndim(array)}
    for key, array in arrays.items():
        first, width = len(columns), array.shape[-1] if array.ndim > 1 else 1
        too_wide = width > limits.COLUMNS and request.options.layout != "rows"
        if array.ndim > 3 or too_wide or not array.size:
            raise InputError(
                f"{source}: an array has shape {array.shape}. Give (steps,), (steps, columns) "
                f"or (sequences, steps, columns), with 1 to {limits.COLUMNS:,} columns; or, if "
                f"each row is a series, {remedy(layout='rows')}."
            )
        if array.dtype.names:
            names += array.dtype.names
            columns += [array[name].ravel() for name in array.dtype.names]
        else:
            stem = key if key and not key.startswith("arr_") else ""
            for k in range(width):
                numbered = f"{stem}[{k + 1}]" if stem else f"column {len(names) + 1}"
                names.append(stem if stem and width == 1 else numbered)
                columns.append(array.reshape(-1, width)[:, k])
        own = [array.shape[1]] * len(array) if array.ndim == 3 else (steps or {}).get(key)
        if own:
            parted |= dict.fromkeys(range(first, len(columns)), own)
    if not columns:
        raise InputError(f"{source} holds no array. Save the data again.")
    if parted:
        names.append("sequence")

    def fetch(wanted: Sequence[int]) -> tuple[list[Cells], Any]:
        # A file may hold several sets of sequences, so those that are asked for decide.
        cuts = [parted[k] for k in wanted if k in parted] or list(parted.values())[:1]
        if any(one != cuts[0] for one in cuts):
            raise InputError(f"{source}: its arrays differ in sequences or steps. Make them match.")
        count = len(cuts[0]) if cuts else 0
        numbers = np.arange(count).astype(f"U{len(str(count))}")
        found = {k: columns[k] if k < len(columns) else numbers for k in wanted}
        # An array with one value for each sequence, such as labels, holds for all its steps.
        found = {k: one.repeat(cuts[0]) if len(one) == count else one for k, one in found.items()}
        lengths = {names[k]: len(one) for k, one in found.items()}
        if len(set(lengths.values())) > 1:
            raise InputError(f"{source}: the lengths {lengths} differ. Make them match.")
        rows = np.arange(1, len(found[wanted[0]]) + 1)
        return [_cells(found[k], f'{source}, column "{names[k]}"') for k in wanted], rows

    sample = [[*row, *["0"] * bool(parted)] for row in zip(*map(_examples, columns), strict=True)]
    table = Table(source, names, fetch, request, sample[: min(map(len, columns))], has_lines=False)
    table.most_rows = min(map(len, columns))
    table.sequence_column, table.numbered = "sequence" if parted else None, bool(parted)
    return table


def plain_times(index: Any) -> Any:
    """Periods as the dates on which they begin, and durations as seconds."""
    if index.dtype.kind == "m":
        return index.total_seconds().rename("time")
    return index.to_timestamp() if hasattr(index, "to_timestamp") else index


def _telling_index(data: Any, only_datetimes: bool) -> list[tuple[str, Any]]:
    """The levels of a pandas index that holds time stamps or names, and does not just count."""

    def tells(level: Any) -> bool:
        if level.dtype.kind == "M":
            return True
        first, name = "".join(map(str, level[:1])), str(level.name or "")
        stamped = any(test(first) for test in _STAMPED)
        named = name and (level.dtype.kind not in "biuf" or is_time_name(name) or name == "t")
        return not only_datetimes and bool(stamped or named)

    index: Any = getattr(data, "index", None)
    levels = [plain_times(index.get_level_values(k)) for k in range(getattr(index, "nlevels", 0))]
    if not any(map(tells, levels)):
        return []
    return [(str(level.name or f"index{k or ''}"), level) for k, level in enumerate(levels)]


def _examples(column: Any) -> list[str]:
    """Enough for a table to tell numbers from text, and to find time stamps such as 20240131."""
    first = np.resize(column[:_SAMPLE_ROWS], _SAMPLE_ROWS)
    if column.dtype.kind not in "biufc":
        return first.astype(str).tolist()
    return [f"{value:.0f}" for value in np.nan_to_num(first.real.astype(float)).tolist()]


def _plain(data: Any, source: str) -> Any:
    if hasattr(data, "isna") and data.isna().any():
        data = data.astype(object).where(data.notna(), np.nan)
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data)
    except ValueError:
        raise InputError(f"{source} is ragged. Give sequences as a list of arrays.") from None
    if array.dtype != object:
        return array
    numeric = all(isinstance(item, int | float | np.number | None) for item in array.flat)
    return array.astype(float if numeric else str)


def _cells(column: Any, place: str) -> Cells:
    if column.dtype.kind == "c":
        raise InputError(f"{place} is complex. Give its real and imaginary parts as columns.")
    # Ids past 2**53 would merge as floats.
    exact = column.dtype.kind in "bf" or (
        column.dtype.kind in "iu" and np.abs(column).max() < 2**53
    )
    return np.array(column, float) if exact else column.astype(str).tolist()
