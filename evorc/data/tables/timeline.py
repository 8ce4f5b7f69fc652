"""Check the order, repeats and holes of a table's time stamps, and apply the chosen remedies."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from evorc import limits
from evorc.arrays import Array, Indices
from evorc.data.tables.dates import DAY, HOUR, as_datetimes
from evorc.data.tables.numbers import printable
from evorc.data.tables.options import Request
from evorc.data.tables.spacing import Spacing, by_days, find_spacing
from evorc.data.tables.stamps import TimeColumns, is_time_name, read_stamps
from evorc.data.tables.table import Table
from evorc.errors import InputError, blaming, remedy
from evorc.wording import counted

_ID_CANDIDATES = 30
_MOST_STEPS_PER_ROW = 20
_ROWS_FOR_A_STEP = 20


@dataclass
class Timeline:
    """One reading of the stamps. Rows are numbered as the table loaded them."""

    times: Array
    #: The rows whose stamps can be read, sorted by sequence and then by time.
    order: Indices
    spacing: Spacing | None
    #: Rows that come before, or after, the row above them in their sequence.
    early: Indices
    late: Indices
    #: Places in `order` whose stamp repeats the last, follows a hole, or comes within half a step.
    repeats: Indices
    holes: Indices
    crowded: Indices
    starts: Indices  # the places in `order` where another sequence begins
    offsets: Array | None  # of each row from UTC, if the stamps have them
    zone: Any = None  # with its summer time, if the source knows it
    name: str = ""
    #: Each time column's cells, as the file has them.
    cells: list[list[str]] = field(default_factory=list)

    @property
    def faults(self) -> int:
        return sum(map(len, (self.early, self.repeats, self.holes, self.crowded)))

    def stamp(self, row: int) -> str:
        return " ".join(column[row].strip() for column in self.cells)

    def offsets_of(self, rows: Any) -> Any:
        return None if self.offsets is None else self.offsets[rows]


def read_timeline(table: Table, time: TimeColumns | None, sequence: Indices) -> Timeline | None:
    """The checked stamps of a loaded table; `sequence` numbers each row's. None if it has none."""
    line = _chosen_reading(table, time, sequence) if time else None
    options = table.options
    wanted = [name for name in ("sort", "merge", "grid") if getattr(options, name)]
    if line is None or time is None:
        if wanted:
            raise InputError(
                f"{table.source}: `{wanted[0]}` needs time stamps, and none were found. To name "
                f"their column, {remedy(time=...)}."
            )
        return None
    if len(line.order) < len(sequence):
        row = int(np.isnan(line.times).argmax())
        strays = counted(len(sequence) - len(line.order), "such row")
        fault = (
            f'{table.place(row, time.columns[0])}: "{printable(line.stamp(row))[:40]}" is not a '
            f"time like the others ({strays}). Correct it"
        )
        fault += f", or {table.skipping(table.lines[row])}" * table.has_lines
        if wanted:
            raise InputError(f"{fault}.")
        table.warnings.append(f"{fault}; until then such rows keep their place.")
    if not sequence.any() and options.merge is None and options.sort is not False:
        _refuse_panel(table, time, line)
    if not time.sure and not wanted and not _moves_like_time(line):
        return None
    _check_order(table, line)
    # A bare count such as "year" repeats without any fault.
    if time.sure or 2 * len(line.repeats) < len(line.order):
        table.warnings += _irregularities(table, line)
        if "number" in time.parts and not table.request.format_2:
            table.habits["numbers_are_time"] = True
    return line


def steps_of(table: Table, line: Timeline, rows: Indices) -> tuple[Indices, Indices]:
    """One sequence's rows in the order to use, and the step that each belongs to."""
    options = table.options
    if options.sort or options.merge or options.grid:
        rows = rows[np.argsort(line.times[rows], kind="stable")]
    if options.grid and line.spacing:
        steps = line.spacing.slots(
            line.times[rows], line.offsets_of(rows), nearest=not table.request.time_as_format_2
        )
        if _too_many(steps):
            raise InputError(
                f"{table.source}: a grid of {line.spacing} would have {steps[-1]:,} steps for "
                f"{len(rows):,} rows. Check the stamps from "
                f'"{line.stamp(rows[0])}" to "{line.stamp(rows[-1])}", or {remedy(grid=...)} with '
                "a longer step."
            )
        moves = np.diff(steps)
        if (moves > 1).any() and options.missing == "refuse":
            raise InputError(
                f'{table.source}: the grid has no row after "{line.stamp(rows[moves.argmax()])}". '
                f'To fill it, {remedy(missing="previous")} (or "interpolate").'
            )
        if (moves == 0).any() and not options.merge:
            raise InputError(
                f'{table.source}: several rows fall on the step of "'
                f'{line.stamp(rows[moves.argmin()])}". To make them one, {_merging()}.'
            )
        return rows, steps
    if options.merge:
        return rows, np.cumsum(np.diff(line.times[rows], prepend=line.times[rows[0]]) > 0)
    return rows, np.arange(len(rows))


