"""Array types, argument checks and reusable buffers."""

import ctypes
import math
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evorc.errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

_MOST_SPARSE_CELLS = 1 << 29
_LARGEST_KEPT_BYTES = 24 << 20
_buffers = threading.local()


def all_finite(array: Any) -> bool:
    """For a small array, counting takes half the time of `all`."""
    return np.count_nonzero(np.isfinite(array)) == array.size


def finite(name: str, value: Any, shape: tuple[int, ...] | None = None) -> Array:
    """`value`, which may be sparse, as contiguous finite floats. One number fills `shape`."""
    ready = type(value) is np.ndarray and value.dtype == np.float64
    array = np.asarray(value if ready else _real(name, value), order="C")
    if not all_finite(array):
        raise InputError(f"{name} holds NaN or infinity; every value must be finite.")
    if shape is None or array.shape == shape:
        return array
    if array.ndim == 0:
        return np.full(shape, array)
    raise InputError(f"{name} must have shape {shape}, not {array.shape}.")


def _real(name: str, value: Any) -> Array:
    if hasattr(value, "toarray"):  # SciPy's sparse types, without the wait for importing them
        if math.prod(value.shape) > _MOST_SPARSE_CELLS:
            raise InputError(f"{name} has shape {value.shape}, which is too large to hold densely.")
        value = value.toarray()
    try:
        if np.iscomplexobj(value):
            raise TypeError
        return np.asarray(value, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold real numbers in a regular array.") from None


def frozen(name: str, value: Any, shape: tuple[int, ...] | None = None) -> Array:
    """Like `finite`, as a read-only copy: kernels work from plans that must not go stale."""
    array = finite(name, value, shape).copy()
    array.setflags(write=False)
    return array


def whole(name: str, value: Any, shape: tuple[int, ...], low: int, high: int) -> Indices:
    """`value` as read-only whole numbers in [low, high]."""
    typed = isinstance(value, np.ndarray) and value.dtype == np.int64 and value.shape == shape
    array = np.array(value, order="C") if typed else finite(name, value, shape)
    wrong = (array < low) | (array > high)
    if np.count_nonzero(wrong if typed else wrong | (array != np.floor(array))):
        raise InputError(f"{name} must hold whole numbers from {low} to {high}.")
    integers = array.astype(np.int64, order="C", copy=False)
    integers.setflags(write=False)
    return integers


def kernel_ready(array: Array) -> Array:
    """One array type for every caller, or numba would compile a kernel for each."""
    array = np.asarray(array, np.float64, order="C")
    return array if array.flags.writeable else array.copy()


def aligned_zeros(size: int) -> Array:
    """Zeros that start on a cache line, so that vector loads do not straddle two."""
    raw = np.zeros(size + 8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(raw.data))  # raw.ctypes is slow to make
    start = -(address // 8) % 8
    return raw[start : start + size]


def scratch(name: str, shape: tuple[int, ...]) -> Array:
    """An uninitialised array, valid until this thread asks for `name` again.

    Fresh state arrays would spend much of an evaluation in page faults.
    """
    size = math.prod(shape)
    buffer = getattr(_buffers, name, None)
    if buffer is None or buffer.size < size:
        buffer = aligned_zeros(size)
        setattr(_buffers, name, buffer)
    return buffer[:size].reshape(shape)


def keep_freed_memory() -> None:
    """Spare this process's arrays of some megabytes their page faults.

    glibc gives such blocks back to the system, until it has seen a larger one freed.
    """
    np.empty(_LARGEST_KEPT_BYTES, np.uint8)
