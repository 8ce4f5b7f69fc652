"""Let the user's own program or instrument score the candidates."""

import hashlib
import math
import time
import warnings
from collections.abc import Iterable, Mapping, Set
from functools import cached_property, partial
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from evorc.errors import InputError, command, either, option
from evorc.lab.scores import Expected, Scores, read_scores, scores_of_frame
from evorc.runs.advice import resuming
from evorc.runs.directory import RunDirectory
from evorc.runs.records import Asked
from evorc.search.run import Run, load_run
from evorc.spaces.space import Params
from evorc.systems import quoted
from evorc.wording import counted

if TYPE_CHECKING:
    from evorc.lab.told_search import ToldSearch
    from evorc.study.loading import Overrides, StudyLike

#: So many different values of four digits or more do not come twice in one order by chance.
_TELLING_VALUES = 3


def open_search(
    study: "StudyLike | None",
    directory: str | Path,
    *,
    overrides: "Overrides" = (),
    start_from: str | Path | None = None,
) -> "OpenSearch":
    """A search whose scores you measure. It is created in `directory`, or goes on there.

    `study` has the user's own genes, or is an ordinary one. It may be None if the run exists.
    """
    path = Path(directory)
    if study is not None:
        from evorc.lab.starting import create_or_match

        create_or_match(study, path, overrides, start_from)
    elif overrides or start_from:
        raise InputError(
            f"A run's settings are fixed. Give {option('set')} and {option('from')} with its "
            f"{option('study')}."
        )
    elif not (path / "run.json").exists() and not (path / "campaign.json").exists():
        start = either(f"evorc ask {quoted(path)} --study STUDY", "open_search(study, directory)")
        raise InputError(f"{path} holds no search. Start one with: {start}")
    return OpenSearch(RunDirectory(path))


class OpenSearch:
    """`ask`, measure, `tell`, until `ask` gives nothing. No lock is held between calls."""

    def __init__(self, directory: RunDirectory) -> None:
        self.directory, self.path = directory, directory.path
        if not directory.manifest.told:
            anew = either(
                f"evorc ask NEW --study STUDY --from {quoted(self.path)}",
                f"open_search(study, new, start_from={str(self.path)!r})",
            )
            raise InputError(
                f"{self.path} has scores that evorc computed, and told ones would not compare with "
                f"them. Go on with {command('resume')}, or start anew from its champion: {anew}"
            )
        if message := directory.edit():
            raise InputError(message)

    @property
    def generation(self) -> int:
        """The number of the generation that is asked for, from 0. Finalists follow the last."""
        return self.directory.next_generation()

    @property
    def finished(self) -> bool:
        """Whether there is nothing more to ask."""
        return self.directory.state().finished

    @property
    def run(self) -> Run:
        """The log so far, and the champion."""
        return load_run(self.path)

    def ask(self) -> list[Params]:
        """The candidates to measure: the same until they are told, and none at the end."""
        return self.hand_out().candidates

    def tell(self, scores: Iterable[float | None], *, generation: int | None = None) -> None:
        """One score for each candidate, in order; None or NaN for a failure.

        A pandas table may have them in any order, if it holds `candidate` or the genes. With
        `generation`, they are refused unless that is the one that waits.
        """
        with self.directory.locked():
            asked = self._out(generation, "scores")
            if hasattr(scores, "reset_index"):
                told = scores_of_frame(scores, self._expected(asked, "scores"))
            else:
                told = Scores(_as_floats(scores))
            self._tell(asked, told, generation, "scores")

    def __repr__(self) -> str:
        stage = "finished" if self.finished else f"at generation {self.generation}"
        return f"<OpenSearch at {self.path}: {stage}>"

    def _asking(self) -> str:
        return either(
            f"evorc ask {quoted(self.path)}", f"evorc.open_search(None, {str(self.path)!r}).ask()"
        )

    def hand_out(self) -> Asked:
        """`ask`, with the round that the candidates belong to."""
        asked = self._current()
        if asked and (asked.since or not asked.candidates):
            return asked
        with self.directory.locked():
            asked = self._current() or self._search.prepare()
            if asked.candidates and not asked.since:
                asked.since = time.time()
                self.directory.write_asked(asked)
        return asked

    def tell_file(self, file: Path, generation: int | None, decimal: str | None) -> list[float]:
        with self.directory.locked():
            asked = self._out(generation, str(file))
            scores = read_scores(file, self._expected(asked, str(file)), decimal)
            status = file.stat()
            identity = _digest((file.name, status.st_ino, status.st_mtime_ns, scores.values))
            self._tell(asked, scores, generation, str(file), identity)
        return scores.values

    def resume(self, total: int | None) -> None:
        """Repair what a crash left, or take on a new `total` of generations."""
        with self.directory.locked():
            asked = self._current() if total is None else None
            asked = asked or self._search.prepare(total)
        if asked.candidates and total is None:
            raise InputError(
                f"{self.path} is told its scores, so evorc cannot compute {asked.round}. Nothing "
                f"is lost. Go on with: {self._asking()}"
            )

    @cached_property
    def _search(self) -> "ToldSearch":
        from evorc.lab.told_search import ToldSearch

        return ToldSearch(self.directory)

    def _current(self) -> Asked | None:
        """None if a crash or a repair has left asked.json behind the log."""
        directory = self.directory
        asked, state = directory.asked(), directory.state()
        if asked is None or asked.generation != directory.next_generation():
            return None
        if asked.candidates and asked.ending:
            return None if directory.champion() else asked
        if asked.candidates:
            return asked if asked.generation < state.generations else None
        return asked if state.finished and directory.champion() else None

    def _expected(self, asked: Asked, source: str) -> Expected:
        check = partial(self._check_generation, asked, source=source)
        name, space = self.directory.manifest.metric.name, self.directory.space
        return Expected(asked.candidates, name, space, check)

    def _out(self, generation: int | None, source: str) -> Asked:
        asked = self._current()
        if asked and asked.since and asked.candidates:
            self._check_generation(asked, generation, source)
            return asked
        if self.finished:
            raise InputError(
                f"{self.path} has finished, and takes no more scores. To extend it: "
                f"{resuming(self.path, 'TOTAL')}"
            )
        done = self.generation
        before = f"generation {done - 1} has been told already, and " if done else ""
        raise InputError(
            f"{self.path}: {before}no candidates are out, so nothing was changed. Get them with: "
            + self._asking()
        )

    def _tell(
        self, asked: Asked, told: Scores, generation: int | None, source: str, identity: str = ""
    ) -> None:
        values = told.values
        if len(values) != len(asked.candidates):
            raise InputError(
                f"{source}: {counted(len(values), 'score')} for the "
                f"{counted(len(asked.candidates), 'candidate')} of {asked.round}, so nothing was "
                "changed. Give one for each, and NaN for a failure."
            )
        metric = self.directory.manifest.metric
        for index, value in enumerate(values):
            if metric.loss(value) == -math.inf:
                raise InputError(
                    f"{source}: candidate {index} has {value}, which no score could ever beat. "
                    "Give a finite number, or NaN for a failure."
                )
        scores = [value if math.isfinite(value) else None for value in values]
        notes = list(told.warnings)
        if generation is None and told.generation is None:
            notes += _repetition(asked, scores, source, identity)
        # Before the log, so that no crash can leave scores in it without their receipts.
        asked.receipts |= dict.fromkeys(filter(None, [identity, _digest(scores)]), asked.round)
        self.directory.write_asked(asked)
        self._search.tell(asked, scores, notes)
        for note in notes:
            warnings.warn(note, stacklevel=3)

    def _check_generation(self, asked: Asked, generation: int | None, source: str) -> None:
        if generation not in (None, asked.generation):
            raise InputError(
                f"{source}: these are for generation {generation}, but {self.path} waits for "
                f"generation {asked.generation}, so nothing was changed. Measure what `ask` gives."
            )