def merged(values: Array, steps: Indices, how: Any) -> Array:
    """A row for each step, from rows at sorted `steps`. A step without a value is NaN."""
    if steps[-1] + 1 == len(steps) and (np.diff(steps) == 1).all():
        return values
    result = np.full((steps[-1] + 1, values.shape[1]), np.nan)
    for column, into in zip(values.T, result.T, strict=True):
        at, known = steps[~np.isnan(column)], column[~np.isnan(column)]
        distinct, first, counts = np.unique(at, return_index=True, return_counts=True)
        if how in ("first", "last") or not len(known):
            into[distinct] = known[first if how == "first" else first + counts - 1]
        else:
            into[distinct] = np.add.reduceat(known, first) / (1 if how == "sum" else counts)
    return result


def _too_many(steps: Indices) -> bool:
    return bool(steps[-1] > min(_MOST_STEPS_PER_ROW * len(steps) + 1000, limits.STEPS))


def _chosen_reading(table: Table, time: TimeColumns, sequence: Indices) -> Timeline | None:
    stamps, options = read_stamps(table, time, sequence), table.options
    columns = [k for k in time.columns if k not in stamps.measured]
    readings, name = stamps.readings, printable(" ".join(table.names[k] for k in columns))
    if options.date_order and None not in readings and options.date_order not in readings:
        raise InputError(
            f'{table.source}: the dates in "{name}" do not fit the order {options.date_order}. '
            f"Instead, {remedy(date_order=next(iter(readings)))}."
        )
    usual = options.date_order or table.request.habits.get("date_order")
    with blaming(table.source):
        lines = {
            order: examined(table.request, times, sequence, stamps.kind, stamps.offsets)
            for order, times in readings.items()
            if usual not in readings or usual is None or order == usual
        }
    order, best = min(lines.items(), key=lambda pair: pair[1].faults)
    best.name, best.cells = name, [table.texts(column) for column in columns]
    best.zone = table.zones.get(name)
    if 2 * len(best.order) < len(sequence):
        example = printable(best.stamp(int(np.isnan(best.times).argmax())))[:40]
        fault = (
            f'{table.source}: "{example}" in "{name}" cannot be read as a time, so the order of '
            f"the rows cannot be checked. Write it as 2024-01-31 12:00, or {remedy(time=False)}."
        )
        if options.time is not None:
            raise InputError(fault)
        table.warnings += [fault] * (time.sure and is_time_name(name))
        return None
    rivals = [
        key
        for key, other in lines.items()
        if not np.array_equal(other.times, best.times, equal_nan=True)
        and _matters(table, best, other)
    ]
    if rivals:
        row = int(np.argmax(lines[rivals[0]].times != best.times))
        choices = ", or ".join(remedy(date_order=key) for key in lines)
        raise InputError(
            f'{table.place(row, time.columns[0])}: "{best.stamp(row)}" can be read in several '
            f"ways, which put the rows at different times. For the order of day, month and year, "
            f"{choices}."
        )
    if order and (len(lines) == 1 or not best.faults) and len(best.order) > _ROWS_FOR_A_STEP:
        table.habits["date_order"] = order
    if not table.request.format_2:
        table.habits["stamps"] = [table.names[k] for k in columns]
    # A date that only says when each sequence was recorded tells nothing about its steps.
    return best if best.spacing or not len(best.repeats) else None


def _matters(table: Table, best: Timeline, other: Timeline) -> bool:
    """Whether another reading of the dates could lead to other steps."""
    # One reading may give an even series, forwards or backwards, and chance does not do that.
    even = not (len(best.repeats) or len(best.holes) or len(best.crowded))
    if even and not (len(best.early) and len(best.late)):
        return False
    if even and other.faults > len(other.early):
        return False
    return bool(table.options.grid) or not np.array_equal(best.order, other.order)


