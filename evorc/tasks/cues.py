"""Tasks that need a cue remembered for hundreds of steps (doi:10.1371/journal.pone.0165170)."""

from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.random import Generator
from pydantic import Field

from evorc.arrays import Array, Indices
from evorc.data.batches import Batch, Dataset
from evorc.data.columns import Columns
from evorc.tasks.base import StepCount, Task, Washout

CUE_STEPS = 5
FORCING_GAPS, LATER_GAPS = (50, 400), (100, 800)
_SMOOTHING = np.exp(-0.5 * (np.arange(-20, 21) / 5) ** 2)
_SMOOTHING /= _SMOOTHING.sum()

Channels = dict[str, Any]


class _Signals(NamedTuple):
    """One phase's named channels. The continuous inputs come first: capacity probes input 0."""

    inputs: Channels
    outputs: Channels
    feedback: list[Array]


class _CueTimes:
    """Cues that alternate between + and -, the first being + at step 0."""

    def __init__(self, steps: int, gaps: tuple[int, int], height: float, rng: Generator) -> None:
        lengths = rng.integers(gaps[0], gaps[1] + 1, steps // gaps[0] + 1)
        number: Indices = np.repeat(np.arange(len(lengths)), lengths)[:steps]
        self.steps = steps
        self.age = np.arange(steps) - (np.cumsum(lengths) - lengths)[number]
        self.plus = number % 2 == 0
        self.sign = np.where(self.plus, 1.0, -1.0)
        self.pulse = height * (self.age < CUE_STEPS)
        self.cues = {"cue+": self.pulse * self.plus, "cue-": self.pulse * ~self.plus}


def smooth_noise(steps: int, rng: Generator) -> Iterator[Array]:
    """Successive pieces of one endless signal: uniform in [-5, 15], smoothed over 5 steps."""
    raw = rng.uniform(-5, 15, len(_SMOOTHING) - 1)
    while True:
        raw = np.r_[raw[1 - len(_SMOOTHING) :], rng.uniform(-5, 15, steps)]
        yield np.convolve(raw, _SMOOTHING, mode="valid")


def _switch(time: _CueTimes, rng: Generator) -> _Signals:
    sine = 3 * np.sin(2 * np.pi * (np.arange(time.steps) / 100 + rng.random()))
    outputs = {"sine or 5": np.where(time.plus, sine, 5.0)}
    return _Signals({"sine": sine} | time.cues, outputs, [time.sign])


def _concurrent(time: _CueTimes, rng: Generator) -> _Signals:
    u1, u2 = next(smooth_noise(time.steps, rng)), next(smooth_noise(time.steps, rng))
    outputs = {
        "cued linear": np.where(time.plus, u1, 2 * u2),
        "cued nonlinear": np.where(time.plus, u1 + u2, np.abs(u1 - u2)),
        "uncued": 0.1 * u1**3 + 0.2 * u1 * u2,
    }
    return _Signals({"u1": u1, "u2": u2} | time.cues, outputs, [time.sign])


def _ramp(time: _CueTimes, rng: Generator) -> _Signals:
    u = next(smooth_noise(time.steps, rng))
    fast, slow = (5 + 4 * np.minimum(time.age / length, 1) for length in (300, 600))
    outputs = {
        "sum": fast + slow,
        "difference": fast - slow,
        "power": np.abs(u) ** (2.5 - fast),
        "product": fast * np.abs(u),
    }
    return _Signals({"u": u, "cue": time.pulse}, outputs, [fast, slow])


def _hold(time: _CueTimes, rng: Generator) -> _Signals:
    inputs = {"u": next(smooth_noise(time.steps, rng))} | time.cues
    return _Signals(inputs, {"last cue": time.sign}, [time.sign])


_EXPERIMENTS: dict[str, Callable[[_CueTimes, Generator], _Signals]] = {
    "switch": _switch,
    "concurrent": _concurrent,
    "ramp": _ramp,
    "hold": _hold,
}


class Cues(Task):
    """Outputs that depend on the last cue, or on the time since it."""

    kind: str = "cues"
    metric: str = "correlation"
    mode: Literal["predict"] = "predict"
    experiment: Literal["switch", "concurrent", "ramp", "hold"] = Field(
        "concurrent", description="which outputs the cues control"
    )
    cue_height: float = Field(1.0, gt=0, description="height of a cue's pulse")
    forcing: StepCount = Field(50000, description="steps that train the feedback")
    train: StepCount = Field(10000, description="steps that train the outputs")
    validation: StepCount = Field(10000, description="scored steps")
    washout: Washout = Field(50, description="unscored steps before each sequence")

    def data(self, rng: Generator, held_out: bool) -> Dataset:
        return Dataset(
            train=[self._batch(self.train, LATER_GAPS, rng)],
            score=[self._batch(self.validation, LATER_GAPS, rng)],
            forcing=[self._batch(self.forcing, FORCING_GAPS, rng)],
        )

    def columns(self, sample: Dataset) -> Columns:
        signals = self._signals(1, LATER_GAPS, np.random.default_rng(0))
        return Columns(list(signals.inputs), list(signals.outputs))

    def rows(self) -> int:
        return self.forcing + self.train + self.validation + 3 * self.washout

    def _signals(self, steps: int, gaps: tuple[int, int], rng: Generator) -> _Signals:
        return _EXPERIMENTS[self.experiment](_CueTimes(steps, gaps, self.cue_height, rng), rng)

    def _batch(self, steps: int, gaps: tuple[int, int], rng: Generator) -> Batch:
        inputs, outputs, feedback = self._signals(steps + self.washout, gaps, rng)
        u, y, z = (
            np.column_stack(list(channels))[None]
            for channels in (inputs.values(), outputs.values(), feedback)
        )
        return Batch(u, y, self.washout, feedback=z)
