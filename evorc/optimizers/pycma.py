"""Import pycma without the second that it spends on matplotlib and scipy.stats."""

import importlib
import importlib.util
import sys
import threading
from types import ModuleType
from typing import Any

#: Plotting shortcuts and surrogate models, which evorc does not use.
_UNUSED = ("s", "fitness_models")
_IMPORTING = threading.Lock()


def imported() -> Any:
    """The package `cma`, whole: its unused modules are imported when someone first uses them."""
    with _IMPORTING:
        spec = None if "cma" in sys.modules else importlib.util.find_spec("cma")
        if spec is None or spec.loader is None:
            return importlib.import_module("cma")
        package = sys.modules["cma"] = importlib.util.module_from_spec(spec)
        # `from cma import s` imports nothing if the package has that attribute already.
        vars(package).update({name: _Deferred(f"cma.{name}") for name in _UNUSED})
        try:
            spec.loader.exec_module(package)
        except BaseException:
            del sys.modules["cma"]
            raise
        return package


class _Deferred(ModuleType):
    """Passes every use on to the module of its name."""

    def __getattr__(self, attribute: str) -> Any:
        return getattr(importlib.import_module(self.__name__), attribute)

    def __setattr__(self, attribute: str, value: Any) -> None:
        setattr(importlib.import_module(self.__name__), attribute, value)

    def __dir__(self) -> list[str]:
        return dir(importlib.import_module(self.__name__))
