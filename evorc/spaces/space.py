"""Named genes, and the map between them and an optimiser's vector."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from evorc.arrays import Array
from evorc.errors import InputError, suggestion
from evorc.files import check_extent
from evorc.settings import Settings, plain

Params = dict[str, Any]
#: A coordinate stays at a bound for this long before it turns back, so bounds can be reached.
MARGIN = 0.05


class Gene(Settings):
    """One table under [genes]: a `range` or `choices` with a `start`, or a `fixed` value."""

    about: str = ""
    shape: list[int | str] = []  # noqa: RUF012
    range: list[float] | None = None
    scale: Literal["linear", "log", "integer"] = "linear"
    choices: list[Any] | None = None
    start: Any = None
    fixed: Any = None
    limits: list[float] | None = None  # what the family can decode at all

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(map(int, self.shape))

    @property
    def levels(self) -> int:
        """How many values an evolved discrete gene can take; 0 for a continuous one."""
        if self.choices:
            return len(self.choices)
        return (
            int(self.range[1] - self.range[0]) + 1 if self.range and self.scale == "integer" else 0
        )

    def decode(self, unit: Iterable[float]) -> list[Any]:
        """Values for coordinates in [0, 1]."""
        low, high = self.range or (0, 0)
        if levels := self.levels:
            known = self.choices or range(int(low), int(low) + levels)
            return [known[min(int(share * levels), levels - 1)] for share in unit]
        # Scalar pow: NumPy's vector form rounds differently from one CPU to another.
        if self.scale == "log":
            values = [low * (high / low) ** share for share in unit]
        else:
            values = [low + share * (high - low) for share in unit]
        return [high if high < value else value for value in values]

    def encode(self, values: Sequence[Any]) -> Array:
        """The inverse of `decode`. Values outside the range fall outside [0, 1]."""
        if self.choices:
            return (np.array([self.choices.index(value) for value in values]) + 0.5) / self.levels
        low, high = self.range or (0, 1)
        array = np.array(values, float)
        if self.scale == "integer":
            return (array - low + 0.5) / self.levels
        if self.scale == "log":
            return np.log(np.maximum(array, 1e-300) / low) / math.log(high / low)
        return (array - low) / (high - low)

    def checked(self, value: Any, place: str) -> Any:
        """`value` in this gene's full shape, if the family can decode it."""
        array = np.array(plain(value), dtype=object)
        if array.shape == self.sizes[:-1] and self.sizes[-1:] == (1,):
            array = array[..., None]
        if array.ndim and array.shape != self.sizes[len(self.sizes) - array.ndim :]:
            raise InputError(
                f"{place} must be one value or have shape {self.sizes}, not {array.shape}."
            )
        for item in array.flat:
            if self.choices:
                if item not in self.choices:
                    hint = suggestion(str(item), map(str, self.choices))
                    raise InputError(f"{place}: {item!r} is not among the choices. {hint}")
            elif type(item) not in (int, float) or not abs(item) < 1e300:
                raise InputError(f"{place}: {item!r} is not a finite number. Give one.")
            elif self.limits and not self.limits[0] <= item <= self.limits[1]:
                low, high = self.limits
                raise InputError(
                    f"{place}: {item:g} is not possible. Keep it in [{low:g}, {high:g}]."
                )
            elif self.scale == "integer" and self.fixed is None and item != round(item):
                raise InputError(f"{place}: {item:g} is not whole, but the scale is integer.")
        return np.broadcast_to(array, self.sizes).tolist()


@dataclass(frozen=True)
class Slot:
    """One coordinate of the vector."""

    column: str
    name: str
    gene: Gene


