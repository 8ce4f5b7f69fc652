"""Work out once what several figures and tables of a run show."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from evorc.errors import InputError
from evorc.search.run import Run

F = TypeVar("F", bound=Callable[..., Any])
#: Of a draw or its data, and not of evorc.
FAULTS = (InputError, ArithmeticError, np.linalg.LinAlgError)


def once_for_a_run(function: F) -> F:
    """Results last as long as the run's object and its champion.

    Each caller gets its own copy of a DataFrame, and must leave anything else as it is. Whatever a
    user's own code raises becomes an `InputError`, which costs a page no more than some figures.
    """
    results = WeakKeyDictionary[Run, dict[str, Any]]()

    @wraps(function)
    def remembering(run: Run, *arguments: Any) -> Any:
        def key() -> str:  # the function may choose the champion
            return repr((arguments, run.stored_champion and run.stored_champion.params))

        known = results.setdefault(run, {})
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
