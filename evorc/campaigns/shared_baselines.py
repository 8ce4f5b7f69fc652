"""Baselines that one run of a campaign works out, and that the others with its data read.

They lie in a folder that is named by a digest of all that they depend on. Each run copies them
into its own result, so the folders may be removed at any time.
"""

import hashlib
import json
from contextlib import ExitStack, closing, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import evorc
from evorc.evaluation.baseline_tuning import baseline_inputs
from evorc.evaluation.held_out import baseline_draws, held_out_baselines
from evorc.evaluation.steps import Step, Steps
from evorc.files import write_text
from evorc.runs.directory import RunDirectory
from evorc.runs.lock import InUse, is_locked, is_stalled, locked
from evorc.runs.stored_study import versions
from evorc.study.definition import Study

_FILE = "result.json"


class SharedBaselines:
    """One run's access to them. Without a `folder`, it shares nothing."""

    def __init__(self, folder: Path | None, study: Study, directory: RunDirectory) -> None:
        self._folder, self._study, self._directory = folder, study, directory
        self._lost_a_job = False

    def in_advance(self) -> Steps[None]:
        """Beside the search, since their rounds are too narrow to keep many workers busy."""
        chosen, draws = self._directory.champion(), self._study.test_draws
        # Whatever goes wrong here, the run's own test meets again and reports.
        with suppress(Exception):
            place = self._place(baseline_draws(self._study, draws))
            if place and not (is_locked(place) or (chosen and chosen.held_out)):
                yield from held_out_baselines(self._study, draws, self)

    def __call__(self, part: Any, steps: Steps[Any]) -> Steps[Any]:
        """What `steps` give. While another run is at work on that, this yields no jobs."""
        place = self._place(part)
        if place is None:
            return (yield from steps)
        with ExitStack() as stack:
            while (result := _stored(place)) is None:
                if not is_locked(place):
                    try:
                        place.mkdir(parents=True, exist_ok=True)
                        stack.enter_context(locked(place))
                        break
                    except InUse:
                        pass
                    except OSError:
                        break
                elif is_stalled(place):
                    break  # both would store the same, so the lock only saves work
                yield Step([])
            if (result := result or _stored(place)) is None:
                result = yield from self._watched(steps)
                if not self._lost_a_job:
                    content = {"checksum": _digest([place.name, result]), "result": result}
                    with suppress(OSError):
                        write_text(place / _FILE, json.dumps(content))
        return result

    def _watched(self, steps: Steps[Any]) -> Steps[Any]:
        """What a dead worker or a time limit has cut short is not for others."""
        with closing(steps):
            try:
                step = next(steps)
                while True:
                    outcomes = yield step
                    self._lost_a_job |= any(one.lost for one in outcomes)
                    step = steps.send(outcomes)
            except StopIteration as end:
                return end.value

    def _place(self, part: Any) -> Path | None:
        if self._folder is None or self._key is None:
            return None
        return self._folder / _digest([self._key, part])

    @cached_property
    def _key(self) -> str | None:
        inputs, package = baseline_inputs(self._study), Path(evorc.__file__).parent
        sources = sorted(package.rglob("*.py"))
        # This process may run other code than files that changed since it began.
        if inputs is None or any(one.stat().st_ctime >= evorc._IMPORTED_AT for one in sources):
            return None
        # The digest of the data's values leaves out their names, dates and sequences.
        files = sorted(filter(Path.is_file, self._directory.path.glob("data/*")))
        contents = [_file_digest(one) for one in (*files, *sources)]
        return _digest([inputs, contents, self._directory.manifest.format, versions()])


def _stored(place: Path) -> Any:
    """None unless it is there, whole, and in its own place."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        content = json.loads((place / _FILE).read_bytes())
        if content["checksum"] == _digest([place.name, content["result"]]):
            return content["result"]
    return None


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:32]


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
