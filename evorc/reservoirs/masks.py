"""Input masks for delay nodes, each with values in [-1, 1]."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from evorc.arrays import Array


def _uniform(nodes: int, levels: int, rng: Generator) -> Array:
    return rng.uniform(-1, 1, nodes)


def _multi_level(nodes: int, levels: int, rng: Generator) -> Array:
    return rng.choice(np.linspace(-1, 1, levels), nodes)


def _binary(nodes: int, levels: int, rng: Generator) -> Array:
    return _multi_level(nodes, 2, rng)


def _maximum_length(nodes: int, levels: int, rng: Generator) -> Array:
    """The shortest maximum-length sequence that covers the nodes, from a random phase."""
    from scipy.signal import max_len_seq

    sequence = max_len_seq(max(2, nodes.bit_length()))[0]
    return np.roll(2.0 * sequence - 1, rng.integers(len(sequence)))[:nodes]


def _chaotic(nodes: int, levels: int, rng: Generator) -> Array:
    """An orbit of the logistic map at r = 4."""
    orbit = [rng.uniform(0.05, 0.95)]
    while len(orbit) < nodes:
        orbit.append(4 * orbit[-1] * (1 - orbit[-1]))
    return 2 * np.array(orbit) - 1


MASKS: dict[str, Callable[[int, int, Generator], Array]] = {
    "uniform": _uniform,
    "binary": _binary,
    "multi-level": _multi_level,
    "maximum-length": _maximum_length,
    "chaotic": _chaotic,
}


def draw_mask(kind: str, nodes: int, inputs: int, levels: int, rng: Generator) -> Array:
    """A (nodes, inputs) mask with an independent column for each input."""
    return np.column_stack([MASKS[kind](nodes, levels, rng) for _ in range(inputs)])
