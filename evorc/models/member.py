"""One draw of a model as it runs along one sequence, in scaled units."""

from itertools import pairwise
from typing import Any

import numpy as np

from evorc.arrays import Array, finite
from evorc.models.outputs import generate
from evorc.readouts.features import BLOCK_BYTES, Trained


class Member:
    def __init__(self, trained: Trained) -> None:
        self._readout, self._stream = trained.readout, trained.reservoir.start()
        self._block = max(1, BLOCK_BYTES // (8 * trained.reservoir.nodes))
        self.last = np.empty((0, trained.readout.outputs))  # its latest output
        self._latest = np.empty((0, trained.reservoir.nodes))  # and the states that gave it

    def drive(self, u: Array) -> Array:
        pieces = []
        self._stream.expect(u[None])
        for first in range(0, len(u), self._block):
            piece = u[None, first : first + self._block]
            states = self._stream.drive(piece)
            pieces.append(self._readout.predict(states, piece)[0])
        self.last, self._latest = pieces[-1][-1:], states[0, -1:]
        return np.vstack(pieces)

    def close_loop(self, given: Array) -> Array:
        """An output for each row of `given`, which holds the inputs that are not fed back."""
        pieces = []
        for first in range(0, len(given), self._block):
            piece = given[None, first : first + self._block]
            pieces.append(generate(self._stream, self._readout, self.last, piece)[0])
            self.last = pieces[-1][-1:]
        self._latest = self._latest[:0]
        return np.vstack(pieces)

    def generate(self, steps: int) -> Array:
        """The latest output and those that follow it; the one after them becomes the latest."""
        first = self.last
        if len(self._latest):
            first = self._stream.reservoir.within_bounds(first, self._latest)
        return np.vstack([first, self.close_loop(np.empty((steps, 0)))[:-1]])

    def simulate(self, u: Array) -> Array:
        """The last inputs are the true outputs of the step before; for NaN, its own stand in."""
        count = self._readout.outputs
        unknown = np.isnan(u[:, -count:])
        # Stretches in which all are known, or none; a row that knows some goes alone.
        kind = np.where(unknown.all(axis=1), -1, unknown.any(axis=1) * np.arange(1, len(u) + 1))
        pieces = []
        for start, stop in pairwise([0, *np.flatnonzero(np.diff(kind)) + 1, len(u)]):
            piece = u[start:stop].copy()
            if kind[start] < 0:
                pieces.append(self.close_loop(piece[:, :-count]))
                continue
            if kind[start]:
                piece[:, -count:] = np.where(unknown[start], self.last, piece[:, -count:])
            pieces.append(self.drive(piece))
        return np.vstack(pieces)

    def snapshot(self) -> dict[str, Any]:
        return {"last": self.last, "snapshot": self._stream.snapshot(), "latest": self._latest}

    def restore(self, last: Array, snapshot: dict[str, Any], latest: Array | None = None) -> None:
        self._stream.restore(snapshot)
        self._stream.steps = snapshot["steps"]
        self.last = finite("last", last, (min(len(last), 1), self.last.shape[1]))
        if latest is not None:
            self._latest = finite("latest", latest, (min(len(latest), 1), self._latest.shape[1]))
