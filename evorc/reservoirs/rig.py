"""A reservoir that offers only `run`, whole input in and states out: a rig, another simulator."""

import hashlib
import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evorc import limits
from evorc.arrays import Array
from evorc.errors import Diverged, InputError
from evorc.reservoirs.base import Reservoir, Stream, Wrapper, as_sequences
from evorc.systems import is_windows


def needs_whole_input(reservoir: Reservoir) -> bool:
    """Whether `run` was overridden later than `step` and `start`, which know nothing of it."""
    for kind in type(reservoir).__mro__:
        if {"step", "start"} & vars(kind).keys():
            break
        if "run" in vars(kind):
            return True
    return False


def drivable(reservoir: Reservoir) -> Reservoir:
    """A user's reservoir as one whose streams give its true states."""
    return Rig(inner=reservoir) if needs_whole_input(reservoir) else reservoir


class Rig(Wrapper):
    """Calls `inner.run` as seldom as it can, one call at a time, and checks what it returns."""

    def __init__(self, *, inner: Reservoir) -> None:
        self.name = type(inner).__name__
        for size, most in (("nodes", limits.NODES), ("inputs", limits.COLUMNS)):
            value = getattr(inner, size, None)
            if not isinstance(value, int | np.integer) or not 1 <= value <= most:
                raise InputError(f"{self.name} must set self.{size} to a count from 1 to {most:,}.")
        super().__init__(inner)
        self.one_at_a_time, self.stepwise = inner.one_at_a_time, False
        #: Input and states by a stream's key, since a readout may read its rows more than once.
        self._measured: dict[int, tuple[Array, Array]] = {}

    def start(self, sequences: int = 1) -> Stream:
        return _RigStream(self, sequences)

    def run(self, u: ArrayLike) -> Array:
        batch = as_sequences(u, self.inputs)
        with _turn(type(self.inner)) if self.one_at_a_time else nullcontext():
            # Copies both ways: a rig may scale its input in place, and reuse its buffer.
            states = self._checked(self.inner.run(batch.copy()), batch.shape)
        return states if np.ndim(u) == 3 else states[0]

    def arguments(self) -> dict[str, Any]:
        return {"inner": self.inner}

    def _checked(self, returned: Any, given: tuple[int, ...]) -> Array:
        shape = (*given[:2], self.nodes)
        try:
            with warnings.catch_warnings(action="error", category=np.exceptions.ComplexWarning):
                states = np.ma.filled(np.ma.array(returned, np.float64, copy=True), np.nan)
        except (TypeError, ValueError, np.exceptions.ComplexWarning):
            raise InputError(
                f"{self.name}.run must return real numbers, in an array of shape {shape}."
            ) from None
        if states.shape != shape and (1, *states.shape) != shape:
            found = "None" if returned is None else f"shape {states.shape}"
            raise InputError(
                f"{self.name}.run returned {found} for input of shape {given}. It must return "
                f"(sequences, steps, nodes), here {shape}."
            )
        if not np.isfinite(states).all():
            raise Diverged(f"{self.name}.run returned NaN or infinity")
        return states.reshape(shape)


class _RigStream(Stream):
    """One call's states, given out in pieces."""

    reservoir: Rig

    def __init__(self, reservoir: Rig, sequences: int) -> None:
        super().__init__(reservoir, sequences)
        self._key: int | None = None
        self._call: tuple[Array, Array] | None = None

    def reseed(self, key: int) -> None:
        self._key = key

    def expect(self, u: Array) -> None:
        if self.steps:
            raise self._refusal("go on from where it stopped. Give the whole sequence at once")
        measured = self.reservoir._measured if self._key is not None else {}
        key = self._key or 0
        if key not in measured or not np.array_equal(measured[key][0], u):
            measured[key] = u.copy(), self.reservoir.run(u)
        self._call = measured[key]

    def snapshot(self) -> dict[str, Any]:
        raise self._refusal("keep a state. Give the whole sequence at once, without one")

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.snapshot()

    def _advance(self, u: Array, weights: Array, bias: Array, skip: int, out: Array) -> None:
        if len(bias):
            raise self._refusal("run in closed loop. Give it step(state, u) for that")
        if not u.shape[1]:
            return
        window = np.s_[:, self.steps : self.steps + u.shape[1]]
        if self._call is None or not np.array_equal(self._call[0][window], u):
            self.expect(u)
        assert self._call is not None
        out[...] = self._call[1][window][:, skip:]

    def _refusal(self, what: str) -> InputError:
        return InputError(f"{self.reservoir.name} offers only run(u), so it cannot {what}.")


@contextmanager
def _turn(kind: type) -> Iterator[None]:
    """Wait until no other process or thread of this host is in a call to this class."""
    name = hashlib.sha256(f"{kind.__module__}:{kind.__qualname__}".encode()).hexdigest()[:16]
    file = Path(tempfile.gettempdir(), f"evorc-rig-{name}.lock")
    if is_windows():
        from filelock import FileLock

        with FileLock(file):
            yield
        return
    import fcntl

    # It may be another user's, which can be read and locked, but not created again.
    creating = 0 if file.exists() else os.O_CREAT
    descriptor = os.open(file, os.O_RDONLY | os.O_NOFOLLOW | creating, 0o644)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        fcntl.flock(descriptor, fcntl.LOCK_UN)  # a forked child may share the open file
        os.close(descriptor)