def examined(
    request: Request, times: Array, sequence: Indices, kind: str, offsets: Any
) -> Timeline:
    rows = np.flatnonzero(~np.isnan(times))
    rows = rows[np.argsort(sequence[rows], kind="stable")]
    same, moves = np.diff(sequence[rows]) == 0, np.diff(times[rows])
    early, late = rows[1:][same & (moves < 0)], rows[1:][same & (moves > 0)]
    order = rows[np.lexsort((times[rows], sequence[rows]))] if len(early) else rows
    if kind == "date" and len(late) > len(early):
        back = moves[same & (moves < 0)]
        early = early[~_clocks_went_back(times[early], back)]
    own = None if offsets is None else offsets[order]
    spacing = _spacing(request, times[order], same, kind, own)
    repeats = np.diff(times[order]) == 0
    steps = np.diff(spacing.ticks(times[order], own)) / spacing.step if spacing else same * 1.0
    found = (repeats, steps > 1.5, (steps < 0.5) & ~repeats)
    repeated, holes, crowded = (1 + np.flatnonzero(same & one) for one in found)
    starts = 1 + np.flatnonzero(~same)
    return Timeline(times, order, spacing, early, late, repeated, holes, crowded, starts, offsets)


def _clocks_went_back(times: Array, moves: Array) -> Any:
    """Summer time ends by an hour, early on a Sunday, in autumn north or south of the equator."""
    month = as_datetimes(times, "M").astype(np.int64) % 12 + 1
    sunday = (times // DAY + 3) % 7 == 6
    return (moves > -HOUR) & sunday & (times % DAY < 4 * HOUR) & np.isin(month, (3, 4, 9, 10, 11))


def _spacing(request: Request, times: Array, same: Any, kind: str, offsets: Any) -> Spacing | None:
    grid = request.options.grid
    if request.format_2:
        own, offsets = by_days(times, same, kind), None
    else:
        own = find_spacing(times, same, kind, offsets)
    if declared := not isinstance(grid, bool | None):
        own = _declared_spacing(grid, own, kind, offsets)
    if "spacing" not in request.habits:
        return own
    usual = Spacing(**request.habits["spacing"])
    comparable = usual.kind == kind or (usual.kind, kind) == ("month", "date")
    # New stamps may be written in another zone than the training data's.
    clocks = [one for one in (usual, replace(usual, local=False)) if one.covers(times, offsets)]
    if offsets is not None and (np.abs(offsets - usual.offset) > HOUR).all():
        clocks.reverse()
    if not (comparable and clocks) or (own and declared and own.step != usual.step):
        return own
    usual = min(clocks, key=lambda one: one.misfit(times, same, offsets)[0])
    steps = np.diff(usual.ticks(times, offsets))[same] / usual.step
    if own is None or len(steps) < 2 or (np.abs(steps - 1) < 0.25).mean() > 0.25:
        return usual
    return usual if grid else own


def _declared_spacing(grid: Any, own: Spacing | None, kind: str, offsets: Any) -> Spacing:
    import pandas as pd

    if kind == "number" and not isinstance(grid, str):
        return Spacing(kind, float(grid))
    try:
        step = pd.Timedelta(grid) / pd.Timedelta(1, "us") if isinstance(grid, str) else 0
    except ValueError:
        step = 0
    if kind == "number" or not step >= 1:
        form = "a number" if kind == "number" else 'text such as "15min", "1h" or "7 days"'
        raise InputError(f"give `grid` as true, or as {form}.")
    spacing = (
        replace(own, step=step) if own and own.kind == kind and step <= DAY else Spacing(kind, step)
    )
    lengths = np.diff(spacing.hours)[::2]
    # A step would span a break, or the grid is asked for between lone readings.
    if (lengths % step).any() or (own and (lengths == own.step).all()):
        spacing = replace(spacing, hours=())
    if offsets is not None and step >= DAY and not (own and own.step == step):
        spacing = replace(spacing, local=True, offset=float(offsets[-1]))
    return spacing


def _moves_like_time(line: Timeline) -> bool:
    """For a column that has only its name to show: a duration or a month of the year does not."""
    early, late = len(line.early), len(line.late)
    shuffled_count = not len(line.repeats) and 10 * len(line.holes) < len(line.order)
    mostly_one_way = (
        5 * min(early, late) < max(early, late) and 2 * len(line.repeats) < late + early
    )
    return early + late > 0 and (not (early and late) or shuffled_count or mostly_one_way)


def _refuse_panel(table: Table, time: TimeColumns, line: Timeline) -> None:
    """Stamps that repeat because several series share the file, as an id column shows."""
    if 4 * len(line.repeats) < len(line.order) or len(line.order) - len(line.repeats) < 5:
        return
    asked = {table.find(column) for column in table.request.columns if table.has(column)}
    candidates = [
        k
        for k, name in enumerate(table.names)
        if k not in time.columns and k not in asked and not is_time_name(name)
    ][:_ID_CANDIDATES]
    moment, counts = np.unique(line.times[line.order], return_inverse=True, return_counts=True)[1:]
    found = []
    for k, cells in zip(candidates, table.fetch(candidates)[0] if candidates else (), strict=True):
        values = cells if isinstance(cells, np.ndarray) else np.array(list(cells))
        ids, series = np.unique(values[table.direction][line.order], return_inverse=True)
        pairs = len(np.unique(series * len(counts) + moment))
        if len(ids) <= 2 * counts.max() and pairs >= 0.98 * len(moment):
            found.append((len(ids), k))
    if found:
        count, k = min(found)
        name = printable(table.names[k])
        raise InputError(
            f'{table.source}: the stamps in "{line.name}" repeat, because the file holds {count:,} '
            f'series, one for each "{name}". To keep them apart, {remedy(sequence=name)}; '
            f"to make one of them, {remedy(merge='sum')} or {remedy(merge='mean')}."
        )


def _check_order(table: Table, line: Timeline) -> None:
    options = table.options
    if not len(line.early) or options.sort is not None or options.merge or options.grid:
        return
    source, turned = table.source, options.newest_first
    if not len(line.late):
        if turned is False:
            return
        way, start = ("forwards", "top down") if turned else ("backwards", "bottom up")
        keep = f"; to keep this order, {remedy(newest_first=False)}" * (not turned)
        raise InputError(
            f'{source}: the times in "{line.name}" run {way}. To read from the {start}, '
            f"{remedy(newest_first=not turned)}{keep}."
        )
    row, early = int(line.early.min()), counted(len(line.early), "row is", "rows are")
    raise InputError(
        f'{source}, {table.row_word} {table.lines[row]}: the time "{line.stamp(row)}" is out of '
        f"order, as {early} in all. To sort the rows by time, "
        f"{remedy(sort=True)}; to keep their order, {remedy(sort=False)}."
        + "".join(f"\n{text}" for text in _irregularities(table, line))
    )


def _merging() -> str:
    return f'{remedy(merge="mean")} (or "sum", "first", "last")'


def _gridding(table: Table, line: Timeline) -> str:
    """Advice with all that a grid would need, or none if there can be no grid."""
    assert line.spacing
    sequences = np.split(line.order, line.starts)
    slots = [line.spacing.slots(line.times[rows], line.offsets_of(rows)) for rows in sequences]
    if len(line.order) < len(line.times) or any(map(_too_many, slots)):
        return ""
    needed: dict[str, Any] = {"grid": True}
    moves = np.concatenate([np.diff(one) for one in slots])
    if table.options.missing == "refuse" and (moves > 1).any():
        needed["missing"] = "previous"
    if not table.options.merge and (moves == 0).any():
        needed["merge"] = "mean"
    return f"To put them on a regular grid, {remedy(**needed)}. "


def _irregularities(table: Table, line: Timeline) -> list[str]:
    def first(places: Indices) -> str:
        row = line.order[places[0]]
        return f'"{printable(line.stamp(row))}" ({table.row_word} {table.lines[row]})'

    options, found = table.options, []
    if len(line.repeats) and options.merge is None:
        found.append(
            f"{table.source}: "
            f"{counted(len(line.repeats), 'time stamp repeats', 'time stamps repeat')}, first "
            f"{first(line.repeats)}, and each row counts as a step. To make them one, "
            f"{_merging()}; to keep them, {remedy(merge=False)}."
        )
    if (len(line.holes) or len(line.crowded)) and options.grid is None:
        faults = [
            f"{counted(len(places), what)}{where} {first(places)}"
            for places, what, where in (
                (line.holes, "hole", ", the first before"),
                (line.crowded, "row", " coming too soon, first"),
            )
            if len(places)
        ]
        found.append(
            f"{table.source}: the time step is {line.spacing}, but the stamps have "
            f"{' and '.join(faults)}. The rows are taken as evenly spaced. "
            f"{_gridding(table, line)}To accept them so, {remedy(grid=False)}."
        )
    usual = table.request.habits.get("spacing")
    trained = Spacing(**usual) if usual and len(line.order) > 2 else None
    if trained and line.spacing and line.spacing.differs_from(trained):
        found.append(
            f"{table.source}: the time step is {line.spacing}, but the model was trained on a "
            f"step of {trained}. Give data with that step."
        )
    return found
