"""What only the champion suffers from: the baselines are always computed exactly."""

from collections.abc import Mapping
from typing import Any

#: Settings of [reservoir], and their values on perfect hardware.
_PERFECT = {"state_noise": 0, "snr_db": None, "bits": None, "tolerance": 0, "drift": 0}


def with_hardware(result: dict[str, Any], reservoir: Mapping[str, Any]) -> dict[str, Any]:
    """A held-out result, with the imperfections of a [reservoir] table if that has any.

    They are not stored with it, since every run's settings have them.
    """
    found = {key: reservoir[key] for key, one in _PERFECT.items() if reservoir.get(key, one) != one}
    return result | {"hardware": found} if found else result
