"""Genotypes of a single node with delayed feedback, without and with trained feedback."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, model_validator

from evorc import limits
from evorc.arrays import Array, Indices
from evorc.data.batches import Batch, Split
from evorc.errors import InputError
from evorc.families.base import Built, Family, Problem
from evorc.families.hardware import CALIBRATION_STEPS, Hardware
from evorc.readouts.features import FORCING, Features, TrainingRows
from evorc.readouts.ridge import fit_ridge
from evorc.reservoirs.closed_loop import ClosedLoop
from evorc.reservoirs.masks import MASKS, draw_mask
from evorc.reservoirs.node import DelayNode, check_delays
from evorc.reservoirs.node_kernel import NONLINEARITIES
from evorc.spaces.space import Params, Space
from evorc.wording import counted

_PARAMETERS = {"sin2": {"gain", "phase"}, "mackey-glass": {"gain", "exponent"}}

MaskKind = Literal[(*MASKS, "evolved-kind", "evolved")]  # type: ignore[valid-type]
Nonlinearity = Literal[(*NONLINEARITIES, "evolved")]  # type: ignore[valid-type]


class SingleNode(Family):
    """One nonlinear node and its delay lines, read as `nodes` virtual nodes."""

    genes: ClassVar[str] = "delay-node"

    kind: str = "delay-node"
    nodes: int = Field(97, ge=1, le=limits.NODES)
    lines: int = Field(2, ge=1, le=16, description="delay lines")
    nonlinearity: Nonlinearity = Field(
        "asymmetric-sigmoid", description=f"{', '.join(NONLINEARITIES)}, or evolved"
    )
    mask: MaskKind | list[float] | list[list[float]] = Field(
        "uniform", description=f"{', '.join(MASKS)}, evolved-kind, evolved, or its values"
    )
    levels: Annotated[int, Field(ge=2, le=1 << 16)] | None = Field(
        None, description="levels of a multi-level mask (4), or an evolved one (continuous)"
    )
    read: Annotated[int, Field(ge=1)] | Annotated[list[int], Field(min_length=1)] | None = Field(
        None, description="the nodes that are read: a count, evenly spread, or their numbers"
    )

    @model_validator(mode="after")
    def _reads_existing_nodes(self) -> Self:
        numbers = [self.read - 1] if isinstance(self.read, int) else self.read or []
        if not all(0 <= number < self.nodes for number in numbers):
            raise ValueError(f"read must keep within the {self.nodes} nodes, numbered from 0.")
        return self

    def draw(self, params: Params, inputs: int, rng: Generator) -> DelayNode:
        return self._node(params, inputs, rng, input_gain=params["input_gain"])

    def build(self, params: Params, problem: Problem, rng: Generator) -> Built:
        node = self._calibrated(self.draw(params, problem.inputs, rng), problem.data.train)
        return Built(node, problem.data.train)

    def device(self, params: Params, problem: Problem, rng: Generator) -> tuple[Built, Features]:
        """A node has its noise built in, so that trained feedback meets it too."""
        built = self.build(params, problem, rng)
        return built, TrainingRows(built.reservoir, built.train)

    def for_taps(self, params: Params, channels: Indices) -> Params:
        # Together, the taps of an input drive the node as hard as that input alone would.
        gain = np.array(params["input_gain"]) / np.sqrt(np.bincount(channels))
        return params | {"input_gain": gain[channels]}

    @property
    def draws_mask(self) -> bool:
        return not isinstance(self.mask, list) and self.mask != "evolved"

    def check_taps(self) -> None:
        if not self.draws_mask:
            raise InputError('each tap needs a mask drawn for it. Set reservoir.mask = "uniform".')

    def sizes(self, problem: Problem) -> dict[str, int]:
        return super().sizes(problem) | {"lines": self.lines, "channels": problem.inputs}

    def unused_genes(self) -> set[str]:
        unused = {"gain", "phase", "exponent", "nonlinearity"} - _PARAMETERS.get(
            self.nonlinearity, set()
        )
        if self.nonlinearity == "evolved":
            unused = set()
        by_gene = {"mask": "evolved", "mask_kind": "evolved-kind"}
        return unused | {gene for gene, setting in by_gene.items() if self.mask != setting}

    def check(self, space: Space, problem: Problem) -> list[str]:
        channels = self.sizes(problem)["channels"]
        if isinstance(self.mask, list):
            widths = {np.size(row) for row in self.mask}
            if len(self.mask) != self.nodes or widths != {channels}:
                raise InputError(
                    f"reservoir.mask has {counted(len(self.mask), 'row')} of "
                    f"{max(widths, default=0)}, but it needs a row for each of the {self.nodes} "
                    f"nodes, of {counted(channels, 'value')}."
                )
        if self.mask == "evolved" and space.genes["mask"].sizes[0] != self.nodes:
            raise InputError("an evolved mask has a fixed length. Remove the gene size.")
        gene, extremes = space.genes["mismatch"], space.extremes("mismatch")
        response_time = float(space.extremes("response_time")[0])
        for mismatch in (*extremes, *([value] * self.lines for value in gene.choices or [])):
            check_delays(self.nodes, np.array(mismatch), response_time)
        if response_time == 0 and gene.fixed is None and not gene.levels:
            raise InputError(
                "the gene mismatch would be fractional, but with response_time = 0 it must be "
                'whole. Give it scale = "integer".'
            )
        return [
            f"the mismatch {alpha:g} shares the factor {factor} with the {self.nodes} nodes, which "
            "splits them into separate rings and lowers capacity. Choose a coprime one."
            for alpha in gene.fixed or []
            if alpha == round(alpha) and (factor := math.gcd(round(alpha), self.nodes)) > 1
        ]

    def memory(self, space: Space, problem: Problem) -> int:
        sequences = max(len(batch.inputs) for batch in problem.data.train)
        longest = self.lines * self.nodes + space.extremes("mismatch").max()
        return int(8 * 64 * (4 * longest * sequences + self.nodes * problem.inputs))

    def _node(self, params: Params, channels: int, rng: Generator, **more: Any) -> DelayNode:
        read = self.read
        if isinstance(read, int):
            read = (np.arange(1, read + 1) * self.nodes // read - 1).tolist()
        design = DelayNode(
            mask=self._mask(params, channels, rng),
            feedback=params["feedback"],
            mismatch=params["mismatch"],
            response_time=params["response_time"],
            nonlinearity=params.get("nonlinearity", self.nonlinearity),
            read=read,
            state_noise=self.state_noise,
            noise_seed=int(rng.integers(1 << 62)),
            **{name: params[name] for name in ("gain", "phase", "exponent") if name in params},
            **more,
        )
        return Hardware.of(self).fabricated(design, rng)

    def _mask(self, params: Params, channels: int, rng: Generator) -> Array:
        if isinstance(self.mask, list):
            return np.array(self.mask)
        if self.mask != "evolved":
            kind = params.get("mask_kind", self.mask)
            return draw_mask(kind, self.nodes, channels, self.levels or 4, rng)
        return np.array(params["mask"], float)

    def gene_overrides(self) -> dict[str, Any]:
        if self.mask != "evolved" or not self.levels:
            return {}
        return {"mask": {"choices": np.linspace(-1, 1, self.levels).tolist()}}

    def _calibrated(self, node: DelayNode, split: Split) -> DelayNode:
        if self.snr_db is None and self.bits is None:
            return node
        batch = split[0]
        u = batch.inputs[:, : batch.washout + CALIBRATION_STEPS]
        return node.calibrated(u, washout=batch.washout, snr_db=self.snr_db, bits=self.bits)


class FeedbackNode(SingleNode):
    """A delay node that holds memories in trained feedback (doi:10.1371/journal.pone.0165170)."""

    learns_targets: ClassVar[bool] = True
    genes: ClassVar[str] = "fdcr"

    kind: str = "fdcr"
    nodes: int = Field(300, ge=1, le=limits.NODES)
    lines: int = Field(1, ge=1, le=16, description="delay lines")
    nonlinearity: Nonlinearity = "mackey-glass"
    mask: MaskKind | list[float] | list[list[float]] = "binary"
    points: int | None = Field(
        None, ge=1, le=1_000_000, description="integration points per step; default: 2 × nodes"
    )
    trained_feedback: bool = Field(True, description="false leaves the feedback channels at zero")

    @model_validator(mode="after")
    def _has_enough_points(self) -> Self:
        if self.points is not None and self.points < self.nodes:
            raise ValueError("points is below nodes, and each node needs a point. Raise it.")
        return self

    def build(self, params: Params, problem: Problem, rng: Generator) -> Built:
        channels = self.sizes(problem)["feedbacks"]
        points = self.points or 2 * self.nodes
        cuts = np.sort(rng.permutation(points - 1)[: self.nodes - 1]) + 1
        node = self._node(
            params,
            problem.inputs + channels,
            rng,
            input_gain=np.r_[params["input_gain"], params["feedback_gain"]] * params["mask_scale"],
            intervals=np.diff(np.r_[0, cuts, points]),
            substeps=1,
            integrator="heun",
        )
        forced = list(_forced(problem, np.array(params["forcing_noise"]), rng))
        node = self._calibrated(node, forced)
        loop = ClosedLoop(inner=node, weights=0.0, bias=np.zeros(channels))
        if self.trained_feedback:
            fitted = fit_ridge(TrainingRows(node, forced, FORCING), params["feedback_ridge"])
            settling = forced[0].washout
            initial = forced[0].targets[0, max(settling - 1, 0)]
            loop = loop.replace(**fitted.arguments(), initial=initial, settling=settling)
        return Built(loop, problem.data.train)

    def sizes(self, problem: Problem) -> dict[str, int]:
        feedbacks = _taught(problem.data.train[0].part(np.s_[:1])).shape[2]
        more = {"feedbacks": feedbacks, "channels": problem.inputs + feedbacks}
        return super().sizes(problem) | more

    def check(self, space: Space, problem: Problem) -> list[str]:
        spacing = (self.points or 2 * self.nodes) / self.nodes
        if 0 < space.extremes("response_time")[0] * spacing <= 0.5:
            raise InputError(
                "Heun's method needs more than one point in 2 T. Raise reservoir.points or the "
                "gene response_time."
            )
        warnings = super().check(space, problem)
        # Here inertia couples the nodes, and the published system has no mismatch.
        return warnings if space.extremes("mismatch").any() else []


def _taught(batch: Batch) -> Array:
    """A task that names no feedback targets gets its outputs fed back."""
    return np.asarray(batch.targets) if batch.feedback is None else batch.feedback


def _forced(problem: Problem, noise: Array, rng: Generator) -> Iterator[Batch]:
    """Batches whose extra inputs carry the last feedback target plus noise."""
    for batch in problem.data.forcing or problem.data.train:
        target = _taught(batch)
        carried = np.zeros_like(target)
        carried[:, 1:] = (target + noise * rng.standard_normal(target.shape))[:, :-1]
        yield replace(batch, inputs=np.dstack([batch.inputs, carried]), targets=target)
