"""Turn a study file, a bundled name or a dictionary into a checked `Study`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from evorc import bundled, limits, plugins
from evorc.data.batches import target_moments
from evorc.errors import InputError, blaming, either, option, suggestion
from evorc.families import FAMILIES
from evorc.families.base import Family
from evorc.families.hardware import Hardware
from evorc.families.networks import DistanceNetwork
from evorc.families.rig_facts import check_rig
from evorc.files import read_toml
from evorc.models.modelling import Modelling
from evorc.optimizers import OPTIMIZERS
from evorc.optimizers.base import Search
from evorc.readouts import READOUTS
from evorc.readouts.base import Trainer
from evorc.refinement.settings import Refine
from evorc.settings import S, Settings, assignment, parse, plain
from evorc.spaces.layers import Layer, build_space, layer, read_layer
from evorc.spaces.space import Space
from evorc.study import resources
from evorc.study.definition import CapacityLog, Study
from evorc.study.imperfections import check_hardware
from evorc.study.other_family import leave_out_foreign
from evorc.tasks import TASKS
from evorc.tasks.base import Task
from evorc.tasks.metrics import LEAVE_ONE_OUT, METRICS, Metric

Overrides = Mapping[str, Any] | Iterable[str]
StudyLike = Study | str | Path | Mapping[str, Any]

_SIZE_GENE = {"about": "the node count", "scale": "integer", "limits": [1, limits.NODES]}


class _Top(Settings):
    name: str = Field(min_length=1, max_length=200)
    seed: int = Field(0, ge=0)
    reservoir: Any
    task: Any
    readout: Any = {}  # noqa: RUF012
    model: Any = {}  # noqa: RUF012
    search: Any = {}  # noqa: RUF012
    capacity: Any = {}  # noqa: RUF012
    refine: Any = {}  # noqa: RUF012


def load_study(study: StudyLike, overrides: Overrides = ()) -> Study:
    """Load and check a study file, a bundled name, or a dictionary with the same tables.

    `overrides` maps dotted keys to values, as {"search.generations": 20}, or lists "key=value"
    texts. `task.file` may be a DataFrame or an array here.
    """
    return _load(study, overrides, whole=True)


def load_member(study: StudyLike, overrides: Overrides = ()) -> Study:
    """`load_study` for those who have seen to the [vary] table."""
    return _load(study, overrides, whole=False)


def read_study(study: str | Path | Mapping[str, Any]) -> tuple[dict[str, Any], str, Path]:
    """A study's tables, its name for messages, and the folder that its paths start from."""
    if isinstance(study, Mapping):
        return {"name": "study"} | _copied(study), "study", Path.cwd()
    path = find_study(study)
    return {"name": path.stem} | read_toml(path), str(study), path.parent


def has_own_genes(tables: Mapping[str, Any]) -> bool:
    """Whether it is a study whose scores can only be told."""
    search = tables.get("search")
    keys = {*tables, *(search if isinstance(search, Mapping) else ())}
    return bool(keys & {"genes", "space", "score"}) and not keys & {"reservoir", "task"}


def as_pairs(overrides: Overrides) -> list[tuple[str, Any]]:
    return list(overrides.items() if isinstance(overrides, Mapping) else map(assignment, overrides))


def apply_overrides(tables: dict[str, Any], overrides: Overrides, source: str) -> None:
    for key, value in as_pairs(overrides):
        _assign(tables, key, value, source)


