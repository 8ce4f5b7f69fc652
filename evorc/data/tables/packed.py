"""A long column of text, in a few strings. One string for each cell takes ten times the memory."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

CELLS_PER_BLOCK = 4096
_BETWEEN = "\0"


def in_blocks(cells: Iterable[str]) -> Iterator[list[str]]:
    rest = iter(cells)
    while block := list(islice(rest, CELLS_PER_BLOCK)):
        yield block


class PackedCells:
    """Quick to go through in order, and slow to look things up in."""

    def __init__(self, cells: Iterable[str] = ()) -> None:
        self._blocks: list[str | list[str]] = []
        for block in in_blocks(cells):
            self.add(block)

    def add(self, block: Sequence[str]) -> None:
        joined = _BETWEEN.join(block)
        self._blocks.append(joined if joined.count(_BETWEEN) == len(block) - 1 else list(block))

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(map(_unpacked, self._blocks))

    def __getitem__(self, row: int) -> str:
        return next(islice(self, row, None))

    def reversed(self) -> "PackedCells":
        return PackedCells(chain.from_iterable(_unpacked(one)[::-1] for one in self._blocks[::-1]))


def _unpacked(block: str | list[str]) -> list[str]:
    return block.split(_BETWEEN) if isinstance(block, str) else block
