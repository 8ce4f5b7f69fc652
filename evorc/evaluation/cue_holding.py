"""How long trained feedback holds a cue (doi:10.1371/journal.pone.0165170, figure 6)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from evorc.errors import InputError
from evorc.evaluation.without_search import ParamsLike, resolve_params
from evorc.reservoirs.closed_loop import ClosedLoop
from evorc.study.loading import StudyLike, load_study
from evorc.tasks.cues import CUE_STEPS, Cues, smooth_noise

_BLOCK_STEPS = 1000
_SETTLING_STEPS = 100


def hold_test(
    study: StudyLike,
    params: ParamsLike = None,
    *,
    steps: int,
    seed: int = 0,
    margin: float = 0.5,
    report: Callable[[int], None] = lambda held: None,
) -> dict[str, Any]:
    """Give the cues - then +, and then only noise, for `steps` steps in constant memory.

    `lost_at` is the first step at which the feedback is `margin` or more from +1, or None. It is 0
    if the cues did not set it in the first place. `report` gets the steps held so far.
    """
    loaded = load_study(study)
    task, reservoir = loaded.task, loaded.build(resolve_params(loaded, params), seed)
    if not (
        isinstance(task, Cues) and task.experiment == "hold" and isinstance(reservoir, ClosedLoop)
    ):
        raise InputError(
            f'{loaded.name}: a hold test needs an fdcr on the cues task with experiment = "hold", '
            "such as the bundled fdcr-hold."
        )
    if steps < 1 or not margin > 0:
        raise InputError("steps and margin must be positive.")
    noise = smooth_noise(_BLOCK_STEPS, np.random.default_rng([loaded.seed, seed]))
    stream, u = reservoir.start(), np.zeros((1, _BLOCK_STEPS, 3))
    states = np.empty((1, _BLOCK_STEPS, reservoir.nodes))

    def feedback(cue: int | None = None) -> Any:
        u[0, :, 0], u[0, :, 1:] = next(noise), 0
        if cue is not None:
            u[0, -_SETTLING_STEPS - CUE_STEPS : -_SETTLING_STEPS, cue] = task.cue_height
        return stream.drive(u, out=states)[0] @ reservoir.weights[:, 0] + reservoir.bias[0]

    # Both cues must work: a loop that is stuck at +1 holds nothing.
    switched = [abs(feedback(2)[-1] + 1) < margin, abs(feedback(1)[-1] - 1) < margin]
    lost, largest = None if all(switched) else 0, 0.0
    for first in range(0, steps * all(switched), _BLOCK_STEPS):
        deviation = np.abs(feedback()[: steps - first] - 1)
        if not (deviation < margin).all():
            lost = first + int((deviation < margin).argmin()) + 1
            break
        largest = max(largest, float(deviation.max()))
        report(first + len(deviation))
    return {"steps": steps, "lost_at": lost, "largest_deviation": largest, "margin": margin}
