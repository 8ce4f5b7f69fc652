"""Which settings tell groups of runs apart, and which only follow from those."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from evorc.analysis.comparison.entries import GENES, Entry
from evorc.analysis.comparison.equality import differing, identity, split
from evorc.analysis.settings import DATA, defaults_of
from evorc.files import uncopied

#: For each key, its value in each group. A group that has no such setting is left out.
ByKey = dict[str, dict[int, Any]]
# They decide which genes there are, and what their ranges are.
_SHAPE_THE_SPACE = ("reservoir.kind", "readout.kind", "search.space", "task.", "model.", DATA)
_MOST_GENES = 3


@dataclass(eq=False)
class Factor:
    """A setting that is varied, or several that only ever change together."""

    columns: ByKey
    #: For each key, as short as tells it from the others.
    names: dict[str, str]
    #: A level that goes without saying in labels.
    usual: str | None = None
    #: Whether its levels are names that the user gave, which stand alone.
    given: bool = False

    @property
    def name(self) -> str:
        return ", ".join(self.names[key] for key in self.columns)

    @cached_property
    def numeric(self) -> bool:
        values = [value for column in self.columns.values() for value in column.values()]
        return len(self.columns) == 1 and all(type(value) in (int, float) for value in values)

    def level(self, group: int) -> Any:
        """A number or text, or None if the group has no such setting."""
        values = [column[group] for column in self.columns.values() if group in column]
        if not values:
            return None
        return values[0] if self.numeric else ", ".join(map(as_text, values))

    def levels(self, groups: Iterable[int]) -> list[Any]:
        """Numbers rising, and others in the order in which they were given."""
        found = [one for one in dict.fromkeys(map(self.level, groups)) if one is not None]
        return sorted(found) if self.numeric else found

    def label(self, group: int) -> str:
        if self.level(group) == self.usual:
            return ""
        if self.given:
            return self.level(group) or ""
        return ", ".join(
            f"{self.names[key]}={as_text(column[group])}"
            for key, column in self.columns.items()
            if group in column
        )


def factors_of(groups: Sequence[Entry]) -> list[Factor]:
    """From one entry of each group. No two groups have the same levels."""
    # In an order of their own, so that no name depends on the one in which they were given.
    order = sorted(range(len(groups)), key=lambda k: identity(groups[k].settings))
    columns = _telling([groups[k] for k in order])
    given = {key: {order[k]: one for k, one in column.items()} for key, column in columns.items()}
    return _merged(given, len(groups))


def label_of(factors: Iterable[Factor], group: int) -> str:
    return ", ".join(filter(None, (factor.label(group) for factor in factors)))


def as_text(value: Any) -> str:
    if value is None:
        return "unset"
    return value if isinstance(value, str) else identity(value)


def _telling(groups: Sequence[Entry]) -> ByKey:
    declared = _columns([entry.varied for entry in groups])
    chosen = {key: column for key, column in declared.items() if _differs(column)}
    others = _columns([entry.settings for entry in groups])
    genes = {key: _gene_texts(others.pop(key)) for key in list(others) if key.startswith(GENES)}
    others[DATA] = _data_names(groups)
    if not chosen:
        chosen = _set_by_hand(groups, others, genes)
    elif _differs(others["search.generations"]):
        # A campaign's runs can be extended one by one, and a larger budget must show.
        chosen["search.generations"] = others["search.generations"]
    # Whatever else differs is named only if two groups would else have one name.
    for key, column in (others | genes).items():
        if _parts(chosen | {key: column}, len(groups)) > _parts(chosen, len(groups)):
            chosen[key] = column
    if _parts(chosen, len(groups)) < len(groups):
        chosen["variant"] = {k: f"#{k + 1}" for k in range(len(groups))}
    return chosen


def _set_by_hand(groups: Sequence[Entry], settings: ByKey, genes: ByKey) -> ByKey:
    """The differences that are not just the defaults of different kinds.

    A setting that happens to change along with another is kept: it may be the cause.
    """
    defaults = [defaults_of(entry.run) for entry in groups]
    chosen = {}
    for key, column in settings.items():
        default = all(key in defaults[k] and defaults[k][key] == one for k, one in column.items())
        if key != DATA and _differs(column) and (not default or key == "reservoir.nodes"):
            chosen[key] = column
    files = {k: name for k, name in settings[DATA].items() if "task.file" in _files(groups[k])}
    if len({identity(_files(groups[k])) for k in files}) > 1 and _differs(files):
        chosen[DATA] = files
    shaping = [column for key, column in settings.items() if key.startswith(_SHAPE_THE_SPACE)]
    alike = split(range(len(groups)), lambda k: [column.get(k) for column in shaping])
    changed = {
        key: column
        for key, column in genes.items()
        if any(_differs({k: column[k] for k in same if k in column}) for same in alike)
    }
    if len(changed) <= _MOST_GENES:
        return chosen | changed
    spaces = [identity([one.get(k) for one in changed.values()]) for k in range(len(groups))]
    order = list(dict.fromkeys(spaces))
    return chosen | {"search.genes": {k: f"set {order.index(s) + 1}" for k, s in enumerate(spaces)}}


def _gene_texts(column: dict[int, dict[str, Any]]) -> dict[int, Any]:
    """A fixed gene's value. An evolved one is described by what differs among those."""
    telling = differing([gene for gene in column.values() if gene.get("fixed") is None])
    return {
        k: gene["fixed"]
        if gene.get("fixed") is not None
        else " ".join(f"{part} {as_text(gene.get(part))}" for part in telling) or "evolved"
        for k, gene in column.items()
    }


