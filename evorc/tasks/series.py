"""The user's own data: its settings, and the reading and archiving of its files."""

import hashlib
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, PrivateAttr, field_serializer, model_validator

from evorc import limits
from evorc.arrays import Array
from evorc.data.batches import Dataset, Need, scored_count
from evorc.data.columns import Columns
from evorc.data.continuing import continued
from evorc.data.datasets import Prepared, SplitPlan
from evorc.data.overlap import check_apart
from evorc.data.patterns import seasons
from evorc.data.recordings import Recording, recordings, refuse_gaps
from evorc.data.roles import NamedColumns, Roles, find_roles, with_steps_in_rows
from evorc.data.seen import landmarks, rows_seen
from evorc.data.splitting import prepare, prepare_to_score
from evorc.data.stops import Stop, passed_stops, resting_values, stops_of
from evorc.data.summary import summarize
from evorc.data.tables.numeric import as_array
from evorc.data.tables.options import Column, ReadOptions, Request, Several, listed
from evorc.data.tables.reader import open_table, several
from evorc.data.tables.spacing import Spacing
from evorc.data.tables.table import Table
from evorc.errors import InputError, remedy
from evorc.files import replacing, uncopied
from evorc.modes import MODES, ModeName
from evorc.modes.base import Mode, listing
from evorc.tasks.base import Task, Washout
from evorc.tasks.metrics import ERROR_RATE, STEP_ERROR_RATE, VALID_TIME, Metric, valid_time

Ahead = Annotated[int, Field(ge=0, le=limits.STEPS)]
_USUAL_HORIZON = 1000
#: The reading options that decide what a file's values mean, and so hold for a model too.
_KEPT = {"decimal", "newest_first", "missing", "missing_codes", "trim"}
_KEPT |= {"time", "date_order", "sort", "merge", "grid"}
#: Those that say what is asked of the data, whichever file holds it.
_LASTING = {"mode", "metric", "horizon", "origins", "threshold", "lyapunov_time", "log", "scale"}
_LASTING |= {"target", "inputs", "sequence", "regime", "feedback", "ahead", "layout", "labels"}
_LASTING |= {"split", "split_by", "folds", "floor", "ceiling", "sheet", "known", "season"}


class _Read(NamedTuple):
    main: list[Recording]
    test: list[Recording]
    roles: Roles
    known: int
    doubts: list[str]
    habits: dict[str, Any]


