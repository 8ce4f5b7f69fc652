"""A model's outputs as a table."""

from collections.abc import Iterable

import pandas as pd

from evorc.data.recordings import Recording
from evorc.errors import InputError
from evorc.models.model import Model
from evorc.models.stream import ModelStream


def tabulate(
    model: Model,
    found: list[Recording],
    streams: Iterable[ModelStream],
    generate: int | None,
    with_time: bool = False,
    level: float | None = None,
    probabilities: bool = False,
) -> pd.DataFrame:
    """A row for each row of the data, in its order; or for each generated step; or, from a
    model of whole sequences, for each of those."""
    frames, mode = [], model.mode
    by_row = not (generate or mode.whole_sequences)
    for recording, stream in zip(found, streams, strict=True):
        frame = pd.DataFrame(stream.answers(recording), columns=mode.headings(model.outputs))
        if probabilities:
            names = [f"p({name})" for name in model.outputs]
            frame = frame.join(pd.DataFrame(stream.probabilities(), columns=names))
        if generate:
            frame = pd.DataFrame(stream.generate(generate), columns=model.inputs)
        if by_row:
            frame = frame.iloc[recording.steps].set_axis(recording.rows)
        if level is not None:
            rows = recording.steps if by_row else slice(None)
            for side, bounds in zip(("low", "high"), stream.interval(level), strict=True):
                for name, values in zip(frame.columns, bounds[rows].T, strict=False):
                    frame.insert(frame.shape[1], f"{name} {side}", values, allow_duplicates=True)
        if with_time:
            name, stamps = _stamps(recording, generate)
            frame.insert(0, name, stamps[-len(frame) :], allow_duplicates=True)
        if recording.name is not None:
            frame.insert(0, "sequence", recording.name, allow_duplicates=True)
        frames.append(frame)
    table = pd.concat(frames)
    return table.sort_index() if by_row else table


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
