"""Empty steps at the ends of whole sequences, which only bring them to one length."""

from collections.abc import Collection

import numpy as np

from evorc.data.tables.table import Table


def drop_padding(table: Table, inputs: Collection[int], sequence: int) -> None:
    """From a loaded table, unless its options say to fill gaps."""
    empty = np.logical_and.reduce([np.isnan(table.parsed(column)) for column in inputs])
    if not empty.any():
        return
    member, rows = np.unique(table.labels(sequence), return_inverse=True)[1], np.arange(len(empty))
    first, last = np.full(member.max() + 1, len(rows)), np.full(member.max() + 1, -1)
    np.minimum.at(first, member[~empty], rows[~empty])
    np.maximum.at(last, member[~empty], rows[~empty])
    # A sequence without any value stays, and is refused with its place.
    kept = ((first[member] <= rows) & (rows <= last[member])) | (last[member] < 0)
    if table.options.missing == "refuse":
        table.keep(np.flatnonzero(kept))
    elif 10 * np.count_nonzero(~kept) > len(kept):
        table.warnings.append(
            f"{table.source}: {np.count_nonzero(~kept):,} empty steps at the ends of sequences are "
            "filled in as gaps. If they are padding, leave task.missing out or remove them."
        )
