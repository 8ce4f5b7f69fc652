"""The generation loop of a search whose scores evorc computes."""

import numpy as np

from evorc.capacity.linear import cosine, coverage, split_capacity
from evorc.evaluation.jobs import Job, Measure, Outcome, Score
from evorc.evaluation.steps import Step, Steps
from evorc.runs.directory import RunDirectory
from evorc.runs.records import BudgetRecord, CapacityRecord
from evorc.search.generations import GenerationLoop
from evorc.search.progress import Progress
from evorc.spaces.space import Params
from evorc.study.definition import Study
from evorc.study.seeds import Draw, Purpose


class SearchLoop(GenerationLoop):
    """A generation's capacity is measured alongside the next generation's scores.

    So no worker waits for it. Its file is written the moment that measurement returns.
    """

    def __init__(self, study: Study, directory: RunDirectory, progress: Progress) -> None:
        super().__init__(study.space, study.search, study.seed, directory, progress)
        self._study = study
        self._task_profile = np.empty(0)
        if study.capacity.enabled:
            train = study.sample.data.train
            self._task_profile = split_capacity(train, study.probed_channel, study.capacity.max_lag)

    def _outcomes(self, candidates: list[Params], draws: list[Draw]) -> Steps[list[Outcome]]:
        jobs: list[Job] = [Score(params, draw) for params in candidates for draw in draws]
        record, study, self._unwritten = self._unwritten, self._study, None
        if record is None:
            return (yield Step(jobs))

        def write(measured: Outcome | None) -> None:
            record.capacity = self._capacity(measured) if measured else None
            self._write(record)

        if not study.capacity.enabled or record.best_candidate is None:
            write(None)
            return (yield Step(jobs))
        params = study.space.params(record.candidates[record.best_candidate].genes)
        measure = capacity_job(study, params, record.generation)
        return (yield Step([measure, *jobs], write))[1:]

    def _capacity(self, outcome: Outcome) -> CapacityRecord:
        task = self._task_profile
        record = CapacityRecord(tc=task.tolist(), failure=outcome.failure, seconds=outcome.seconds)
        if outcome.failure is None:
            record.mc = outcome.values.pop("mc")
            if budget := outcome.values.pop("error_budget", None):
                record.error_budget = BudgetRecord(**budget)
            memory = np.array(record.mc)
            record.measures = outcome.values | {
                "memory_capacity": float(memory.sum()),
                "coverage": coverage(memory, task),
                "cosine": cosine(memory, task),
            }
        return record


def capacity_job(study: Study, params: Params, generation: int) -> Job:
    return Measure(params, Draw(Purpose.SEARCH, generation), study.logged_measures)
