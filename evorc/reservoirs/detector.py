"""The one detector that reads all of a reservoir's nodes: its noise and its quantiser."""

import math
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evorc.arrays import Array, finite, frozen, whole
from evorc.errors import Diverged, InputError
from evorc.jit import bare_kernel, inlined, kernel, summing_kernel
from evorc.reservoirs.simd import as_written

_QUANTILES = 1 << 16
_TILE = 1024


class Quantiser(NamedTuple):
    """Each node's lowest level and the spacing of its levels; both are empty when it is off."""

    low: Array
    spacing: Array
    levels: float


class Detector:
    """Checked settings: the noise's deviation and the range of `bits`, for each of the nodes."""

    def __init__(
        self, nodes: int, noise: ArrayLike, bits: int | None, span: tuple[ArrayLike, ArrayLike]
    ) -> None:
        self.noise = frozen("readout_noise", noise, (nodes,))
        self.bits = None if bits is None else int(whole("bits", bits, (), 1, 52))
        self.span = np.array([finite("readout_range", end, (nodes,)) for end in span])
        if (self.span[0] >= self.span[1]).any():
            raise InputError("readout_range must be (low, high) with low below high.")
        low, high = self.span if self.bits else np.empty((2, 0))
        levels = 2.0 ** (self.bits or 1)
        self.quantiser = Quantiser(low.copy(), (high - low) / (levels - 1), levels)

    def read(self, states: Array, out: Array, key: int, first: int) -> None:
        """Contiguous `states` (sequences, steps, nodes), from step `first` on, as they are read.

        This is for a detector of one node's settings, which then hold for all.
        """
        _read(
            states.reshape(len(states), -1),
            out.reshape(len(out), -1),
            self.noise[0],
            self.quantiser,
            _quantiles(),
            np.uint64(key),
            first * states.shape[2],
        )


def calibration(blocks: Iterable[Array], snr_db: float | None, bits: int | None) -> dict[str, Any]:
    """The `readout_noise`, `bits` and `readout_range` that suit these exact states.

    All nodes share one noise level and one range.
    """
    count, total, squares, low, high, shift = 0, 0.0, 0.0, math.inf, -math.inf, None
    for block in filter(np.size, blocks):
        shift = block.flat[0] if shift is None else shift  # keeps the variance from cancelling
        sums = _sums(block.reshape(-1), shift)
        count, total, squares = count + block.size, total + sums[0], squares + sums[1]
        low, high = min(low, block.min()), max(high, block.max())
    if not count:
        raise InputError("There are no states to calibrate the detector on. Lower the washout.")
    if not math.isfinite(squares):
        raise Diverged("the states overflowed")
    deviation = math.sqrt(max(squares / count - (total / count) ** 2, 0))
    return {
        "readout_noise": 0.0 if snr_db is None else deviation * 10 ** (-snr_db / 20),
        "bits": bits,
        "readout_range": (low, max(high, np.nextafter(low + 1e-300, np.inf))),
    }


def noise_key(*numbers: int) -> int:
    """Names one realisation of noise."""
    return int(np.random.SeedSequence(numbers).generate_state(1, np.uint64)[0])


def draw_noise(out: Array, deviation: float, key: int, first: int) -> Array:
    """Fill `out` (sequences, steps, nodes) with the noise of the steps from `first` on."""
    out[...] = 0
    Detector(1, deviation, None, (0, 1)).read(out, out, key, first)
    return out


@cache
def _quantiles() -> NDArray[np.float32]:
    from scipy.special import ndtri

    values = ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    return (values / values.std()).astype(np.float32)


@inlined
def _mixed(counter: Any) -> Any:
    """SplitMix64 (Steele, Lea & Flood 2014): 64 random bits for each value of a counter."""
    bits = counter * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def quantised(value: float, low: float, spacing: float, levels: float) -> float:
    """The nearest level. What has overflowed stays so, to be noticed."""
    level = np.rint((value - low) / spacing)
    level = 0.0 if level < 0 else levels - 1 if level > levels - 1 else level
    return low + spacing * level if abs(value) < np.inf else value


@summing_kernel
def _sums(values: Array, shift: float) -> tuple[float, float]:
    total = squares = 0.0
    for k in range(len(values)):
        value = values[k] - shift
        total += value
        squares += value * value
    return total, squares


@bare_kernel
def _pick(origin: Any, quantiles: NDArray[np.float32], normals: NDArray[np.float32]) -> None:
    """Each 16 bits of a hash pick a quantile, which is many times as fast as NumPy's generator."""
    as_written()  # vector gathers are slower
    for word in range(len(normals) // 4):
        bits = _mixed(origin + np.uint64(word))
        normals[4 * word] = quantiles[np.uint16(bits)]
        normals[4 * word + 1] = quantiles[np.uint16(bits >> np.uint64(16))]
        normals[4 * word + 2] = quantiles[np.uint16(bits >> np.uint64(32))]
        normals[4 * word + 3] = quantiles[np.uint16(bits >> np.uint64(48))]


@kernel
def _read(
    states: Array,
    out: Array,
    deviation: float,
    quantiser: Quantiser,
    quantiles: NDArray[np.float32],
    key: Any,
    first: int,
) -> None:
    # A value's noise is a hash of its place, so it is the same however the input is cut up.
    normals, tile = np.zeros(_TILE + 8, np.float32), np.empty(_TILE)
    for k in range(len(states)):
        origin = _mixed(_mixed(key) + np.uint64(k))
        for start in range(0, states.shape[1], _TILE):
            exact, read = states[k, start : start + _TILE], out[k, start : start + _TILE]
            if deviation:
                word = origin + np.uint64((first + start) // 4)
                _pick(word, quantiles, normals[: len(exact) + 8])
            noise = normals[(first + start) % 4 :]
            for i in range(len(exact)):
                tile[i] = exact[i] + deviation * noise[i]
            if len(quantiser.low):
                low, spacing, levels = quantiser.low[0], quantiser.spacing[0], quantiser.levels
                for i in range(len(exact)):
                    read[i] = quantised(tile[i], low, spacing, levels)
            else:
                for i in range(len(exact)):
                    read[i] = tile[i]
