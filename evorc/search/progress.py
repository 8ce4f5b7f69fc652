"""Progress on standard error: a bar on a terminal, and plain lines anywhere else."""

import sys
from collections import deque
from datetime import timedelta
from typing import Any, Self

from evorc.console import say
from evorc.runs.records import Generation, MetricRecord
from evorc.runs.trend import Trend, describe_trend


def duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


class Pace:
    """Means over the generations: the seconds of all their evaluations, and their share of data.

    Later generations weigh more. Yet none is forgotten, so the means grow ever steadier.
    """

    def __init__(self) -> None:
        self.timed = self.done = 0
        self.seconds = self.data_share = 0.0

    def add(self, record: Generation) -> None:
        self.timed, self.done = self.timed + 1, record.generation + 1
        weight = 2 / (self.timed + 1)
        seconds = sum(sum(one.seconds) for one in record.candidates)
        self.seconds += weight * (seconds - self.seconds)
        self.data_share += weight * (record.data_share - self.data_share)


class Progress:
    def __init__(self, metric: MetricRecord, total: int, shown: bool) -> None:
        self._metric, self._total, self._shown = metric, total, shown
        self._trend = Trend()
        self.pace = Pace()
        self._recent_seconds: deque[float] = deque(maxlen=10)
        self._notes: list[str] = []
        self._bar: Any = None

    def __enter__(self) -> Self:
        if self._shown and sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                progress.TextColumn("{task.description}", markup=False),
                console=Console(stderr=True, markup=False, highlight=False),
                redirect_stdout=False,
            )
            self._task = self._bar.add_task("starting", total=self._total)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def say(self, text: str) -> None:
        if self._bar is not None:
            self._bar.console.print(text)
        elif self._shown:
            say(text)

    def note(self, text: str) -> None:
        """Say it, and keep it for the log of the generation under way."""
        self._notes.append(text)
        self.say(text)

    def take_notes(self) -> list[str]:
        notes, self._notes = self._notes, []
        return notes

    def replayed(self, record: Generation) -> None:
        self._trend.add(record)

    def computed(self, record: Generation) -> None:
        self.replayed(record)
        done = record.generation + 1
        self.pace.add(record)
        self._recent_seconds.append(record.seconds)
        each = sum(self._recent_seconds) / len(self._recent_seconds)
        left = duration((self._total - done) * each)
        trend = self._trend
        text = describe_trend(self._metric.name, trend.typical, trend.leading, trend.data_share)
        text += f", {record.failed} failed" * bool(record.failed) + f", {left} left"
        if self._bar is not None:
            self._bar.update(self._task, completed=done, description=text)
        else:
            self.say(f"generation {done}/{self._total}: {text}")

    def refined(self, steps: int, total: int, scores: list[float | None]) -> None:
        best = min(scores, key=self._metric.loss)
        text = "no score yet" if best is None else f"validation {self._metric.name} {best:.4g}"
        if self._bar is not None:
            description = f"refining: {text}"
            self._bar.update(self._task, completed=steps, total=total, description=description)
        else:
            self.say(f"refining, step {steps}/{total}: {text}")
