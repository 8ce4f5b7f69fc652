"""Networks whose connections have delays. An echo state network is one whose delays are zero."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from evorc import limits
from evorc.arrays import Array, Indices, finite, frozen, kernel_ready, whole
from evorc.errors import Diverged, InputError, suggestion
from evorc.jit import bare_kernel
from evorc.reservoirs import bcm_kernel, network_kernel, network_plan, network_state
from evorc.reservoirs.base import Reservoir, Stream, as_sequences, saved_steps
from evorc.reservoirs.network_plan import NetworkPlan
from evorc.reservoirs.stability import spectral_radius
from evorc.reservoirs.tap_kernel import Loop
from evorc.reservoirs.vector_math import ACTIVATIONS
from evorc.wording import counted

RUNAWAY_WEIGHT = 1e6
_NO_KICKS, _NO_FEEDBACK = np.empty((0, 0, 0)), np.empty((0, 1))


class DelayNetwork(Reservoir):
    """x_i[t] = (1-a_i) x_i[t-1] + a_i f(b_i + Σ_j W_ij x_j[t-1-D_ij] + Σ_m Win_im u_m[t-Din_im]).

    Iacob & Dambre (2024). `weights` and `delays` are (nodes, nodes), `input_weights` and
    `input_delays` (nodes, inputs), `bias` and `leak` (nodes,); one number fills any but the
    weights. `activation` is "tanh", "sigmoid" or "linear", or one of those for each node.
    """

    physical = ("weights", "input_weights", "bias")

    def __init__(
        self,
        *,
        weights: ArrayLike,
        input_weights: ArrayLike,
        delays: ArrayLike = 0,
        input_delays: ArrayLike = 0,
        bias: ArrayLike = 0.0,
        leak: ArrayLike = 1.0,
        activation: str | Sequence[str] = "tanh",
    ) -> None:
        self.weights = frozen("weights", weights)
        shape = self.weights.shape
        if len(shape) != 2 or shape[0] != shape[1] or not 1 <= shape[0] <= limits.NODES:
            raise InputError(
                f"weights must have shape (nodes, nodes), with 1 to {limits.NODES:,} nodes, "
                f"not {shape}."
            )
        self.nodes = shape[0]
        self.input_weights = frozen("input_weights", input_weights)
        input_shape = self.input_weights.shape
        if len(input_shape) != 2 or input_shape[0] != self.nodes:
            raise InputError(
                f"input_weights must have shape ({self.nodes}, inputs), not {input_shape}."
            )
        self.inputs = input_shape[1]
        self.delays = whole("delays", delays, shape, 0, limits.DELAY)
        self.input_delays = whole("input_delays", input_delays, input_shape, 0, limits.DELAY)
        self.bias = frozen("bias", bias, (self.nodes,))
        self.leak = frozen("leak", leak, (self.nodes,))
        if np.count_nonzero((self.leak < 0) | (self.leak > 1)):
            raise InputError("leak must lie between 0 and 1.")
        self.activation = activation if isinstance(activation, str) else list(activation)
        names = [activation] * self.nodes if isinstance(activation, str) else list(activation)
        for name in set(names).difference(ACTIVATIONS):
            raise InputError(f"activation {name!r} is unknown. {suggestion(name, ACTIVATIONS)}")
        if len(names) != self.nodes:
            raise InputError(
                f"activation must name {counted(self.nodes, 'node')}, not {len(names)}."
            )
        self._prepare()

    def start(self, sequences: int = 1) -> Stream:
        return _NetworkStream(self, sequences)

    def adapt(
        self,
        u: ArrayLike | Sequence[ArrayLike],
        *,
        rate: ArrayLike,
        y0: ArrayLike,
        window: int,
        washout: int = 0,
        input_rate: ArrayLike | None = None,
        decay: float = 0.0,
        positive_only: bool = False,
    ) -> Self:
        """The network after delay-sensitive BCM on `u`; this one is left as it is.

            W_ij += η_ij (x_i[t] (x_i[t] - θ_i[t]) x_j[t-1-D_ij] - decay W_ij)
            θ_i[t] = (mean(x_i[t-window+1 .. t]) / y0_i)²

        Only existing connections learn, or with `positive_only` those that start positive.
        `rate` is one number, (nodes, nodes + inputs), or (nodes, nodes) beside an `input_rate`.
        Activity resets between sequences, which may differ in length when given as a list.
        Raises `Diverged` if the weights run away.
        """
        if input_rate is None:
            rates = finite("rate, without an input_rate,", rate, self._graph.weights.shape)
        else:
            rates = np.hstack(
                [
                    finite("rate", rate, self.weights.shape),
                    finite("input_rate", input_rate, self.input_weights.shape),
                ]
            )
        scale = finite("y0", y0, (self.nodes,))
        if (scale <= 0).any():
            raise InputError("y0 must be positive.")
        window = int(whole("window", window, (), 1, limits.DELAY))
        washout = int(whole("washout", washout, (), 0, limits.STEPS))
        ragged = isinstance(u, list | tuple) and len(u) > 0 and np.ndim(u[0]) == 2
        parts: Any = u if ragged else [u]

        weights = self._graph.weights.copy()
        neurons = np.vstack([self._neurons, 1 / (window * scale)])
        rates = rates * (weights > 0) if positive_only else rates
        panels, places = bcm_kernel.make_panels(weights, self._graph.lags, rates, neurons, window)
        for sequence in (one for part in parts for one in as_sequences(part, self.inputs)):
            bcm_kernel.adapt(panels, window, float(decay), washout, kernel_ready(sequence))
            if not (np.abs(panels.weights) < RUNAWAY_WEIGHT).all():
                raise Diverged(f"plasticity drove a weight past {RUNAWAY_WEIGHT:g}")
        weights[weights != 0] = panels.weights[places]
        return self.replace(
            weights=weights[:, : self.nodes], input_weights=weights[:, self.nodes :]
        )

    @property
    def spectral_radius(self) -> float:
        """The largest modulus among the eigenvalues of `weights`, whatever their delays."""
        return spectral_radius(self.weights)

    def costs(self) -> dict[str, float]:
        between_nodes = max(self._graph.reach.tolist()[: self.nodes]) - 1
        from_inputs = self.input_delays[self.input_weights != 0].tolist()
        return {
            "nodes": self.nodes,
            "connections": sum(self._graph.counts),
            "delay": max([between_nodes, *from_inputs]),
        }

    def arguments(self) -> dict[str, Any]:
        names = ("weights", "delays", "input_weights", "input_delays", "bias", "leak", "activation")
        return {name: getattr(self, name) for name in names}

    def __getstate__(self) -> dict[str, Any]:
        prepared = "_neurons", "_graph", "_plans"
        return {name: value for name, value in vars(self).items() if name not in prepared}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._prepare()

    def _prepare(self) -> None:
        self._connect(
            np.concatenate([self.weights, self.input_weights], axis=1),
            np.concatenate([self.delays + 1, self.input_delays], axis=1),
        )

    def _connect(self, weights: Array, lags: Indices) -> None:
        given, self._neurons = self.activation, np.empty((3, self.nodes))
        names = [given] if isinstance(given, str) else given
        self._neurons[0], self._neurons[1] = self.bias, self.leak
        self._neurons[2] = list(map(ACTIVATIONS.index, names))
        self._graph = network_plan.make_graph(weights, lags)
        self._plans: dict[int, NetworkPlan] = {}

    def _plan(self, lanes: int) -> NetworkPlan:
        if lanes not in self._plans:
            self._plans[lanes] = network_plan.make_plan(self._graph, self._neurons, lanes)
        return self._plans[lanes]


def network_of_sources(
    weights: Array, delays: Indices, bias: Array, leak: Array, activation: str | list[str]
) -> DelayNetwork:
    """The inputs' columns come after the nodes'. The caller must leave `weights` as it is.

    One pass checks the values, and anything unusual is left to the constructor.
    """
    nodes, lags = len(weights), np.empty(delays.shape, np.int64)
    given: dict[str, Any] = {
        "weights": weights[:, :nodes],
        "input_weights": weights[:, nodes:],
        "delays": delays[:, :nodes],
        "input_delays": delays[:, nodes:],
        "bias": bias,
        "leak": leak,
    }
    usual = weights.shape == delays.shape and bias.shape == leak.shape == (nodes,)
    usual &= weights.dtype == np.float64 and delays.dtype == np.int64
    usual &= activation in ACTIVATIONS and 1 <= nodes <= limits.NODES
    if not (usual and _sound(weights, delays, bias, leak, lags)):
        return DelayNetwork(**given, activation=activation)
    network = DelayNetwork.__new__(DelayNetwork)
    for name, array in given.items():
        setattr(network, name, own := array.copy())
        own.setflags(write=False)
    network.nodes, network.inputs = network.input_weights.shape
    network.activation = activation
    network._connect(weights, lags)
    return network


@bare_kernel
def _sound(weights: Array, delays: Indices, bias: Array, leak: Array, lags: Indices) -> bool:
    """Whether the constructor would take these values. Fills `lags`."""
    (nodes, sources), sound = weights.shape, True
    for i in range(nodes):
        sound &= (abs(bias[i]) < np.inf) & (leak[i] >= 0) & (leak[i] <= 1)
        for j in range(sources):
            delay = delays[i, j]
            sound &= (abs(weights[i, j]) < np.inf) & (delay >= 0) & (delay <= limits.DELAY)
            lags[i, j] = delay + (j < nodes)
    return sound


class _NetworkStream(Stream):
    reservoir: DelayNetwork

    def __init__(self, network: DelayNetwork, sequences: int) -> None:
        super().__init__(network, sequences)
        self._origin = 0  # the step at which the memory was laid out
        self._groups = []
        for rows, lanes in network_plan.lane_groups(sequences):
            plan = network._plan(lanes)
            self._groups.append((rows, plan, network_plan.make_memory(plan)))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.reservoir, self.sequences), self.snapshot()

    def __setstate__(self, snapshot: dict[str, Any]) -> None:
        self.restore(snapshot)

    def snapshot(self) -> dict[str, Any]:
        reach, age = self.reservoir._graph.reach, self.steps - self._origin
        past = np.empty((self.sequences, reach.sum()))
        for rows, plan, memory in self._groups:
            past[rows] = network_state.read_past(plan, memory, reach, age)[: len(past[rows])]
        return {"steps": self.steps, "arrays": [past]}

    def restore(self, snapshot: dict[str, Any]) -> None:
        reach, steps = self.reservoir._graph.reach, saved_steps(snapshot)
        past = network_state.saved_past(snapshot["arrays"], steps, self.sequences, reach)
        self.steps = self._origin = steps
        for rows, plan, memory in self._groups:
            network_state.write_past(plan, memory, reach, past[rows])

    def run_within(self, loop: Loop) -> None:
        age = self.steps - self._origin
        for rows, plan, memory in self._groups:
            network_kernel.run_within(loop.of(rows), plan, memory, age, _NO_FEEDBACK, _NO_KICKS)
        self.steps += loop.out.shape[1]

    def drive_kicked(self, u: Array, kicks: Array, skip: int, out: Array) -> None:
        self._go(u, _NO_FEEDBACK, kicks, skip, out)
        self.steps += u.shape[1]

    def _advance(self, u: Array, weights: Array, bias: Array, skip: int, out: Array) -> None:
        feedback = network_plan.feedback_rows(weights, bias) if len(bias) else _NO_FEEDBACK
        self._go(u, feedback, _NO_KICKS, skip, out)

    def _go(self, u: Array, feedback: Array, kicks: Array, skip: int, out: Array) -> None:
        age, at_rest = self.steps - self._origin, self.steps == 0
        for rows, plan, memory in self._groups:
            network_kernel.advance(
                plan, memory, age, at_rest, u[rows], feedback, kicks[rows], skip, out[rows]
            )
