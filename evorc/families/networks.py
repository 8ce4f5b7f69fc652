"""Gaussian-mixture genotypes: DDN, ESN and their plastic form (Iacob & Dambre 2024)."""

import math
from itertools import zip_longest
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from pydantic import Field

from evorc import limits
from evorc.arrays import Array, Indices
from evorc.data.batches import Batch, Split, each_sequence
from evorc.errors import InputError
from evorc.families.base import Built, Family, Problem
from evorc.jit import bare_kernel
from evorc.reservoirs.network import DelayNetwork, network_of_sources
from evorc.reservoirs.simd import as_written, item, pointer
from evorc.reservoirs.stability import spectral_radius
from evorc.spaces.space import Params, Space

_POSITION_GENES = {"mean", "spread", "correlation", "input_position", "delay_scale"}
_EVENLY = np.empty(0)
_PROJECTION_GENES = (
    ("connectivity", "input_connectivity"),
    ("weight_scale", "input_scale"),
    ("weight_mean", "input_mean"),
)


class Layout(NamedTuple):
    cluster: Indices  # (nodes,), sorted
    positions: Array  # (nodes, 2)
    input_positions: Array  # (inputs, 2)

    def delays(self, max_delay: float) -> Indices:
        """Whole steps from each node and input to each node; the unit diagonal is `max_delay`."""
        places = np.concatenate([self.positions, self.input_positions], dtype=float)
        delays = np.empty((len(self.positions), len(places)), np.int64)
        _measure(*places.T.copy(), float(max_delay), delays)
        return delays


class DistanceNetwork(Family):
    """A distance-based delay network: clusters of neurons, with delays that follow distance."""

    genes: ClassVar[str] = "ddn"

    kind: str = "ddn"
    clusters: int = Field(
        4, ge=1, le=limits.CLUSTERS, description="groups of neurons that have their own genes"
    )
    max_delay: int = Field(
        25, ge=0, le=limits.DELAY, description="the delay along the square's diagonal, in steps"
    )
    activation: Literal["tanh", "sigmoid", "linear", "evolved"] = Field(
        "tanh", description="tanh, sigmoid, linear, or evolved for each cluster"
    )
    fixed_sizes: bool = Field(True, description="round cluster sizes; false samples them")
    normalize_gain: bool = Field(True, description="divide weights by their projection's size")
    standardize_input: bool = Field(True, description="fold input mean and spread into the weights")

    def layout(self, params: Params, inputs: int, rng: Generator) -> Layout:
        """The first thing drawn, so the same `rng` gives `draw` the same layout."""
        # Draws have one shape whatever the genes, so that candidates share them.
        chance, normal = rng.random(self.nodes), rng.standard_normal((self.nodes, 2))
        cluster, mixture = np.empty(self.nodes, np.int64), np.array(params["mixture"], float)
        _allot(mixture, _EVENLY if self.fixed_sizes else np.sort(chance), cluster)
        if not self.max_delay:
            return Layout(cluster, np.full((self.nodes, 2), 0.5), np.full((inputs, 2), 0.5))
        clouds = zip(params["mean"], params["spread"], params["correlation"], strict=True)
        genes = np.array([(*mean, *spread, rho) for mean, spread, rho in clouds], float)
        _scatter(genes.reshape(len(mixture), 5), cluster, normal)
        return Layout(cluster, normal, np.array(params["input_position"], float))

    def draw(self, params: Params, inputs: int, rng: Generator) -> DelayNetwork:
        return self._network(params, self.layout(params, inputs, rng), rng, 0.0, 1.0)

    def build(self, params: Params, problem: Problem, rng: Generator) -> Built:
        return Built(self.untrained(params, problem, rng)[0], problem.data.train)

    def untrained(
        self, params: Params, problem: Problem, rng: Generator
    ) -> tuple[DelayNetwork, Layout]:
        """The network that `build` starts from, and where its neurons lie."""
        layout = self.layout(params, problem.inputs, rng)
        if problem.standardized or not self.standardize_input:
            return self._network(params, layout, rng, 0.0, 1.0), layout
        return self._network(params, layout, rng, *problem.input_moments), layout

    def for_taps(self, params: Params, channels: Indices) -> Params:
        if "input_position" not in params:
            return params
        return params | {"input_position": np.array(params["input_position"])[channels]}

    def longest_delay(self, params: Params) -> float:
        return self.max_delay * params.get("delay_scale", 1.0)

    def sizes(self, problem: Problem) -> dict[str, int]:
        return super().sizes(problem) | {"clusters": self.clusters}

    def unused_genes(self) -> set[str]:
        unused = set() if self.max_delay else set(_POSITION_GENES)
        if self.activation != "evolved":
            unused.add("activation")
        return unused

    def memory(self, space: Space, problem: Problem) -> int:
        sources = self.nodes + problem.inputs
        sequences = max(len(batch.inputs) for batch in (*problem.data.train, *problem.data.score))
        return 120 * self.nodes * sources + 12 * sources * (self.max_delay + 32) * sequences

    def _network(
        self,
        params: Params,
        layout: Layout,
        rng: Generator,
        offset: Array | float,
        spread: Array | float,
    ) -> DelayNetwork:
        nodes, cluster = len(layout.cluster), layout.cluster
        counts = np.bincount(cluster, minlength=self.clusters + 1)
        counts[-1] = inputs = len(layout.input_positions)
        genes = np.array([by_projection(params, *names) for names in _PROJECTION_GENES], float)
        genes = genes.reshape(3, len(counts) - 1, len(counts))
        uniform = rng.random((2, nodes, nodes + inputs))
        _connect(counts, genes, self.normalize_gain, uniform)
        weights = uniform[1]
        if params.get("spectral_radius") and (radius := spectral_radius(weights[:, :nodes])):
            weights[:, :nodes] *= params["spectral_radius"] / radius
        input_weights = weights[:, nodes:]
        input_weights /= spread
        own = by_node([params["bias_scale"], params["bias_mean"], params["leak"]], cluster)
        bias, leak = (2 * rng.random(nodes) - 1) * own[0], own[2]
        bias += own[1] - np.add.reduce(input_weights * offset, axis=1)
        delays = layout.delays(self.longest_delay(params))
        if (slowest := params.get("slowest_leak", 1.0)) != 1:
            # The power goes from 0 to 1 through each cluster.
            leak *= slowest ** (
                (np.arange(nodes) - cluster.searchsorted(cluster)) / counts[cluster]
            )
        evolved = self.activation == "evolved"
        activation = [params["activation"][k] for k in cluster] if evolved else self.activation
        return network_of_sources(weights, delays, bias, leak, activation)


