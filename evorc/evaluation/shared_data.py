"""The data that a generation's candidates share, made once in each worker."""

import threading
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from evorc.data.batches import Dataset
from evorc.families.base import Problem
from evorc.study.definition import Study
from evorc.study.seeds import Draw

#: Each finalist meets all the draws in turn, so fewer than those would never be met again.
_MOST_PROBLEMS, _MOST_BYTES = 64, 16 << 20


class _Kept(NamedTuple):
    study: weakref.ref[Study]
    key: tuple[type, Draw]
    value: Any
    size: int


_kept: list[_Kept] = []
_lock = threading.Lock()


def shared_problem(study: Study, draw: Draw) -> Problem:
    """`study.problem(draw)`, which the caller must leave as it is."""
    if not study.shares_data:
        return study.problem(draw)
    return _shared(study, (Problem, draw), lambda: study.problem(draw))


def shared_dataset(study: Study, draw: Draw, lead: int) -> Dataset:
    """Likewise `study.dataset`. Only recorded data has a lead, and its task keeps it already."""
    if not (study.shares_data and study.task.random):
        return study.dataset(draw, lead=lead)
    return _shared(study, (Dataset, draw), lambda: study.dataset(draw))


def _shared(study: Study, key: tuple[type, Draw], make: Callable[[], Any]) -> Any:
    for kept in tuple(_kept):
        if kept.key == key and kept.study() is study:
            return kept.value
    value = make()
    size = _bytes_of(value.data if isinstance(value, Problem) else value)
    with _lock:
        _kept.append(_Kept(weakref.ref(study), key, value, size))
        while len(_kept) > _MOST_PROBLEMS or sum(kept.size for kept in _kept) > _MOST_BYTES:
            del _kept[0]
    return value


def _bytes_of(data: Dataset) -> int:
    """Of all that its arrays keep alive."""
    owners = {}
    for batch in (*data.train, *data.score, *data.forcing):
        for array in vars(batch).values():
            if isinstance(array, np.ndarray):
                owner = array.base if isinstance(array.base, np.ndarray) else array
                owners[id(owner)] = owner.nbytes
    return sum(owners.values())
