"""The window of a forecast: what its neurons are fed, and the fitting of its readout."""

from dataclasses import asdict, replace

import numpy as np

from evorc.data.batches import Batch, Dataset, scored_count
from evorc.models.modelling import Modelling
from evorc.models.silence import SILENCING_PENALTY
from evorc.readouts.features import TRAINING
from evorc.readouts.origins import Origins, origins
from evorc.readouts.step_fitting import Damping, fit_steps
from evorc.readouts.steps import StepReadout, other_taps
from evorc.readouts.trained import Trained
from evorc.reservoirs.monomials import Monomials
from evorc.reservoirs.windowed import Past, SeriesWindow, Windowed
from evorc.spaces.space import Params

#: Neighbouring origins say much the same, so a sample of them trains a readout about as well.
_MOST_ORIGINS, _MOST_VALUES = 30_000, 14_000_000


def window_for(modelling: Modelling, params: Params, data: Dataset) -> SeriesWindow:
    seasons = tuple(sorted(set(modelling.seasons)))
    length = max(round(params["window"]), max(seasons, default=1) + 3, 6)
    memory = max(params["scale_memory"] * length, 1.0)
    return SeriesWindow(data.train[0].inputs.shape[2], data.known, length, seasons, memory)


def as_fed(window: SeriesWindow, data: Dataset) -> Dataset:
    """The training data as the neurons get it. A family that learns has the targets' last input."""

    def fed(batch: Batch) -> Batch:
        inputs = Past(window, len(batch.inputs)).advance(batch.inputs, 0)[1]
        first = np.searchsorted(window.fed_channels, data.follows or [])
        return replace(batch, inputs=inputs, targets=inputs[..., first])

    train = [fed(batch) for batch in data.train]
    return Dataset(train, train)


def fitted(reservoir: Windowed, modelling: Modelling, params: Params, data: Dataset) -> StepReadout:
    window, neurons = reservoir.window, reservoir.inner.nodes
    if params["ridge"] >= SILENCING_PENALTY and neurons:
        readout = fitted(without_neurons(window), modelling, params, data)
        arguments = readout.arguments()
        arguments["weights"] = np.pad(readout.weights, [(0, 0), (0, 0), (0, neurons)])
        return StepReadout(**arguments)
    size = reservoir.nodes + data.horizon * window.inputs
    share = min(_MOST_ORIGINS, _MOST_VALUES / size) / max(scored_count(data.train), 1)
    blocks = origins(reservoir, data.train, data.horizon, TRAINING, share)
    rows = Origins._make(map(np.concatenate, zip(*blocks, strict=True)))
    damping = Damping(
        *(params[name] for name in ("rule_ridge", "gate_ridge", "tap_ridge", "ridge"))
    )
    return fit_steps(window, rows, damping, modelling.average == "median")


def without_neurons(window: SeriesWindow, degree: int = 0) -> Windowed:
    """In their place, the products of up to `degree` of their inputs."""
    return Windowed(inner=Monomials(len(window.fed_channels), degree), window=asdict(window))


def repeating(window: SeriesWindow, weights: np.ndarray, outputs: int) -> Trained:
    """The forecast that is these (steps, taps) of each target, and has nothing fitted."""
    horizon = len(weights)
    others = (window.inputs - 1) * other_taps(window, horizon)
    readout = StepReadout(
        window=asdict(window),
        weights=np.tile(np.pad(weights, [(0, 0), (0, others)]), (outputs, 1, 1)),
        gated=np.zeros((outputs, horizon, window.gates, window.length)),
        bias=np.zeros((outputs, horizon)),
        effects=np.zeros((outputs, window.known, 2, 2)),
    )
    return Trained(without_neurons(window), readout)
