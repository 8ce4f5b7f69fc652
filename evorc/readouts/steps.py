"""A readout that gives all the steps of a forecast at once, from the states of a window."""

from dataclasses import asdict
from typing import Any

import numpy as np

from evorc.arrays import Array, frozen
from evorc.errors import Diverged, InputError
from evorc.jit import summing_kernel
from evorc.readouts.base import Readout
from evorc.reservoirs.windowed import SeriesWindow, WindowStates


class StepReadout(Readout):
    """For each target and step: level + scale × (features @ weights + gates @ gated @ taps + bias).

    The `effects` of the known inputs are taken out of a target's taps, and put into its future.
    So a step depends on the known inputs of its own row, and on none between.
    """

    def __init__(
        self, *, window: dict[str, Any], weights: Array, gated: Array, bias: Array, effects: Array
    ) -> None:
        if not all(np.isfinite(one).all() for one in (weights, gated, bias, effects)):
            raise Diverged("the readout's weights overflowed")
        self.window = own = SeriesWindow.checked(**window)
        self.outputs, self.horizon = shape = np.shape(bias)
        self.bias = frozen("bias", bias)
        self.weights = frozen("weights", weights, (*shape, np.shape(weights)[2]))
        self.gated = frozen("gated", gated, (*shape, own.gates, own.length))
        self.effects = frozen("effects", effects, (self.outputs, own.known, 2, 2))

    def predict(self, states: Array, u: Array) -> Array:
        """The first step, which is that of the row itself."""
        rows, known = states.reshape(-1, states.shape[-1]), u[..., : self.window.known]
        outputs = self.forecast(rows, known.reshape(len(rows), 1, self.window.known))
        return outputs.reshape(*states.shape[:-1], self.outputs)

    def forecast(self, states: Array, known: Array) -> Array:
        """(rows, steps, outputs), for as many steps as `known` (rows, steps, inputs) has."""
        parts, outputs = self.window.parts(states), np.empty((*known.shape[:2], self.outputs))
        for k in range(self.outputs):
            own = k - self.outputs
            x, future = features(self.window, parts, own, self.effects[k], known, self.horizon)
            if x.shape[1] != self.weights.shape[2] or known.shape[1] > self.horizon:
                raise InputError("The states and steps do not fit the readout.")
            gates = np.ascontiguousarray(parts.gates[:, own])
            _add_products(x, gates, self.weights[k], self.gated[k], self.bias[k], future)
            outputs[..., k] = parts.level[:, own, None] + parts.scale[:, own, None] * future
        return outputs

    def spread(self, states: Array) -> Array:
        """(rows, outputs): the scales, in which a forecast's errors are measured for intervals."""
        return self.window.parts(states).scale[:, -self.outputs :].copy()

    def arguments(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in ("weights", "gated", "bias", "effects")}
        return {"window": asdict(self.window)} | arrays


def features(
    window: SeriesWindow, parts: WindowStates, own: int, effects: Array, known: Array, horizon: int
) -> tuple[Array, Array]:
    """For the series `own`, counted from the end: its taps, the other inputs' latest and the
    neurons; and what the `known` inputs add to each step."""
    others = np.delete(parts.taps[..., : other_taps(window, horizon)], own, axis=1)
    x = np.hstack([parts.taps[:, own], others.reshape(len(others), -1), parts.neurons])
    if not window.known:
        return x, np.zeros(known.shape[:2])
    past, future = effect(window, parts, own, effects, known)
    x[:, : window.length] -= past
    return x, future


def other_taps(window: SeriesWindow, horizon: int) -> int:
    """Of each input but the target. One that leads it by less than the horizon is in reach."""
    return max(1, min(window.length, max(horizon, 8), 200 // max(window.inputs - 1, 1)))


def effect(
    window: SeriesWindow, parts: WindowStates, own: int, effects: Array, known: Array
) -> tuple[Array, Array]:
    """Of the known inputs on the taps and on the steps, less that on the level.

    Each acts through its value and its distance from its mean, as cold and heat both raise a
    load; and in proportion to the series' all-time scale and to its level, as a promotion does.
    """
    scale = parts.scale[:, own]
    units = np.array([parts.long_scale[:, own], np.abs(parts.level[:, own])])
    units /= np.where(scale > 0, scale, np.inf)
    total = np.zeros((len(scale), window.length + known.shape[1]))
    for channel, shares in enumerate(effects):
        values = np.hstack([parts.taps[:, channel], known[..., channel]])
        for form, share in zip((values, np.abs(values)), shares, strict=True):
            if share.any():
                total += form * (share[0] * units[0] + share[1] * units[1])[:, None]
    total -= total[:, : window.span].mean(axis=1, keepdims=True)
    return total[:, : window.length], total[:, window.length :].copy()


@summing_kernel
def _add_products(
    x: Array, gates: Array, weights: Array, gated: Array, bias: Array, out: Array
) -> None:
    for step in range(out.shape[1]):
        for t in range(len(x)):
            total = 0.0
            for i in range(x.shape[1]):
                total += x[t, i] * weights[step, i]
            for g in range(gates.shape[1]):
                part = 0.0
                for i in range(gated.shape[2]):
                    part += x[t, i] * gated[step, g, i]
                total += gates[t, g] * part
            out[t, step] += total + bias[step]
