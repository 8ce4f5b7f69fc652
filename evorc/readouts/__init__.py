"""Maps from states to outputs."""

from evorc.readouts.base import Trainer
from evorc.readouts.polynomial import ForwardRegression
from evorc.readouts.ridge import Ridge
from evorc.readouts.rls import RecursiveLeastSquares

READOUTS: dict[str, type[Trainer]] = {
    "ridge": Ridge,
    "rls": RecursiveLeastSquares,
    "polynomial": ForwardRegression,
}
