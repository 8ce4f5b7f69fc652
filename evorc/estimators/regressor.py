"""A regressor whose `fit` runs a study."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.validation import validate_data

from evorc.arrays import Array
from evorc.data.splitting import ConstantTarget
from evorc.estimators.searching import Searching
from evorc.estimators.sequential import Sequential, mapping_task, named_table
from evorc.estimators.transformer import ReservoirTransformer
from evorc.study.template import with_recipe

_FEWEST_ROWS_TO_SEARCH = 60


class ReservoirRegressor(MultiOutputMixin, RegressorMixin, Searching, Sequential):
    """Evolves a model of y[t] from the rows of X up to t, by the study that `evorc init` writes.

    Args:
        kind: A family.
        nodes, generations, population: By default, what suits the amount of data.
        overrides: Other keys of the study, as {"model.ensemble": 1}. It refines only if they
            have "refine.steps".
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
        tables = self._tables("regressor", mapping_task(rows, targets))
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
