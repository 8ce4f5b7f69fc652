"""The best candidates of a log, kept as it grows, so that it need not be read again."""

import heapq
from collections.abc import Iterable
from typing import Any

from evorc.runs.directory import RunDirectory
from evorc.runs.records import Generation, MetricRecord

#: A generation shares its draws, so a lucky one would else supply every finalist.
PER_GENERATION = 2


class Leaders:
    """The best `count`. Luck is greater on less data, so those scored on the most data lead."""

    def __init__(self, count: int, metric: MetricRecord, log: Iterable[Generation] = ()) -> None:
        self._count, self._metric = count, metric
        self._best: list[tuple[float, float, int, int, list[Any]]] = []
        self._latest = -1
        self.generations: set[int] = set()
        self.mean: list[float] | None = None  # the optimiser's, after the latest generation
        for record in log:
            self.add(record)

    @property
    def genes(self) -> dict[str, list[Any]]:
        """By their origins, the best first."""
        return {f"generation {-g}, candidate {k}": genes for *_, g, k, genes in self._best}

    def add(self, record: Generation) -> None:
        loss = self._metric.loss
        entries = [
            (-record.data_share, loss(one.fitness), -record.generation, index, one.genes)
            for index, one in enumerate(record.candidates)
            if one.fitness is not None
        ]
        entries = heapq.nsmallest(PER_GENERATION, entries)
        self._best = heapq.nsmallest(self._count, self._best + entries)
        self.generations.add(record.generation)
        if record.generation > self._latest:
            self._latest, self.mean = record.generation, record.optimizer.get("mean")

    def catch_up(self, directory: RunDirectory) -> None:
        """Add the logged generations that it has not seen."""
        for number in directory.logged():
            if number not in self.generations:
                self.add(directory.generation(number))