def _load(study: StudyLike, overrides: Overrides, whole: bool) -> Study:
    if isinstance(study, Study):
        if overrides:
            raise InputError("Overrides apply while loading. Pass the study's file or tables.")
        return study
    tables, source, folder = read_study(study)
    pairs = as_pairs(overrides)
    notes = leave_out_foreign(tables, dict(pairs).get("reservoir.kind"))
    asks_to_refine = any(key.startswith("refine.") and value for key, value in pairs)
    if asks_to_refine and isinstance(refine := tables.get("refine"), dict):
        refine.pop("optional", None)
    for key, value in pairs:
        _assign(tables, key, value, source)
    if has_own_genes(tables):
        raise InputError(
            f"{source} has genes, but no [reservoir] and no [task], so evorc cannot score them. "
            "Add those, or measure the scores yourself: "
            + either(f"evorc ask DIR --study {source}", "evorc.open_search(study, directory)")
        )
    if tables.pop("vary", None) and whole:
        notes.append("its [vary] table is left out here, since that makes a campaign.")
    loaded = from_tables(tables, source, folder)
    if not notes:
        return loaded
    return replace(loaded, warnings=(*loaded.warnings, *(f"{source}: {note}" for note in notes)))


def find_study(name: str | Path) -> Path:
    path, known = Path(name), bundled.names(bundled.STUDIES)
    if path.is_file():
        return path
    if str(name) in known:
        return bundled.STUDIES / f"{name}.toml"
    raise InputError(
        f"{name} is neither a study file nor a bundled study. {suggestion(str(name), known)}"
    )


def from_tables(
    tables: Mapping[str, Any],
    source: str,
    folder: Path,
    space: Space | None = None,
    code_folder: Path | None = None,
    earlier_format: int | None = None,
) -> Study:
    """The study that `tables` describe. A run directory gives its own `space` and `code_folder`."""
    code = code_folder or folder
    top = parse(
        _Top,
        {key: plain(value) if key == "seed" else value for key, value in tables.items()},
        source,
    )
    family = _component(Family, FAMILIES, top.reservoir, source, "reservoir", code)
    task = _component(Task, TASKS, top.task, source, "task", code)
    readout = (
        {"kind": family.readout} | top.readout if isinstance(top.readout, dict) else top.readout
    )
    search, metric = (
        checked_search(top.search, source),
        _metric(task, task.metric, "task.metric", source, code),
    )
    fitness = LEAVE_ONE_OUT
    if search.rank_by != LEAVE_ONE_OUT.name:
        fitness = _metric(task, search.rank_by or task.metric, "search.rank_by", source, code)
    study = Study(
        name=top.name,
        seed=top.seed,
        family=family,
        task=task,
        trainer=_component(Trainer, READOUTS, readout, source, "readout", code),
        metric=metric,
        fitness=fitness,
        model=parse(Modelling, plain(top.model), source, "model"),
        search=search,
        capacity=parse(CapacityLog, plain(top.capacity), source, "capacity"),
        refine=parse(Refine, plain(top.refine), source, "refine"),
        space=Space({}),
        folder=code.resolve(),
    )
    with blaming(source):
        resources.require_rows(task.rows())
    if earlier_format:
        task.load_as_before(folder, earlier_format)
    else:
        task.load(folder)
    study = replace(study, metric=task.fitted_metric(metric), fitness=task.fitted_metric(fitness))
    if study.mode.windowed:  # which is made of taps
        study = replace(study, model=study.model.model_copy(update={"taps": True}))
    if study.mode.needs_pooling and "pooling" not in study.model.model_fields_set:
        study = replace(study, model=study.model.model_copy(update={"pooling": True}))
    with blaming(source):
        _check_data(study)
        study.model.check(family, study.sample, study.columns.washout)
        refine, skipped = _checked_refine(study)
    study = replace(study, refine=refine, space=space or _space(study, source, folder))
    with blaming(source):
        warnings = task.warnings() + _check_pairing(study) + skipped
        resources.require_memory(study, workers=1)
    return replace(study, warnings=tuple(f"{source}: {warning}" for warning in warnings))


