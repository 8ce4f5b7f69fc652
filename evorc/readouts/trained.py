"""A reservoir with its readout, driven or in closed loop. Scoring and streams both run on this."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from evorc.arrays import Array, finite
from evorc.readouts.base import LinearReadout, Readout
from evorc.readouts.features import BLOCK_BYTES
from evorc.reservoirs.base import Reservoir, Stream


class Trained(NamedTuple):
    reservoir: Reservoir
    readout: Readout


class TrainedStream:
    """It takes and gives (sequences, steps, channels), in scaled units."""

    def __init__(self, readout: Readout, stream: Stream) -> None:
        self.readout, self._stream = readout, stream
        nodes = stream.reservoir.nodes
        self._block = max(1, BLOCK_BYTES // (32 * stream.sequences * nodes))
        self.last = np.empty((0, readout.outputs))  # each sequence's latest output
        self._latest = np.empty((0, nodes))  # the states that gave it, until it is fed back

    def drive(self, u: Array) -> Array:
        return np.hstack([outputs for _, outputs in self.pieces(u)])

    def pieces(self, u: Array) -> Iterator[tuple[Array, Array]]:
        """`drive` a block at a time, with the states that give the outputs."""
        self._stream.expect(u)
        for first in range(0, u.shape[1], self._block):
            piece = u[:, first : first + self._block]
            states = self._stream.drive(piece)
            outputs = self.readout.predict(states, piece)
            self.last, self._latest = outputs[:, -1], states[:, -1]
            yield states, outputs

    def skim(self, u: Array) -> Array:
        """`drive`, but only the last output is worked out, and it stands for every step."""
        self._stream.expect(u)
        self.last = self.readout.predict(self._stream.drive(u, u.shape[1] - 1), u[:, -1:])[:, 0]
        return np.repeat(self.last[:, None], u.shape[1], axis=1)

    def fed_back(self) -> Array:
        """The latest output, held within the bounds of a closed loop."""
        if not len(self._latest):
            return self.last
        return self._stream.reservoir.within_bounds(self.last, self._latest)

    def free_run(self, given: Array, piece: int | None = None) -> Iterator[Array]:
        """The latest output, and then one for each step of `given`, a `piece` of them at a time.

        `given` holds the inputs that are not fed back, which may be none.
        """
        self.last, self._latest = self.fed_back(), self._latest[:0]
        yield self.last[:, None]
        length = piece or self._block
        for first in range(0, given.shape[1], length):
            outputs = self._closed(given[:, first : first + length])
            self.last = outputs[:, -1]
            yield outputs

    def snapshot(self) -> dict[str, Any]:
        return {"last": self.last, "snapshot": self._stream.snapshot(), "latest": self._latest}

    def restore(self, last: Array, snapshot: dict[str, Any], latest: Array | None = None) -> None:
        self._stream.restore(snapshot)
        self._stream.steps = snapshot["steps"]
        self.last = finite("last", last, (min(len(last), 1), self.last.shape[1]))
        if latest is not None:
            self._latest = finite("latest", latest, (min(len(latest), 1), self._latest.shape[1]))

    def _closed(self, given: Array) -> Array:
        stream, readout, last = self._stream, self.readout, self.last
        if isinstance(readout, LinearReadout):
            states = stream.loop(given, readout.weights, readout.bias)
            return stream.reservoir.within_bounds(readout.predict(states), states)
        outputs = np.empty((*given.shape[:2], readout.outputs))
        for t in range(given.shape[1]):
            u = np.hstack([given[:, t], last])[:, None]
            states = stream.drive(u)
            held = stream.reservoir.within_bounds(readout.predict(states, u), states)
            last = outputs[:, t] = held[:, 0]
        return outputs
