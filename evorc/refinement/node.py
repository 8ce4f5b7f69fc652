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

    #: The edges stay as they are, with weights that are linear in the parameters.
    is_linear = True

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
        self, sketch: Sketch, values: Dual, inputs: Indices, device: DelayNode, noisy: bool
    ) -> tuple[Indices, Indices]:
        """The units that are read, and those that state noise kicks. `device` has the delays."""
        node = self._node
        own = {name: values[numbers.ravel()] for name, numbers in self._numbers.items()}
        amplified = sketch.units(len(inputs))  # so that no weight is a product of parameters
        sketch.connect(amplified, inputs, 0, own["input_gain"])
        keep, before, after = node.coefficients
        widths = node.intervals * node.substeps
        points, ends = np.arange(widths.sum()), np.cumsum(widths) - 1
        fresh = np.isin(points, ends + 1 - widths) & (before != 0)
        # A drive needs a unit only if several responses share it, and x only if it is not f.
        shared = len(points) + fresh.sum() > len(widths)
        filtered = (keep, before, after) != (0, 0, 1) or self._has_gain or noisy
        drive = sketch.units(len(widths) * shared)

        # A point has f at its start, f at its end, and x. The first is the second of the point
        # before, unless the drive has just changed.
        places = np.cumsum(1 + filtered + fresh) - 1
        functions = np.full(places[-1] + 1, node.nonlinearity, object)
        if filtered:
            functions[places] = "linear"
        x = sketch.units(len(functions), functions, node.exponent)[places]
        at_end, at_start = x - filtered, np.where(fresh, x - 2, x - 3)

        def from_point(targets: Indices, point: Indices, weights: Dual | float) -> None:
            sketch.connect(targets, x[point % len(x)], -(point // len(x)), weights)

        responses, point = np.r_[at_end, at_start[fresh]], np.r_[points, points[fresh]]
        if shared:
            sketch.connect(responses, np.repeat(drive, widths)[point], 0, 1.0)
        else:
            drive = responses
        row, channel = np.indices(node.mask.shape).reshape(2, -1)
        sketch.connect(drive[row], amplified[channel], 0, own["mask"])
        if node.nonlinearity == "sin2":
            sketch.connect(drive, ONE, 0, own["phase"])
        point[len(points) :] -= 1
        for line, delay in enumerate(device.delays * widths.mean()):
            whole = int(delay + 1e-9)
            for offset, share in ((whole, 1 - (delay - whole)), (whole + 1, delay - whole)):
                if share > 1e-9:
                    from_point(responses, point - offset, own["feedback"][[line]] * share)
        gain = own["gain"] if self._has_gain else Dual.of(1.0, 1)
        if filtered:
            sketch.connect(x, at_end, 0, gain * after)
        if before:
            sketch.connect(x, at_start, 0, gain * before)
        if keep:
            from_point(x, points - 1, keep)
        return x[ends[node.read]], x[ends]

    def design(self, values: Array) -> Design:
        changes = {name: values[numbers] for name, numbers in self._numbers.items()}
        return self._design.with_core(self._node.replace(**changes))
