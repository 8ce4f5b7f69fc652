"""Whose score each row of a table is: by its number, and by the genes that stand beside it."""

import math
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from evorc.arrays import Array, Indices
from evorc.data.tables.numbers import folded, is_missing, number, printable
from evorc.errors import InputError
from evorc.spaces.space import Params, Space, flat

_DOUBLE, _SINGLE = 1e-14, 2e-7  # what a value may lose, as a share, in a program of that precision
_ITEM = re.compile(r"""'[^']*'|"[^"]*"|[^\s,;\[\]()]+""")
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    folded,
    lambda name: re.sub(r"[\W_]+", "_", folded(name)).strip("_"),  # MATLAB's mask_0_, R's mask.0.
    lambda name: re.sub(r"[\W_]", "", folded(name)),
)


class Cell(NamedTuple):
    text: str
    place: str

    @property
    def shown(self) -> str:
        return printable(self.text)[:40]


CellColumns = dict[str, list[Cell]]


def gene_columns(space: Space, candidates: list[Params]) -> dict[str, list[Any]]:
    """A column for each value of each gene, fixed ones too."""
    columns = {}
    for name in space.genes:
        rows = [flat(params[name]) for params in candidates]
        for k, column in enumerate(_columns_of(name, space)):
            columns[column] = [row[k] for row in rows]
    return columns


def genes_named(headers: list[str], space: Space) -> dict[str, str]:
    """For each header that means a gene or one of its values, that name as evorc writes it."""
    names = {*space.genes, *gene_columns(space, [])}
    found: dict[str, str] = {}
    for spelling in _SPELLINGS:
        meanings: dict[str, list[str]] = {}
        for name in names:
            meanings.setdefault(spelling(name), []).append(name)
        for header in headers:
            if len(meant := meanings.get(spelling(header), [])) == 1:
                found.setdefault(header, meant[0])
    return found


class Evidence:
    """The genes in a table, beside those of as many candidates."""

    def __init__(self, table: CellColumns, space: Space, candidates: list[Params]) -> None:
        asked = gene_columns(space, candidates)
        self._candidates, self._rows = candidates, np.arange(len(candidates))
        self._columns = [
            _GeneColumn(column, cells, asked[column])
            for header, name in genes_named(list(table), space).items()
            for column, cells in _by_value(name, table[header], space).items()
        ]
        #: Whether they can say whose a row is. Fixed genes are the same for all.
        self.identifies = not {one.name for one in self._columns}.isdisjoint(space.columns)

    def contradiction(self, owners: list[int]) -> str | None:
        """A sentence, unless each row has the genes of its owner."""
        for column in self._columns:
            for row in np.flatnonzero(~column.fits(self._rows, np.array(owners), _SINGLE))[:1]:
                cell, owner = column.cells[row], owners[row]
                return (
                    f'{cell.place} has {column.name} = "{cell.shown}", but candidate {owner} was '
                    f"asked for with {column.asked[owner]!r}."
                )
        return None

    def ordered(self, scores: list[float]) -> list[float]:
        """`scores` in the candidates' order, by the genes alone."""
        from scipy.sparse import csgraph, csr_array

        fits, roughly = self._fits(_DOUBLE), self._fits(_SINGLE)
        owners = csgraph.maximum_bipartite_matching(csr_array(fits), "column")
        if owners.min() < 0:
            fits = roughly
            owners = csgraph.maximum_bipartite_matching(csr_array(fits), "column")
        places = [cell.place for cell in self._columns[0].cells]
        if owners.min() < 0:
            row = min(np.flatnonzero(owners < 0), key=lambda row: fits[row].any())
            whose = "a candidate that another row has too" if fits[row].any() else "no candidate"
            raise InputError(
                f"{places[row]} has the genes of {whose}, so nothing was changed. Measure each "
                "candidate that `ask` gives now, and keep its genes as they are."
            )
        # Rows can trade their candidates only along a cycle.
        count, group = csgraph.connected_components(csr_array(fits[:, owners]), connection="strong")
        result = np.empty(len(scores))
        for rows in (np.flatnonzero(group == k) for k in range(count)):
            own, first = np.sort(np.array(scores)[rows]), self._candidates[owners[rows[0]]]
            twins = all(self._candidates[owner] == first for owner in owners[rows])
            if not twins and len(np.unique(own)) > 1:
                raise InputError(
                    f"the genes do not tell {places[rows[0]]} from {places[rows[1]]}, so nothing "
                    "was changed. Write every gene with all its digits, or add a column "
                    '"candidate" with each row\'s place among those that `ask` gave, from 0.'
                )
            # Among twins, such as a finalist's repeats, the order of the rows must not count.
            result[np.sort(owners[rows])] = own
        return result.tolist()

    def _fits(self, precision: float) -> Any:
        """(rows, candidates)."""
        fits = np.ones((len(self._rows),) * 2, bool)
        for column in self._columns:
            fits &= column.fits(self._rows[:, None], self._rows, precision)
        return fits


