"""Users' own code, named as `module:object`."""

import atexit
import gc
import importlib
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from evorc.errors import InputError, suggestion

# Modules that came from beside a study, by name. Another study may use the same names.
_local: dict[str, Path] = {}


def is_plugin(name: str) -> bool:
    return ":" in name


def lookup(name: Any, registry: Mapping[str, Any], folder: Path, place: str) -> Any:
    """A built-in by its name, or a user's object from `folder` or the installed packages."""
    if not isinstance(name, str):
        raise InputError(f"{place} must be one of: {', '.join(registry)}; or module:object.")
    if is_plugin(name):
        return load(name, folder, place)
    if name not in registry:
        raise InputError(f'{place} = "{name}" is unknown. {suggestion(name, registry)}')
    return registry[name]


def load(reference: str, folder: Path, place: str) -> Any:
    # Or what `spare_the_collector` froze of their module, such as an open file, is never closed.
    atexit.register(gc.unfreeze)
    module_name, _, attribute = reference.partition(":")
    folder = folder.resolve()
    for name in [name for name, origin in _local.items() if origin != folder]:
        sys.modules.pop(name, None)
        del _local[name]
    before = set(sys.modules)
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        raise InputError(
            f'{place} = "{reference}": importing {module_name} failed with '
            f"{type(error).__name__}: {error}. Put a working one beside the study, or install it."
        ) from error
    finally:
        sys.path.remove(str(folder))
        _local.update({name: folder for name in set(sys.modules) - before if _file(name, folder)})
    if not hasattr(module, attribute):
        public = [name for name in vars(module) if not name.startswith("_")]
        raise InputError(
            f"{place}: {module_name} has no {attribute}. {suggestion(attribute, public)}"
        )
    return getattr(module, attribute)


def sources(references: list[str], folder: Path) -> dict[str, bytes]:
    """The loaded modules from `folder`, by relative path, for run directories and workers."""
    if not references:
        return {}
    folder = folder.resolve()
    names = {name for name, origin in _local.items() if origin == folder}
    names.update(reference.partition(":")[0] for reference in references)
    files = filter(None, (_file(name, folder) for name in sorted(names - {"__main__"})))
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def _file(name: str, folder: Path) -> Path | None:
    """The module's source, if `folder` itself provides it and not an environment below it."""
    file = Path(getattr(sys.modules.get(name), "__file__", None) or "")
    stem = folder.joinpath(*name.split("."))
    expected = (stem.with_suffix(".py"), stem / "__init__.py")
    return file.resolve() if name.split(".")[0] != "evorc" and file.resolve() in expected else None
