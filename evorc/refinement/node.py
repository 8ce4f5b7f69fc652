"""A delay node as parameters and as a circuit, with units for each point of its grid."""

import numpy as np

from evorc.arrays import Array, Indices
from evorc.refinement.circuit import ONE, Sketch
from evorc.refinement.design import Design
from evorc.refinement.dual import Dual
from evorc.refinement.parameters import Parameters
from evorc.reservoirs.node import DelayNode


class TunableNode:
    """The mask keeps its range, and the delay lines their lengths."""

    def __init__(self, design: Design, parameters: Parameters) -> None:
        node, add = design.core, parameters.add
        assert isinstance(node, DelayNode)
        self._design, self._node = design, node
        inputs, weights = "inputs" in parameters.parts, "weights" in parameters.parts
        peak, size = np.abs(node.mask).max() or 1.0, np.abs(node.input_gain).clip(1e-9)
        self._has_gain = node.nonlinearity in ("sin2", "mackey-glass")
        self._numbers = {
            "mask": add(node.mask, inputs, scale=peak, bounds=(-peak, peak), physical=True),
            # One of these acts on every virtual node, so their steps are smaller.
            "input_gain": add(node.input_gain, inputs, scale=0.3 * size, physical=True),
            "phase": add(node.phase, inputs and node.nonlinearity == "sin2", scale=0.1),
            "feedback": add(node.feedback, weights, scale=0.1, physical=True),
            "gain": add(node.gain, weights and self._has_gain, scale=0.1, physical=True),
        }

    def wire(
        self, sketch: Sketch, values: Dual, inputs: Indices, device: DelayNode
    ) -> tuple[Indices, Indices]:
        """The units that are read, and those that state noise kicks. `device` has the delays."""
        node = self._node
        own = {name: values[numbers.ravel()] for name, numbers in self._numbers.items()}
        drive = sketch.units(len(node.mask))
        row, channel = np.indices(node.mask.shape).reshape(2, -1)
        sketch.connect(drive[row], inputs[channel], 0, own["mask"] * own["input_gain"][channel])
        if node.nonlinearity == "sin2":
            sketch.connect(drive, ONE, 0, own["phase"])

        # A point has f at its start, f at its end, and x. The first is the second of the point
        # before, unless the drive has just changed.
        keep, before, after = node.coefficients
        widths = node.intervals * node.substeps
        points, ends = np.arange(widths.sum()), np.cumsum(widths) - 1
        fresh = np.isin(points, ends + 1 - widths) & (before != 0)
        places = np.cumsum(2 + fresh) - 1
        functions = np.full(places[-1] + 1, node.nonlinearity, object)
        functions[places] = "linear"
        x = sketch.units(len(functions), functions, node.exponent)[places]
        at_end, at_start = x - 1, np.where(fresh, x - 2, x - 3)

        def from_point(targets: Indices, point: Indices, weights: Dual | float) -> None:
            sketch.connect(targets, x[point % len(x)], -(point // len(x)), weights)

        responses, point = np.r_[at_end, at_start[fresh]], np.r_[points, points[fresh]]
        sketch.connect(responses, np.repeat(drive, widths)[point], 0, 1.0)
        point[len(points) :] -= 1
        for line, delay in enumerate(device.delays * widths.mean()):
            whole = int(delay + 1e-9)
            for offset, share in ((whole, 1 - (delay - whole)), (whole + 1, delay - whole)):
                if share > 1e-9:
                    from_point(responses, point - offset, own["feedback"][[line]] * share)
        gain = own["gain"] if self._has_gain else Dual.of(1.0, 1)
        sketch.connect(x, at_end, 0, gain * after)
        if before:
            sketch.connect(x, at_start, 0, gain * before)
        if keep:
            from_point(x, points - 1, keep)
        return x[ends[node.read]], x[ends]

    def design(self, values: Array) -> Design:
        changes = {name: values[numbers] for name, numbers in self._numbers.items()}
        return self._design.with_core(self._node.replace(**changes))