class Series(ReadOptions, Task):
    """Forecasting, input-to-output mapping, closed-loop generation or classification."""

    random: ClassVar[bool] = False

    kind: str = "series"
    file: Any = Field(description="a data file, or a list of them with one sequence each")
    target: Column | Several | None = Field(
        None,
        description='the column or columns to predict, or "all"; default: the only numeric one',
    )
    inputs: Column | Several | None = Field(
        None, description='one input column or more, or "all"; default: the target itself'
    )
    mode: ModeName = Field(
        "predict", description="predict, forecast, generate, simulate, classify or regress"
    )
    ahead: Ahead | Annotated[list[Ahead], Field(min_length=1, max_length=1000)] | None = Field(
        None, description="steps ahead; default: 1 if the target is an input, else 0"
    )
    sequence: Column | None = Field(None, description="a column of sequence ids")
    labels: Literal["sequence", "step"] | None = Field(
        None, description="classify: what a class belongs to; default: detected"
    )
    regime: Column | None = Field(None, description="a column with the switching signal")
    feedback: Column | Several | None = Field(
        None, description="fdcr: the columns that feedback carries; default: the target"
    )
    test_file: Any = Field(None, description="held-out data, in place of the last share of file")
    split: Annotated[list[Annotated[float, Field(gt=0)]], Field(min_length=3, max_length=3)] = (
        Field([0.6, 0.2, 0.2], description="shares for training, validation and test")
    )
    split_by: Literal["time", "sequence"] | None = Field(
        None, description="cut within sequences (time) or between them; to classify, between"
    )
    washout: Washout | None = Field(
        None, description="unscored first steps; default: a tenth of training, up to 400"
    )
    folds: int = Field(1, ge=1, le=20, description="blocks that take turns to validate")
    horizon: int = Field(
        _USUAL_HORIZON, ge=1, description="steps of a forecast, or of a scored closed loop"
    )
    origins: int | None = Field(
        None, ge=1, le=1000, description="closed loops in each part, or forecasts of each series"
    )
    known: Column | Several | None = Field(
        None, description="forecast: the input columns that are known in advance"
    )
    season: int | None = Field(
        None, ge=1, le=limits.DELAY, description="mase: its season, in steps; default: detected"
    )
    threshold: float = Field(0.5, gt=0, description="valid-time: the error that ends it")
    lyapunov_time: float | None = Field(None, gt=0, description="valid-time: its unit, in steps")
    log: bool = Field(False, description="model the targets' logarithm, as growth needs")
    scale: Literal["together", "sequence"] = Field(
        "together", description='"sequence" scales and scores each by itself'
    )
    floor: Stop = Field(None, description="no output or bound lies below it; or as { power = 0 }")
    ceiling: Stop = Field(None, description="likewise, none lies above it")

    _sources: dict[str, list[Any]] = PrivateAttr(default_factory=dict)
    _read_by: tuple[Path, Request] = PrivateAttr()
    _prepared: Prepared = PrivateAttr()
    _season: int | None = PrivateAttr(None)
    _roles: Roles = PrivateAttr()
    _landmarks: tuple[dict[str, int], ...] = PrivateAttr(())
    _positive: bool = PrivateAttr(False)
    _resting: dict[str, dict[str, float]] = PrivateAttr(default_factory=dict)
    _steady: bool = PrivateAttr(False)
    _digest: str = PrivateAttr("")
    _summary: list[str] = PrivateAttr(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def _default_metric(cls, table: dict[str, Any]) -> dict[str, Any]:
        return {"metric": MODES.get(str(table.get("mode")), Mode).default_metric} | table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        mode = MODES[self.mode]
        mode.check(self)
        if (self.known or self.season) and not mode.windowed:
            raise ValueError(
                "known and season are for a forecast of many steps. Remove them, or for one of "
                f"twelve, {remedy(mode='forecast', horizon=12)}."
            )
        return self

    @field_serializer("file", "test_file")
    def _shown(self, value: Any) -> Any:
        return (
            None
            if value is None
            else [str(one) if _is_path(one) else "data" for one in several(value)]
        )

    @property
    def resolved_mode(self) -> Mode:
        return self._prepared.plan.mode

    def load(self, folder: Path) -> None:
        self._load(folder)

    def load_as_before(self, folder: Path, run_format: int) -> None:
        try:
            self._load(folder)
            doubts, today = self.warnings(), self._digest
            difference = f"It is now read as: {' '.join(' '.join(self._summary).split())}"
        except InputError as error:
            doubts, today, difference = [], None, str(error)
        self._load(folder, Request(format_1=run_format == 1, format_2=True))
        if today != self._digest:
            doubts = [
                "this run goes on with its data as an earlier evorc read it, and that reading "
                f"seems wrong. For a right one, start a new run. {difference}"
            ]
        self._prepared.warnings = doubts

    def load_like(self, columns: Columns, mode: Mode, keep_scales: bool) -> None:
        """`load`, for the columns of a model that is to be trained again."""
        read = self._read_for(columns)
        self._take(read, self._plan(read, mode), columns if keep_scales else None)

    def load_to_score(self, columns: Columns, mode: Mode) -> int:
        """Make a test part of the rows that a model has not seen, and count those that it has."""
        found, _, roles, _, doubts, _ = read = self._read_for(columns)
        source, lengths = found[0].source, [len(one.values) for one in found]
        seen = rows_seen(
            (one.values[:, roles.positions(roles.inputs)] for one in found), columns.seen
        )
        if mode.whole_sequences:
            seen = [rows * (own == rows) for own, rows in zip(seen, lengths, strict=True)]
        if seen == lengths:
            seen = [0] * len(found)
            doubts.append(
                f"The model was made from all the rows of {source}, so this score flatters it. "
                "Give it later rows."
            )
        plan = self._plan(read, mode)
        self._prepared = prepare_to_score(found, seen, roles, plan, columns)
        self._prepared.warnings = doubts
        if mode.windowed:
            self._prepared.measure_naive(self.season or 1)
        if scored_count(self._prepared.dataset(Need("test")).score) < 2 - mode.whole_sequences:
            raise InputError(
                f"{source} has too few rows to score. The first {columns.washout + 1} of a "
                "sequence only warm the model up, and those that it was made from do not count. "
                "Give more; the old rows may stand before the new ones."
            )
        return sum(seen)

    def lasting_settings(self) -> dict[str, Any]:
        """Columns go by their names, which hold in a file that has others beside them."""
        settings, roles = self.model_dump(include=_LASTING, exclude_none=True), self._roles
        if self.metric not in self.metrics():  # a user's own, whose code a model lacks
            del settings["metric"]
        settings |= {"season": self._season} if self._season else {}
        if "rows" in self._prepared.columns.habits:
            return settings | {"layout": "rows"}
        names = {"target": roles.targets or roles.labels["class"], "inputs": roles.inputs}
        names |= {"known": roles.inputs[: self._prepared.plan.known]} if self.known else {}
        return settings | names | ({"sequence": roles.sequence} if self.sequence else {})

    def landmarks(self, with_test: bool) -> dict[str, int]:
        return self._landmarks[with_test]

    def read_again(self) -> list[Recording]:
        main, test, *_ = self._read(*self._read_by)
        if self.resolved_mode.windowed:
            main, test, *_ = continued(main, test)
        return main + test

    def data(self, rng: Generator, held_out: bool) -> Dataset:
        return self.dataset_for(rng, Need("test" if held_out else "validation"))

    def dataset_for(self, rng: Generator, need: Need) -> Dataset:
        return self._prepared.dataset(need)

    def fold_count(self) -> int:
        return len(self._prepared.folds)

    def metrics(self) -> tuple[str, ...]:
        return MODES[self.mode].metrics  # they are checked before the data is read

    def fitted_metric(self, metric: Metric) -> Metric:
        if metric == ERROR_RATE and not self.resolved_mode.whole_sequences:
            return STEP_ERROR_RATE
        return valid_time(self.threshold, self.lyapunov_time) if metric == VALID_TIME else metric

    def known_targets(self) -> list[Array]:
        """The first target of each sequence before its test part, in the data's units."""
        found, units = [], None if self.resolved_mode.whole_sequences else self._prepared.units
        for number, (arrays, edges, _) in enumerate(self._prepared.sequences):
            if units and (rows := edges[2] - max(self._prepared.plan.ahead)) > 0:
                found.append(units.of_recordings(number).restored(arrays["targets"][:rows])[:, 0])
        return found

    def has_one_target_each(self) -> bool:
        """Whether there are many sequences, and in none of them does a numeric target change."""
        return self._steady

    def targets_are_positive(self) -> bool:
        """In every part, as a logarithm needs."""
        return self._positive

    def resting_values(self) -> dict[str, dict[str, float]]:
        """For "floor" and "ceiling", the targets that rest at one before the test part."""
        return self._resting

    def has_calendar(self) -> bool:
        return self._prepared.columns.habits.get("spacing", {}).get("kind", "number") != "number"

    def cycles(self) -> list[int]:
        spacing = self._prepared.columns.habits.get("spacing")
        return Spacing(**spacing).cycles() if spacing else []

    def seasonal_periods(self, series: list[Array] | None = None) -> list[int]:
        if series is None:
            series = [np.log(one) if self.log else one for one in self.known_targets()]
        return seasons(series, self.cycles()) if series else []

    def columns(self, sample: Dataset) -> Columns:
        return self._prepared.columns

    def digest(self) -> str:
        return self._digest

    def summary_lines(self) -> list[str]:
        return self._summary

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

    def _load(self, folder: Path, rules: Request | None = None) -> None:
        self._read_by = folder, rules or Request()
        read = self._read(*self._read_by)
        plan = self._plan(read, MODES[self.mode].resolved(self, read.main))
        self._take(read, plan, compare=not (rules and rules.format_1))

    def _read_for(self, columns: Columns) -> _Read:
        read = self._read(Path(), Request(habits=columns.habits), may_lack_ids=True)
        inputs = read.roles.inputs
        if len(inputs) != len(columns.inputs) or (columns.task and inputs != columns.inputs):
            raise InputError(
                f"{read.main[0].source} gives the inputs {listing(inputs)}, but the model takes "
                f"{listing(columns.inputs)}. Give a file with those columns."
            )
        targets, stops = read.roles.positions(read.roles.targets), columns.scalers()[1].stops
        passed = [text for one in read.main for text in passed_stops(one, targets, stops)]
        read.doubts.extend(passed[:1])
        return read._replace(habits=columns.habits | read.habits)

    def _read(self, folder: Path, rules: Request, may_lack_ids: bool = False) -> _Read:
        for key in ("file", "test_file"):
            self._sources[key] = [
                folder / str(one).replace("\\", "/")
                if _is_path(one)
                else as_array(one, f"task.{key}")
                for one in several(getattr(self, key))
            ]
        if not self._sources["file"]:
            raise InputError("task.file names no data. Give a path.")
        roles: Roles | None = None
        known = 0
        found: dict[str, list[Recording]] = {"file": [], "test_file": []}
        doubts: list[str] = []
        habits: dict[str, Any] = {}
        for key, sources in self._sources.items():
            for source in sources:
                table, asked = self._open(source, rules)
                if may_lack_ids and asked.sequence and not table.has(asked.sequence):
                    doubts.append(
                        f'{table.source} has no column "{asked.sequence}", so it is taken as one '
                        f"sequence. If another column holds the ids, {remedy(sequence=...)}."
                    )
                    asked = asked._replace(sequence=None)
                if roles is None:
                    roles, known = self._find_roles(table, asked)
                name = _given_name(source, folder)
                own = _recordings(table, roles, MODES[self.mode], known)
                found[key] += [replace(one, file_name=name) for one in own]
                doubts, habits = doubts + table.warnings, table.habits | habits
        assert roles is not None
        return _Read(found["file"], found["test_file"], roles, known, doubts, habits)

    def _take(
        self, read: _Read, plan: SplitPlan, scaled_like: Columns | None = None, compare: bool = True
    ) -> None:
        main, test, roles, _, doubts, habits = read
        held: list[int] = []
        unjoined: list[str] = []
        if plan.mode.windowed:
            main, test, held, unjoined = continued(main, test)
        try:
            self._prepared, self._roles = prepare(main, test, roles, plan, scaled_like, held), roles
        except InputError as error:
            if unjoined:  # which may be why its test part is too short
                raise InputError(f"{error}\n{unjoined[0]}") from None
            raise
        columns = self._prepared.columns
        columns.reading = self.model_dump(include=_KEPT, exclude_defaults=True)
        columns.habits = habits
        if plan.mode.windowed:
            self._season = self.season or [*self.seasonal_periods(), 1][0]
            self._prepared.measure_naive(self._season)
        if test and compare:
            doubts += check_apart(main, test, columns.washout)
        self._prepared.warnings[:0] = doubts + unjoined + self._doubts_about_split(main, roles)
        if self.horizon != _USUAL_HORIZON and not (plan.mode.closed_loop or plan.mode.windowed):
            self._prepared.warnings.append(
                f'task.horizon has no effect in the mode "{self.mode}". To forecast that many '
                f"steps, {remedy(mode='forecast')}."
            )
        self._summary = summarize(read.main, read.test, roles, plan)
        targets = roles.positions(roles.targets)
        self._positive = not any((one.values[:, targets] <= 0).any() for one in (*main, *test))
        self._resting, ends = {}, [one.edges[2] for one in self._prepared.sequences]
        for name, k in zip(roles.targets, targets, strict=True):
            known = [one.values[:end, k] for one, end in zip(main, ends, strict=False)]
            for side, value in resting_values(known).items():
                self._resting.setdefault(side, {})[name] = value
        inputs = [one.values[:, roles.positions(roles.inputs)] for one in (*main, *test)]
        before_test = (values[:end] for values, end in zip(inputs, ends, strict=True))
        self._landmarks = landmarks(before_test), landmarks(inputs)
        self._steady = len(main) >= 3 and len(_steady_targets(main, roles)) == len(targets) > 0
        digest = hashlib.sha256()
        for recording in (*main, *test):
            for array in (recording.values, *recording.labels.values()):
                digest.update(array.tobytes())
        self._digest = digest.hexdigest()

    def _find_roles(self, table: Table, asked: NamedColumns) -> tuple[Roles, int]:
        """And the count of the inputs that are known in advance, which come first."""
        roles = find_roles(table, asked, MODES[self.mode])
        if not self.known:
            return roles, 0
        known = find_roles(table, asked._replace(inputs=self.known), MODES["predict"]).inputs
        if both := [name for name in known if name in roles.targets]:
            raise InputError(
                f'{table.source}: "{both[0]}" is a target, so it is not known in advance. Name '
                "the known columns one by one, without it."
            )
        return roles._replace(inputs=list(dict.fromkeys(known + roles.inputs))), len(known)

    def _open(self, source: Any, rules: Request) -> tuple[Table, NamedColumns]:
        asked = NamedColumns(self.target, self.inputs, self.feedback, self.sequence, self.regime)
        options = ReadOptions(**self.model_dump(include=set(ReadOptions.model_fields)))
        request = replace(rules, columns=asked.columns + listed(self.known), options=options)
        mode = MODES[self.mode]
        maybe = mode.classifies and not (self.layout or self.inputs or self.sequence)
        if not (maybe or self.layout == "rows"):
            return open_table(source, request), asked
        request = request.changed(layout="rows")
        return with_steps_in_rows(open_table(source, request), asked, mode, sure=not maybe)

    def _plan(self, read: _Read, mode: Mode) -> SplitPlan:
        main, roles = read.main, read.roles
        if self.scale == "sequence" and not set(roles.targets) <= set(roles.inputs):
            raise InputError(
                "a new sequence shows the scale of its targets only if they are among its inputs. "
                f"Add them to task.inputs, or {remedy(scale='together')}."
            )
        return SplitPlan(
            mode,
            [0] if mode.lag else self._steps_ahead(roles),
            self.split,
            self.split_by or mode.split_by(len(main)),
            self.washout,
            self.horizon,
            self.missing,
            self.folds,
            self.origins,
            self.log,
            self.scale == "sequence",
            read.known,
            stops_of(self.floor, self.ceiling, roles.targets),
        )

    def _doubts_about_split(self, main: list[Recording], roles: Roles) -> list[str]:
        if self.split_by or len(main) < 3 or self.resolved_mode.whole_sequences:
            return []
        return [
            f'"{name}" has one value in each sequence, but each sequence is split in time, so the '
            f"test is on sequences that were trained on. Instead, {remedy(split_by='sequence')}. "
            'For one answer for each sequence, the mode is "regress".'
            for name in _steady_targets(main, roles)
        ]

    def _steps_ahead(self, roles: Roles) -> list[int]:
        seen = [name for name in roles.targets if name in roles.inputs]
        ahead = list(dict.fromkeys(listed(self.ahead))) or [int(bool(seen))]
        if seen and 0 in ahead:
            raise InputError(
                f'task.ahead is 0 while the target "{seen[0]}" is an input, so there is nothing '
                "to learn. Raise task.ahead, or name other task.inputs."
            )
        return ahead


def _steady_targets(found: list[Recording], roles: Roles) -> list[str]:
    return [
        name
        for name, k in zip(roles.targets, roles.positions(roles.targets), strict=True)
        if not any(
            np.fmin.reduce(one.values[:, k]) < np.fmax.reduce(one.values[:, k]) for one in found
        )
    ]


def _recordings(table: Table, roles: Roles, mode: Mode, known: int) -> list[Recording]:
    """Without a forecast's rows of the future, which have only its `known` inputs."""
    numeric = [table.find(name) for name in roles.numeric]
    labelled = {role: table.find(name) for role, name in roles.labels.items()}
    ids = table.find(roles.sequence) if roles.sequence else None
    if not mode.windowed:
        padded = numeric[: len(roles.inputs)] if mode.whole_sequences else []
        return recordings(table, numeric, labelled, ids, padded=padded)
    found, targets = (
        recordings(table, numeric, labelled, ids, numeric[known:]),
        roles.positions(roles.targets),
    )
    refuse_gaps(found, roles.numeric, targets)
    if past := [one.until(steps) for one in found if (steps := one.measured(targets))]:
        return past
    raise InputError(
        f"{table.source} has no value of {listing(roles.targets)}. Name another target."
    )


def _given_name(source: Any, folder: Path) -> str | None:
    """What the user calls a file, although a run directory numbers its copies."""
    if not _is_path(source):
        return None
    is_copy = source.parent == folder / "data" and (folder / "run.json").is_file()
    return uncopied(source.name) if is_copy else source.name


def _is_path(source: Any) -> bool:
    return isinstance(source, str | Path)
