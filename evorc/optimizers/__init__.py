"""Ask/tell over pycma and Optuna."""

from evorc.optimizers.base import Optimizer
from evorc.optimizers.cma_es import CmaEs
from evorc.optimizers.samplers import Nsga2, RandomSearch, Tpe

OPTIMIZERS: dict[str, type[Optimizer]] = {
    "cma": CmaEs,
    "tpe": Tpe,
    "random": RandomSearch,
    "nsga2": Nsga2,
}
