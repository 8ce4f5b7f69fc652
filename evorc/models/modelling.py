"""The [model] table: what is built around a family's reservoirs to make a model of them."""

from collections.abc import Collection, Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from evorc import limits
from evorc.arrays import Array, Indices
from evorc.errors import InputError, remedy
from evorc.families.base import Family, Problem
from evorc.models.taps import DelayLine, seasonal_lags, taps_at
from evorc.readouts.ridge import Ridge
from evorc.settings import Settings
from evorc.spaces.space import Params


class Modelling(Settings):
    """The [model] table: what is built around the reservoir."""

    taps: bool = Field(False, description="past inputs go to the neurons and to the readout")
    seasons: list[Annotated[int, Field(ge=2, le=limits.DELAY - 1)]] = Field(
        [], description="taps: periods, in steps, that get taps of their own"
    )
    trend: bool = Field(False, description="taps: see only changes, so that any level will do")
    integrates: bool = Field(
        False, description="taps: see only the targets' changes, as for a drive's position"
    )
    pooling: bool = Field(
        False, description="whole sequences: the readout sees features of each node's whole course"
    )
    balanced: bool = Field(False, description="classify: each class counts alike in training")
    ensemble: int = Field(1, ge=1, le=limits.REPEATS, description="draws whose median is the model")
    refit: bool = Field(
        False, description="also train on the validation part; to export, on all the data"
    )
    average: Literal["median", "mean"] = Field(
        "median", description="forecast: what it aims at; a mean suits counts that are mostly 0"
    )

    @property
    def is_plain(self) -> bool:
        """Whether the model is one draw, trained on the training part."""
        return self.ensemble == 1 and not self.refit

    @property
    def is_relative(self) -> bool:
        """Whether an output is its latest value and a change."""
        return self.trend or self.integrates

    @property
    def lead(self) -> int:
        """Rows that its taps may look back, if that is more than the washout.

        Changes from before the data are zero, which does little harm, and two seasons of them
        average noise out better than one.
        """
        return 2 * min(self.seasons, default=0) * self.trend

    def unused_genes(self, problem: Problem) -> set[str]:
        unused: set[str] = set()
        if problem.mode.windowed:
            return unused
        if problem.data.follows is None or self.is_relative:
            unused.add("change")
        if problem.data.follows is None or problem.inputs == len(set(problem.data.follows)):
            unused |= {"own_taps", "own_gain"}
        if not (isinstance(problem.trainer, Ridge) and problem.trainer.genes()):
            unused |= {"tap_ridge", "lag_ridge"}
        if self.pooling:
            unused |= {"ridge", "tap_ridge", "lag_ridge"}
        return unused

    def check(self, family: Family, problem: Problem, washout: int) -> None:
        mode = problem.mode
        if self.pooling and not (mode.whole_sequences and isinstance(problem.trainer, Ridge)):
            raise InputError(
                "model.pooling is for a class or a number for each whole sequence, with "
                'readout.kind = "ridge". Set that, or remove it.'
            )
        if mode.needs_pooling and not self.pooling:
            raise InputError(f'the mode "{mode}" always pools. Remove model.pooling = false.')
        if self.balanced and not mode.classifies:
            raise InputError("model.balanced is for classes. Remove it.")
        if problem.mode.windowed:
            self._check_window(family, problem)
            return
        if self.average != "median":
            raise InputError('model.average is for task.mode = "forecast". Remove it.')
        if not self.taps and (self.seasons or self.trend):
            raise InputError("model.seasons and model.trend need taps. Set model.taps = true.")
        if self.trend and problem.data.follows is None:
            raise InputError(
                "model.trend needs the targets' own past. Add them to task.inputs, or remove it."
            )
        if self.integrates and (self.trend or not self.taps or problem.data.follows is None):
            raise InputError(
                "model.integrates needs model.taps and the targets' own past among the inputs, "
                "and does not go with model.trend. Remove it."
            )
        if self.taps:
            family.check_taps()
        if self.taps and problem.trainer.kind == "polynomial":
            raise InputError('taps need a linear readout. Set readout.kind = "ridge".')
        if max(self.seasons, default=0) > washout:
            raise InputError(
                f"a season of {max(self.seasons)} steps reaches past the washout of {washout}. "
                f"To cover it, {remedy(washout=max(self.seasons) + 1)}."
            )

    def _check_window(self, family: Family, problem: Problem) -> None:
        family.check_taps()
        if self.is_relative:
            raise InputError(
                "a forecast takes each window's level off by itself. Remove model.trend and "
                "model.integrates."
            )
        if not (isinstance(problem.trainer, Ridge) and problem.trainer.genes()):
            raise InputError(
                "a forecast has a readout of its own, whose penalties are genes. Set "
                'readout.kind = "ridge", and remove readout.penalty.'
            )

    def can_leave_out(self, family: Family) -> bool:
        return self.pooling and self.refit and not family.learns_targets

    def delay_line(self, params: Params, problem: Problem) -> DelayLine:
        data = problem.data
        # A tap past the washout would be trained on values from before the data began.
        reach = data.train[0].washout or (limits.DELAY if problem.mode.whole_sequences else 0)
        reach = min(reach, limits.DELAY - 1)

        def lags(count: float, spacing: float) -> list[int]:
            step = max(1, round(spacing))
            return list(range(0, min(round(count) * step, reach + 1), step))

        own = set(data.follows or ())
        mixed = "own_taps" in params
        seasonal = seasonal_lags(self.seasons, data.ahead)
        shown = [
            lags(
                params["own_taps" if mixed and k in own else "readout_taps"],
                params["readout_spacing"],
            )
            + seasonal * (k in own or not own)
            for k in range(problem.inputs)
        ]
        near = lags(params["taps"], params["tap_spacing"])
        fed = self.taps_at([near] * problem.inputs, own)
        gain = np.tile(float(params["tap_fading"]) ** np.arange(len(near)), problem.inputs)
        gain /= np.sqrt(np.mean(gain**2))
        if mixed:
            gain[np.isin(fed[:, 0], list(own))] *= params["own_gain"]
        change = 1.0 if self.is_relative else params.get("change", 0.0)
        return DelayLine(data, fed, gain, self.taps_at(shown, own), change, self.is_relative)

    def taps_at(self, lags: Sequence[Sequence[int]], own: Collection[int]) -> Indices:
        """Taps at each channel's `lags`, where the channels `own` hold the targets' past."""
        return taps_at(lags, self.is_relative, own if self.integrates else ())

    def tap_penalties(self, params: Params, lags: Indices, ahead: Sequence[int]) -> Array:
        """They grow with the lag, unless that is a season's."""
        seasonal = np.isin(lags, seasonal_lags(self.seasons, ahead))
        return params["tap_ridge"] * np.where(seasonal, 1, 1.0 + lags) ** params["lag_ridge"]
