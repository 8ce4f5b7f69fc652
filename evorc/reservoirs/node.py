"""A single nonlinear node with delayed feedback, read as many virtual nodes."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from evorc import limits
from evorc.arrays import Array, Indices, aligned_zeros, finite, frozen, whole
from evorc.errors import InputError, suggestion
from evorc.reservoirs import node_kernel
from evorc.reservoirs.base import Reservoir, Stream
from evorc.reservoirs.detector import Detector, calibration
from evorc.reservoirs.node_kernel import NONLINEARITIES, WIDTH, NodePlan
from evorc.reservoirs.normals import standard_normals
from evorc.reservoirs.tap_kernel import Loop

INTEGRATORS = ("exponential", "heun")
_NOISE_STEPS = 1024


class DelayNode(Reservoir):
    """T dx/dt = -x(t) + f(Σ_k β_k x(t - τ_k) + γ J(t)), with τ_k = (k N + α_k) θ.

    Ortín & Pesquera (2019). `mask` is (N,) or (N, inputs), `input_gain` is γ (one number, or one
    per input), `feedback` and `mismatch` hold β and α for each delay line, and `response_time`
    is T/θ. docs/families.md describes the other arguments.
    """

    physical = ("mask", "input_gain", "feedback", "gain")

    def __init__(
        self,
        *,
        mask: ArrayLike,
        input_gain: ArrayLike = 1.0,
        feedback: ArrayLike = (0.8,),
        mismatch: ArrayLike = 0.0,
        response_time: float = 0.0,
        nonlinearity: str = "asymmetric-sigmoid",
        gain: float = 1.0,
        phase: float = 0.0,
        exponent: float = 1.0,
        intervals: ArrayLike = 1,
        substeps: int | None = None,
        integrator: str = "exponential",
        read: ArrayLike | None = None,
        state_noise: float = 0.0,
        readout_noise: ArrayLike = 0.0,
        bits: int | None = None,
        readout_range: tuple[ArrayLike, ArrayLike] = (-1.0, 1.0),
        noise_seed: int = 0,
    ) -> None:
        table = frozen("mask", mask)
        if table.ndim not in (1, 2) or not table.size or len(table) > limits.NODES:
            raise InputError(
                f"mask must have shape (nodes,) or (nodes, inputs), with 1 to {limits.NODES} "
                f"nodes, not {table.shape}."
            )
        self.mask = table.reshape(len(table), -1)
        count, self.inputs = self.mask.shape
        self.input_gain = frozen("input_gain", input_gain, (self.inputs,))
        self.feedback = frozen("feedback", feedback).reshape(-1)
        self.mismatch = frozen("mismatch", mismatch, self.feedback.shape)
        self.response_time = float(finite("response_time", response_time, ()))
        self.nonlinearity = _choice("nonlinearity", nonlinearity, NONLINEARITIES)
        self.integrator = _choice("integrator", integrator, INTEGRATORS)
        self.gain, self.phase, self.exponent = map(
            float, finite("gain, phase and exponent", [gain, phase, exponent])
        )
        if not 1 <= self.exponent <= 100:
            raise InputError(f"exponent must lie between 1 and 100, not {exponent}.")
        self.intervals = whole("intervals", intervals, (count,), 1, limits.POINTS_PER_DELAY)
        chosen = np.arange(count) if read is None else read
        self.read = whole("read", chosen, (max(1, np.size(chosen)),), 0, count - 1)
        self.nodes = len(self.read)
        self.state_noise = float(finite("state_noise", state_noise, ()))
        self._detector = detector = Detector(self.nodes, readout_noise, bits, readout_range)
        self.readout_noise, self.bits = detector.noise, detector.bits
        self.readout_range = detector.span
        self.noise_seed = noise_seed

        #: Each line's delay, in units of θ.
        self.delays = count * np.arange(1, len(self.feedback) + 1) + self.mismatch
        check_delays(count, self.mismatch, self.response_time)
        self.substeps = int(
            whole(
                "substeps", self._default_substeps() if substeps is None else substeps, (), 1, 10**6
            )
        )
        self._plan = self._make_plan()
        if self.nonlinearity == "mackey-glass":
            self.divergence = "the mackey-glass nonlinearity met its pole or left its domain"

    def start(self, sequences: int = 1) -> Stream:
        return _NodeStream(self, sequences)

    def calibrated(
        self,
        u: ArrayLike,
        *,
        washout: int = 0,
        snr_db: float | None = None,
        bits: int | None = None,
    ) -> Self:
        """A copy whose readout noise and quantiser suit the response to `u`.

        One detector reads all virtual nodes, so they share one noise level and one range.
        """
        states = self.replace(readout_noise=0.0, bits=None).run(u)[..., washout:, :]
        return self.replace(**calibration([states], snr_db, bits))

    @property
    def coefficients(self) -> tuple[float, float, float]:
        """The integrator's (keep, before, after), as in `node_kernel`."""
        return self._plan.keep, self._plan.before, self._plan.after

    def costs(self) -> dict[str, float]:
        lines = self.feedback != 0
        return {
            "nodes": len(self.mask),
            "connections": int(lines.sum()) + int(np.count_nonzero(self.mask)),
            "delay": float(np.max(self.delays * lines, initial=0)) / len(self.mask),
        }

    def arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("mask", *self.__init__.__kwdefaults__)}  # type: ignore[misc]

    def _default_substeps(self) -> int:
        if self.response_time == 0:
            return 1
        # Resolve T, and keep every delay at least one sub-step long.
        spacing = self.intervals.mean()
        for_response = substeps_to_resolve(self.response_time * spacing)
        return max(for_response, math.ceil(1 / (np.min(self.delays, initial=1) * spacing)))

    def _make_plan(self) -> NodePlan:
        widths = self.intervals * self.substeps
        ends = np.cumsum(widths) - 1
        per_theta = widths.mean()
        if max(widths.sum(), np.max(self.delays, initial=0) * per_theta) > limits.POINTS_PER_DELAY:
            raise InputError(
                f"A delay spans over {limits.POINTS_PER_DELAY:,} integration points. "
                "Lower the mismatch, the substeps or the node count."
            )
        row = (int(widths.sum()) // WIDTH + 2) * WIDTH
        mask = aligned_zeros(self.inputs * row).reshape(self.inputs, row)
        mask[:, : widths.sum()] = np.repeat(self.mask * self.input_gain, widths, axis=0).T
        offsets, strengths = _taps(self.delays * per_theta, self.feedback, int(widths.sum()))
        keep, before, after = _coefficients(self.response_time * per_theta, self.integrator)
        return NodePlan(
            mask=mask,
            ends=ends,
            read=ends[self.read],
            offsets=offsets,
            strengths=strengths,
            run=int(min(widths.sum(), offsets.min())),
            keep=keep,
            before=before,
            after=after,
            kind=NONLINEARITIES.index(self.nonlinearity),
            gain=self.gain,
            shape=self.phase if self.nonlinearity == "sin2" else self.exponent,
            state_noise=self.state_noise,
            readout_noise=self.readout_noise.copy(),
            quantiser=self._detector.quantiser,
        )


def substeps_to_resolve(response_time: float) -> int:
    return min(max(math.ceil(8 / response_time), 2), 64)


def check_delays(nodes: int, mismatch: Array, response_time: float) -> None:
    """Refuse timings that the model does not define."""
    if response_time < 0:
        raise InputError(f"response_time must be 0 or more, not {response_time:g}.")
    for line, alpha in enumerate(mismatch, start=1):
        if line * nodes + alpha <= 0:
            raise InputError(
                f"A mismatch of {alpha:g} gives line {line} a delay of {line * nodes + alpha:g} θ, "
                f"and a delay must be positive. Keep that mismatch above {-line * nodes}."
            )
        if response_time == 0 and alpha != round(alpha):
            raise InputError(
                f"The mismatch {alpha:g} is fractional, but with response_time = 0 the node has "
                "values at whole θ only. Use a whole mismatch or a positive response_time."
            )


def _choice(name: str, value: str, known: tuple[str, ...]) -> str:
    if value not in known:
        raise InputError(f"{name} {value!r} is unknown. {suggestion(str(value), known)}")
    return value


def _taps(delays: Array, feedback: Array, points: int) -> tuple[Indices, Array]:
    """Offsets and strengths that interpolate linearly between grid points."""
    taps = []
    for delay, strength in zip(delays, feedback, strict=True):
        offset = math.floor(delay + 1e-9)
        if offset < 1:
            raise InputError("A delay is shorter than one sub-step. Raise substeps.")
        share = delay - offset if delay - offset > 1e-9 else 0.0
        taps += [(offset, strength * (1 - share)), (offset + 1, strength * share)]
    offsets, strengths = zip(*([tap for tap in taps if tap[1]] or [(points, 0.0)]), strict=True)
    return np.array(offsets), np.array(strengths)


def _coefficients(response_points: float, integrator: str) -> tuple[float, float, float]:
    """The kernel's (keep, before, after). Both integrators are of second order."""
    if response_points == 0:
        return 0.0, 0.0, 1.0
    h = 1 / float(response_points)
    if integrator == "heun":
        if h >= 2:
            raise InputError("Heun's method is unstable for steps of 2 T or more. Raise substeps.")
        return 1 - h + h * h / 2, h * (1 - h) / 2, h / 2
    # Exact for an f that is linear within the step, and stable for any step.
    gained = -math.expm1(-h)
    after = 1 - gained / h
    return 1 - gained, gained - after, after


class _NodeStream(Stream):
    reservoir: DelayNode

    def __init__(self, node: DelayNode, sequences: int) -> None:
        super().__init__(node, sequences)
        points = int(node._plan.ends[-1]) + 1
        self._depth = int(node._plan.offsets.max()) + 1
        room = points * (2 * (self._depth // points) + 2)
        self._history = np.zeros((sequences, self._depth + room + WIDTH))
        self._room = node_kernel.make_room(node._plan)
        self._noisy = bool(node.state_noise or node.readout_noise.any())
        self.reseed(0)

    def reseed(self, key: int) -> None:
        seed = self.reservoir.noise_seed
        count = self.sequences * self._noisy
        self._rngs = [np.random.default_rng([seed, key, k]) for k in range(count)]

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"noise": [rng.bit_generator.state for rng in self._rngs]}

    def restore(self, snapshot: dict[str, Any]) -> None:
        super().restore(snapshot)
        for rng, state in zip(self._rngs, snapshot["noise"], strict=True):
            rng.bit_generator.state = state

    def _memory(self) -> list[Array]:
        return [self.state, self._history]

    def run_within(self, loop: Loop) -> None:
        if self._noisy:
            super().run_within(loop)
            return
        for k in range(self.sequences):
            memory = self._room, self._history[k], self._depth, self.state[k]
            node_kernel.run_within(
                loop.of(slice(k, k + 1)), self.reservoir._plan, *memory, self.steps
            )
        self.steps += loop.out.shape[1]

    def _advance(self, u: Array, weights: Array, bias: Array, skip: int, out: Array) -> None:
        node, count = self.reservoir, len(self.reservoir.mask)
        weights = np.ascontiguousarray(weights.T)
        piece = _NOISE_STEPS if self._noisy else max(1, u.shape[1])
        normals = np.empty((0, 0))
        for k in range(self.sequences):
            for first in range(0, u.shape[1], piece):
                part = u[k, first : first + piece]
                if self._noisy:
                    normals = standard_normals(self._rngs[k], len(part), count + node.nodes)
                node_kernel.advance(
                    node._plan,
                    self._room,
                    self._history[k],
                    self._depth,
                    self.state[k],
                    self.steps + first,
                    part,
                    weights,
                    bias,
                    normals,
                    max(0, skip - first),
                    out[k, max(0, first - skip) :],
                )