class Space:
    """Genes whose shapes are resolved. A genotype has one coordinate for each evolved value."""

    def __init__(self, genes: Mapping[str, Gene]) -> None:
        self.genes = dict(genes)
        self.slots: list[Slot] = []
        self._spans: dict[str, slice] = {}
        for name, gene in self.genes.items():
            if gene.fixed is None:
                first = len(self.slots)
                for index in np.ndindex(gene.sizes):
                    suffix = f"[{','.join(map(str, index))}]" if index else ""
                    self.slots.append(Slot(name + suffix, name, gene))
                self._spans[name] = slice(first, len(self.slots))

    @property
    def columns(self) -> list[str]:
        return [slot.column for slot in self.slots]

    def start(self) -> Params:
        return {
            name: gene.start if gene.fixed is None else gene.fixed
            for name, gene in self.genes.items()
        }

    def values(self, genotype: Array) -> list[Any]:
        """One value for each slot. Any real vector decodes: coordinates reflect at the bounds."""
        return self.values_of_each(np.asarray(genotype)[None])[0]

    def values_of_each(self, genotypes: Array) -> list[list[Any]]:
        """The `values` of each row, with one call to each gene."""
        units, values = fold(genotypes), np.empty((len(genotypes), len(self.slots)), object)
        for name, span in self._spans.items():
            decoded = self.genes[name].decode(units[:, span].ravel().tolist())
            values[:, span] = np.fromiter(decoded, object).reshape(values[:, span].shape)
        return values.tolist()

    def params(self, values: Sequence[Any]) -> Params:
        """Every gene's value, given those of the slots."""
        return self.start() | {
            name: _nested(list(values[span]), self.genes[name].shape)
            for name, span in self._spans.items()
        }

    def encode(self, params: Mapping[str, Any]) -> Array:
        parts = [self.genes[name].encode(flat(params[name])) for name in self._spans]
        return np.concatenate([np.empty(0), *parts])

    def complete(self, params: Mapping[str, Any] | None, source: str = "params") -> Params:
        """`params`, checked, with start values for the genes that it leaves out."""
        if params is not None and not isinstance(params, Mapping):
            raise InputError(f"{source} must map gene names to values.")
        check_extent(params, source)
        result = self.start()
        for name, value in (params or {}).items():
            if name not in self.genes:
                raise InputError(
                    f"{source}: {name} is not a gene of this study. {suggestion(name, self.genes)}"
                )
            # Only the family's limits bind here, not what the search was allowed to try.
            gene = self.genes[name].model_copy(update={"scale": "linear"})
            result[name] = gene.checked(value, f"{source}: {name}")
        return result

    def extremes(self, name: str) -> Array:
        """The lowest and highest values of a numeric gene, as (2, *shape)."""
        gene = self.genes[name]
        ends = [gene.fixed] * 2
        if gene.fixed is None:
            ends = gene.range or [min(gene.choices or []), max(gene.choices or [])]
        return np.array([np.broadcast_to(end, gene.sizes) for end in ends], float)

    def tables(self) -> dict[str, Any]:
        return {name: gene.model_dump(exclude_defaults=True) for name, gene in self.genes.items()}

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any]) -> "Space":
        return cls({name: Gene(**table) for name, table in tables.items()})


def fold(genotype: Array) -> Array:
    """Any real coordinates, reflected into [0, 1]. Those inside are left exactly as they are."""
    period = 2 * (1 + 2 * MARGIN)
    wave = np.abs((genotype + MARGIN + period / 2) % period - period / 2) - MARGIN
    return np.where((genotype >= 0) & (genotype <= 1), genotype, np.clip(wave, 0, 1))


def _nested(values: list[Any], shape: Sequence[Any]) -> Any:
    for size in shape[:0:-1]:
        values = [values[first : first + size] for first in range(0, len(values), size)]
    return values if shape else values[0]


def flat(value: Any) -> list[Any]:
    return np.array(value, object).ravel().tolist()


def without_descriptions(space: Mapping[str, Any]) -> dict[str, Any]:
    """A gene whose description is reworded stays the same gene."""
    return {
        name: {key: one for key, one in gene.items() if key != "about"}
        for name, gene in space.items()
    }
