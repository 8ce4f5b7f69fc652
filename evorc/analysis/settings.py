"""A run's settings beside their defaults, without importing any code that the run names."""

from functools import cache
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from evorc import bundled
from evorc.families import FAMILIES
from evorc.models.fitting import Modelling
from evorc.optimizers.base import Search
from evorc.readouts import READOUTS
from evorc.search.run import Run
from evorc.spaces.layers import read_layer
from evorc.spaces.space import Gene
from evorc.tasks import TASKS


def defaults_of(run: Run) -> dict[str, Any]:
    """By dotted key, for the run's kinds of reservoir, task and readout.

    A run lacks the settings that are newer than it is, and behaved as their defaults do.
    """
    family = FAMILIES.get(run.settings["reservoir"]["kind"])
    sections: dict[str, type[BaseModel] | None] = {
        "reservoir": family,
        "task": TASKS.get(run.settings["task"]["kind"]),
        "readout": READOUTS.get(run.settings["readout"]["kind"]),
        "model": Modelling,
        "search": Search,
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
