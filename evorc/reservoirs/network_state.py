"""A running network's memory as it is saved, which is the same on every CPU.

The past of a sequence is one row: for each node and then each input, its last `reach` values,
oldest first. Sums that were made ahead are left out, since making them again gives the same bits.
"""

import numpy as np

from evorc.arrays import Array, Indices
from evorc.errors import InputError
from evorc.reservoirs.network_plan import Memory, NetworkPlan

_MISFIT = "The saved state does not fit this reservoir. Start from rest."


def read_past(plan: NetworkPlan, memory: Memory, reach: Indices, age: int) -> Array:
    """A row for each lane, `age` steps after the memory was laid out."""
    lanes = plan.shape.lanes
    return memory.history[_places(plan.present + age % plan.run * lanes, reach, lanes)]


def write_past(plan: NetworkPlan, memory: Memory, reach: Indices, past: Array) -> None:
    """Lay the memory out anew."""
    nodes, lanes = plan.shape
    memory.history[:] = memory.state[:] = 0
    memory.history[_places(plan.present, reach, lanes)[: len(past)]] = past
    latest = past[:, np.cumsum(reach[:nodes]) - 1]
    memory.state[: nodes * lanes].reshape(nodes, lanes)[:, : len(past)] = latest.T


def saved_past(arrays: list[Array], steps: int, sequences: int, reach: Indices) -> Array:
    """The past in a snapshot's arrays."""
    if [array.shape for array in arrays] == [(sequences, reach.sum())]:
        return arrays[0]
    return _from_buffers(arrays, steps, sequences, reach)


def _from_buffers(arrays: list[Array], steps: int, sequences: int, reach: Indices) -> Array:
    """Format 1 holds buffers: for each group of lanes, [source, time, lane] and sums."""
    fours, rest = divmod(sequences, 4)
    groups = [4] * (fours - 1) + [5] if rest == 1 and fours else [4] * fours + [rest] * (rest > 0)
    if len(arrays) != 2 * len(groups):
        raise InputError(_MISFIT)
    depth = -(-int(reach.max()) // 2) * 2
    run = 8 * max(2, depth // 16)
    now = depth + (steps - 1) % run + 1
    rows = []
    for lanes, history in zip(groups, arrays[::2], strict=True):
        stride = (((depth + run) * lanes + 11) // 8 | 1) * 8
        if history.shape != ((len(reach) + 1) * stride,):
            raise InputError(_MISFIT)
        rows.append(history[_places(np.arange(len(reach)) * stride + now * lanes, reach, lanes)])
    return np.vstack(rows)


def _places(present: Indices, reach: Indices, lanes: int) -> Indices:
    """Where each lane's past lies, if each source's next value goes to `present`."""
    lags = np.repeat(np.cumsum(reach), reach) - np.arange(reach.sum())
    return np.repeat(present, reach) - lags * lanes + np.arange(lanes)[:, None]
