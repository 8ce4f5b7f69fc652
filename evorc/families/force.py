"""Networks with trained feedback: FORCE, aFORCE, aFORCE-redux and the switching ESN."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from numpy.random import Generator
from pydantic import Field

from evorc import limits
from evorc.arrays import Array, Indices
from evorc.data.batches import Batch, Dataset, Split, each_sequence, scored_rows, target_moments
from evorc.errors import Diverged, InputError
from evorc.families.base import Built, Family, Problem
from evorc.families.kalman import Filter, Noise
from evorc.readouts import rls
from evorc.readouts.base import Readout, Rows, SwitchedReadout
from evorc.readouts.features import Block, Features, TrainingRows
from evorc.readouts.polynomial import forward_select, stack_rows
from evorc.reservoirs.base import Reservoir
from evorc.reservoirs.stability import certify, spectral_radius
from evorc.reservoirs.state_feedback import StateFeedbackNetwork, with_lags
from evorc.spaces.space import Params, Space

_FILTER_GENES = ("state_noise", "parameter_noise", "measurement_noise", "prior")


class _DenseNetwork(Family):
    """A dense random network that sees its centred input and that input's last values."""

    learns_targets: ClassVar[bool] = True
    nodes: int = Field(20, ge=1, le=limits.NODES)
    activation: Literal["linear", "tanh"] = Field(
        "linear", description="the neurons' activation function"
    )
    trained_feedback: bool = Field(True, description="false leaves the reservoir as it was drawn")

    @property
    def folds_feedback(self) -> bool:
        return self.trained_feedback

    def _untouched(self, params: Params, train: Split, rng: Generator) -> StateFeedbackNetwork:
        u = scored_rows(train, "inputs")
        lags = round(params["lags"])
        matrix = _ring_spectrum(self.nodes, params["inner_radius"], rng) * params["radius"]
        spread = np.tile(np.where(np.ptp(u, axis=0) > 0, u.std(axis=0), 1), lags + 1)
        weights = rng.spawn(1)[0].uniform(-1, 1, (len(spread), self.nodes)).T
        return StateFeedbackNetwork(
            matrices=matrix[None],
            input_weights=(weights * params["input_scale"] / spread)[None],
            offset=u.mean(axis=0),
            lags=lags,
            activation=self.activation,
        )

    def _require_stable(self, matrix: Array) -> None:
        if not np.isfinite(matrix).all():
            raise Diverged("the feedback weights overflowed")
        # tanh bounds the states, and may hold a loop whose linear part is unstable.
        if self.activation == "linear" and spectral_radius(matrix) >= 1:
            raise Diverged("the closed loop is unstable: its spectral radius is 1 or more")


class Force(_DenseNetwork):
    """Fixed random output feedback, with the readout trained inside the loop."""

    genes: ClassVar[str] = "force"
    readout: ClassVar[str] = "rls"

    kind: str = "force"

    def build(self, params: Params, problem: Problem, rng: Generator) -> Built:
        train = problem.data.train
        network = self._untouched(params, train, rng)
        if not self.trained_feedback:
            return Built(network, train)
        feedback = rng.uniform(-1, 1, (self.nodes, problem.outputs)) * params["feedback_scale"]
        mean, spread = _target_scale(train)
        root, weights = rls.start(self.nodes, problem.outputs, params["loop_alpha"])
        for batch in each_sequence(train):
            drive = with_lags(batch.inputs[0] - network.offset, network.lags)
            rls.learn_in_loop(
                root,
                weights,
                network.matrices[0],
                feedback,
                self.activation == "tanh",
                drive @ network.input_weights[0].T,
                (batch.targets[0] - mean) / spread,
                batch.mask()[0],
            )
        matrix = network.matrices[0] + feedback @ weights[:, :-1]
        self._require_stable(matrix)
        closed = network.replace(matrices=matrix[None], bias=(feedback @ weights[:, -1])[None])
        weights *= spread[:, None]
        weights[:, -1] += mean
        keeps_own = isinstance(problem.trainer, rls.RecursiveLeastSquares)
        return Built(closed, train, rls.as_readout(weights) if keeps_own else None)

    def unused_genes(self) -> set[str]:
        return set() if self.trained_feedback else {"feedback_scale", "loop_alpha"}


