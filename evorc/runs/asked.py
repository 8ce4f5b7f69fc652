"""What a run keeps while its candidates are out being measured."""

from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel

from evorc.runs.records import Champion, Generation, MetricRecord
from evorc.spaces.space import Space


class Asked(BaseModel):
    """asked.json. Scores belong to these very candidates, whatever another CPU would draw."""

    generation: int
    candidates: list[dict[str, Any]] = []  # none once the search has ended
    genotypes: list[list[float]] = []
    #: Why the generations ended, if they have. Candidates are then finalists.
    ended: str = ""
    #: When they were first handed out, in seconds since 1970.
    since: float | None = None
    #: For each digest of something that was told, the round that it was told for.
    receipts: dict[str, str] = {}

    @property
    def round(self) -> str:
        if self.ended:
            return f"the finalists after {self.generation} generation(s)"
        return f"generation {self.generation}"


def best_told(log: Iterable[Generation], metric: MetricRecord, space: Space) -> Champion | None:
    """The candidate with the best score in the log; of equals, the latest. None if all failed."""
    best, count = None, 0
    for record in log:
        count += 1
        if best is None or metric.loss(record.best) <= metric.loss(best.best):
            best = record
    if best is None or best.best_candidate is None:
        return None
    origin = f"generation {best.generation}, candidate {best.best_candidate}"
    return Champion(
        generations=count,
        origin=origin,
        params=space.params(best.candidates[best.best_candidate].genes),
        finalists=[{"origin": origin, "fitness": best.best, "failed": 0}],
        evaluations=0,
    )


def standing(champion: Champion, metric: MetricRecord) -> str:
    """What is known of a champion whose scores were told, and no more."""
    score = next(row["fitness"] for row in champion.finalists if row["origin"] == champion.origin)
    if not champion.evaluations:
        return (
            f"The champion is {champion.origin}, with the best {metric.name} that was told, "
            f"{score:.4g}. It was not measured again, so any noise flatters that figure."
        )
    count = len(champion.finalists)
    return (
        f"The champion is {champion.origin}, with {metric.name} {score:.4g} over "
        f"{champion.evaluations // count} new measurement(s). Those also chose it from {count} "
        "finalist(s), so measure it once more for a figure to publish."
    )
