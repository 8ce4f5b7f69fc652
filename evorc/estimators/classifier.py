"""A classifier of whole sequences, whose `fit` runs a study."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from evorc.arrays import Array
from evorc.errors import InputError
from evorc.estimators.searching import Searching
from evorc.estimators.sequential import named_table
from evorc.evaluation.classes import Guesses, calibration_of
from evorc.evaluation.steps import complete
from evorc.modes.outputs import padded
from evorc.study.definition import Study
from evorc.study.seeds import Draw, Purpose
from evorc.study.template import with_recipe
from evorc.wording import counted

#: Beside the first of each class, which is always trained on.
_FEWEST_CASES_TO_SEARCH = 10
_CHECKS: dict[str, Any] = {"dtype": np.float64, "allow_nd": True, "ensure_all_finite": "allow-nan"}


class ReservoirClassifier(ClassifierMixin, Searching):
    """Evolves a classifier of sequences, by the study that `evorc init` writes.

    X is (cases, steps), (cases, steps, channels), or a list of sequences of any lengths. NaN at
    the ends of a sequence is padding, and within it is interpolated.

    Args:
        kind: A family.
        nodes, generations, population: By default, what suits the amount of data. With 0
            generations, nothing is evolved.
        overrides: Other keys of the study, as {"model.balanced": True}.
        directory: Each fit keeps its run in a new folder inside this one. By default none is kept.
        workers: Processes for the search; None for every core.
        random_state: The study's seed.

    Attributes:
        classes_: The labels, in the order of `predict_proba`.
        model_: The champion as an `evorc.Model`. Its classes are positions in `classes_`.
        params_: Its genes.
        held_out_: Its score on the last fifth of each class, which the search did not see.
        run_path_: The run's directory, or None.
    """

    def __init__(
        self,
        kind: str = "tdn",
        nodes: int | None = None,
        *,
        generations: int | None = None,
        population: int | None = None,
        overrides: Mapping[str, Any] | None = None,
        directory: str | Path | None = None,
        workers: int | None = 1,
        random_state: Any = 0,
    ) -> None:
        self.kind = kind
        self.nodes = nodes
        self.generations = generations
        self.population = population
        self.overrides = overrides
        self.directory = directory
        self.workers = workers
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Search, and train the champion on all cases."""
        X, self._ragged = _padded(X)
        cases, y = validate_data(self, X, y, **_CHECKS)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise InputError("y has only one class. Give cases of two or more.")
        table = _long_table(cases)
        if cases.ndim == 3 and cases.shape[2] > cases.shape[1]:
            warnings.warn(
                f"X is taken as {counted(cases.shape[1], 'step')} of "
                f"{counted(cases.shape[2], 'channel')}. If it is (cases, channels, steps), pass "
                "X.transpose(0, 2, 1).",
                stacklevel=2,
            )
        self._channels = list(table.columns[:-1])
        table["y"] = codes[table["id"]]
        task = {"kind": "series", "mode": "classify", "file": table, "sequence": "id"}
        task |= {"inputs": self._channels, "target": "y", "time": False, "trim": True}
        tables = self._tables("classifier", task | {"missing": "interpolate", "missing_codes": []})
        if self.generations == 0:
            del tables["search"]["generations"]
        elif len(cases) - len(self.classes_) >= _FEWEST_CASES_TO_SEARCH:
            self._search(with_recipe(tables))
            return self
        else:
            warnings.warn(
                f"Candidates cannot be judged on {len(cases)} cases of {len(self.classes_)} "
                "classes. So nothing is evolved, and the genes are the starting ones. Give more.",
                stacklevel=2,
            )
        # A study needs a test part. This stand-in is never read, so that every case is trained on.
        unlike = np.abs(table[self._channels]).max().max() * 2 + 1
        longest = table[table["id"] == table["id"].mode()[0]]
        tables["task"]["test_file"] = longest.assign(**dict.fromkeys(self._channels, unlike))
        self._fit_start(with_recipe(tables))
        return self

    def predict(self, X: Any) -> Any:
        """A label for each case."""
        table = self._read(X)
        return self.classes_[self.model_.predict(table).astype(int)]

    def predict_proba(self, X: Any) -> Array:
        """(cases, classes), calibrated on cases that were left out of training.

        After balanced training, `predict` may name a rare class that is not the most probable.
        """
        table = self._read(X)
        order = np.argsort(np.array(self.model_.classes).astype(int))
        return self.model_.predict_proba(table)[:, order]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = tags.input_tags.allow_nan = True
        return tags

    def _fit_start(self, study: Study) -> None:
        params, draw = study.space.start(), Draw(Purpose.EXPORT)
        problem = study.problem(draw, part="validation", leave_one_out=True)
        members = study.fit(params, draw, problem, study.model.ensemble).members
        self.model_, self.params_ = (
            study.keepable(members, params, problem.data, None, None),
            params,
        )
        self.model_.calibration = complete(
            calibration_of(study, [Guesses(params, draw)]),
            lambda jobs: (job.run(study) for job in jobs),
        )

    def _read(self, X: Any) -> Any:
        check_is_fitted(self)
        X, ragged = _padded(X)
        # Any length will do, unless the columns of a table have stood for the steps all along.
        cases = check_array(X, **_CHECKS)
        if cases.ndim == 2 and not (ragged or self._ragged):
            validate_data(self, X, reset=False, skip_check_array=True)
        table = _long_table(cases)
        if list(table.columns[:-1]) != self._channels:
            raise InputError(
                f"X has {counted(table.shape[1] - 1, 'channel')}, but the classifier was fitted on "
                f"{len(self._channels)}. Give (cases, steps, channels)."
            )
        return table


def _padded(X: Any) -> tuple[Any, bool]:
    """A list of sequences as one array, and whether their lengths differed."""
    if not isinstance(X, list | tuple) or len(shapes := {np.shape(one) for one in X}) < 2:
        return X, False
    if len({shape[1:] for shape in shapes}) > 1:
        raise InputError(
            f"X has cases of the shapes {min(shapes)} and {max(shapes)}. Give each as (steps, "
            "channels), with the same channels."
        )
    return padded([np.asarray(one, float) for one in X]), True


def _long_table(cases: Array) -> Any:
    """A row for each step, with the channels x0, x1, ... and then the case's id."""
    if cases.ndim > 3:
        raise InputError(f"X has shape {cases.shape}. Give (cases, steps, channels).")
    cases = np.atleast_3d(cases)
    known: Any = ~np.isnan(cases).all(axis=2)
    if not known.any(axis=1).all():
        raise InputError(f"Case {known.any(axis=1).argmin()} of X has only NaN. Remove it.")
    kept = (known.cumsum(axis=1) > 0) & (known[:, ::-1].cumsum(axis=1) > 0)[:, ::-1]
    return named_table(cases[kept]).assign(id=np.nonzero(kept)[0])
