"""The built-in reservoir families, by `reservoir.kind`."""

from evorc.families.base import Family
from evorc.families.force import AlternateForce, Force, ReducedForce, Switching
from evorc.families.networks import AdaptiveNetwork, DistanceNetwork, EchoStateNetwork
from evorc.families.nodes import FeedbackNode, SingleNode
from evorc.families.time_delay import TimeDelayNetwork

FAMILIES: dict[str, type[Family]] = {
    "esn": EchoStateNetwork,
    "ddn": DistanceNetwork,
    "addn": AdaptiveNetwork,
    "tdn": TimeDelayNetwork,
    "delay-node": SingleNode,
    "fdcr": FeedbackNode,
    "force": Force,
    "aforce": AlternateForce,
    "aforce-redux": ReducedForce,
    "switching": Switching,
}
