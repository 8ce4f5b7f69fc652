"""A study: what to evolve, on which task, and how."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from evorc import plugins
from evorc.capacity.independence import task_obstacle
from evorc.capacity.probe import Probe
from evorc.data.batches import Dataset, Need, scored_rows
from evorc.data.columns import Columns
from evorc.data.growth import data_share, shrunk
from evorc.errors import InputError, option
from evorc.families import FAMILIES
from evorc.families.base import Family, Problem
from evorc.families.rig_facts import RigFacts, rig_facts
from evorc.models.fitting import Blueprint, WindowBlueprint
from evorc.models.intervals import Intervals
from evorc.models.model import Model
from evorc.models.modelling import Modelling
from evorc.modes.base import Mode
from evorc.optimizers.base import Search
from evorc.readouts import READOUTS
from evorc.readouts.base import Trainer
from evorc.readouts.trained import Trained
from evorc.refinement.settings import Refine
from evorc.reservoirs.base import Reservoir
from evorc.settings import Settings, parse
from evorc.spaces.space import Params, Space
from evorc.study.parameters import ParamsLike, read_params
from evorc.study.seeds import Draw, Purpose
from evorc.tasks import TASKS
from evorc.tasks.base import Task
from evorc.tasks.metrics import LEAVE_ONE_OUT, METRICS, Metric
from evorc.version import __version__

TEST_DRAWS, _TEST_ENSEMBLES = 20, 5
EXPORT_DRAWS = 10
#: The draws that are scored by the study's fitness.
_RANKING = (Purpose.SEARCH, Purpose.FINAL, Purpose.EXPORT)
BUILT_IN = {*FAMILIES.values(), *TASKS.values(), *READOUTS.values()}


class CapacityLog(Settings):
    """The [capacity] table: what is measured on each generation's best candidate."""

    enabled: bool = Field(True, description="measure each generation's best candidate")
    max_lag: int = Field(100, ge=1, le=1000, description="the longest lag that is measured")
    steps: int = Field(
        8000,
        ge=400,
        le=1_000_000,
        description="steps of random input; at least 10 for each node are used",
    )
    input: int = Field(0, ge=0, description="the input that is probed; others stay at their mean")
    extra: list[Literal["nonlinear", "ranks", "error-budget"]] = Field(
        [], description="also log: nonlinear (LMC, QMC, CMC, XMC, quality), ranks, error-budget"
    )
    shared_steps: int = Field(
        10, ge=1, le=1000, description="generalisation rank: the last inputs that the streams share"
    )


