"""An input, and the states, targets or errors that go with some of its steps."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from evorc.arrays import Array, Indices, finite
from evorc.data.batches import Split, scored_rows
from evorc.errors import InputError


class Response(NamedTuple):
    inputs: Array  # all sequences, end to end
    places: Indices  # of each row, in `inputs`
    history: Indices  # the steps of its own sequence before each row
    values: Array  # (rows, columns)

    def rows(self, chosen: np.ndarray | slice) -> Self:
        return self._replace(
            places=self.places[chosen], history=self.history[chosen], values=self.values[chosen]
        )

    def present(self) -> Array:
        """The input of each row."""
        return self.inputs[self.places]

    def longest_lag(self, limit: int) -> int:
        """A lag for which most rows have a past."""
        return min(limit, int(np.median(self.history)) // 2)


def aligned(inputs: ArrayLike, other: ArrayLike, name: str) -> tuple[Array, Array]:
    """`inputs` as (steps,) or (sequences, steps), and `other` as the same with a column axis."""
    u, values = finite("inputs", inputs), finite(name, other)
    if u.ndim > 1 and u.shape[-1] == 1:
        u = u[..., 0]
    if values.ndim == u.ndim:
        values = values[..., None]
    if u.ndim not in (1, 2) or values.shape[:-1] != u.shape or not values.size:
        raise InputError(
            f"inputs must be (steps,) or (sequences, steps), and {name} the same with a column "
            f"axis, not {u.shape} and {values.shape}."
        )
    return u, values


def of_arrays(inputs: ArrayLike, other: ArrayLike, name: str, washout: int = 0) -> Response:
    u, values = aligned(inputs, other, name)
    steps = u.shape[-1]
    return of_sequences(
        list(u.reshape(-1, steps)), list(values.reshape(-1, *values.shape[-2:])), washout
    )


def of_sequences(inputs: Sequence[Array], values: Sequence[Array], washout: int) -> Response:
    history = np.concatenate([np.arange(len(u)) for u in inputs])
    if not 0 <= washout <= history.max():
        raise InputError(f"washout must be from 0 to {history.max()}, not {washout}.")
    whole = Response(np.concatenate(inputs), np.arange(len(history)), history, np.vstack(values))
    return whole.rows(history >= washout) if washout else whole


def of_split(split: Split, channel: int) -> Response:
    """The scored targets, with one channel of the input."""
    masks = [batch.mask() for batch in split]
    return Response(
        np.concatenate([batch.inputs[..., channel].ravel() for batch in split]),
        np.flatnonzero(np.concatenate([mask.ravel() for mask in masks])),
        np.concatenate([np.nonzero(mask)[1] for mask in masks]),
        scored_rows(split, "targets"),
    )
