"""Generated benchmarks, the task of users' own series, and metrics."""

from evorc.imports import Registry
from evorc.tasks.base import Task

TASKS: Registry[type[Task]] = Registry(
    {
        "narma": "evorc.tasks.narma:Narma",
        "mackey-glass": "evorc.tasks.mackey_glass:MackeyGlass",
        "lorenz63": "evorc.tasks.flows:Lorenz63",
        "rossler": "evorc.tasks.flows:Rossler",
        "lorenz96": "evorc.tasks.flows:Lorenz96",
        "equalization": "evorc.tasks.equalization:Equalization",
        "delayed-xor": "evorc.tasks.xor:DelayedXor",
        "cues": "evorc.tasks.cues:Cues",
        "system": "evorc.tasks.systems:RandomSystem",
        "series": "evorc.tasks.series:Series",
    }
)
__all__ = ["TASKS", "Task", *TASKS.classes]
__getattr__ = TASKS.attribute
