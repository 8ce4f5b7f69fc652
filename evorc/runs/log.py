"""A run as tables. Reading one never imports code that the run names."""

import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from evorc.errors import InputError, command
from evorc.evaluation.noisy_results import with_hardware
from evorc.models.silence import with_silence
from evorc.runs.directory import Damaged, RunDirectory
from evorc.runs.records import Champion, Ending, Generation, Phase, State
from evorc.runs.trend import Trend
from evorc.spaces.space import Params
from evorc.wording import counted

if TYPE_CHECKING:
    import pandas as pd

    from evorc.runs.frames import Tables


class RunLog:
    """The generations that were logged when the run was opened."""

    def __init__(self, directory: RunDirectory) -> None:
        self._directory, self.manifest = directory, directory.manifest
        self.logged = directory.logged()
        self._chosen = directory.champion()
        self.damaged: dict[int, str] = {}  # a message for each such generation read so far
        self.path = directory.path
        self.settings = self.manifest.study
        self.name: str = self.settings["name"]
        self.metric, self.names_code = self.manifest.metric, self.manifest.names_code
        self.space = directory.space
        self.edit = directory.edit()  # a message, if run.json was edited
        if self.edit:
            warnings.warn(self.edit, stacklevel=3)

    def __repr__(self) -> str:
        return f"<Run {self.name!r} at {self.path}: {counted(len(self.logged), 'generation')}>"

    @property
    def candidates(self) -> "pd.DataFrame":
        """generation, candidate, fitness, seconds, failure, lost, costs, and a column per gene."""
        return self._tables.candidates

    @property
    def evaluations(self) -> "pd.DataFrame":
        """generation, candidate, repeat, score, seconds, failure, lost."""
        return self._tables.evaluations

    @property
    def generations(self) -> "pd.DataFrame":
        """generation, evaluations, best, best_so_far, median, step_size, coverage, cosine, ..."""
        return self._tables.generations

    @property
    def capacity(self) -> "pd.DataFrame":
        """generation, lag, mc, tc: the best candidate's memory capacity, and the task's."""
        return self._tables.capacity

    @property
    def error_budget(self) -> "pd.DataFrame":
        """generation, term, degree, lag, window, nmse: if logged, the best candidate's error."""
        return self._tables.error_budget

    @property
    def means(self) -> "pd.DataFrame":
        """generation, and a column per gene: the centre of CMA-ES's distribution."""
        return self._tables.means

    @property
    def problems(self) -> list[str]:
        """A message for each damaged or missing generation file, and for an edited run.json."""
        self._tables  # noqa: B018
        gaps = sorted(set(range(max(self.logged, default=0))) - set(self.logged))
        remedy = (
            f"{command('ask')} gives" if self.manifest.told else f"{command('resume')} computes"
        )
        missing = [f"generations/{n:06d}.json is missing. {remedy} it again." for n in gaps]
        return [*self._faults(), *missing]

    @property
    def stored_champion(self) -> Champion | None:
        """The champion and its held-out result, if they have been worked out for this log."""
        return self._chosen

    @property
    def held_out(self) -> dict[str, Any] | None:
        """What `test` gave when the run finished, or last in this process."""
        if not (self._chosen and self._chosen.held_out):
            return None
        result = with_silence(self._chosen.held_out, self._chosen.params)
        return with_hardware(result, self.settings["reservoir"])

    @property
    def planned_generations(self) -> int:
        return self.state.generations

    @property
    def state(self) -> State:
        return self._directory.state()

    @property
    def phase(self) -> Phase:
        if self._directory.has_driver():
            return Phase.RUNNING
        state, told = self.state, self.manifest.told
        if state.finished:
            has_result = self._chosen if told else self.held_out and self.held_out["n"]
            return Phase.FINISHED if has_result else Phase.FAILED
        if state.ending is Ending.FAILED:
            return Phase.FAILED
        return Phase.WAITING if told or not self.logged else Phase.STOPPED

    def params(self, generation: int, candidate: int | None = None) -> Params:
        """The parameters of a logged candidate, by default the generation's best."""
        if generation not in self.logged:
            raise InputError(f"{self.path} has no generation {generation}.")
        record = self._directory.generation(generation)
        index = record.best_candidate if candidate is None else candidate
        if index is None or not 0 <= index < len(record.candidates):
            raise InputError(f"Generation {generation} of {self.path} has no such candidate.")
        return self.space.params(record.candidates[index].genes)

    def status(self) -> dict[str, Any]:
        """Progress so far, as `evorc status --json` prints it."""
        phase, state, best, evaluations, seconds = self.phase, self.state, None, 0, []
        trend = Trend()
        for record, best in self.best_so_far():  # noqa: B007
            trend.add(record)
            evaluations += sum(len(candidate.scores) for candidate in record.candidates)
            seconds.append(record.seconds)
        if phase is Phase.FAILED or (phase is Phase.WAITING and not self.manifest.told):
            # Only a campaign's list sets these apart. Here the reason and the counts say it.
            phase = Phase.FINISHED if state.finished else Phase.STOPPED
        left = (state.generations - len(seconds)) * np.mean(seconds[-10:]) if seconds else None
        return {
            "name": self.name,
            "state": phase.value,
            "reason": self._awaited() if phase is Phase.WAITING else state.reason,
            "generations": len(seconds),
            "planned_generations": state.generations,
            "evaluations": evaluations,
            "metric": self.metric.name,
            "best": best,
            "typical": trend.typical,
            "leading": trend.leading,
            "data_share": trend.data_share,
            "seconds": sum(seconds),
            "seconds_left": 0.0 if phase is Phase.FINISHED else left and float(left),
            "held_out": self.held_out,
            "problems": self._faults(),
        }

    def best_so_far(self) -> Iterator[tuple[Generation, float | None]]:
        """Each generation, and the best fitness until then on the same share of the data."""
        best, share = None, None
        for record in self.records():
            best = best if record.data_share == share else None
            best, share = min(best, record.best, key=self.metric.loss), record.data_share
            yield record, best

    def records(self) -> Iterator[Generation]:
        """Each readable generation as it was logged. A damaged one gives a warning."""
        for number in self.logged:
            try:
                yield self._directory.generation(number)
            except Damaged as error:
                if number not in self.damaged:
                    warnings.warn(str(error), stacklevel=2)
                self.damaged[number] = str(error)

    def forget_tables(self) -> None:
        """Free their memory. They are read again if they are needed."""
        vars(self).pop("_tables", None)

    def _awaited(self) -> str:
        asked = self._directory.asked()
        if asked and asked.since and asked.generation == self._directory.next_generation():
            return f"for the {counted(len(asked.candidates), 'score')} of {asked.round}"
        return "to be asked"

    def _faults(self) -> list[str]:
        return [*filter(None, [self.edit]), *self.damaged.values()]

    @cached_property
    def _tables(self) -> "Tables":
        from evorc.runs.frames import make_tables

        return make_tables(self.records(), self.manifest, self.space)
