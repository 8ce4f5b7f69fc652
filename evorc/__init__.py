"""Evolve reservoir computers. docs/python.md describes the public names."""

import importlib
import time
from typing import Any

from evorc.version import __version__

_IMPORTED_AT = time.time()  # the compile cache distrusts files that changed after this

# Imported on first use, so that light commands do not wait for numba or pandas.
_PUBLIC = {
    "errors": ("Diverged", "InputError", "Stopped"),
    "reservoirs.base": ("Reservoir",),
    "reservoirs.network": ("DelayNetwork",),
    "reservoirs.node": ("DelayNode",),
    "reservoirs.stability": ("certify",),
    "data.batches": ("Batch", "Dataset"),
    "tasks.base": ("Task",),
    "tasks.metrics": ("Metric",),
    "capacity.linear": ("memory_capacity", "task_capacity"),
    "capacity.nonlinear": ("nonlinear_capacities",),
    "capacity.information": ("information_capacity",),
    "capacity.expansion": ("error_budget", "task_expansion"),
    "capacity.probe": ("ranks",),
    "models.model": ("Model", "load_model"),
    "families.base": ("Family",),
    "study.definition": ("Study",),
    "study.loading": ("load_study",),
    "search.run": ("Run", "load_run"),
    "campaigns.results": ("Campaign", "load_campaign"),
    "running": ("resume_study", "run_study"),
    "lab.open_search": ("open_search",),
    "checking": ("check",),
    "evaluation.without_search": ("evaluate", "measure_capacity"),
    "exports.model": ("export_model",),
    "evaluation.cue_holding": ("hold_test",),
    "search.sweeps": ("sweep",),
}
_MODULES = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = ["__version__", *_MODULES]


def __getattr__(name: str) -> Any:
    if name in ("analysis", "estimators"):
        return importlib.import_module(f"evorc.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module 'evorc' has no attribute {name!r}")
    return getattr(importlib.import_module(f"evorc.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
