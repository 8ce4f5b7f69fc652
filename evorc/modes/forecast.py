"""From each origin, all of the next `horizon` steps at once, in the scale of the series' past."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from evorc.arrays import Indices
from evorc.data.batches import Need, Split, scored_count
from evorc.data.datasets import SplitPlan
from evorc.data.roles import Roles
from evorc.data.scaler import Scaler
from evorc.data.splitting import FEWEST_ROWS, PARTS
from evorc.data.stretches import Stretch
from evorc.data.tables.table import Table
from evorc.errors import InputError, remedy
from evorc.modes.base import BaselineKind, EarlyEnd, Mode
from evorc.modes.forecast_recipe import for_forecasts
from evorc.modes.outputs import Outputs, combined
from evorc.modes.recipe_parts import Recipe, Survey
from evorc.readouts.features import SCORING
from evorc.readouts.origins import origins
from evorc.readouts.steps import StepReadout
from evorc.readouts.trained import Trained
from evorc.wording import counted

if TYPE_CHECKING:
    from evorc.tasks.series import Series

#: The forecast values that a part is scored on, unless that is under one origin for each series.
_MOST_VALUES = 300_000
_FEW_ORIGINS = 100
_LONGEST = 1000


class Forecast(Mode):
    name = "forecast"
    activity = "forecasting {} in"
    metrics = ("mase", *Mode.metrics)
    default_metric = "mase"
    windowed = True
    lag = 1
    tap_genes = "windows"
    baselines = (
        BaselineKind.PERSISTENCE,
        BaselineKind.SEASONAL,
        BaselineKind.LINEAR,
        BaselineKind.NVAR,
    )

    def check(self, task: "Series") -> None:
        if "horizon" not in task.model_fields_set or task.horizon > _LONGEST:
            raise ValueError(
                f"a forecast needs its count of steps, from 1 to {_LONGEST:,}. For twelve, "
                f"{remedy(horizon=12)}."
            )
        if task.ahead or task.regime or task.feedback or task.scale == "sequence":
            raise ValueError(
                "a forecast gives every step up to its horizon, and scales each window by its own "
                "past. Remove ahead, regime, feedback and scale."
            )

    def roles(self, named: Roles, others: list[str], table: Table) -> Roles:
        roles = super().roles(named, others, table)
        given = [name for name in roles.inputs if name not in roles.targets]
        return roles._replace(inputs=given + roles.targets)

    def late(self, inputs: int, outputs: int, known: int) -> int:
        return inputs - known

    def edges(self, edges: list[int], plan: SplitPlan) -> list[int]:
        """Validation and test each get a whole horizon, as long as a third is left to train on."""
        _, trained, validated, end = edges
        if not 0 < trained < end:
            return edges
        least, wanted = min(trained, end // 3), max(plan.horizon, FEWEST_ROWS[1])
        test_from = max(min(validated, end - wanted), least) if validated < end else end
        length = max(validated - trained, wanted)
        return [0, max(test_from - length, least), test_from, end]

    def scaler(self, fitted: Scaler, plan: SplitPlan) -> Scaler:
        """The series keep their units, as a shared offset would cost the small ones precision."""
        known = np.arange(len(fitted.offset)) < plan.known
        return replace(fitted, offset=fitted.offset * known, scale=np.where(known, fitted.scale, 1))

    def training(self, stretches: list[Stretch], washout: int) -> list[Stretch]:
        return [_from_the_start(one, washout, _possible(one, one.start)) for one in stretches]

    def scoring(
        self, stretches: list[Stretch], washout: int, plan: SplitPlan, need: Need
    ) -> list[Stretch]:
        """Forecasts that lie wholly in the part, if that has enough of them."""
        horizon = plan.horizon
        starts = [_possible(one, one.start) for one in stretches]
        whole = [own[own <= one.stop - horizon] for one, own in zip(stretches, starts, strict=True)]
        counted = plan.origins and not need.dense
        if counted or need.part != "validation" or sum(map(len, whole)) >= _FEW_ORIGINS:
            starts = [
                own if len(own) else any_[:1] for own, any_ in zip(whole, starts, strict=True)
            ]
        elif need.dense:
            # The last step needs as many errors as the first, so some begin before the part.
            starts = [_possible(one, max(washout, one.start - horizon + 1)) for one in stretches]
        each = max(1, _MOST_VALUES // (horizon * max(len(stretches), 1)))
        chosen = []
        for one, own in zip(stretches, starts, strict=True):
            if plan.origins and counted and len(own):
                own = own[np.linspace(len(own) - 1, 0, plan.origins).round().astype(int)]
            else:  # at random, as an even spacing may keep to one place in a season
                own = np.random.default_rng(one.recording).permutation(own)[:each]
            chosen += [_from_the_start(one, washout, own)] if len(own) else []
        return chosen

    def check_part(self, split: Split, part: int, longest: int, plan: SplitPlan) -> None:
        """Each step has to be trained and scored."""
        steps = 0
        for batch in split:
            assert batch.starts is not None
            rows = np.arange(batch.steps)
            first = np.where(batch.starts, rows, batch.steps).min(axis=1)
            ends = np.where(batch.mask(), rows + 1, 0).max(axis=1)
            steps = max(steps, int((ends - first).max()))
        if steps >= plan.horizon and scored_count(split) >= FEWEST_ROWS[part]:
            return
        advice = "Give it more rows, or change task.split or task.washout"
        if longest < (needed := _rows_for(plan.horizon)):
            fits = [one for one in range(1, plan.horizon) if _rows_for(one) <= longest]
            advice = f"Give a series of {needed} rows or more"
            advice += f", or {remedy(horizon=fits[-1])}" if fits else ""
        raise InputError(
            f"the {PARTS[part]} part has too little data for {counted(plan.horizon, 'step')}. "
            f"{advice}."
        )

    def purpose(self, given: str, wanted: str, plan: SplitPlan) -> str:
        return f"forecast the next {counted(plan.horizon, 'step')} of {wanted}, from {given}"

    def run(self, members: Sequence[Trained], split: Split, end: EarlyEnd | None = None) -> Outputs:
        predictions = []
        for reservoir, readout in members:
            assert isinstance(readout, StepReadout)
            parts = [
                (readout.forecast(one.states, one.known), *one[2:], readout.spread(one.states))
                for one in origins(reservoir, split, readout.horizon, SCORING)
            ]
            prediction, target, recording, row, spread = map(
                np.concatenate, zip(*parts, strict=True)
            )
            predictions.append(prediction)
        outputs = Outputs(combined(predictions), target, recording, row, spread[:, None])
        return outputs.some(np.lexsort([row, recording]))

    def check_generating(self, columns: object, inputs: int) -> None:
        raise InputError("This model gives its steps at once, and cannot generate. Use forecast().")

    def recipe(self, survey: Survey) -> Recipe:
        return for_forecasts(survey)


def _possible(stretch: Stretch, first: int) -> Indices:
    """The rows from `first` on that can begin a forecast. A filled gap may have seen past one."""
    measured, rows = stretch.arrays["scored"], np.arange(max(first, 1), stretch.stop)
    return rows[measured[rows] & measured[rows - 1] & stretch.arrays["starts"][rows]]


def _from_the_start(stretch: Stretch, washout: int, starts: Indices) -> Stretch:
    """With all of the past that a model would be given, although only its own rows count."""
    rows = np.arange(len(stretch.arrays["scored"]))
    marks = {"scored": stretch.arrays["scored"] & (rows >= stretch.start)}
    marks["starts"] = np.zeros(len(rows), bool)
    marks["starts"][starts] = True
    return replace(stretch, arrays=stretch.arrays | marks, start=washout)


def _rows_for(horizon: int) -> int:
    """That one series needs, with the usual shares and washout."""
    trained = math.ceil(max(horizon, FEWEST_ROWS[0]) / 0.9)
    return max(trained + 2 * horizon, math.ceil(trained / 0.6))