class _GeneColumn:
    def __init__(self, name: str, cells: list[Cell], asked: list[Any]) -> None:
        self.name, self.cells, self.asked = name, cells, asked
        words = [_word(cell.text) for cell in cells]
        self._words, self._asked_words = np.array(words), np.array([_word(one) for one in asked])
        self._asked_numbers = np.array([number(one, ".") for one in self._asked_words], float)
        # An empty cell says nothing, but "none" may be one of a gene's choices.
        self._silent = np.array([is_missing(one) for one in words])
        self._silent &= ~np.isin(self._words, self._asked_words)
        rounds = any(isinstance(one, float) for one in asked)
        self._readings = [_rounded(words, mark, rounds) for mark in ".,"]

    def fits(self, rows: Indices, candidates: Indices, precision: float) -> Any:
        fits = self._silent[rows] | (self._words[rows] == self._asked_words[candidates])
        asked = self._asked_numbers[candidates]
        for values, slack in self._readings:
            fits |= np.abs(values[rows] - asked) <= slack[rows] + precision * np.abs(asked)
        return fits


def _rounded(words: list[str], decimal: str, rounds: bool) -> tuple[Array, Array]:
    """A column's numbers, NaN for other cells, and how far rounding may have moved each.

    A program writes so many decimals, or so many digits. It may drop zeros at the end, so it is
    the longest numbers that show how many.
    """
    values = np.array([number(word, decimal) for word in words], float)
    written = [Decimal(repr(one)).normalize() for one in values.tolist() if 0 < abs(one) < math.inf]
    if not rounds:
        return values, np.zeros(len(values))
    finest = min([0, *(int(one.as_tuple().exponent) for one in written)])
    digits = max((len(one.as_tuple().digits) for one in written), default=1)
    with np.errstate(divide="ignore"):
        last = np.fmax(finest, np.floor(np.log10(np.abs(values))) - digits + 1)
    return values, np.where(np.isfinite(values), 0.5 * 10.0**last, 0)


def _word(value: Any) -> str:
    """Without the mark that keeps text from being a formula, and with 1 for TRUE."""
    word = str(value).strip().removeprefix("'")
    return {"true": "1", "false": "0"}.get(word.lower(), word)


def _columns_of(name: str, space: Space) -> list[str]:
    indices = np.ndindex(space.genes[name].sizes)
    return [f"{name}[{','.join(map(str, index))}]" if index else name for index in indices]


def _by_value(name: str, cells: list[Cell], space: Space) -> CellColumns:
    """A column for each value, where a cell holds a gene's whole list."""
    if name not in space.genes or not space.genes[name].shape:
        return {name: cells}
    columns = _columns_of(name, space)
    lists = [[item.strip("'\"") for item in _ITEM.findall(cell.text)] for cell in cells]
    return {
        column: [
            cell._replace(text=items[k]) if len(items) == len(columns) else cell
            for cell, items in zip(cells, lists, strict=True)
        ]
        for k, column in enumerate(columns)
    }