def checked_settings(study: Study, changes: Mapping[str, Any]) -> Study:
    """`study.with_settings`, checked as when loading. Its genes must still fit."""
    if not changes:
        return study
    varied = study.with_settings(changes)
    resources.require_rows(varied.task.rows())
    _check_data(varied)
    varied.model.check(varied.family, varied.sample, varied.columns.washout)

    def genes(one: Study) -> Any:
        bare = replace(one, search=Search())  # the family's own genes, which need no file
        return {name: gene.sizes for name, gene in _space(bare, "", one.folder).genes.items()}

    if genes(varied) != genes(study):
        raise InputError(
            f"that setting changes the genes. Compare such studies in a run with {option('vary')}."
        )
    if "reservoir.nodes" in changes and "size" in study.space.genes:
        raise InputError("the gene size sets the node count here. Sweep that instead.")
    _check_pairing(varied)
    resources.require_memory(varied, workers=1)
    return varied


def _copied(tables: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _copied(item) if isinstance(item, Mapping) else item for key, item in tables.items()
    }


def _assign(tables: dict[str, Any], key: str, value: Any, source: str) -> None:
    *sections, last = key.split(".")
    if not sections and last in Search.model_fields:
        raise InputError(f"{source}: {key} is not a setting. Did you mean search.{key}?")
    for depth, section in enumerate(sections):
        if sections[:depth] == ["search", "genes"] and not isinstance(tables.get(section), dict):
            tables[section] = {}  # it held the short form of a fixed gene
        tables = tables.setdefault(section, {})
        if not isinstance(tables, dict):
            raise InputError(f"{source}: cannot set {key}, because {section} is not a table.")
    tables[last] = _copied(value) if isinstance(value, Mapping) else value


def _component(
    base: type[S], registry: Mapping[str, Any], table: Any, source: str, section: str, folder: Path
) -> S:
    if not isinstance(table, Mapping):
        raise InputError(f"{source}: {section} must be a table, written [{section}].")
    if "kind" not in table:
        raise InputError(
            f"{source}: {section}.kind is missing. Choose from: {', '.join(registry)}."
        )
    model = plugins.lookup(table["kind"], registry, folder, f"{source}: {section}.kind")
    if not (isinstance(model, type) and issubclass(model, base)):
        raise InputError(
            f"{source}: {section}.kind must name a subclass of evorc.{base.__name__}, "
            f"and {table['kind']} is none."
        )
    # A task's data may be an array, and must stay one.
    kept = {key: value if key.endswith("file") else plain(value) for key, value in table.items()}
    return parse(model, kept, source, section)


def _metric(task: Task, name: str, key: str, source: str, folder: Path) -> Metric:
    metric = plugins.lookup(name, METRICS, folder, f"{source}: {key}")
    if not isinstance(metric, Metric):
        raise InputError(f"{source}: {key} must name an evorc.Metric, and {name} is none.")
    if not plugins.is_plugin(name) and name not in task.metrics():
        raise InputError(
            f'{source}: {key} = "{name}" does not suit this {task.kind} task. '
            f"Choose from: {', '.join(task.metrics())}."
        )
    return metric


def checked_search(table: Any, source: str) -> Search:
    search = parse(Search, plain(table), source, "search")
    name = search.optimizer
    if name not in OPTIMIZERS:
        raise InputError(
            f'{source}: search.optimizer = "{name}" is unknown. {suggestion(name, OPTIMIZERS)}'
        )
    if OPTIMIZERS[name].multi_objective != bool(search.objectives):
        raise InputError(
            f"{source}: search.objectives and the optimizer {name} do not go together. nsga2 needs "
            'objectives, such as ["connections"], and the others take none.'
        )
    if len(set(search.objectives)) < len(search.objectives):
        raise InputError(f"{source}: search.objectives names a cost twice. Keep one.")
    if search.population < (least := OPTIMIZERS[name].smallest_population):
        raise InputError(f"{source}: search.population must be at least {least} for {name}.")
    return search


def _check_data(study: Study) -> None:
    data = study.sample.data
    if study.capacity.input >= len(study.columns.inputs):
        raise InputError(f"capacity.input must be below the {len(study.columns.inputs)} inputs.")
    for split in (data.train, data.score):
        if not split or not any(batch.mask().any() for batch in split):
            raise InputError("the task gives no rows to train or to score on. Lower its washout.")
    constant = np.flatnonzero(target_moments(data.train)[1] == 0)
    if len(constant):
        name = study.columns.outputs[constant[0]]
        raise InputError(f'the target "{name}" is constant in training. Give the task more steps.')