def _files(entry: Entry) -> dict[str, list[str]]:
    task = entry.run.settings["task"]
    return {
        f"task.{key}": [uncopied(str(name)) for name in task[key]]
        for key in ("file", "test_file")
        if isinstance(task.get(key), list)
    }


def _data_names(groups: Sequence[Entry]) -> dict[int, str]:
    """The first file's name, with the digest if the name stands for different data."""
    names: dict[str, str] = {}
    for entry in groups:
        names.setdefault(entry.settings[DATA], _files(entry).get("task.file", [""])[0])
    taken = list(names.values())
    for digest, name in names.items():
        if not name or taken.count(name) > 1:
            names[digest] = f"{name} #{digest[:6]}".strip()
    return {k: names[entry.settings[DATA]] for k, entry in enumerate(groups)}


def _merged(chosen: ByKey, count: int) -> list[Factor]:
    ends = [_short(key) for key in chosen]
    names = {
        key: end if ends.count(end) == 1 else key for key, end in zip(chosen, ends, strict=True)
    }
    together: dict[tuple[int, ...], ByKey] = defaultdict(dict)
    for key, column in chosen.items():
        values = [identity(column[k]) if k in column else None for k in range(count)]
        together[tuple(map(values.index, values))][key] = column
    factors = [Factor(columns, names) for columns in together.values()]
    for factor in factors:
        factor.usual = _usual(factor, factors, count)
    return factors


def _usual(factor: Factor, factors: list[Factor], count: int) -> str | None:
    """If one family comes with several settings of its own, only its name need list them."""
    ((level, groups),) = Counter(map(factor.level, range(count))).most_common(1)
    implied = any(
        _parts(other.columns | factor.columns, count) == _parts(other.columns, count)
        for other in factors
        if other is not factor
    )
    return level if len(factor.columns) > 1 and 2 * groups > count and implied else None


def _short(key: str) -> str:
    if key in (DATA, "task.kind", "readout.kind"):
        return key.replace(".", " ").split()[0]
    return key.removeprefix(GENES) if key.startswith(GENES) else key.rpartition(".")[2]


def _columns(rows: Sequence[dict[str, Any]]) -> ByKey:
    columns: ByKey = defaultdict(dict)
    for k, row in enumerate(rows):
        for key, value in row.items():
            columns[key][k] = value
    return dict(columns)


def _differs(column: dict[int, Any]) -> bool:
    return len(set(map(identity, column.values()))) > 1


def _parts(columns: ByKey, count: int) -> int:
    """How many of the groups these settings tell apart."""
    return len(split(range(count), lambda k: [column.get(k) for column in columns.values()]))
