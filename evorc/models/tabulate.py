"""A model's outputs as a table."""

from collections.abc import Iterable

import pandas as pd

from evorc.models.model import Model, ModelStream
from evorc.tasks.recordings import Recording


def tabulate(
    model: Model, found: list[Recording], streams: Iterable[ModelStream], generate: int | None
) -> pd.DataFrame:
    """A row for each row of the data, in its order; or for each generated step; or, from a
    classifier, for each sequence."""
    frames = []
    for recording, stream in zip(found, streams, strict=True):
        outputs = stream.feed(recording)
        if generate:
            frame = pd.DataFrame(stream.generate(generate), columns=model.inputs)
        elif model.mode == "classify":
            frame = pd.DataFrame({"class": [model.label(outputs)]})
        else:
            frame = pd.DataFrame(outputs, columns=model.outputs, index=recording.rows)
        if recording.name is not None:
            frame.insert(0, "sequence", recording.name, allow_duplicates=True)
        frames.append(frame)
    table = pd.concat(frames)
    return table if generate or model.mode == "classify" else table.sort_index()
