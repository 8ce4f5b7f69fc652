"""Recorded sequences, scaled and divided, as the datasets that a study asks for."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from evorc.arrays import Array
from evorc.data.batches import Dataset, Need
from evorc.data.columns import Columns
from evorc.data.patterns import naive_errors
from evorc.data.scaler import Scaler
from evorc.data.stretches import Stretch, pack

if TYPE_CHECKING:
    from evorc.modes.base import Mode

_CACHED = 12


class SplitPlan(NamedTuple):
    mode: "Mode"
    ahead: list[int]
    shares: list[float]
    split_by: str
    washout: int | None
    horizon: int
    missing: str | float
    folds: int = 1
    origins: int | None = None
    log: bool = False
    separate: bool = False
    #: How many of the first inputs are known in advance.
    known: int = 0
    stops: Sequence[list[float | None]] = ()


class ScaledSequence(NamedTuple):
    #: The per-step fields of a `Batch`.
    arrays: dict[str, Any]
    #: The rows at which its training, validation and test parts begin and end.
    edges: list[int]
    #: For each fold, the rows at which its validation block begins and ends.
    blocks: list[tuple[int, int]]


@dataclass
class Prepared:
    sequences: list[ScaledSequence]
    plan: SplitPlan
    columns: Columns
    units: Scaler | None
    names: tuple[str, ...]
    follows: list[int] | None
    #: Those that can be scored.
    folds: list[int]
    warnings: list[str] = field(default_factory=list)
    naive: Sequence[Array] = ()
    _made: dict[Need, Dataset] = field(default_factory=dict)

    def dataset(self, need: Need) -> Dataset:
        need = need._replace(
            fold=0 if need.part != "validation" else self.folds[need.fold % len(self.folds)],
            refit=need.refit and need.part == "test",
            lead=max(need.lead, self.columns.washout),
        )
        if need not in self._made:
            if len(self._made) >= _CACHED:
                del self._made[next(iter(self._made))]
            train, score = self.stretches(need)
            plan, washout = self.plan, self.columns.washout
            self._made[need] = Dataset(
                pack(plan.mode.training(train, washout), need.lead),
                pack(plan.mode.scoring(score, washout, plan, need), need.lead),
                units=self.units,
                follows=self.follows,
                ahead=[steps + plan.mode.lag for steps in plan.ahead],
                names=self.names,
                horizon=plan.horizon,
                known=plan.known,
                naive=self.naive,
            )
        return self._made[need]

    def stretches(self, need: Need) -> tuple[list[Stretch], list[Stretch]]:
        train: list[Stretch] = []
        score: list[Stretch] = []
        for number, sequence in enumerate(self.sequences):
            _, trained, validated, end = sequence.edges
            first, last = sequence.blocks[need.fold]
            fitted, scored = [(0, first), (last, validated)], [(first, last)]
            if need.part == "test":
                fitted, scored = [(0, validated if need.refit else trained)], [(validated, end)]
            elif need.part == "all":
                fitted = [(0, end)]
            elif need.leave_one_out:
                fitted, scored = [(0, validated)], []
            train += self._within(number, fitted)
            score += self._within(number, scored)
        if not score and need[:2] == ("validation", 0) and not need.leave_one_out:
            # With one sequence of each class, there is none to spare. That is warned of.
            return (
                train,
                train if self.plan.mode.classifies and self.plan.mode.whole_sequences else [],
            )
        return train, score

    def measure_naive(self, season: int) -> None:
        """Set `naive`. A few rows say little, so those of a sequence's first part go by all of it.

        If that is the test part, they go by all but its last forecast.
        """
        assert self.units is not None
        self._made.clear()
        found = []
        for arrays, (_, trained, validated, end), _ in self.sequences:
            values = self.units.restored(arrays["targets"])
            least = trained or validated or max(end - self.plan.horizon, 0)
            found.append(naive_errors(values, arrays["scored"], season, least))
        self.naive = found

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_made": {}}

    def _within(self, number: int, spans: list[tuple[int, int]]) -> list[Stretch]:
        """A row belongs to the part that its targets lie in, so none looks into another part."""
        ahead, washout = self.plan.ahead, self.columns.washout
        rows = [(max(washout, a - min(ahead)), b - max(ahead)) for a, b in spans if a < b]
        return [Stretch(self.sequences[number].arrays, a, b, number) for a, b in rows if a < b]
