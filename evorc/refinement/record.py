"""How far a refinement has come. It is all that a driver needs to go on, or to test the result."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from evorc.models import storage
from evorc.refinement.design import Design

_KIND = "evorc refinement"


@dataclass(frozen=True)
class Start:
    """One draw under refinement. It has a design for each fold of the data."""

    origin: str
    penalty: float = 0.0
    designs: list[Design] = field(default_factory=list)
    dampings: list[float] = field(default_factory=list)
    #: The steps so far and the validation score, as drawn and after each round.
    curve: list[tuple[int, float | None]] = field(default_factory=list)
    #: The place in the curve of the best score, and the designs that had it.
    peak: int = 0
    best: list[Design] = field(default_factory=list)
    failure: str | None = None

    @property
    def fitness(self) -> float | None:
        return self.curve[self.peak][1] if self.curve else None


@dataclass
class RefinementRecord:
    #: Names the champion that it is of.
    champion: str = ""
    rounds: int = 0
    starts: list[Start] = field(default_factory=list)
    #: In the end: the members of the refined model as it is tested, and their penalties.
    members: list[tuple[Design, float]] = field(default_factory=list)
    intervals: dict[str, Any] | None = None

    def save(self, path: Path) -> None:
        storage.save(path, _KIND, vars(self) | {"starts": [vars(one) for one in self.starts]})

    @staticmethod
    def load(path: Path) -> "RefinementRecord":
        def start(own: dict[str, Any]) -> Start:
            designs: dict[str, Any] = {
                name: [Design(*one) for one in own[name]] for name in ("designs", "best")
            }
            return Start(**own | designs)

        def make(
            champion: str, rounds: int, starts: Any, members: Any, intervals: Any
        ) -> RefinementRecord:
            members = [(Design(*design), penalty) for design, penalty in members]
            return RefinementRecord(
                champion, rounds, [start(one) for one in starts], members, intervals
            )

        return storage.load(path, _KIND, make)