@dataclass(frozen=True)
class Study:
    """A checked study. `evorc.load_study` makes one."""

    name: str
    seed: int
    family: Family
    task: Task
    trainer: Trainer
    metric: Metric
    #: What the search ranks by.
    fitness: Metric
    model: Modelling
    search: Search
    capacity: CapacityLog
    space: Space = field(repr=False)
    folder: Path
    warnings: tuple[str, ...] = ()
    refine: Refine = field(default_factory=Refine)

    def build(self, params: ParamsLike = None, seed: int = 0) -> Reservoir:
        """Draw number `seed` of the reservoir that `params` describes, or of the start point.

        `params` is a dictionary, a JSON file or the name of a bundled champion. A reservoir that
        learns (plasticity, trained feedback) has done so on the task's training data. Its `run`
        takes input as the task gives it.
        """
        if seed < 0:
            raise InputError(f"seed must be 0 or more, not {seed}.")
        chosen = self.space.complete(*read_params(params))
        return self.reservoir(chosen, Draw(Purpose.BUILD, 0, seed))

    def check_params(self, params: Params) -> None:
        """Refuse values that are possible one by one, but not together."""
        fixed = {
            name: gene.model_copy(update={"fixed": params[name]})
            for name, gene in self.space.genes.items()
        }
        self.family_for(params).check(Space(fixed), self.sample)

    @property
    def mode(self) -> Mode:
        return self.task.resolved_mode

    @property
    def shares_data(self) -> bool:
        """Whether its evaluations may use the same arrays. Users' own code may change them."""
        return {type(self.family), type(self.task), type(self.trainer)} <= BUILT_IN

    @property
    def test_draws(self) -> int:
        """At the end of a search. Ensembles cost more than single draws, and differ far less."""
        return TEST_DRAWS if self.model.ensemble == 1 else _TEST_ENSEMBLES

    @property
    def final_aggregate(self) -> str:
        """A held-out result is a mean, so a log scale that only helps the search is dropped."""
        how = self.search.aggregate
        return "mean" if how == "geometric" and self.task.fold_count() == 1 else how

    @property
    def validation_metric(self) -> Metric:
        """What an exported model says of itself. New data has no leave-one-out loss to compare."""
        return self.metric if self.fitness == LEAVE_ONE_OUT else self.fitness

    def data_share(self, draw: Draw) -> float:
        searching = draw.purpose == Purpose.SEARCH
        return data_share(self.search.growth, draw.generation) if searching else 1.0

    def dataset(self, draw: Draw, **changes: Any) -> Dataset:
        part: Any = "test" if draw.purpose == Purpose.HELD_OUT else "validation"
        fold = draw.generation * self.search.repeats + draw.repeat
        ranks = self.fitness == LEAVE_ONE_OUT and draw.purpose in _RANKING
        need = Need(part, fold, self.model.refit, self.model.lead, leave_one_out=ranks)
        need = need._replace(**changes)
        return self.task.dataset_for(draw.data_rng(self.seed), need)

    def problem(self, draw: Draw, **changes: Any) -> Problem:
        data = self.dataset(draw, **changes)
        if (share := self.data_share(draw)) < 1:
            # Taps reach back as far as the washout.
            data = shrunk(data, share, self.mode.closed_loop, self.model.taps)
        arranged = self.family.arrange(data)
        if arranged is not data:
            arranged = replace(arranged, units=data.units, names=data.names)
        return Problem(arranged, self.mode, self.trainer)

    def blueprint(self, params: Params, problem: Problem) -> Blueprint:
        kind = WindowBlueprint if self.mode.windowed else Blueprint
        return kind(self.family_for(params), self.model, params, problem)

    def reservoir(self, params: Params, draw: Draw) -> Reservoir:
        blueprint = self.blueprint(params, self.problem(draw))
        return blueprint.device(draw.reservoir_rng(self.seed))[0].reservoir

    def as_family_sees(self, params: Params, draw: Draw) -> tuple[Params, Problem]:
        return self.blueprint(params, self.problem(draw)).as_family_sees

    def fit(self, params: Params, draw: Draw, problem: Problem, members: int = 1) -> Model:
        quick = type(self.family) in BUILT_IN
        generators = [draw.reservoir_rng(self.seed, member, quick) for member in range(members)]
        return Model(self.blueprint(params, problem).members(generators), self.mode, self.columns)

    def keepable(
        self,
        members: Sequence[Trained],
        params: Params,
        data: Dataset,
        fitness: float | None,
        intervals: Intervals | None,
    ) -> Model:
        """`members`, which were trained on `data`, with all that an exported model knows."""
        about: dict[str, Any] = {"study": self.name, "evorc": __version__, "params": params}
        about |= {"metric": self.validation_metric.name, "validation_score": fitness}
        about |= {"ensemble": len(members), "refit": self.model.refit}
        seen = self.task.landmarks(with_test=self.model.refit)
        columns = replace(self.columns, task=self.task.lasting_settings(), seen=seen)
        if self.model.balanced and not (self.mode.whole_sequences or self.model.taps or self.rig):
            # Its start from rest would else look like a rare event.
            columns = replace(columns, settling=columns.washout)
        if not (self.mode.classifies or self.mode.whole_sequences):
            targets = scored_rows([*data.train, *data.score], "targets")
            columns = replace(
                columns,
                extent=[targets.min(axis=0).tolist(), targets.max(axis=0).tolist()],
                # Taps settle by themselves, and a rig is spared the second call.
                settling=0 if self.model.taps or self.rig else columns.washout,
            )
        return Model(members, self.mode, columns, about, intervals)

    def with_settings(self, changes: Mapping[str, Any]) -> "Study":
        """This study with other values for keys such as "reservoir.snr_db". Its genes stay."""
        parts = {"reservoir": "family", "readout": "trainer", "model": "model", "task": "task"}
        tables: dict[str, dict[str, Any]] = {}
        for dotted, value in changes.items():
            table, _, key = dotted.partition(".")
            fixed = key in ("kind", "mode", "metric") or (table == "task" and not self.task.random)
            if table not in parts or fixed:
                raise InputError(
                    f"{dotted} makes another study. Compare those in a run with {option('vary')}."
                )
            tables.setdefault(table, {})[key] = value
        replaced = {}
        for table, own in tables.items():
            settings = getattr(self, parts[table])
            replaced[parts[table]] = parse(type(settings), dict(settings) | own, self.name, table)
        if "task" in replaced:
            task = replaced["task"]
            task.load(self.folder)
            for key, name in (("metric", task.metric), ("fitness", self.search.rank_by)):
                unfitted = METRICS.get(name or task.metric, getattr(self, key))
                replaced[key] = task.fitted_metric(unfitted)
        return replace(self, **replaced)

    def family_for(self, params: Params) -> Family:
        """The family at the size that the gene `size`, if there is one, asks for."""
        if "size" not in params:
            return self.family
        return self.family.model_copy(update={"nodes": round(params["size"])})

    @cached_property
    def sample(self) -> Problem:
        """Data of the kind that the search sees, for sizes and ranges."""
        return self.problem(Draw(Purpose.CAPACITY))

    @cached_property
    def rig(self) -> RigFacts | None:
        """Set if the user's reservoir offers only `run`. This draws one, but does not run it."""
        if not plugins.is_plugin(self.family.kind):
            return None
        params = self.space.start()
        if "size" in params:
            params["size"] = self.space.extremes("size")[1].item()
        return rig_facts(self.family_for(params), *self.as_family_sees(params, Draw(Purpose.BUILD)))

    @cached_property
    def tuned(self) -> dict[str, Any]:
        """Baselines that one stage has tuned and a later one needs. Any would find the same."""
        return {}

    @property
    def needs_lone_worker(self) -> bool:
        return self.rig is not None and self.rig.one_at_a_time

    @cached_property
    def columns(self) -> Columns:
        return self.task.columns(self.task.data(Draw(Purpose.CAPACITY).data_rng(self.seed), False))

    @property
    def probed_channel(self) -> int:
        """`capacity.input`, counted past any channel that the family put in front."""
        return self.capacity.input + self.sample.inputs - len(self.columns.inputs)

    @cached_property
    def probe(self) -> Probe:
        """Random input over the range that the task's training input has."""
        u, channel = scored_rows(self.sample.data.train, "inputs"), self.probed_channel
        rest = u.mean(axis=0)
        rest[: channel - self.capacity.input] = 0  # the first regime
        low, high = float(u[:, channel].min()), float(u[:, channel].max())
        return Probe(
            low,
            high if high > low else low + 1,
            channel,
            tuple(rest),
            self.capacity.max_lag,
            self.capacity.steps,
        )

    @cached_property
    def unexpandable(self) -> str | None:
        """Why the task has no expansion in the probed input, if it has none."""
        return task_obstacle(self.task, self.sample.data, self.probed_channel)

    @property
    def logged_measures(self) -> tuple[str, ...]:
        """What each generation's best candidate is measured for."""
        extra = self.capacity.extra
        return ("memory", *(one for one in extra if one != "error-budget" or not self.unexpandable))

    def starting_at(self, params: Mapping[str, Any], source: str) -> "Study":
        """This study with its evolved genes starting at `params`, moved into their ranges."""
        shared = {name: value for name, value in params.items() if name in self.space.genes}
        if not shared:
            raise InputError(f"{source} shares no gene with this study. Choose another run.")
        wanted = self.space.complete(shared, source)
        start = self.space.params(self.space.values(np.clip(self.space.encode(wanted), 0, 1)))
        genes = {
            name: gene.model_copy(update={"start": start[name]}) if gene.fixed is None else gene
            for name, gene in self.space.genes.items()
        }
        return replace(self, space=Space(genes))

    def tables(self, defaults: bool = True) -> dict[str, Any]:
        """Every setting, defaults included, so that later defaults cannot change a run."""

        def table(settings: Settings) -> dict[str, Any]:
            whole, fields = settings.model_dump(mode="json"), type(settings).model_fields
            return {
                key: value
                for key, value in whole.items()
                if defaults or key == "kind" or key not in fields or value != fields[key].default
            }

        search = table(self.search)
        search.pop("genes", None)
        return {
            "name": self.name,
            "seed": self.seed,
            "reservoir": table(self.family),
            "task": table(self.task),
            "readout": table(self.trainer),
            "model": table(self.model),
            "search": search,
            "capacity": table(self.capacity),
        } | ({} if self.refine == Refine() else {"refine": table(self.refine)})

    def modules(self) -> dict[str, bytes]:
        """The source of the user's own modules that this study needs."""
        names: tuple[str, ...] = (
            self.family.kind,
            self.task.kind,
            self.trainer.kind,
            self.task.metric,
        )
        names += (self.search.rank_by or "",)
        return plugins.sources([name for name in names if plugins.is_plugin(name)], self.folder)

    def __getstate__(self) -> dict[str, Any]:
        # Workers rebuild the sample, which may be as large as the data itself.
        return {
            name: value for name, value in vars(self).items() if name not in ("sample", "tuned")
        }