def _checked_refine(study: Study) -> tuple[Refine, list[str]]:
    refine, subject = study.refine, (study.family, study.model, study.sample, study.task)
    if refine.steps and refine.optional:
        return refine.possible(*subject)
    if refine.steps:
        refine.check(*subject, "Set refine.steps = 0.")
    return refine, []


def _space(study: Study, source: str, folder: Path) -> Space:
    family, search = study.family, study.search
    declared: Layer = (
        read_layer(family.genes, bundled.SPACES, f"{family.kind}: genes")
        if isinstance(family.genes, str)
        else layer(family.genes, family.kind, "genes")
    )
    declared += layer(family.gene_overrides(), source, "reservoir")
    unused = family.unused_genes() | ({"ridge"} - study.trainer.genes())
    if study.model.taps:
        declared += read_layer(study.mode.tap_genes, bundled.SPACES, "model.taps")
    if study.model.taps or study.model.pooling:
        unused |= study.model.unused_genes(study.sample)
        unused |= set() if isinstance(family, DistanceNetwork) else {"slowest_leak"}
    chosen = None
    if search.space not in (None, family.genes):
        chosen = read_layer(search.space or "", folder, f"{source}: search.space")
    overrides = layer(search.genes, source, "search.genes")
    if any(entry[0] == "size" for entry in (chosen or []) + overrides):
        declared += layer({"size": _SIZE_GENE | {"fixed": family.nodes}}, source, "reservoir")
    return build_space(declared, chosen, overrides, family.sizes(study.sample), unused)


def _check_pairing(study: Study) -> list[str]:
    space, family = study.space, study.family
    if "nodes" in study.search.objectives and "size" not in space.columns:
        raise InputError(
            'the objective "nodes" needs an evolved node count. '
            "Add search.genes.size = { range = [10, 200] }."
        )
    if study.search.margin is not None and not {"ridge", "tap_ridge"} <= space.genes.keys():
        raise InputError("search.margin needs model.taps and an evolved ridge penalty. Remove it.")
    if study.search.growth and (study.mode.classifies or study.mode.whole_sequences):
        raise InputError("search.growth cuts sequences short, which a class forbids. Remove it.")
    if study.search.growth and study.mode.windowed:
        raise InputError("search.growth would cut forecasts short. Remove it.")
    if study.fitness == LEAVE_ONE_OUT and not study.model.can_leave_out(family):
        raise InputError(
            "ranking by leave-one-out needs model.pooling, model.refit and a reservoir that is not "
            f'trained on the targets. Set those, or search.rank_by = "{study.task.metric}".'
        )
    sizes = [round(size) for size in space.extremes("size")] if "size" in space.genes else []
    warnings = []
    for nodes in sizes or [family.nodes]:
        sized = parse(type(family), family.model_dump() | {"nodes": nodes}, "size", "reservoir")
        warnings = sized.check(space, study.sample)
    if study.mode.closed_loop or study.mode.windowed or Hardware.of(family).reaches_inside:
        check_rig(study.rig, family, study.mode)
    warnings = warnings + check_hardware(study)
    if "error-budget" in study.capacity.extra and study.unexpandable:
        warnings.append(
            f"no error budget is logged for this task, because {study.unexpandable}. "
            'Remove "error-budget" from capacity.extra.'
        )
    own_metric = plugins.is_plugin(study.task.metric)
    if own_metric and study.mode.autonomous and study.metric.sequences is None:
        warnings.append(
            f"the metric {study.metric.name} gets the rows of all closed-loop runs joined. Give "
            "its evorc.Metric sequences=True to get each run by itself, or sequences=False."
        )
    return warnings
