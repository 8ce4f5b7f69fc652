"""A regressor whose `fit` runs a study."""

import tempfile
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.validation import validate_data

from evorc.arrays import Array
from evorc.data.splitting import ConstantTarget
from evorc.errors import InputError
from evorc.estimators.sequential import Sequential, mapping_task, named_table
from evorc.estimators.transformer import ReservoirTransformer
from evorc.exports.model import export_model
from evorc.running import run_study
from evorc.study.definition import Study
from evorc.study.loading import apply_overrides, as_pairs
from evorc.study.template import with_recipe

_FEWEST_ROWS_TO_SEARCH = 60
#: The others would change which rows of X and y belong together.
_TASK_KEYS = ("folds", "metric", "split", "washout", "missing", "missing_codes")


class ReservoirRegressor(MultiOutputMixin, RegressorMixin, Sequential):
    """Evolves a model of y[t] from the rows of X up to t, by the study that `evorc init` writes.

    Args:
        kind: A family.
        nodes, generations, population: By default, what suits the amount of data.
        overrides: Other keys of the study, as {"model.ensemble": 1}.
        directory: Each fit keeps its run in a new folder inside this one. By default none is kept.
        workers: Processes for the search; None for every core.
        continues: Whether new rows come right after the training rows. With "auto" they do,
            unless they start with all the training rows or their index says otherwise.
        random_state: The study's seed.

    Attributes:
        model_: The champion as an `evorc.Model`, with the inputs x0, x1, ...
        params_: Its genes.
        held_out_: Its score on the last fifth of the rows, which the search did not see. If
            `model_.about` has "refined", that is `held_out_["refined"]`.
        run_path_: The run's directory, or None.
    """

    def __init__(
        self,
        kind: str = "ddn",
        nodes: int | None = None,
        *,
        generations: int | None = None,
        population: int | None = None,
        overrides: Mapping[str, Any] | None = None,
        directory: str | Path | None = None,
        workers: int | None = 1,
        continues: bool | str = "auto",
        random_state: Any = 0,
    ) -> None:
        self.kind = kind
        self.nodes = nodes
        self.generations = generations
        self.population = population
        self.overrides = overrides
        self.directory = directory
        self.workers = workers
        self.continues = continues
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Search, and train the champion on all rows."""
        rows, values = validate_data(
            self, X, y, dtype=np.float64, multi_output=True, y_numeric=True, ensure_min_samples=2
        )
        self._remember(X, rows, y)
        self._target_shape = values.shape[1:]
        targets = np.asarray(values, np.float64).reshape(len(rows), -1)
        tables = self._tables(rows, targets)
        self.model_: Any = None
        self.held_out_: dict[str, Any] | None = None
        self.run_path_: Path | None = None
        if len(rows) < _FEWEST_ROWS_TO_SEARCH:
            reason = f"a search needs {_FEWEST_ROWS_TO_SEARCH} rows, and X has {len(rows)}"
            return self._fit_without_search(targets, tables, reason)
        try:
            study = with_recipe(tables)
        except ConstantTarget:
            reason = "y is constant in the training, validation or test part of the rows"
            return self._fit_without_search(targets, tables, reason)
        self._search(study)
        return self

    def predict(self, X: Any) -> Array:
        """An output for each row, shaped as `y` was."""
        rows, skip = self._with_history(X)
        if self.model_ is None:
            outputs = self._unevolved.predict(rows)
        else:
            outputs = self.model_.predict(named_table(rows))
        return np.asarray(outputs)[skip:].reshape(-1, *self._target_shape)

    def _tables(self, rows: Array, targets: Array) -> dict[str, Any]:
        own = {
            "reservoir.kind": self.kind,
            "reservoir.nodes": self.nodes,
            "search.generations": self.generations,
            "search.population": self.population,
        }
        given = dict(as_pairs(self.overrides or {}))
        for key in given:
            section, _, name = key.partition(".")
            if section == "vary" or (section == "task" and name not in _TASK_KEYS):
                raise InputError(
                    f"overrides cannot set {key}, since X and y make one task. Of its keys, set "
                    f"only task.{', task.'.join(_TASK_KEYS)}; or use evorc.run_study."
                )
        tables = {"name": "regressor", "seed": self._seed(), "task": mapping_task(rows, targets)}
        apply_overrides(tables, {k: v for k, v in own.items() if v is not None}, "regressor")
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

    def _fit_without_search(self, targets: Array, tables: dict[str, Any], reason: str) -> Self:
        warnings.warn(
            f"Candidates cannot be judged: {reason}. So nothing is evolved, and this is one "
            "reservoir with its starting genes. Give more rows.",
            stacklevel=3,
        )
        reservoir = ReservoirTransformer(
            settings=tables["reservoir"], continues=False, random_state=tables["seed"]
        )
        readout = RidgeCV(np.logspace(-6, 3, 10))
        self._unevolved = make_pipeline(reservoir, readout).fit(self._training_rows, targets)
        self.params_ = reservoir.params_
        return self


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
