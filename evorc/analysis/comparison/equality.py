"""Tell settings apart. They may be lists and tables, which cannot be keys themselves."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

T = TypeVar("T")


def identity(value: Any) -> str:
    return json.dumps(value, sort_keys=True)


def split(items: Iterable[T], key: Callable[[T], Any]) -> list[list[T]]:
    """Those with equal keys together, in the order in which they first come."""
    parts: dict[str, list[T]] = {}
    for item in items:
        parts.setdefault(identity(key(item)), []).append(item)
    return list(parts.values())


def differing(tables: Sequence[dict[str, Any]]) -> list[str]:
    """The keys that do not have one value in all of them."""
    keys = dict.fromkeys(key for table in tables for key in table)
    return [key for key in keys if any(table.get(key) != tables[0].get(key) for table in tables)]
