"""The shared shape of tasks that draw fresh sequences for every evaluation."""

from typing import Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, model_validator

from evorc.arrays import Array
from evorc.data.batches import Batch, Dataset
from evorc.tasks.base import Sequences, StepCount, Task, Washout


class GeneratedTask(Task):
    """Every draw is new, so held-out data differs from the search's by its seed alone."""

    train: StepCount = Field(description="training steps, shared among the sequences")
    validation: StepCount = Field(description="scored steps, shared among the sequences")
    washout: Washout = Field(400, description="unscored steps before each sequence")
    sequences: Sequences = Field(4, description="how many sequences the steps are shared among")

    @model_validator(mode="after")
    def _fits(self) -> Self:
        self._refuse_another_mode()
        if min(self.train, self.validation) < 2 * self.sequences:
            raise ValueError("each sequence needs two steps or more. Lower sequences.")
        return self

    def sequence(self, steps: int, rng: Generator) -> tuple[Array, Array]:
        """One sequence's input and target, each (steps,)."""
        raise NotImplementedError

    def batch(self, total: int, rng: Generator) -> Batch:
        steps = self.washout + total // self.sequences
        pairs = np.array([self.sequence(steps, rng) for _ in range(self.sequences)])
        return Batch(pairs[:, 0, :, None], pairs[:, 1, :, None], self.washout)

    def data(self, rng: Generator, held_out: bool) -> Dataset:
        return Dataset([self.batch(self.train, rng)], [self.batch(self.validation, rng)])

    def rows(self) -> int:
        return self.train + self.validation + 2 * self.sequences * self.washout