class EchoStateNetwork(DistanceNetwork):
    """An echo state network: clusters of neurons, without delays."""

    genes: ClassVar[str] = "esn"

    kind: str = "esn"
    max_delay: int = Field(0, ge=0, le=0, description="always 0")


class AdaptiveNetwork(DistanceNetwork):
    """A DDN whose weights adapt by delay-sensitive BCM before the readout is trained."""

    genes: ClassVar[str] = "addn"

    kind: str = "addn"
    window: int = Field(
        25, ge=1, le=limits.DELAY, description="steps over which the BCM threshold averages"
    )
    decay: float = Field(0.0, ge=0, description="adds -decay × rate × weight to each change")
    positive_only: bool = Field(False, description="only weights that start positive learn")
    adapt_share: float = Field(
        1 / 3, gt=0, lt=1, description="share of the training steps in which weights adapt"
    )

    def build(self, params: Params, problem: Problem, rng: Generator) -> Built:
        network, layout = self.untrained(params, problem, rng)
        counts = np.r_[np.bincount(layout.cluster, minlength=self.clusters), problem.inputs]
        rates = by_connection(by_projection(params, "rate", "input_rate"), counts)
        adapting, train = self._divide(problem)
        for washout in sorted({batch.washout for batch in adapting}):
            network = network.adapt(
                [batch.inputs[0] for batch in adapting if batch.washout == washout],
                rate=rates,
                y0=by_node(params["y0"], layout.cluster),
                window=self.window,
                washout=washout,
                decay=self.decay,
                positive_only=self.positive_only,
            )
        return Built(network, train)

    def check(self, space: Space, problem: Problem) -> list[str]:
        if not any(batch.mask().any() for batch in self._divide(problem)[1]):
            raise InputError("adaptation leaves no training steps. Lower reservoir.adapt_share.")
        return []

    def _divide(self, problem: Problem) -> tuple[Split, Split]:
        """Sequences to adapt on, and the rest. A sequence to classify cannot be cut in two."""
        if problem.mode.whole_sequences:
            classes: dict[int, list[Batch]] = {}
            for one in each_sequence(problem.data.train):
                classes.setdefault(int(one.targets[0, -1].argmax()), []).append(one)
            shares = [own[: math.ceil(self.adapt_share * len(own))] for own in classes.values()]
            in_turns = [one for turn in zip_longest(*shares) for one in turn if one is not None]
            return in_turns, problem.data.train
        early: list[Batch] = []
        late: list[Batch] = []
        for batch in problem.data.train:
            scored = batch.steps - batch.washout
            steps = min(round(self.adapt_share * scored), scored - 1)
            if steps:
                early.append(batch.part(np.s_[:, : batch.washout + steps]))
            late.append(batch.part(np.s_[:, steps:]))
        return list(each_sequence(early)), late


