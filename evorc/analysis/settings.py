"""A run's settings, their defaults and its metric, without importing any code that it names."""

from functools import cache
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from evorc import bundled
from evorc.evaluation.noisy_results import with_hardware
from evorc.families import FAMILIES
from evorc.models.modelling import Modelling
from evorc.modes import MODES
from evorc.optimizers.base import Search
from evorc.readouts import READOUTS
from evorc.refinement.settings import Refine
from evorc.runs.records import MetricRecord
from evorc.runs.verdict import metric_title
from evorc.search.run import Run
from evorc.spaces.layers import read_layer
from evorc.spaces.space import Gene
from evorc.tasks import TASKS
from evorc.tasks.flows import Flow
from evorc.tasks.metrics import ERROR_RATE, METRICS, VALID_TIME

DATA = "data and code"


def settings_of(run: Run) -> dict[str, Any]:
    """By dotted key, all that can change its score, but for the seed and the genes.

    A run lacks the settings that are newer than it is, and behaved as their defaults do.
    """
    found = {
        f"{section}.{key}": value
        for section in ("reservoir", "task", "readout", "model", "search", "refine")
        for key, value in run.settings.get(section, {}).items()
    }
    found |= {key: value for key, value in defaults_of(run).items() if key not in found}
    # Data is told apart by its digest, not by its file's name.
    for key in ("task.file", "task.test_file", "search.retries", "search.worker_wait"):
        found.pop(key, None)
    return found | {"search.generations": run.planned_generations, DATA: run.manifest.data_digest}


def defaults_of(run: Run) -> dict[str, Any]:
    """By dotted key, for the run's kinds of reservoir, task and readout."""
    family = FAMILIES.get(run.settings["reservoir"]["kind"])
    sections: dict[str, type[BaseModel] | None] = {
        "reservoir": family,
        "task": TASKS.get(run.settings["task"]["kind"]),
        "readout": READOUTS.get(run.settings["readout"]["kind"]),
        "model": Modelling,
        "search": Search,
        "refine": Refine,
    }
    found = {
        f"{section}.{name}": to_jsonable_python(field.get_default(call_default_factory=True))
        for section, model in sections.items()
        if model
        for name, field in model.model_fields.items()
        if not field.is_required() and name not in ("kind", "genes")
    }
    return found | ({"readout.kind": family.readout} if family else {})


def space_of(run: Run) -> dict[str, dict[str, Any]]:
    """The run's genes, and those newer than it, which its family fixes at the old behaviour."""
    kind = run.settings["reservoir"]["kind"]
    fixed = _fixed_genes(kind) if kind in FAMILIES else {}
    return run.manifest.space | {
        name: gene for name, gene in fixed.items() if name not in run.manifest.space
    }


def held_out_metric(run: Run) -> MetricRecord:
    """`run.metric` is what the search ranked by, which may be another."""
    task, result = run.settings["task"], run.held_out
    name = result["metric"] if result else task["metric"]
    if name == run.metric.name or not run.settings["search"].get("rank_by"):
        return run.metric
    known, kind = METRICS.get(name), TASKS.get(task["kind"])
    # A unit that depends on the data or on a user's task is left out, not guessed.
    unit = known.unit if known and known != ERROR_RATE and kind else ""
    if known == VALID_TIME and kind and (issubclass(kind, Flow) or task.get("lyapunov_time")):
        unit = "Lyapunov times"
    maximize = result["maximize"] if result else bool(known and known.maximize)
    return MetricRecord(name=name, maximize=maximize, unit=unit)


def has_taps(run: Run) -> bool:
    """Whether the readout sees past inputs too, so that the logged memory counts those."""
    mode = MODES.get(run.settings["task"].get("mode"))
    return bool(run.settings.get("model", {}).get("taps") or (mode and mode.windowed))


def hardware_of(run: Run) -> dict[str, float]:
    """The imperfections that its reservoir has, by their settings."""
    return with_hardware({}, run.settings["reservoir"]).get("hardware", {})


def metric_in_words(metric: MetricRecord) -> str:
    unit = f"{metric.unit}; " if metric.unit else ""
    better = "higher" if metric.maximize else "lower"
    return f"{metric_title(metric.name)} ({unit}{better} is better)"


@cache
def _fixed_genes(kind: str) -> dict[str, dict[str, Any]]:
    tables: dict[str, dict[str, Any]] = {}
    for name, table, *_ in read_layer(str(FAMILIES[kind].genes), bundled.SPACES, "genes"):
        tables[name] = tables.get(name, {}) | table
    return {
        name: Gene(**table).model_dump(exclude_defaults=True)
        for name, table in tables.items()
        if "fixed" in table and not table.keys() & {"shape", "range", "choices"}
    }
