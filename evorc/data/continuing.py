"""Join the series of a test file to those that they go on from, so that they have their history."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evorc.data.recordings import Recording


class Continued(NamedTuple):
    main: list[Recording]
    #: The test series that stand alone.
    test: list[Recording]
    #: For each of `main`, how many of its last steps came from the test file.
    held: list[int]
    doubts: list[str]


def continued(main: list[Recording], test: list[Recording]) -> Continued:
    """A series goes on from its only namesake, if its time stamps directly follow that one's."""
    counts = Counter(one.identity for one in main)
    places = {one.identity: k for k, one in enumerate(main) if counts[one.identity] == 1}
    joined, held, alone, unsure = list(main), [0] * len(main), [], []
    for one in test:
        k = places.get(one.identity)
        if k is not None and not held[k] and (steps := _new_steps(main[k], one)):
            held[k], joined[k] = steps, _extended(main[k], one, steps)
        else:
            alone.append(one)
            unsure += [one] * (k is not None)
    doubts = [
        f"{one} is tested as another series, without the history in task.file, as no time stamps "
        "show that it directly follows that. If it does, add its rows to task.file, and leave "
        "test_file out."
        for one in unsure[:1]
    ]
    return Continued(joined, alone, held, doubts)


def _new_steps(past: Recording, later: Recording) -> int:
    """Those of `later` after the end of `past`, which it may repeat. 0 if it does not go on."""
    ahead = later.steps_after(*past.time_before(len(past.values)))
    if ahead is None or not 0 <= (old := 1 - ahead) <= len(past.values):
        return 0
    repeats = np.array_equal(past.values[len(past.values) - old :], later.values[:old], True)
    return (len(later.values) - old) * repeats


def _extended(past: Recording, later: Recording, steps: int) -> Recording:
    return replace(
        past,
        source=f"{past.source} with {later.source}",
        values=np.vstack([past.values, later.values[-steps:]]),
        lines=np.r_[past.lines, later.lines[-steps:]],
    )
