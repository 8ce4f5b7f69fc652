"""The user's own data: its settings, and the reading and archiving of its files."""

import hashlib
import shutil
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, PrivateAttr, field_serializer, model_validator

from evorc import limits
from evorc.errors import InputError
from evorc.files import replacing
from evorc.tables.numeric import as_array
from evorc.tables.options import Column, ReadOptions
from evorc.tables.reader import open_table, several
from evorc.tables.table import Table, as_position, printable
from evorc.tasks.base import Columns, Dataset, Mode, Task, Washout
from evorc.tasks.recordings import Recording, recordings
from evorc.tasks.splitting import Plan, Prepared, Roles, prepare

Ahead = Annotated[int, Field(ge=0, le=limits.STEPS)]
Several = Annotated[list[Column], Field(min_length=1)]
_DEFAULT_METRICS = {"predict": "nrmse", "generate": "horizon", "classify": "error-rate"}


class Series(ReadOptions, Task):
    """Forecasting, input-to-output mapping, closed-loop generation or classification."""

    random: ClassVar[bool] = False

    kind: str = "series"
    file: Any = Field(description="a data file, or a list of them with one sequence each")
    target: Column | Several | None = Field(None, description="default: the only numeric column")
    inputs: Column | Several | None = Field(None, description="default: the target itself")
    mode: Mode = Field("predict", description="predict, generate (closed loop) or classify")
    ahead: Ahead | Annotated[list[Ahead], Field(min_length=1, max_length=1000)] | None = Field(
        None, description="steps ahead; default: 1 if the target is an input, else 0"
    )
    sequence: Column | None = Field(None, description="a column of sequence ids")
    regime: Column | None = Field(None, description="a column with the switching signal")
    feedback: Column | Several | None = Field(None, description="fdcr: default: the target")
    test_file: Any = Field(None, description="held-out data, in place of the last share of file")
    split: Annotated[list[Annotated[float, Field(gt=0)]], Field(min_length=3, max_length=3)] = (
        Field([0.6, 0.2, 0.2], description="shares for training, validation and test")
    )
    split_by: Literal["time", "sequence"] | None = Field(
        None, description="default: time; to classify, sequence"
    )
    washout: Washout | None = Field(None, description="default: a tenth of training, up to 400")
    horizon: int = Field(1000, ge=1, description="generate: the most steps to run in closed loop")

    _sources: dict[str, list[Any]] = PrivateAttr(default_factory=dict)
    _prepared: Prepared = PrivateAttr()
    _digest: str = PrivateAttr("")

    @model_validator(mode="before")
    @classmethod
    def _default_metric(cls, table: dict[str, Any]) -> dict[str, Any]:
        return {"metric": _DEFAULT_METRICS.get(str(table.get("mode")), "nrmse")} | table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.mode == "generate" and (self.ahead not in (None, 1) or self.regime):
            raise ValueError("generation goes one step at a time. Remove ahead and regime.")
        if self.mode == "classify" and (self.ahead or self.split_by == "time"):
            raise ValueError("a class belongs to a whole sequence. Remove ahead and split_by.")
        if self.mode == "classify" and len(_listed(self.target)) != 1:
            raise ValueError("to classify, name one column of class labels as target.")
        return self

    @field_serializer("file", "test_file")
    def _shown(self, value: Any) -> Any:
        return (
            None
            if value is None
            else [str(one) if _is_path(one) else "data" for one in several(value)]
        )

    def load(self, folder: Path) -> None:
        for key in ("file", "test_file"):
            self._sources[key] = [
                folder / str(one).replace("\\", "/")
                if _is_path(one)
                else as_array(one, f"task.{key}")
                for one in several(getattr(self, key))
            ]
        if not self._sources["file"]:
            raise InputError("task.file names no data. Give a path.")
        lists = (self.target, self.inputs, self.feedback, self.sequence, self.regime)
        named = [column for columns in lists for column in _listed(columns)]
        roles: Roles | None = None
        found: dict[str, list[Recording]] = {"file": [], "test_file": []}
        for key, sources in self._sources.items():
            for source in sources:
                table = open_table(source, named, self)
                roles = roles or self._roles(table)
                found[key] += _read(table, roles)
        assert roles is not None
        plan = Plan(
            self.mode,
            self._steps_ahead(roles),
            self.split,
            self.split_by or ("sequence" if self.mode == "classify" else "time"),
            self.washout,
            self.horizon,
            self.missing,
        )
        self._prepared = prepare(found["file"], found["test_file"], roles, plan)
        kept = {"decimal", "newest_first", "missing"}
        self._prepared.columns.reading = self.model_dump(include=kept, exclude_defaults=True)
        digest = hashlib.sha256()
        for recording in (*found["file"], *found["test_file"]):
            for array in (recording.values, *recording.labels.values()):
                digest.update(array.tobytes())
        self._digest = digest.hexdigest()

    def data(self, rng: Generator, held_out: bool) -> Dataset:
        prepared = self._prepared
        return Dataset(prepared.train, prepared.test if held_out else prepared.validation)

    def columns(self, sample: Dataset) -> Columns:
        return self._prepared.columns

    def digest(self) -> str:
        return self._digest

    def warnings(self) -> list[str]:
        return self._prepared.warnings

    def archive(self, directory: Path) -> dict[str, Any]:
        copies: dict[str, Any] = {"file": None, "test_file": None}
        for key, sources in self._sources.items():
            for number, source in enumerate(sources):
                name = source.name if _is_path(source) else "data.npy"
                copy = Path("data", f"{key}-{number + 1}-{name[-100:]}".removeprefix("file-"))
                with replacing(directory / copy) as temporary, temporary.open("wb") as file:
                    if _is_path(source):
                        with source.open("rb") as original:
                            shutil.copyfileobj(original, file)
                    else:
                        np.save(file, source, allow_pickle=False)
                copies[key] = [*(copies[key] or []), copy.as_posix()]
        return copies

    def _roles(self, table: Table) -> Roles:
        """Column names for every role, with the defaults filled in from the first table."""

        def names(columns: Any) -> list[str]:
            # A name as the user typed it also fits a file in another code page.
            found = {table.find(column): column for column in _listed(columns)}
            if len(found) < len(_listed(columns)):
                raise InputError(f"{table.source}: {columns} names a column twice. Keep one.")
            return [name_of(k, column) for k, column in found.items()]

        def name_of(k: int, asked: Column) -> str:
            own = table.names[k]
            if as_position(asked) is None:
                return str(asked) if table.guessed_encoding and not own.isascii() else own
            usable = table.names.count(own) == 1 and printable(own) == own
            return own if usable else f"column {k + 1}"

        sequence, regime = names(self.sequence or table.sequence_column), names(self.regime)
        targets, inputs = names(self.target), names(self.inputs)
        taken = sequence + regime + targets + inputs
        others = [n for k in table.numeric_columns() if (n := name_of(k, k + 1)) not in taken]
        if not targets and (len(others) != 1 or inputs):
            raise InputError(
                f"{table.source} has the numeric columns: {', '.join(others[:20]) or 'none'}. "
                "Name the one to predict as task.target."
            )
        targets = targets or others
        if self.mode == "classify" and not inputs:
            raise InputError(
                f"{table.source}: name the columns to classify by as task.inputs. "
                f"Its numeric ones are: {', '.join(others[:20]) or 'none'}."
            )
        if self.mode == "generate" or not inputs:
            inputs = [name for name in inputs if name not in targets] + targets
        labels = {"regime": regime[0]} if regime else {}
        if self.mode == "classify":
            if targets[0] in inputs:
                raise InputError(f"{table.source}: the class is among task.inputs. Remove it.")
            labels["class"], targets = targets[0], []
        return Roles(inputs, targets, names(self.feedback), labels, next(iter(sequence), None))

    def _steps_ahead(self, roles: Roles) -> list[int]:
        seen = [name for name in roles.targets if name in roles.inputs]
        ahead = list(dict.fromkeys(_listed(self.ahead))) or [int(bool(seen))]
        if seen and 0 in ahead:
            raise InputError(
                f'task.ahead is 0 while the target "{seen[0]}" is an input, so there is nothing '
                "to learn. Raise task.ahead, or name other task.inputs."
            )
        return ahead


def _read(table: Table, roles: Roles) -> list[Recording]:
    numeric = [table.find(name) for name in roles.numeric]
    labelled = {role: table.find(name) for role, name in roles.labels.items()}
    return recordings(
        table, numeric, labelled, table.find(roles.sequence) if roles.sequence else None
    )


def _listed(value: Any) -> list[Any]:
    return [] if value is None else value if isinstance(value, list) else [value]


def _is_path(source: Any) -> bool:
    return isinstance(source, str | Path)
