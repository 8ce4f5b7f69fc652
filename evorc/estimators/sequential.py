"""What the estimators share: rows in time order, and new rows that follow the training rows."""

import numbers
import pickle
import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from evorc.arrays import Array
from evorc.errors import InputError
from evorc.estimators.index import Timing, index_of
from evorc.estimators.migration import unpickled

#: For `check_estimator(..., expected_failed_checks=)`.
EXPECTED_FAILED_CHECKS = {
    "check_methods_sample_order_invariance": "rows are steps in time, so their order matters",
    "check_methods_subset_invariance": "a row's output depends on the rows before it",
}
_ROUNDING = 1e-3  # of a column's deviation; it allows for single precision and randomised PCA


class Seeded(BaseEstimator):
    random_state: Any

    def _seed(self) -> int:
        if isinstance(self.random_state, numbers.Integral):
            if int(self.random_state) < 0:
                raise InputError(f"random_state must be 0 or more, not {self.random_state}.")
            return int(self.random_state)
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def __getstate__(self) -> dict[str, Any]:
        # joblib may map arrays read-only, and numba would compile its kernels again for those.
        return {"pickled": pickle.dumps(super().__getstate__(), protocol=5)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(unpickled(state["pickled"]))


class Sequential(Seeded):
    """Keeps the training rows, and runs through them again before rows that follow them.

    That is exact for every reservoir, and leaves no state for `transform` or `predict` to change.
    """

    continues: bool | str

    def _remember(self, X: Any, rows: Array, y: Any = None) -> None:
        self._continues()
        self._training_rows, self._training_index = rows.copy(), index_of(X)
        if fault := Timing(self._training_index).fault:
            _warn_of_index("X", fault)
        elif fault := _fault_in_pairing(self._training_index, index_of(y)):
            _warn_of_index("y", fault)

    def _with_history(self, X: Any) -> tuple[Array, int]:
        """X behind the rows that came before it, and the count of those."""
        check_is_fitted(self)
        rows = validate_data(self, X, dtype=np.float64, reset=False)
        known, continues = self._training_rows, self._continues()
        trained = Timing(self._training_index)
        timing = Timing(index_of(X), trained)
        if timing.fault:
            _warn_of_index("X", timing.fault)
        if continues is None:
            continues = not _begins_with(rows, known) and self._may_follow(timing, trained)
        return (np.vstack([known, rows]), len(known)) if continues else (rows, 0)

    def _continues(self) -> bool | None:
        if isinstance(self.continues, bool | np.bool_):
            return bool(self.continues)
        if self.continues != "auto":
            raise InputError(f'continues must be "auto", True or False, not {self.continues!r}.')
        return None

    def _may_follow(self, timing: Timing, trained: Timing) -> bool:
        # A table that counts from 0 was read by itself, and says nothing about its place in time.
        if timing.follows(trained) or timing.index[0] == 0:
            return True
        warnings.warn(
            f"X starts at {timing.index[0]}, but the training rows end at {trained.index[-1]}. "
            "The reservoir starts afresh, so its first outputs are less accurate. Pass the rows "
            "before these too, or set continues to True or False.",
            stacklevel=4,
        )
        return False


def _warn_of_index(whose: str, fault: str) -> None:
    warnings.warn(
        f"A reservoir takes rows as steps in time, but the index of {whose} {fault}.", stacklevel=4
    )


def _fault_in_pairing(of_x: Any, of_y: Any) -> str | None:
    """Rows are paired by position. To forecast, y's index may be shifted against X's."""
    if of_x is None or of_y is None:
        return Timing(of_y).fault
    if of_y.equals(of_x):
        return None
    if set(of_y) == set(of_x):
        return (
            "has that of X in another order, and rows are paired by position. Pass y.loc[X.index]"
        )
    return Timing(of_y, Timing(of_x)).fault


def _begins_with(rows: Array, known: Array) -> bool:
    """Up to rounding, in which an earlier step's `transform` and `fit_transform` may differ."""
    if len(rows) < len(known):
        return False
    tolerance = _ROUNDING * known.std(axis=0) + _ROUNDING**4 * np.abs(known).max()
    return bool((np.sqrt(((rows[: len(known)] - known) ** 2).mean(axis=0)) <= tolerance).all())


def named_table(inputs: Array, targets: Array | None = None) -> Any:
    """Columns x0, x1, ... and y0, y1, ..., whose names no reader of tables takes a hint from."""
    columns = {f"x{k}": column for k, column in enumerate(inputs.T)}
    if targets is not None:
        columns |= {f"y{k}": column for k, column in enumerate(targets.T)}
    return pd.DataFrame(columns)


def mapping_task(inputs: Array, targets: Array) -> dict[str, Any]:
    """The [task] table that maps each row of `inputs` to that row of `targets`."""
    table = named_table(inputs, targets)
    names, count = list(table.columns), inputs.shape[1]
    task = {"kind": "series", "file": table, "inputs": names[:count], "target": names[count:]}
    return task | {"time": False}
