"""Work out once what several figures and tables of a run show."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import pandas as pd

from evorc.search.run import Run

F = TypeVar("F", bound=Callable[..., Any])


def once_for_a_run(function: F) -> F:
    """Results last as long as the run's object and its champion.

    Each caller gets its own copy of a DataFrame, and must leave anything else as it is.
    """
    results = WeakKeyDictionary[Run, dict[str, Any]]()

    @wraps(function)
    def remembering(run: Run, *arguments: Any) -> Any:
        def key() -> str:  # the function may choose the champion
            return repr((arguments, run.stored_champion and run.stored_champion.params))

        known = results.setdefault(run, {})
        if key() not in known:
            known[key()] = function(run, *arguments)
        result = known[key()]
        return result.copy() if isinstance(result, pd.DataFrame) else result

    return cast(F, remembering)
