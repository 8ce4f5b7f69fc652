"""Compile with numba, through a cache whose faults only cost time."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from filelock import FileLock
from numba import njit
from numba.core.caching import FunctionCache

# numba watches a kernel's own file only, but kernels also inline these.
_INLINED = hashlib.sha256(
    b"".join(
        (Path(__file__).parent / "reservoirs" / name).read_bytes()
        for name in ("simd.py", "vector_math.py")
    )
).hexdigest()


class _TolerantCache(FunctionCache):
    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), _INLINED)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a torn pickle can raise nearly anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        # Unlocked, two processes can give the same file to different signatures.
        with (
            contextlib.suppress(OSError, NotImplementedError),
            FileLock(Path(self.cache_path) / "kernels.lock", timeout=10),
        ):
            super().save_overload(sig, data)


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    compiled = njit(nogil=True, error_model="numpy", **options)(function)
    with contextlib.suppress(RuntimeError, OSError):  # nowhere to write
        compiled._cache = _TolerantCache(function)
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` with strict floating-point order."""
    return _cached(function)


def summing_kernel(function: Callable[..., Any]) -> Any:
    """Compile `function`, letting sums be reordered so that they vectorise. NaN still spreads."""
    return _cached(function, fastmath={"reassoc", "contract"})


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into its callers. It must not allocate: it counts no references."""
    return njit(error_model="numpy", forceinline=True, _nrt=False, no_cpython_wrapper=True)(
        function
    )
