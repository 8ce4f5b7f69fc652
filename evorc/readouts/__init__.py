"""Maps from states to outputs."""

from evorc.imports import Registry
from evorc.readouts.base import Trainer

READOUTS: Registry[type[Trainer]] = Registry(
    {
        "ridge": "evorc.readouts.ridge:Ridge",
        "rls": "evorc.readouts.rls:RecursiveLeastSquares",
        "polynomial": "evorc.readouts.polynomial:ForwardRegression",
    }
)
__all__ = ["READOUTS", "Trainer", *READOUTS.classes]
__getattr__ = READOUTS.attribute
