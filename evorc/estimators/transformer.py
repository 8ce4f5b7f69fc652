"""A reservoir's states as features."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_consistent_length, validate_data

from evorc import bundled
from evorc.arrays import Array
from evorc.data.batches import Batch, Dataset
from evorc.data.scaler import Scaler
from evorc.errors import Diverged, InputError, suggestion
from evorc.estimators.sequential import Sequential, mapping_task
from evorc.evaluation.without_search import ParamsLike, resolve_params
from evorc.families.base import Problem
from evorc.search.run import Run, load_run
from evorc.spaces.space import Params
from evorc.study.definition import Study
from evorc.study.loading import load_study
from evorc.study.seeds import Draw, Purpose

_STAND_IN_ROWS = 1000
_LONGEST_WASHOUT = 400


class ReservoirTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Sequential):
    """Turns rows (steps, inputs) into states (steps, nodes). Row t has seen the rows up to t.

    Args:
        kind: A family, by default "ddn".
        nodes: By default the family's own count.
        params: Genes, as a dictionary or a JSON file. Those left out keep their start.
        settings: Other keys of a study's [reservoir] table, as {"max_delay": 10}.
        champion: In place of those four, a `Run`, its directory, or a bundled champion's name.
            It gets its input scaled as in its study.
        standardize: Whether a family gets each column with the training rows' mean and deviation
            taken out.
        continues: Whether new rows come right after the training rows. With "auto" they do,
            unless they start with all the training rows or their index says otherwise.
        random_state: Which reservoir is drawn.

    Attributes:
        reservoir_: The reservoir that was drawn.
        params_: All its genes.
    """

    def __init__(
        self,
        kind: str | None = None,
        nodes: int | None = None,
        *,
        params: ParamsLike = None,
        settings: Mapping[str, Any] | None = None,
        champion: Run | str | Path | None = None,
        standardize: bool = True,
        continues: bool | str = "auto",
        random_state: Any = 0,
    ) -> None:
        self.kind = kind
        self.nodes = nodes
        self.params = params
        self.settings = settings
        self.champion = champion
        self.standardize = standardize
        self.continues = continues
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Draw the reservoir. Only families with trained feedback use `y`."""
        rows = validate_data(self, X, dtype=np.float64)
        self._remember(X, rows, y)
        self._order = list(range(rows.shape[1]))
        if self.champion is None:
            self._draw_from_family(rows, y)
        else:
            self._draw_champion()
        self._n_features_out = self.reservoir_.nodes
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Array:
        """The training rows' states. They start from rest, whatever `continues` says."""
        return self.fit(X, y)._states(self._training_rows, 0)

    def transform(self, X: Any) -> Array:
        """The states, (steps, nodes)."""
        return self._states(*self._with_history(X))

    def _states(self, rows: Array, skip: int) -> Array:
        u, stream = self._scaled(rows)[None], self.reservoir_.start()
        stream.expect(u)
        states = stream.drive(u, skip)[0]
        if not np.isfinite(states).all():
            raise Diverged(self.reservoir_.divergence)
        return states

    def _scaled(self, rows: Array) -> Array:
        u = rows[:, self._order]
        if (u[:, list(self._scaler.logged)] <= 0).any():
            raise InputError("This champion takes the logarithm of X, so X must be positive.")
        return self._scaler.scaled(u)

    def _draw_from_family(self, rows: Array, y: Any) -> None:
        if isinstance(self.params, str) and self.params in _bundled_champions():
            raise InputError(
                f'"{self.params}" needs its own settings and scale. Pass champion="{self.params}".'
            )
        unchanged = Scaler(np.zeros(1), np.ones(1))
        self._scaler = Scaler.fitted(rows, "X") if self.standardize else unchanged
        u = self._scaled(rows)
        study, targets = self._study(u.shape[1], 1), u[:, :1]
        if study.family.folds_feedback or study.family.kind == "fdcr":
            targets = _standard_targets(y, rows, study.family.kind)
            study = self._study(u.shape[1], targets.shape[1])
        self.params_ = resolve_params(study, self.params)
        batch = Batch(u, targets, min(_LONGEST_WASHOUT, len(u) // 10))
        data = study.family.arrange(Dataset([batch], [batch]))
        rng = Draw(Purpose.BUILD, 0, self._seed()).reservoir_rng(study.seed)
        blueprint = study.blueprint(self.params_, Problem(data, study.mode, study.trainer))
        self.reservoir_ = blueprint.device(rng)[0].reservoir

    def _study(self, inputs: int, outputs: int) -> Study:
        """On stand-in data, which gives the genes their shapes however few rows there are."""
        data = np.random.default_rng(0).normal(size=(_STAND_IN_ROWS, inputs + outputs))
        given = {"kind": self.kind, "nodes": self.nodes}
        table = {"kind": "ddn", **(self.settings or {})}
        table |= {key: value for key, value in given.items() if value is not None}
        task = mapping_task(data[:, :inputs], data[:, inputs:])
        return load_study({"reservoir": table, "task": task})

    def _draw_champion(self) -> None:
        for name in ("kind", "nodes", "params", "settings"):
            if getattr(self, name) is not None:
                raise InputError(f"A champion brings its own {name}. Leave out {name} or champion.")
        study, self.params_ = _champion(self.champion)
        columns, self.reservoir_ = study.columns, study.build(self.params_, self._seed())
        more_inputs = self.reservoir_.inputs != len(columns.inputs)
        if study.mode.lag or columns.follows or more_inputs:
            raise InputError(
                f"The champion of {study.name} needs more than rows of input: its own outputs, a "
                "regime, or a scale for each sequence. Use evorc.export_model(run).predict."
            )
        names = list(getattr(self, "feature_names_in_", ()))
        if set(columns.inputs) <= set(names):
            self._order = [names.index(name) for name in columns.inputs]
        elif self.n_features_in_ != len(columns.inputs) or set(columns.inputs) & set(names):
            raise InputError(
                f"The champion of {study.name} takes the columns {', '.join(columns.inputs)}, but "
                f"X has {', '.join(names) or self.n_features_in_}. Pass those that it takes."
            )
        self._scaler = columns.scalers()[0]


def _champion(source: Any) -> tuple[Study, Params]:
    if not isinstance(source, Run | str | Path):
        raise InputError("champion must be a Run, its directory, or a name. Pass genes as params.")
    if isinstance(source, Run) or Path(source).is_dir():
        run = source if isinstance(source, Run) else load_run(source)
        return run.study, run.champion
    if str(source) not in (known := _bundled_champions()):
        raise InputError(
            f"{source} is neither a run directory nor a bundled champion; pass a file of genes as "
            f"params. {suggestion(str(source), known)}"
        )
    study = load_study(source)
    return study, resolve_params(study, source)


def _bundled_champions() -> list[str]:
    return sorted(file.stem for file in bundled.CHAMPIONS.glob("*.json"))


def _standard_targets(y: Any, rows: Array, kind: str) -> Array:
    if y is None:
        raise InputError(f"{kind} trains its feedback on the targets. Call fit(X, y).")
    targets = check_array(y, dtype=np.float64, ensure_2d=False, input_name="y")
    check_consistent_length(rows, targets)
    targets = targets.reshape(len(rows), -1)
    return Scaler.fitted(targets, "y").scaled(targets)
