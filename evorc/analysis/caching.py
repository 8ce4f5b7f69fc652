"""Work out once what several figures and tables of a run show."""

from collections.abc import Callable
from copy import deepcopy
from functools import wraps
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

from evorc.search.run import Run

F = TypeVar("F", bound=Callable[..., Any])


def once_for_a_run(function: F) -> F:
    """Results last as long as the run's object. Each caller gets a copy of its own."""
    results = WeakKeyDictionary[Run, dict[str, Any]]()

    @wraps(function)
    def remembering(run: Run, *arguments: Any) -> Any:
        known, key = results.setdefault(run, {}), repr(arguments)
        if key not in known:
            known[key] = function(run, *arguments)
        return deepcopy(known[key])

    return cast(F, remembering)
