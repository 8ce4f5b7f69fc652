"""Compiled kernels on disk. A fault of the cache only costs the time to compile.

numba's own cache watches a kernel's file alone, and keeps an index that can point at old code.
Here an entry is one file, named after all that went into it and sealed with a checksum. So there
is no index to fall out of step, and writers need no lock.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import secrets
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import scipy
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from evorc.kernel_sources import Sources, source_file

_MOST_ENTRIES = 200  # in one folder: a few for each kernel, kind of CPU and set of libraries
_SEAL_BYTES = 32


class KernelCache(FunctionCache):
    """numba chooses the folder, and turns compiled code into bytes and back."""

    def __init__(self, function: Callable[..., Any], options: Mapping[str, Any]) -> None:
        super().__init__(function)
        self._defined_in = source_file(function).stat()
        self._options = sorted(
            (name, sorted(value) if isinstance(value, set) else value)
            for name, value in options.items()
        )
        self._kernel = f"{self._impl.filename_base.partition('-')[0]}-"

    @functools.cached_property
    def _sources(self) -> Sources:
        """Read at the first call, since a process defines many kernels that it never calls."""
        sources = Sources(self._py_func)
        # A folder that was moved or linked into the place of ours may hold older files.
        sources.is_loaded &= os.path.samestat(self._defined_in, source_file(self._py_func).stat())
        return sources

    @property
    def _edition(self) -> str:
        return f"{self._kernel}{self._sources.digest[:16]}-"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Compiled code needs only the runtime. numba's `refresh` would import its whole library.
        rtsys.initialize(target_context)
        try:
            if not self._sources.is_loaded:
                return None
            file = self._file(sig, target_context.codegen())
            content = file.read_bytes()
            seal, payload = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
            if seal != _seal(file, payload):
                return None
            return self._impl.rebuild(target_context, pickle.loads(payload))
        except Exception:  # unpickling can raise nearly anything
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError, SyntaxError, KeyError, pickle.PicklingError):
            if not (self._sources.is_loaded and self._sources.match_bytecode()):
                return
            if not self._impl.check_cachable(data):
                return
            self._impl.locator.ensure_cache_path()
            file, payload = self._file(sig, data.codegen), dumps(self._impl.reduce(data))
            temporary = file.with_name(f"{self._kernel}{secrets.token_hex(8)}.part.nbk")
            try:
                temporary.write_bytes(_seal(file, payload) + payload)
                temporary.replace(file)
            finally:
                temporary.unlink(missing_ok=True)
            self._prune()

    def _file(self, sig: Any, codegen: Any) -> Path:
        arguments = [_layout(argument) for argument in getattr(sig, "args", sig)]
        _, *cpu_and_closure = self._index_key(sig, codegen)
        key = (self._sources.digest, self._py_func.__code__.co_firstlineno, self._options)
        text = repr((key, arguments, cpu_and_closure, _toolchain()))
        name = f"{self._edition}{hashlib.sha256(text.encode()).hexdigest()[:32]}.nbk"
        return Path(self.cache_path, name)

    def _prune(self) -> None:
        """Remove this kernel's other editions and torn writes, then the folder's oldest entries."""
        folder = Path(self.cache_path)
        for file in folder.glob(f"{self._kernel}*.nb?"):
            if not file.name.startswith(self._edition):
                file.unlink(missing_ok=True)
        entries = sorted(folder.glob("*.nbk"), key=lambda file: file.stat().st_mtime)
        for file in entries[:-_MOST_ENTRIES]:
            file.unlink(missing_ok=True)


def _seal(file: Path, payload: bytes) -> bytes:
    return hashlib.sha256(file.name.encode() + payload).digest()


def _layout(kind: Any) -> Any:
    """An argument's type. numba's name for a named tuple leaves out the order of its fields."""
    members = kind.types if isinstance(kind, numba.types.BaseTuple) else ()
    fields = kind.fields if isinstance(kind, numba.types.BaseNamedTuple) else ()
    return str(kind), fields, [_layout(member) for member in members]


def _toolchain() -> Any:
    """The compiler's versions, and its settings, such as NUMBA_OPT and NUMBA_BOUNDSCHECK."""
    settings = [
        (name, value)
        for name, value in sorted(vars(numba.config).items())
        if name.isupper() and isinstance(value, int | float | str)
        if "CACHE" not in name and "THREAD" not in name  # these do not change the code
    ]
    versions = [library.__version__ for library in (numba, llvmlite, np, scipy)]
    return sys.version, sys.flags.optimize, versions, settings
