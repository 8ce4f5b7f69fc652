"""Whether a study's family can have the imperfections that it asks for."""

from contextlib import suppress

import numpy as np

from evorc.errors import Diverged, InputError
from evorc.families.hardware import Hardware
from evorc.reservoirs.noisy import Noisy
from evorc.study.definition import BUILT_IN, Study


def check_hardware(study: Study) -> list[str]:
    """Raise `InputError` if it cannot, and return warnings."""
    family, hardware = study.family, Hardware.of(study.family)
    if hardware.changes_training and family.trains_itself:
        raise InputError(
            f"{family.kind} has a train() of its own, so evorc cannot add noise or tolerance to "
            "it. Remove those settings, or define build() instead."
        )
    if hardware.reaches_inside and type(family) not in BUILT_IN:
        rng, start = np.random.default_rng(0), study.space.start()
        with suppress(Diverged):
            design = study.family_for(start).build(start, study.sample, rng).reservoir
            hardware.drifted(hardware.fabricated(design, rng), rng)
            Noisy(inner=design, state_noise=hardware.state_noise).start()
    if family.trains_itself and study.model.taps:
        return [f"with taps, the train() of {family.kind} is not called. Define build() instead."]
    if hardware.changes_training and family.folds_feedback:
        return [
            f"the feedback of {family.kind} is trained on the exact network, and carries exact "
            "states. Only the readout is trained on the imperfect one and meets its detector."
        ]
    return []