def _repetition(asked: Asked, scores: list[float | None], source: str, identity: str) -> list[str]:
    """Refuse scores that were surely told before, and return a note if they only may have been."""
    earlier = {mark: told for mark, told in asked.receipts.items() if told != asked.round}
    same_file, same_scores = earlier.get(identity), earlier.get(_digest(scores))
    distinct = {score for score in scores if score is not None}
    precise = [one for one in distinct if not math.isclose(one, float(f"{one:.3g}"))]
    if same_file or (same_scores and len(precise) >= _TELLING_VALUES):
        naming = "--generation " if identity else "generation="
        raise InputError(
            f"{source}: {'this very file was' if same_file else 'these very scores were'} told "
            f"for {same_file or same_scores}, so nothing was changed. Give those of {asked.round}. "
            f"If they truly are the same, add {naming}{asked.generation}."
        )
    if same_scores and len(distinct) > 1:
        return [f"The scores of {asked.round} are the same as those of {same_scores}."]
    return []


def _as_floats(scores: Any) -> list[float]:
    if isinstance(scores, str | bytes | Mapping | Set) or not isinstance(scores, Iterable):
        raise InputError(
            f"scores must be a list with one number for each candidate, not a "
            f"{type(scores).__name__}."
        )
    values = []
    # A table's own iterator would give the names of its columns.
    for index, item in enumerate(scores.to_numpy() if hasattr(scores, "to_numpy") else scores):
        missing = item is None or item is np.ma.masked or repr(item) == "<NA>"
        if not missing and getattr(item, "shape", None) in ((), (1,)):
            item = item.item()
        if not missing and (isinstance(item, bool) or not isinstance(item, Real)):
            raise InputError(
                f"scores[{index}] is {item!r:.60}. Give one number, or None for a failure."
            )
        values.append(math.nan if missing else float(item))
    return values


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]
