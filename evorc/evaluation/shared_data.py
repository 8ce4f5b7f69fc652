"""The data that a generation's candidates share, made once in each worker."""

import threading
import weakref
from typing import NamedTuple

import numpy as np

from evorc.families.base import Problem
from evorc.study.definition import Study
from evorc.study.seeds import Draw

_MOST_PROBLEMS, _MOST_BYTES = 16, 16 << 20


class _Kept(NamedTuple):
    study: weakref.ref[Study]
    draw: Draw
    problem: Problem
    size: int


_kept: list[_Kept] = []
_lock = threading.Lock()


def shared_problem(study: Study, draw: Draw) -> Problem:
    """`study.problem(draw)`, which the caller must leave as it is."""
    if not study.shares_data:
        return study.problem(draw)
    for kept in tuple(_kept):
        if kept.draw == draw and kept.study() is study:
            return kept.problem
    problem = study.problem(draw)
    with _lock:
        _kept.append(_Kept(weakref.ref(study), draw, problem, _bytes_of(problem)))
        while len(_kept) > _MOST_PROBLEMS or sum(kept.size for kept in _kept) > _MOST_BYTES:
            del _kept[0]
    return problem


def _bytes_of(problem: Problem) -> int:
    """Of all that its arrays keep alive."""
    data, owners = problem.data, {}
    for batch in (*data.train, *data.score, *data.forcing):
        for array in vars(batch).values():
            if isinstance(array, np.ndarray):
                owner = array.base if isinstance(array.base, np.ndarray) else array
                owners[id(owner)] = owner.nbytes
    return sum(owners.values())
