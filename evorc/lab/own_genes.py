"""Studies whose scores are measured elsewhere, and told. They need no reservoir and no task."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import Field

from evorc.data.columns import Columns
from evorc.errors import InputError
from evorc.families.base import Family
from evorc.models.modelling import Modelling
from evorc.optimizers.base import Search
from evorc.readouts.base import Trainer
from evorc.refinement.settings import Refine
from evorc.runs.records import NONE
from evorc.search.champion import finalist_count
from evorc.settings import Settings, parse, plain
from evorc.spaces.layers import LOG_COLUMNS, build_space, layer, read_layer
from evorc.spaces.space import Space
from evorc.study.definition import CapacityLog, Study
from evorc.study.loading import (
    Overrides,
    StudyLike,
    apply_overrides,
    checked_search,
    has_own_genes,
    load_study,
    read_study,
)
from evorc.tasks.base import Task
from evorc.tasks.metrics import Metric

#: Settings of [search] that steer evorc's own evaluations, and their values if it makes none.
_IDLE: dict[str, Any] = {"repeats": 1, "growth": [], "margin": None, "time_limit": None}
_DIRECTION_KEYS = ("maximize", "maximise", "minimize", "minimise", "direction", "goal")


class OwnScore(Settings):
    """The [score] table of a study of the user's own genes."""

    name: str = Field("score", min_length=1, max_length=200)
    maximize: bool = False
    unit: str = Field("", max_length=200)


class _Top(Settings):
    name: str = Field(min_length=1, max_length=200)
    seed: int = Field(0, ge=0)
    score: Any = {}  # noqa: RUF012
    search: Any = {}  # noqa: RUF012


@dataclass(frozen=True)
class BareStudy(Study):
    """Genes, an optimiser and a direction: all that asking and telling need."""

    @classmethod
    def of(cls, name: str, seed: int, goal: OwnScore, search: Search, space: Space) -> "BareStudy":
        metric = Metric(goal.name, _never_computed, maximize=goal.maximize, unit=goal.unit)
        return cls(
            name=name,
            seed=seed,
            family=Family(kind=NONE),
            task=Task(kind=NONE),
            trainer=Trainer(kind=NONE),
            metric=metric,
            fitness=metric,
            model=Modelling(),
            search=search,
            capacity=CapacityLog(enabled=False),
            space=space,
            folder=Path(),
        )

    @cached_property
    def columns(self) -> Columns:
        return Columns([], [])

    def tables(self, defaults: bool = True) -> dict[str, Any]:
        return {
            "name": self.name,
            "seed": self.seed,
            "reservoir": {"kind": NONE},
            "task": {"kind": NONE, "metric": NONE},
            "readout": {"kind": NONE},
            "search": self.search.model_dump(mode="json", exclude={"genes"}),
        }


def load_told(study: StudyLike, overrides: Overrides = ()) -> Study:
    """A study of the user's own genes, or an ordinary one, with one score for each candidate."""
    loaded = load_own_genes(study, overrides) or load_study(study, overrides)
    search = loaded.search
    if search.objectives:
        raise InputError(
            f"{loaded.name}: nsga2 needs each candidate's costs, but only a score is told. Remove "
            'search.objectives, and set search.optimizer to "cma", "tpe" or "random".'
        )
    if isinstance(loaded, Study) and loaded.refine.optional:
        loaded = replace(loaded, refine=Refine())
    if isinstance(loaded, Study) and loaded.refine.steps:
        raise InputError(
            f"{loaded.name}: scores that are told leave evorc no model to refine. "
            "Set refine.steps = 0."
        )
    if not loaded.space.slots:
        raise InputError(
            f"{loaded.name}: every gene is fixed, so there is nothing to search. Give one a range."
        )
    # Each measurement may be dear, so there is no last round unless the study speaks of one.
    confirms = bool({"finalists", "finalist_repeats"} & search.model_fields_set)
    changes = _IDLE | ({} if confirms else {"finalists": 1})
    return replace(
        loaded,
        search=search.model_copy(update=changes),
        capacity=loaded.capacity.model_copy(update={"enabled": False}),
    )


def load_own_genes(study: StudyLike, overrides: Overrides = ()) -> BareStudy | None:
    """None for an ordinary study."""
    if isinstance(study, Study):
        return None
    tables, source, folder = read_study(study)
    apply_overrides(tables, overrides, source)
    if not has_own_genes(tables):
        return None
    _refuse_misplaced(tables, source)
    top = parse(_Top, plain(tables), source)
    goal, search = parse(OwnScore, top.score, source, "score"), checked_search(top.search, source)
    for key, idle in (_IDLE | {"rank_by": None, "timeout": None}).items():
        if key in search.model_fields_set and getattr(search, key) != idle:
            advice = " Repeat a measurement yourself, and tell the mean." * (key == "repeats")
            raise InputError(
                f"{source}: search.{key} has no effect on scores that are told. Remove it.{advice}"
            )
    declared = read_layer(search.space, folder, f"{source}: search.space") if search.space else []
    declared += layer(search.genes, source, "search.genes")
    if not declared:
        raise InputError(
            f"{source} has no genes. Add them under [search.genes], as gain = {{ range = [0, 1] }}."
        )
    space = build_space(declared, None, [], {}, set(), reserved=LOG_COLUMNS)
    return BareStudy.of(top.name, top.seed, goal, search, space)


def _refuse_misplaced(tables: Mapping[str, Any], source: str) -> None:
    if "genes" in tables:
        raise InputError(f"{source}: [genes] is not a table of a study. Call it [search.genes].")
    for prefix, table in (("", tables), *((f"{k}.", tables.get(k)) for k in ("search", "score"))):
        for key in _DIRECTION_KEYS:
            if isinstance(table, Mapping) and key in table and prefix + key != "score.maximize":
                raise InputError(
                    f"{source}: {prefix}{key} is not a setting. Under [score], write "
                    "maximize = true or maximize = false."
                )


def _never_computed(prediction: Any, target: Any) -> float:
    raise InputError("This score is measured outside evorc, and told.")


def estimate_told(study: Study) -> dict[str, Any]:
    """What `check` reports of such a study."""
    search = study.search
    final = finalist_count(search) * search.finalist_repeats * (search.finalists > 1)
    return {
        "name": study.name,
        "metric": study.metric.name,
        "told": True,
        "data": [
            f"A {'higher' if study.metric.maximize else 'lower'} {study.metric.name} is better."
        ],
        "genes": len(study.space.slots),
        "evaluations": search.generations * search.population + final,
        "warnings": [],
    }
