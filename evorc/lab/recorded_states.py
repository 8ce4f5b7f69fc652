"""Measure a file of inputs and states that were recorded elsewhere."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from evorc.capacity.expansion import expansion_of
from evorc.capacity.independence import require_independence
from evorc.capacity.information import capacity_of
from evorc.capacity.linear import training_rows
from evorc.capacity.response import Response, of_sequences
from evorc.capacity.terms import MaxLag, check_extent
from evorc.data.recordings import recordings
from evorc.data.tables.gaps import fill_gaps
from evorc.data.tables.options import Column, ReadOptions, Request
from evorc.data.tables.reader import open_table
from evorc.data.tables.stamps import find_time
from evorc.data.tables.table import Table
from evorc.errors import InputError, blaming
from evorc.readouts.ridge import GRID, fit_ridge
from evorc.settings import parse
from evorc.tasks.base import Washout


class _Options(ReadOptions):
    sequence: Column | None = None
    washout: Washout = 0


def measure_recording(
    path: Path,
    input_column: str,
    state_columns: Sequence[str],
    target_columns: Sequence[str],
    reading: Mapping[str, Any],
    degree: int,
    max_lag: MaxLag,
) -> dict[str, Any]:
    """The states' capacity; with a target, also its expansion and a ridge readout's budget.

    `reading` holds reading options, `sequence` and `washout`.
    """
    check_extent(degree, max_lag)
    options = parse(_Options, reading, "--set")
    sequence, washout = options.sequence, options.washout
    asked = [input_column, *state_columns, *target_columns, *filter(None, [sequence])]
    table = open_table(path, Request(asked, options))
    sequence = sequence or table.sequence_column
    ids = table.find(sequence) if sequence else None
    inputs, states, targets = _columns(table, input_column, state_columns, target_columns, ids)
    found = recordings(table, [*inputs, *states, *targets], {}, ids)
    for warning in table.warnings:
        warnings.warn(warning, stacklevel=2)
    values = [fill_gaps(one.values, one.missing, str(one), one.values[:0]) for one in found]
    with blaming(table.source):
        both = of_sequences([one[:, 0] for one in values], [one[:, 1:] for one in values], washout)
        require_independence(both)
        response = both._replace(values=both.values[:, : len(states)])
        result: dict[str, Any] = {
            "states": [table.names[k] for k in states],
            "steps": len(both.places),
            "information": capacity_of(response, degree, max_lag).summary(),
        }
        if targets:
            wanted = both._replace(values=both.values[:, len(states) :])
            result |= _explained(response, wanted, degree, max_lag)
    return result


def _columns(
    table: Table, input_column: str, states: Sequence[str], targets: Sequence[str], ids: int | None
) -> tuple[list[int], list[int], list[int]]:
    """Unless they are named, the states are the numeric columns that have no other role."""
    inputs = [table.find(input_column)]
    wanted = [k for column in targets for k in table.find_all(column)]
    chosen = [k for column in states for k in table.find_all(column)]
    if not states:
        taken = [*inputs, *wanted, *([] if ids is None else [ids])]
        time = find_time(table, taken)
        taken += time.columns if time else []
        chosen = [k for k in table.numeric_columns() if k not in taken]
    if not chosen:
        raise InputError(f"{table.source} has no column of states. Add one for each node.")
    if both := set(wanted) & set(chosen):
        raise InputError(
            f'{table.source}: column "{table.names[both.pop()]}" is a state and the target. '
            "Give it one role."
        )
    return inputs, chosen, wanted


def _explained(states: Response, targets: Response, degree: int, max_lag: MaxLag) -> dict[str, Any]:
    """The readout is fitted on the first three quarters, and its errors are those on the rest."""
    split, task = training_rows(states.values), expansion_of(targets, None, degree, max_lag)
    readout = fit_ridge([(states.values[:split], targets.values[:split])], GRID)
    prediction = readout.predict(states.values[split:])
    budget = expansion_of(targets.rows(np.s_[split:]), prediction, degree, max_lag)
    return {
        "task": task.summary(),
        "error_budget": budget.summary(),
        "predicted_nmse": task.unreached(states),
    }
