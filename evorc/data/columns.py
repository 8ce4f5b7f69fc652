"""What a model knows of the columns of its data."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from evorc.arrays import Array
from evorc.data.scaler import Scaler


@dataclass
class Columns:
    """How the user's columns become a task's channels: (value - offset) / scale."""

    inputs: list[str]
    outputs: list[str]
    input_offset: list[float] = field(default_factory=lambda: [0.0])
    input_scale: list[float] = field(default_factory=lambda: [1.0])
    output_offset: list[float] = field(default_factory=lambda: [0.0])
    output_scale: list[float] = field(default_factory=lambda: [1.0])
    regimes: list[str] = field(default_factory=list)
    regime_column: str | None = None
    sequence_column: str | None = None
    #: Whether the outputs are the next values of the last inputs, so that they can be fed back.
    generates: bool = False
    washout: int = 0
    #: The reading options that decide what a file's values mean.
    reading: dict[str, Any] = field(default_factory=dict)
    #: What was detected in the training data, such as its decimal mark and its time step.
    habits: dict[str, Any] = field(default_factory=dict)
    #: The inputs whose logarithm is scaled, and whether the outputs are logarithms.
    log_inputs: list[int] = field(default_factory=list)
    log_outputs: bool = False
    #: If each sequence is scaled by itself: the input that each output follows,
    follows: list[int] = field(default_factory=list)
    #: and the offsets and scales of the inputs, by the marks that identify a sequence.
    sequence_scales: dict[str, list[list[float]]] = field(default_factory=dict)
    #: The lowest and the highest scaled value of each output in the data.
    extent: list[list[float]] = field(default_factory=list)
    #: The first outputs that come from a copy which has settled on the first input for as long.
    settling: int = 0
    #: How many of the first inputs are known in advance, for the steps of a forecast.
    known: int = 0
    #: The floor and the ceiling of each output in the data's units, if any output has one.
    stops: list[list[float | None]] = field(default_factory=list)
    #: The task's settings that hold for any file of this kind of data, to score or train on it.
    task: dict[str, Any] = field(default_factory=dict)
    #: The `landmarks` of the rows that the model was made from.
    seen: dict[str, int] = field(default_factory=dict)

    @property
    def target_inputs(self) -> list[int]:
        """For each output, the input that holds its true values; none unless all have one."""
        targets = [
            name if name in self.inputs else name.rpartition("+")[0] for name in self.outputs
        ]
        if not set(targets) <= set(self.inputs):
            return []
        return [self.inputs.index(name) for name in targets]

    def scalers(self, own: Array | None = None) -> tuple[Scaler, Scaler]:
        """Of the inputs and of the outputs: the shared ones, or by a sequence's `own` scale."""
        stops = None
        if self.stops:
            stops = np.array(self.stops, float).T
            stops = np.where(np.isnan(stops), [[-np.inf], [np.inf]], stops)
        if own is not None:
            inputs = Scaler(own[0], own[1], self.log_inputs)
            return inputs, replace(inputs.of_channels(self.follows), stops=stops)
        logged = range(len(self.outputs) if self.log_outputs else 0)
        return (
            Scaler(np.array(self.input_offset), np.array(self.input_scale), self.log_inputs),
            Scaler(np.array(self.output_offset), np.array(self.output_scale), logged, stops),
        )
