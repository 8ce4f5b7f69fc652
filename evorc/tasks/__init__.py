"""Generated benchmarks, the task of users' own series, and metrics."""

from evorc.tasks.base import Task
from evorc.tasks.cues import Cues
from evorc.tasks.equalization import Equalization
from evorc.tasks.flows import Lorenz63, Lorenz96, Rossler
from evorc.tasks.mackey_glass import MackeyGlass
from evorc.tasks.narma import Narma
from evorc.tasks.series import Series
from evorc.tasks.systems import RandomSystem
from evorc.tasks.xor import DelayedXor

TASKS: dict[str, type[Task]] = {
    "narma": Narma,
    "mackey-glass": MackeyGlass,
    "lorenz63": Lorenz63,
    "rossler": Rossler,
    "lorenz96": Lorenz96,
    "equalization": Equalization,
    "delayed-xor": DelayedXor,
    "cues": Cues,
    "system": RandomSystem,
    "series": Series,
}
