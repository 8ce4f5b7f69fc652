"""The built-in reservoir families, by `reservoir.kind`."""

from evorc.genotypes.family import Family
from evorc.genotypes.force import AlternateForce, Force, ReducedForce, Switching
from evorc.genotypes.networks import AdaptiveNetwork, DistanceNetwork, EchoStateNetwork
from evorc.genotypes.nodes import FeedbackNode, SingleNode

FAMILIES: dict[str, type[Family]] = {
    "esn": EchoStateNetwork,
    "ddn": DistanceNetwork,
    "addn": AdaptiveNetwork,
    "delay-node": SingleNode,
    "fdcr": FeedbackNode,
    "force": Force,
    "aforce": AlternateForce,
    "aforce-redux": ReducedForce,
    "switching": Switching,
}
