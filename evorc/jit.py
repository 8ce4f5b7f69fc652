"""Compile with numba, through a cache whose faults only cost time."""

import contextlib
from collections.abc import Callable
from typing import Any

from numba import njit

from evorc.kernel_cache import KernelCache

# No kernel is called through a C pointer, and that wrapper would be compiled for each.
# Left unset, `fastmath` would be that of whichever caller is compiled first.
_COMMON = {"error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": False}


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    options = _COMMON | {"nogil": True} | options
    compiled = njit(**options)(function)
    # Nowhere to write, or no sources to tell one edition of the kernel from another.
    with contextlib.suppress(RuntimeError, OSError, KeyError, AttributeError):
        compiled._cache = KernelCache(function, options)
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` with strict floating-point order."""
    return _cached(function)


def bare_kernel(function: Callable[..., Any]) -> Any:
    """A `kernel` that counts no references, so it is cheap to call. It must not allocate."""
    return _cached(function, _nrt=False)


def summing_kernel(function: Callable[..., Any]) -> Any:
    """Compile `function`, letting sums be reordered so that they vectorise. NaN still spreads."""
    return _cached(function, fastmath={"reassoc", "contract"})


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into its callers. It must not allocate: it counts no references."""
    return njit(**_COMMON, forceinline=True, _nrt=False, no_cpython_wrapper=True)(function)


@inlined
def whole_power(base: float, exponent: int) -> float:
    """numba compiles `**` once in a process, with the rounding options of its first caller."""
    result = 1.0
    while exponent > 0:
        if exponent & 1:
            result *= base
        base, exponent = base * base, exponent >> 1
    return result
