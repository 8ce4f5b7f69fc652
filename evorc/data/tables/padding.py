"""Empty steps at the ends of whole sequences, which only bring them to one length."""

from collections.abc import Collection

import numpy as np

from evorc.data.tables.table import Table
from evorc.errors import remedy
from evorc.wording import counted


def drop_padding(table: Table, inputs: Collection[int], sequence: int | None) -> None:
    """From a loaded table, if its options say to `trim`."""
    empty = np.logical_and.reduce([np.isnan(table.parsed(column)) for column in inputs])
    if table.options.trim is False or not empty.any():
        return
    ids = [""] * len(empty) if sequence is None else table.labels(sequence)
    member, rows = np.unique(ids, return_inverse=True)[1], np.arange(len(empty))
    first, last = np.full(member.max() + 1, len(rows)), np.full(member.max() + 1, -1)
    np.minimum.at(first, member[~empty], rows[~empty])
    np.maximum.at(last, member[~empty], rows[~empty])
    # A sequence without any value stays, and is refused with its place.
    kept = ((first[member] <= rows) & (rows <= last[member])) | (last[member] < 0)
    if table.options.trim or table.options.missing == "refuse":
        table.keep(np.flatnonzero(kept))
    elif not kept.all():
        table.warnings.append(
            f"{table.source}: {counted(int(np.sum(~kept)), 'empty step')} at the ends of sequences "
            "will be filled in as gaps. If they are padding, "
            f"{remedy(trim=True)}."
        )
