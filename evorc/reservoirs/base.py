"""What every reservoir offers: `run` from rest, and streams that keep their state."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from evorc.arrays import Array, finite, kernel_ready
from evorc.errors import Diverged, InputError
from evorc.reservoirs.tap_kernel import Loop, after_step, before_step
from evorc.wording import counted


class Reservoir:
    """A dynamical system with `inputs` channels and `nodes` observable states.

    A subclass sets both sizes and defines `step`, or else only `run`. Row t of the states has
    seen the inputs up to and including u[t].
    """

    nodes: int
    inputs: int
    divergence = "the states overflowed"
    #: The `arguments` that tolerance and drift change.
    physical: tuple[str, ...] = ()
    #: For one that offers only `run`: whether calls must not overlap, as on a single rig.
    one_at_a_time = True
    #: False if its streams must `expect` their whole input. evorc works this out itself.
    stepwise = True

    def step(self, state: Array, u: Array) -> Array:
        """The next state (sequences, nodes), given the last one and u (sequences, inputs)."""
        raise NotImplementedError(f"{type(self).__name__} must define step(state, u).")

    def start(self, sequences: int = 1) -> "Stream":
        """Put `sequences` independent copies at rest."""
        return Stream(self, sequences)

    def run(self, u: ArrayLike) -> Array:
        """States from rest: (steps, inputs) -> (steps, nodes), with or without a sequence axis.

        Raises `Diverged` if a state is not finite.
        """
        batch = as_sequences(u, self.inputs)
        stream = self.start(len(batch))
        stream.expect(batch)
        states = stream.drive(batch)
        # NaN and infinity stay in a reservoir once they arise.
        if not np.isfinite(states[:, -1:]).all():
            raise Diverged(self.divergence)
        return states if np.ndim(u) == 3 else states[0]

    def within_bounds(self, outputs: Array, states: Array) -> Array:
        """The outputs read from `states`, as a closed loop would feed them back."""
        return outputs

    def costs(self) -> dict[str, float]:
        """What it takes to build: `nodes`, and `connections` and `delay` where known."""
        return {"nodes": self.nodes}

    def arguments(self) -> dict[str, Any]:
        """Constructor arguments (arrays, numbers, text, reservoirs) that rebuild this one."""
        raise InputError(
            f"{type(self).__name__} cannot be exported. Give it an arguments() method that "
            "returns its constructor's arguments."
        )

    def replace(self, **changes: Any) -> Self:
        """A copy with some constructor arguments changed."""
        return type(self)(**(self.arguments() | changes))

    @property
    def unwrapped(self) -> "Reservoir":
        """The dynamical system itself, without any taps, noise or loop around it."""
        return self

    def rewrapped(self, other: "Reservoir") -> "Reservoir":
        """`other`, with whatever this one has around its `unwrapped`."""
        return other


class Wrapper(Reservoir):
    """A reservoir around another. What it does not have itself, it takes from `inner`."""

    def __init__(self, inner: Reservoir) -> None:
        self.inner, self.nodes, self.inputs = inner, int(inner.nodes), int(inner.inputs)
        self.divergence, self.stepwise = inner.divergence, inner.stepwise

    def __getattr__(self, name: str) -> Any:
        if name == "inner" or name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.inner, name)

    def costs(self) -> dict[str, float]:
        return self.inner.costs()

    def replace(self, **changes: Any) -> Self:
        own = {name: changes.pop(name) for name in self.arguments() if name in changes}
        inner = own.pop("inner", self.inner)
        return super().replace(inner=inner.replace(**changes) if changes else inner, **own)

    @property
    def unwrapped(self) -> Reservoir:
        return self.inner.unwrapped

    def rewrapped(self, other: Reservoir) -> Reservoir:
        return self.replace(inner=self.inner.rewrapped(other))


class Stream:
    """Running copies of a reservoir. Feeding input in pieces equals feeding it whole."""

    def __init__(self, reservoir: Reservoir, sequences: int) -> None:
        self.reservoir = reservoir
        self.sequences = sequences
        self.steps = 0
        self.state = np.zeros((sequences, reservoir.nodes))

    def reseed(self, key: int) -> None:
        """Switch to another realisation of the reservoir's own noise, if it has any."""

    def expect(self, u: Array) -> None:
        """Hear all the input that is about to be fed, for a reservoir that is not `stepwise`."""

    def snapshot(self) -> dict[str, Any]:
        """Everything that `restore` needs to go on from here, as arrays and JSON values."""
        return {"steps": self.steps, "arrays": [array.copy() for array in self._memory()]}

    def restore(self, snapshot: dict[str, Any]) -> None:
        memory = self._memory()
        if [array.shape for array in memory] != [array.shape for array in snapshot["arrays"]]:
            raise InputError("The saved state does not fit this reservoir. Start from rest.")
        self.steps = saved_steps(snapshot)
        for array, saved in zip(memory, snapshot["arrays"], strict=True):
            array[...] = saved

    def _memory(self) -> list[Array]:
        return [self.state]

    def drive(self, u: Array, skip: int = 0, out: Array | None = None) -> Array:
        """Feed u (sequences, steps, inputs); return the states after the first `skip` steps."""
        return self.loop(u, np.empty((self.reservoir.nodes, 0)), np.empty(0), skip, out)

    def loop(
        self, u: Array, weights: Array, bias: Array, skip: int = 0, out: Array | None = None
    ) -> Array:
        """Like `drive`, but the last input channels carry `x[t-1] @ weights + bias`.

        `u` holds the other channels, which may be none. At t = 0 the feedback is zero.
        """
        nodes = self.reservoir.nodes
        if u.ndim != 3 or weights.shape != (nodes, len(bias)):
            raise InputError(
                f"Expected u (sequences, steps, inputs) and weights {(nodes, len(bias))}, "
                f"not {u.shape} and {weights.shape}."
            )
        expected = (self.sequences, u.shape[1], self.reservoir.inputs - len(bias))
        if u.shape != expected or not 0 <= skip <= u.shape[1]:
            raise InputError(
                f"u must have shape {expected} and over {counted(skip, 'step')}, not {u.shape}."
            )
        shape = (self.sequences, u.shape[1] - skip, nodes)
        if out is None:
            out = np.empty(shape)
        elif out.shape != shape or out.dtype != np.float64 or not out.flags.carray:
            raise InputError(f"out must be a writable, contiguous float array of shape {shape}.")
        u, weights, bias = (kernel_ready(a) for a in (u, weights, bias))
        self._advance(u, weights, bias, skip, out)
        self.steps += u.shape[1]
        return out

    @property
    def takes_kicks(self) -> bool:
        """A stream that advances in its own way has to take them in its own way."""
        own = type(self)
        return own._advance is Stream._advance or own.drive_kicked is not Stream.drive_kicked

    def drive_kicked(self, u: Array, kicks: Array, skip: int, out: Array) -> None:
        """`drive`, with `kicks` (sequences, steps, nodes) added to the states inside the loop."""
        for t in range(u.shape[1]):
            self.drive(u[:, t : t + 1], skip=1)
            self.state = self.state + kicks[:, t]
            if t >= skip:
                out[:, t - skip] = self.state

    def run_within(self, loop: Loop) -> None:
        """Run behind a delay line in closed loop. Compiled reservoirs do so in one call."""
        for t in range(loop.out.shape[1]):
            before_step(loop, t)
            self.drive(loop.drive, out=loop.states)
            after_step(loop, t)

    def _advance(self, u: Array, weights: Array, bias: Array, skip: int, out: Array) -> None:
        for t in range(u.shape[1]):
            feedback = (self.state @ weights + bias) * (self.steps + t > 0)
            self.state = self.reservoir.step(self.state, np.hstack([u[:, t], feedback]))
            if t >= skip:
                out[:, t - skip] = self.state


class WrapperStream(Stream):
    """It runs a stream of the wrapper's `inner`, and keeps that one's state beside its own."""

    def __init__(self, reservoir: Wrapper, sequences: int) -> None:
        super().__init__(reservoir, sequences)
        self._inner = reservoir.inner.start(sequences)

    def reseed(self, key: int) -> None:
        self._inner.reseed(key)

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"inner": self._inner.snapshot()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        self._inner.restore(snapshot["inner"])


def saved_steps(snapshot: dict[str, Any]) -> int:
    if not (isinstance(snapshot["steps"], int) and 0 <= snapshot["steps"] < 2**62):
        raise InputError("its count of steps is impossible.")
    return snapshot["steps"]


def as_sequences(u: ArrayLike, inputs: int) -> Array:
    """Input of any accepted shape as (sequences, steps, inputs)."""
    array = finite("u", u)
    if array.ndim == 1 and inputs == 1:
        array = array[:, None]
    if array.ndim not in (2, 3) or array.shape[-1] != inputs:
        raise InputError(
            f"u must have shape (steps, {inputs}) or (sequences, steps, {inputs}), "
            f"not {array.shape}."
        )
    return array if array.ndim == 3 else array[None]
