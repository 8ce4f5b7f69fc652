"""A model whose neurons have no say, so that it is linear in its taps."""

from collections.abc import Mapping
from typing import Any

#: A `ridge` from which on the readout does without the neurons.
SILENCING_PENALTY = 1e6


def with_silence(result: dict[str, Any], params: Mapping[str, Any]) -> dict[str, Any]:
    """A held-out result, marked if the model of `params` is such a one."""
    silent = "tap_ridge" in params and params.get("ridge", 0) >= SILENCING_PENALTY
    return result | {"without_neurons": True} if silent else result
