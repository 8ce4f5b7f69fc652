"""Users' names for groups. They change what is shown, and nothing that is worked out."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from evorc.analysis.comparison.entries import (
    Names,
    RunLike,
    Runs,
    entries_of,
    listed,
    named_twice,
    opened,
)
from evorc.analysis.comparison.factors import Factor, label_of
from evorc.analysis.comparison.groups import Group, grouped
from evorc.errors import InputError, suggestion


class Grouping:
    """Whatever was given, as named groups of runs that differ only by their seed."""

    def __init__(self, runs: Runs, names: Names | None = None) -> None:
        runs, names = with_names(runs, names)
        self.sources = opened(runs)
        self.entries, self.unreadable = entries_of(self.sources, names)
        self.groups, self.factors = grouped(self.entries)
        paths = {source.path.resolve() for source in self.sources}
        for key in names:
            if isinstance(key, Path) and key.resolve() not in paths:
                raise InputError(f"{key} has a name, but is not given. Add it to the runs.")
        labels = {key: name for key, name in names.items() if not isinstance(key, Path)}
        #: The factors as figures and sentences show them.
        self.shown = _renamed(self.groups, self.factors, labels)


def with_names(runs: Runs, names: Names | None) -> tuple[list[RunLike], Names]:
    """The runs as a list, and `names` with those of a dict added under their resolved paths."""
    found = {key: str(name) for key, name in (names or {}).items()}
    parts = runs.items() if isinstance(runs, Mapping) else [(None, runs)]
    sources = []
    for own, part in parts:
        for source in listed(part):
            sources.append(source)
            path = Path(source if isinstance(source, str | Path) else source.path)
            spelt = [key for key in found if isinstance(key, str) and Path(key) == path]
            name = found.pop(spelt[0]) if spelt else own
            if name is not None and found.setdefault(path.resolve(), str(name)) != str(name):
                raise named_twice(path, found[path.resolve()], name)
    if not all(name.strip() for name in found.values()):
        raise InputError("A group's name is empty. Give it one.")
    return sources, found


def _renamed(groups: Sequence[Group], factors: list[Factor], names: Names) -> list[Factor]:
    numbers = [group.number for group in groups]
    parts = [factor.label(k) for factor in factors for k in numbers]
    known = [label for label in dict.fromkeys([*parts, *(one.name for one in groups)]) if label]
    for key in names:
        if key not in known:
            raise InputError(f'No group is called "{key}". {suggestion(str(key), known)}')
    shown = [
        _given(factor.name, {k: names.get(factor.label(k), factor.label(k)) for k in numbers})
        if any(factor.label(k) in names for k in numbers)
        else factor
        for factor in factors
    ]
    whole = {
        group.number: names.get(group.name) or _by_source(group, groups, shown) for group in groups
    }
    if any(name != label_of(shown, k) for k, name in whole.items()) and factors:
        shown = [_given("", whole)]
    for group in groups:
        group.name = whole[group.number]
    name, count = Counter(whole.values()).most_common(1)[0]
    if count > 1:
        raise InputError(
            f'{count} groups are named "{name}", and their settings differ. Give each its own name.'
        )
    return shown


def _by_source(group: Group, groups: Sequence[Group], factors: list[Factor]) -> str:
    """A name that covers several groups is followed by what tells those apart."""
    name = group.entries[0].name
    if not name:
        return label_of(factors, group.number) or group.name
    peers = [one.number for one in groups if one.entries[0].name == name]
    telling = [factor for factor in factors if len(set(map(factor.level, peers))) > 1]
    return ", ".join(filter(None, [name, label_of(telling, group.number)]))


def _given(title: str, levels: dict[int, str]) -> Factor:
    return Factor({title: levels}, {title: title}, given=True)
