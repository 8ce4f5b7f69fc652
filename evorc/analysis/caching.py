"""Work out once what several figures and tables of a run show."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from evorc.errors import InputError
from evorc.search.run import Run

F = TypeVar("F", bound=Callable[..., Any])
#: Of a draw or its data, and not of evorc.
FAULTS = (InputError, ArithmeticError, np.linalg.LinAlgError)


_RESULTS = WeakKeyDictionary[Run, dict[tuple[Callable[..., Any], str], Any]]()


def once_for_a_run(function: F) -> F:
    """Results last as long as the run's object and its champion.

    Each caller gets its own copy of a DataFrame, and must leave anything else as it is. Whatever a
    user's own code raises becomes an `InputError`, which costs a page no more than some figures.
    """

    @wraps(function)
    def remembering(run: Run, *arguments: Any) -> Any:
        key = partial(_key, remembering, run, arguments)  # the function may choose the champion
        known = _RESULTS.setdefault(run, {})
        if key() not in known:
            try:
                known[key()] = function(run, *arguments)
            except Exception as error:
                if isinstance(error, FAULTS) or not run.names_code:
                    raise
                raise InputError(f"{run.path}: {type(error).__name__}: {error}") from error
        result = known[key()]
        return result.copy() if isinstance(result, pd.DataFrame) else result

    return cast(F, remembering)


def remember(function: Callable[[Run], Any], run: Run, result: Any) -> None:
    """Spare a function of `once_for_a_run` its work."""
    _RESULTS.setdefault(run, {})[_key(function, run, ())] = result


def _key(
    function: Callable[..., Any], run: Run, arguments: tuple[Any, ...]
) -> tuple[Callable[..., Any], str]:
    return function, repr((arguments, run.stored_champion and run.stored_champion.params))
