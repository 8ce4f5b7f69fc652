"""Short commands spend most of their time on imports. These make fewer of them, and cheaper."""

import gc
import pkgutil
import sys
from collections import UserDict
from typing import Any, TypeVar

T = TypeVar("T")


class Registry(UserDict[str, T]):
    """Classes by name. One that is entered as "module:Class" is imported when it is asked for."""

    def __init__(self, entries: dict[str, Any]) -> None:
        super().__init__(entries)
        #: Those that it began with, by their own names.
        self.classes = {
            entry.partition(":")[2]: entry for entry in entries.values() if isinstance(entry, str)
        }

    def __getitem__(self, name: str) -> T:
        entry = self.data[name]
        return pkgutil.resolve_name(entry) if isinstance(entry, str) else entry

    def attribute(self, class_name: str) -> T:
        """A package's `__getattr__`, through which the classes can be imported from it."""
        if class_name not in self.classes:
            raise AttributeError(class_name)
        return pkgutil.resolve_name(self.classes[class_name])


def spare_the_collector() -> None:
    """For evorc's own processes: keep what imports create out of garbage collection.

    It lasts as long as the process, yet the collector would go through it again and again.
    """
    sys.meta_path.insert(0, _Freezer())


class _Freezer:
    """Finds no module, but hears of each import."""

    _modules = 0

    def find_spec(self, *_: object, **__: object) -> None:
        # Garbage is frozen too, so an import that keeps failing must not count.
        if len(sys.modules) > self._modules:
            self._modules = len(sys.modules)
            gc.freeze()
