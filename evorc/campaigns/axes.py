"""The settings that a campaign varies, and the members that they make."""

import hashlib
import itertools
import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from evorc import limits
from evorc.errors import InputError, either
from evorc.settings import plain
from evorc.study.loading import assignment

#: By dotted key: a list of values, or text as after --vary.
Vary = Mapping[str, Any] | Iterable[str]
Point = dict[str, Any]
COMBINATIONS = "combinations"
_LONGEST_NAME = 100


def axes_of(vary: Vary, source: str) -> dict[str, list[Any]]:
    """Each key's values. Those of `combinations` are tables of settings."""
    if isinstance(vary, str) or not isinstance(vary, Mapping | Iterable):
        raise InputError(f"{source}: vary must be a table, written [vary].")
    pairs = flattened(plain(vary)) if isinstance(vary, Mapping) else map(_split, vary)
    axes: dict[str, list[Any]] = {}
    for key, given in pairs:
        values = _values(given, f"{source}: {key}") if isinstance(given, str) else given
        values = list(values) if isinstance(values, range) else values
        if key in axes or not isinstance(values, list) or not values:
            raise InputError(f"{source}: vary {key} once, over a list such as [1, 2] or 1:10.")
        axes[key] = values
    return axes


def points_of(axes: Mapping[str, list[Any]], source: str) -> list[Point]:
    """The product of the axes, with the seed changing fastest."""
    if math.prod(map(len, axes.values())) > limits.MEMBERS:
        raise InputError(f"{source}: a campaign may have {limits.MEMBERS:,} runs. Vary less.")
    choices = [
        [
            _combination(value, axes, source) if key == COMBINATIONS else {key: value}
            for value in values
        ]
        for key, values in sorted(axes.items(), key=lambda pair: pair[0] == "seed")
    ]
    points = [
        {k: v for part in parts for k, v in part.items()} for parts in itertools.product(*choices)
    ]
    (twice, count), *_ = Counter(json.dumps(one, sort_keys=True) for one in points).most_common(1)
    if count > 1:
        raise InputError(f"{source}: {twice} is there twice. Keep one.")
    return points


def name_of(point: Point) -> str:
    """A folder's name, as kind=ddn,nodes=50,seed=1. A digest tells apart what had to be cut."""
    ends = Counter(key.rpartition(".")[2] for key in point)
    text = ",".join(
        f"{end if ends[end := key.rpartition('.')[2]] == 1 else key}={_text(value)}"
        for key, value in point.items()
    )
    # Lower case, since some file systems know no other.
    safe = re.sub(r"[^a-z0-9_.,=+-]+", "_", text.lower()).strip("._")[:_LONGEST_NAME]
    return safe if safe == text else f"{safe}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _split(text: str) -> tuple[str, str]:
    key, equals, values = text.partition("=")
    if not equals:
        example = either("seed=1:10 or seed=1,5", 'vary={"seed": [1, 5]}')
        raise InputError(
            f'{either("--vary", "vary")} "{text}" has no values. Write it as {example}.'
        )
    return key.strip(), values.strip()


def _values(text: str, place: str) -> list[Any]:
    """FIRST:LAST[:STEP] of whole numbers, or values parted by commas."""
    if match := re.fullmatch(r"(-?\d{1,15}):(-?\d{1,15})(?::(\d{1,15}))?", text):
        first, last, step = map(int, match.groups("1"))
        if not step or not 0 <= (last - first) // step < limits.MEMBERS:
            raise InputError(f"{place}: {text} must count up, in 1 to {limits.MEMBERS:,} values.")
        return list(range(first, last + 1, step))
    listed = assignment(f"values=[{text}]")[1]
    if isinstance(listed, list):
        # Brackets may be around all the values, as in the table.
        return listed[0] if len(listed) == 1 and isinstance(listed[0], list) else listed
    return [assignment(f"value={part}")[1] for part in text.split(",") if part.strip()]


def _combination(table: Any, axes: Mapping[str, Any], source: str) -> Point:
    if not isinstance(table, Mapping) or not table:
        raise InputError(f"{source}: each of the {COMBINATIONS} must be a table of settings.")
    point = dict(flattened(table))
    for key in point.keys() & axes.keys():
        raise InputError(f"{source}: {key} is varied by itself and in {COMBINATIONS}. Keep one.")
    return point


def flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value of nested tables, with its dotted key."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