def by_node(values: ArrayLike, cluster: Indices) -> Array:
    """Values for each cluster, on the last axis, as values for each node."""
    return np.array(values, float).take(cluster, axis=-1)


def by_projection(params: Params, recurrent: str, from_input: str) -> list[list[float]]:
    """Two genes as (target cluster, source), the last source being the input."""
    return [[*row, last] for row, last in zip(params[recurrent], params[from_input], strict=True)]


def by_connection(table: list[list[float]], counts: Indices) -> Array:
    """A `by_projection` table for every (node, source), given each source's size."""
    return np.repeat(np.repeat(table, counts, axis=1), counts[:-1], axis=0)


@bare_kernel
def _allot(mixture: Array, chance: Array, cluster: Indices) -> None:
    """Each node's cluster, from its `chance`. Those rise, and are evenly spaced if not given."""
    as_written()
    total = 0.0
    for k in range(len(mixture)):
        total += mixture[k]
    own, edge = 0, mixture[0]
    for i in range(len(cluster)):
        share = chance[i] if len(chance) else (i + 0.5) / len(cluster)
        while own < len(mixture) - 1 and edge / total <= share:
            own += 1
            edge += mixture[own]
        cluster[i] = own


@bare_kernel
def _scatter(genes: Array, cluster: Indices, normal: Array) -> None:
    """Turn normal numbers into positions, by each cluster's two means, two spreads and rho."""
    as_written()
    for i in range(len(cluster)):
        own, rho = cluster[i], genes[cluster[i], 4]
        normal[i, 1] = rho * normal[i, 0] + np.sqrt(1 - rho * rho) * normal[i, 1]
        for axis in range(2):
            place = genes[own, axis] + genes[own, 2 + axis] * normal[i, axis]
            normal[i, axis] = 0.0 if place < 0 else 1.0 if place > 1 else place


@bare_kernel
def _connect(counts: Indices, genes: Array, normalize: bool, uniform: Array) -> None:
    """Turn `uniform[1]` into weights, and `uniform[0]` into which of them exist.

    `genes` is each projection's density, scale and mean, and `counts` each source's size.
    """
    chances, weights, sources = pointer(uniform[0]), pointer(uniform[1]), uniform.shape[2]
    top = 0
    for target in range(len(counts) - 1):
        first = top
        top += counts[target] * sources
        for k in range(len(counts)):
            density, scale, mean = genes[0, target, k], genes[1, target, k], genes[2, target, k]
            if normalize:
                # A scale is then the projection's gain, whatever its density and its source's size.
                fan_in = density * counts[k] if density * counts[k] > 1 else 1.0
                scale, mean = scale * np.sqrt(3 / fan_in), mean / fan_in
            for row in range(counts[target]):
                start = first + row * sources
                for at in range(start, start + counts[k]):
                    weight = (2 * item(weights, at) - 1) * scale + mean
                    weights[at] = weight * (item(chances, at) < density)
            first += counts[k]


@bare_kernel
def _measure(x: Array, y: Array, max_delay: float, delays: Indices) -> None:
    for i in range(len(delays)):
        for j in range(len(x)):
            across, up = x[i] - x[j], y[i] - y[j]
            delays[i, j] = int(np.sqrt((across * across + up * up) / 2) * max_delay)
