"""What the estimators that run a study share."""

import tempfile
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from evorc.errors import InputError
from evorc.estimators.sequential import Seeded
from evorc.exports.model import export_model
from evorc.running import run_study
from evorc.study.definition import Study
from evorc.study.loading import apply_overrides, as_pairs

#: The others would change which rows of X and y belong together.
_TASK_KEYS = ("folds", "metric", "split", "washout", "missing", "missing_codes")


class Searching(Seeded):
    kind: str
    nodes: int | None
    generations: int | None
    population: int | None
    overrides: Mapping[str, Any] | None
    directory: str | Path | None
    workers: int | None

    def _tables(self, name: str, task: dict[str, Any]) -> dict[str, Any]:
        """The study, less its recipe. What an earlier fit found is forgotten."""
        self.model_: Any = None
        self.held_out_: dict[str, Any] | None = None
        self.run_path_: Path | None = None
        own = {
            "reservoir.kind": self.kind,
            "reservoir.nodes": self.nodes,
            "search.generations": self.generations,
            "search.population": self.population,
            "refine.steps": 0,  # which would take several times as long as the search
        }
        given = dict(as_pairs(self.overrides or {}))
        for key in given:
            section, _, setting = key.partition(".")
            if section == "vary" or (section == "task" and setting not in _TASK_KEYS):
                raise InputError(
                    f"overrides cannot set {key}, since X and y make one task. Of its keys, set "
                    f"only task.{', task.'.join(_TASK_KEYS)}; or use evorc.run_study."
                )
        tables = {"name": name, "seed": self._seed(), "task": task}
        apply_overrides(tables, {k: v for k, v in own.items() if v is not None}, name)
        apply_overrides(tables, given, "overrides")
        return tables

    def _search(self, study: Study) -> None:
        for warning in study.warnings:
            warnings.warn(warning, stacklevel=3)
        with ExitStack() as stack:
            if self.directory is None:
                out = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="evorc-")))
            else:
                Path(self.directory).mkdir(parents=True, exist_ok=True)
                out = self.run_path_ = _new_folder(Path(self.directory))
            run = run_study(study, out, workers=self.workers, progress=False)
            self.model_, self.params_ = export_model(run), run.champion
            self.held_out_ = run.held_out


def _new_folder(parent: Path) -> Path:
    """fit-1, fit-2, ..., also for fits that run side by side."""
    number = 1
    while True:
        try:
            (folder := parent / f"fit-{number}").mkdir()
        except FileExistsError:
            number += 1
        else:
            return folder
