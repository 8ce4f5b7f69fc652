"""Recorded sequences, scaled and divided, as the datasets that a study asks for."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from evorc.data.batches import Batch, Dataset, Need, Use
from evorc.data.columns import Columns
from evorc.data.scaler import Units
from evorc.data.stretches import Stretch, cut, pack, spread, tiles, windows, without_gaps

_WINDOWS = 8
_DENSE_WINDOWS = 40
_CACHED = 12


class Plan(NamedTuple):
    mode: Use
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


class Sequence(NamedTuple):
    #: The per-step fields of a `Batch`.
    arrays: dict[str, Any]
    #: The rows at which its training, validation and test parts begin and end.
    edges: list[int]
    #: For each fold, the rows at which its validation block begins and ends.
    blocks: list[tuple[int, int]]


@dataclass
class Prepared:
    sequences: list[Sequence]
    plan: Plan
    columns: Columns
    units: Units | None
    follows: list[int] | None
    #: Those that can be scored.
    folds: list[int]
    warnings: list[str] = field(default_factory=list)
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
            self._made[need] = Dataset(
                self._driven(train, need),
                self._scored(score, need),
                units=self.units,
                follows=self.follows,
                ahead=[1] if self.plan.mode == "simulate" else self.plan.ahead,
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
            train += self._within(number, fitted)
            score += self._within(number, scored)
        return train, score

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_made": {}}

    def _within(self, number: int, spans: list[tuple[int, int]]) -> list[Stretch]:
        """A row belongs to the part that its targets lie in, so none looks into another part."""
        ahead, washout = self.plan.ahead, self.columns.washout
        rows = [(max(washout, a - min(ahead)), b - max(ahead)) for a, b in spans if a < b]
        return [Stretch(self.sequences[number].arrays, a, b, number) for a, b in rows if a < b]

    def _driven(self, stretches: list[Stretch], need: Need) -> list[Batch]:
        if self.plan.mode != "classify" and len(stretches) == 1:
            stretches = cut(stretches[0], self.columns.washout)
        return pack(stretches, need.lead)

    def _scored(self, stretches: list[Stretch], need: Need) -> list[Batch]:
        plan = self.plan
        count = _DENSE_WINDOWS if need.dense else plan.origins or _WINDOWS
        if plan.mode == "simulate":
            whole = need.part == "test"
            return pack(stretches if whole else tiles(stretches, plan.horizon, count), need.lead)
        if plan.mode != "generate":
            return self._driven(stretches, need)
        # A closed loop would get the steps in a gap for free.
        stretches = [piece for stretch in stretches for piece in without_gaps(stretch)]
        if not stretches:
            return []
        longest = max(stretch.stop - stretch.start for stretch in stretches)
        choose = spread if plan.origins or need.dense else windows
        return pack(choose(stretches, min(plan.horizon, -(-longest // 2)), count), need.lead)
