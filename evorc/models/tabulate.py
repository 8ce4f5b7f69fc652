"""A model's outputs as a table."""

from collections.abc import Iterable

import numpy as np

from evorc.data.recordings import Recording
from evorc.errors import InputError
from evorc.models.model import Model
from evorc.models.stream import ModelStream
from evorc.spreadsheets import NamedColumn


def tabulate(
    model: Model,
    found: list[Recording],
    streams: Iterable[ModelStream],
    generate: int | None,
    with_time: bool = False,
    level: float | None = None,
    probabilities: bool = False,
) -> list[NamedColumn]:
    """A row for each row of the data, in its order; or for each generated step; or, from a
    model of whole sequences, for each of those."""
    tables, mode = [], model.mode
    by_row = not (generate or mode.whole_sequences)
    for recording, stream in zip(found, streams, strict=True):
        rows = recording.steps if by_row else slice(None)
        table = _named(mode.headings(model.outputs), stream.answers(recording)[rows])
        if probabilities:
            table += _named([f"p({name})" for name in model.outputs], stream.probabilities()[rows])
        if generate:
            table = _named(model.inputs, stream.generate(generate))
        if level is not None:
            names = [name for name, _ in table]
            for side, bounds in zip(("low", "high"), stream.interval(level), strict=True):
                table += zip([f"{name} {side}" for name in names], bounds[rows].T, strict=False)
        count = len(table[0][1])
        if with_time:
            name, stamps = _stamps(recording, generate)
            table.insert(0, (name, np.array(stamps[-count:], object)))
        if recording.name is not None:
            table.insert(0, ("sequence", np.full(count, recording.name, object)))
        tables.append(table)
    order = np.argsort(np.concatenate([one.rows for one in found])) if by_row else slice(None)
    return [
        (parts[0][0], np.concatenate([values for _, values in parts])[order])
        for parts in zip(*tables, strict=True)
    ]


def _named(names: list[str], rows: np.ndarray) -> list[NamedColumn]:
    return list(zip(names, rows.reshape(len(rows), -1).T, strict=True))


def _stamps(recording: Recording, generate: int | None) -> tuple[str, list[str]]:
    """Each row's stamp as the file has it, or those of the steps to come."""
    line = recording.timeline
    if line is None or (generate and not (line.spacing and len(recording.times()))):
        raise InputError(
            f"{recording} has no time stamps for --time to carry. Name their column with "
            "--set time=COLUMN, or leave --time out."
        )
    if generate:
        return line.name, recording.stamps_after(generate)
    return line.name, [line.stamp(row) for row in recording.loaded]