class AlternateForce(_DenseNetwork):
    """Input weights and state feedback trained by a Kalman filter, then a polynomial readout."""

    genes: ClassVar[str] = "aforce"
    readout: ClassVar[str] = "polynomial"

    kind: str = "aforce"

    def build(self, params: Params, problem: Problem, rng: Generator) -> Built:
        train = problem.data.train
        network = self._untouched(params, train, rng)
        if self.trained_feedback:
            matrix, weights = self._filtered(network, params, train)
            network = network.replace(matrices=matrix[None], input_weights=weights[None])
        return Built(network, train)

    def unused_genes(self) -> set[str]:
        return set() if self.trained_feedback else {*_FILTER_GENES, "trained_nodes"}

    def check(self, space: Space, problem: Problem) -> list[str]:
        if self.trained_feedback and problem.outputs > self.nodes:
            raise InputError(
                f"the filter needs a node for each of the {problem.outputs} outputs. "
                "Raise reservoir.nodes."
            )
        return []

    def memory(self, space: Space, problem: Problem) -> int:
        channels = problem.inputs * (int(space.extremes("lags")[1]) + 1)
        return 16 * (self.nodes * (1 + 2 * channels * self.trained_feedback)) ** 2

    def _chosen(self, network: StateFeedbackNetwork, params: Params, train: Split) -> Indices:
        return np.arange(self.nodes)

    def _filtered(
        self, network: StateFeedbackNetwork, params: Params, train: Split
    ) -> tuple[Array, Array]:
        """W - Win K and Win, after filtering the scored rows of `train`."""
        noise = Noise(*(float(params[name]) for name in _FILTER_GENES))
        estimate = Filter(
            network.matrices[0],
            network.input_weights[0],
            self._chosen(network, params, train),
            self.activation == "tanh",
            noise,
        )
        mean, spread = _target_scale(train)
        for batch in each_sequence(train):
            u = with_lags(batch.inputs[0] - network.offset, network.lags)
            estimate.learn(u, (batch.targets[0] - mean) / spread, batch.mask()[0])
        self._require_stable(estimate.closed_loop())
        return estimate.closed_loop(), estimate.input_weights


class ReducedForce(AlternateForce):
    """aFORCE on only the neurons that are most relevant to the target."""

    genes: ClassVar[str] = "aforce-redux"

    kind: str = "aforce-redux"

    def _chosen(self, network: StateFeedbackNetwork, params: Params, train: Split) -> Indices:
        states, targets = stack_rows(TrainingRows(network, train))
        count = round(params["trained_nodes"])
        return np.array(forward_select(states.T.copy(), targets, count), np.int64)


class Switching(AlternateForce):
    """One reservoir and one state, with input weights, feedback and a readout for each regime."""

    genes: ClassVar[str] = "switching"

    kind: str = "switching"

    def arrange(self, data: Dataset) -> Dataset:
        def signalled(batch: Batch) -> Batch:
            if batch.regimes is None:
                raise InputError(
                    "this task has no switching signal. Name a column as task.regime, or set "
                    "task.regimes for a random system."
                )
            return replace(batch, inputs=np.dstack([batch.regimes, batch.inputs]))

        train, score = ([signalled(batch) for batch in split] for split in (data.train, data.score))
        return Dataset(train, score)

    def check_taps(self) -> None:
        raise InputError("a switching network has lags of its own. Set model.taps = false.")

    def build(self, params: Params, problem: Problem, rng: Generator) -> Built:
        plain = [replace(batch, inputs=batch.inputs[..., 1:]) for batch in problem.data.train]
        network = self._untouched(params, plain, rng)
        sets = []
        for regime in range(_regime_count(problem)):
            own = [
                replace(batch, scored=batch.mask() & (batch.regimes == regime)) for batch in plain
            ]
            if not any(batch.mask().any() for batch in own):
                raise InputError(f"regime {regime} has no training steps. Raise task.train.")
            untouched = network.matrices[0], network.input_weights[0]
            sets.append(
                self._filtered(network, params, own) if self.trained_feedback else untouched
            )
        matrices, weights = zip(*sets, strict=True)
        switched = network.replace(matrices=matrices, input_weights=weights, bias=0, switched=True)
        return Built(switched, problem.data.train)

    def fit_readout(
        self, built: Built, rows: Features, problem: Problem, fit: Callable[[Rows], Readout]
    ) -> Readout:
        rows = TrainingRows(built.reservoir, built.train)
        regimes = range(_regime_count(problem))
        return SwitchedReadout(parts=[fit(_OfRegime(rows, regime)) for regime in regimes])

    def describe(self, reservoir: Reservoir) -> str:
        return certify(reservoir.arguments()["matrices"], self.activation).reason


@dataclass(frozen=True)
class _OfRegime(Features):
    rows: Features
    regime: int

    def blocks(self) -> Iterator[Block]:
        return (block.where(block.inputs[:, 0] == self.regime) for block in self.rows.blocks())


def _regime_count(problem: Problem) -> int:
    splits = (*problem.data.train, *problem.data.score)
    return 1 + max(int(batch.inputs[..., 0].max()) for batch in splits)


def _target_scale(train: Split) -> tuple[Array, Array]:
    mean, spread = target_moments(train)
    return mean, np.where(spread > 0, spread, 1)


def _ring_spectrum(nodes: int, inner: float, rng: Generator) -> Array:
    """A dense normal matrix whose eigenvalue moduli are uniform in [inner, 1]."""
    from scipy.linalg import block_diag

    pairs = (nodes + 1) // 2
    values = rng.uniform(inner, 1, pairs) * np.exp(1j * rng.uniform(0, np.pi, pairs))
    blocks = [[[z.real, -z.imag], [z.imag, z.real]] for z in values[: nodes // 2]]
    blocks += [[[abs(values[-1])]]] * (nodes % 2)
    basis = np.linalg.qr(rng.standard_normal((nodes, nodes)))[0]
    return basis @ block_diag(*blocks) @ basis.T
