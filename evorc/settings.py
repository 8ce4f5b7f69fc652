"""Validated settings, with errors that name the file, the key and the remedy."""

import tomllib
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from evorc.errors import InputError, either, option, suggestion
from evorc.files import check_extent


class Settings(BaseModel):
    """A table of a study file. Unknown keys and wrong types are errors."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


S = TypeVar("S", bound=BaseModel)


def plain(value: Any) -> Any:
    """`value` with arrays, NumPy scalars, tuples and paths as TOML would give them."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, PurePath) else value


def assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE, the value being TOML or else plain text."""
    key, equals, value = text.partition("=")
    if not equals:
        example = either("search.generations=20", 'overrides={"search.generations": 20}')
        raise InputError(
            f'{either("--set", "The override")} "{text}" has no value. Write it as {example}.'
        )
    try:
        parsed = tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value.strip()
    except (RecursionError, ValueError):
        raise InputError(
            f"{option('set')} {key}: the value is nested too deep, or has too many digits. "
            "Shorten it."
        ) from None
    check_extent(parsed, option("set"), (key,))
    return key.strip(), parsed


def parse(model: type[S], table: Any, source: str, section: str = "") -> S:
    """Validate `table`, found in the file `source` under `section`."""
    prefix = f"{section}." if section else ""
    if not isinstance(table, Mapping):
        raise InputError(f"{source}: {section or 'the file'} must be a table, not {table!r}.")
    for key in table:
        if key not in model.model_fields:
            hint = suggestion(str(key), model.model_fields, prefix)
            raise InputError(f"{source}: {prefix}{key} is not a setting. {hint}")
    try:
        return model.model_validate(dict(table))
    except ValidationError as error:
        raise InputError(f"{source}: {_explain(error, table, prefix)}") from None


def _explain(error: ValidationError, table: Mapping[str, Any], prefix: str) -> str:
    problems = error.errors()
    first = problems[0]
    if not first["loc"]:
        return f"{prefix[:-1]}: {first['msg'].removeprefix('Value error, ')}".removeprefix(": ")
    key = str(first["loc"][0])
    if first["type"] == "missing":
        return f"{prefix}{key} is missing. Add it."
    # A union of types reports once for each member; a broken bound says more than a wrong type.
    same = [problem for problem in problems if problem["loc"][:1] == first["loc"][:1]]
    telling = [problem for problem in same if not problem["type"].endswith("_type")] or same
    needs = dict.fromkeys(
        problem["msg"].removeprefix("Input should be ").removeprefix("Value error, ")
        for problem in telling
    )
    shown = repr(table.get(key))
    shown = shown if len(shown) <= 60 else shown[:57] + "..."
    verb = "should be" if telling[0]["msg"].startswith("Input should be ") else "is not valid:"
    return f"{prefix}{key} = {shown} {verb} {' or '.join(needs)}."
