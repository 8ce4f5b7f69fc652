"""What the modes share whose outputs are fed back as the last inputs."""

from collections.abc import Sequence

import numpy as np

from evorc.arrays import Array
from evorc.data.batches import Batch, Dataset, Need, Split, scored_rows
from evorc.data.datasets import SplitPlan
from evorc.data.roles import Roles
from evorc.data.tables.table import Table
from evorc.errors import Diverged
from evorc.modes.base import EarlyEnd, Mode, PolynomialGrid
from evorc.modes.outputs import Outputs, combined, origins_of, padded
from evorc.readouts.features import SCORING, warmed_up
from evorc.readouts.trained import Trained, TrainedStream

_RUNS, _RUNS_FOR_INTERVALS = 8, 40
_STEPS_BETWEEN_CHECKS = 32
_FEWEST_AT_A_STOP = 8


class FreeRunning(Mode):
    closed_loop = True
    metrics = (*Mode.metrics, "geometric-error")

    def margin(self, relative: bool) -> float:
        """How far past the training range, in widths of it, a value that is fed back may go."""
        raise NotImplementedError

    def roles(self, named: Roles, others: list[str], table: Table) -> Roles:
        roles = super().roles(named, others, table)
        given = [name for name in roles.inputs if name not in roles.targets]
        return roles._replace(inputs=given + roles.targets)

    def bounds(self, data: Dataset, relative: bool) -> Array:
        """No margin lies past a stop: an extreme at which the data rests, as a full tank does."""
        values = scored_rows(data.train, "targets")
        if relative:
            values = values - scored_rows(data.train, "inputs")[:, data.follows]
        ends, margin = np.array([values.min(axis=0), values.max(axis=0)]), self.margin(relative)
        resting = (values == ends[:, None]).sum(axis=1) >= max(_FEWEST_AT_A_STOP, len(values) / 200)
        stop = resting & (not relative)
        return ends + np.array([[-margin], [margin]]) * (ends[1] - ends[0]) * ~stop

    def run(self, members: Sequence[Trained], split: Split, end: EarlyEnd | None = None) -> Outputs:
        """Each member feeds its own outputs back, so only a lone one can end early."""
        predictions, targets, end = [], [], end if len(members) == 1 else None
        for number, batch in enumerate(split):
            target = np.where(batch.mask()[..., None], batch.targets, np.nan)[:, batch.washout :]
            prediction = combined([_free_run(one, batch, number, target, end) for one in members])
            if not np.isfinite(prediction[:, 0]).all():
                raise Diverged(members[0].reservoir.divergence)
            predictions += list(prediction)
            targets += list(target)
        return Outputs(padded(predictions), padded(targets), *origins_of(split).T)

    def polynomials(self, rows: int) -> PolynomialGrid:
        # A penalty that is best one step ahead is often too small to keep a closed loop stable.
        return PolynomialGrid((1, 2, 3, 5, 10), (1, 3, 8), (None, 1e-8, 1e-4), min(300, rows // 2))


def run_count(plan: SplitPlan, need: Need) -> int:
    return _RUNS_FOR_INTERVALS if need.dense else plan.origins or _RUNS


def _free_run(
    member: Trained, batch: Batch, number: int, target: Array, end: EarlyEnd | None
) -> Array:
    """The first scored row is the last to get true input."""
    u, prediction, first = batch.inputs[:, batch.washout :], np.full_like(target, np.nan), 0
    stream = TrainedStream(member.readout, warmed_up(member.reservoir, batch, number, SCORING))
    stream.drive(u[:, :1])
    may_end = end(target) if end else None
    given = u[:, 1:, : -target.shape[2]]
    for piece in stream.free_run(given, _STEPS_BETWEEN_CHECKS if end else None):
        window = np.s_[:, first : first + piece.shape[1]]
        prediction[window], first = piece, first + piece.shape[1]
        if may_end and may_end(piece, window):
            break
    return prediction
