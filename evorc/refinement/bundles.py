"""A circuit's units and edges, put in the order that the kernels read them.

Values lie as (steps, units, LANES), and a place counts doubles from the start of some step. Units
that have the same function and do not wait for each other are summed side by side, as a bundle.
"""

from typing import Any, NamedTuple

import numpy as np

from evorc.arrays import Indices
from evorc.jit import bare_kernel
from evorc.reservoirs.simd import REGISTER

#: The sequences that run side by side.
LANES = 8
#: The units of a bundle. Their sums must fit the registers, and networks tend to have round sizes.
BUNDLE = 10 if REGISTER == 8 else 4
#: The products that are summed at once.
PRODUCTS = REGISTER
#: In place of an edge's number, where a row is padded.
NO_EDGE = -1


class Bundles(NamedTuple):
    """In the order in which they act."""

    places: Any  # (bundles, BUNDLE), of their units; the last one is repeated to fill up
    size: Indices
    function: Indices
    given: Indices  # the step up to which the units keep the values that they were given

    @property
    def units(self) -> Indices:
        return self.places // LANES


class Lists(NamedTuple):
    """What each bundle sums, as rows that have an edge for each of its units."""

    #: For each bundle, where its rows begin that read a single place, and then where the rest do.
    starts: Indices
    places: Any  # (rows, BUNDLE); padding reads the place 0
    edges: Indices


class Pairs(NamedTuple):
    """Products of two places, in rows that share the left one."""

    left: Indices
    right: Any  # (rows, PRODUCTS)
    edges: Indices  # the number of each pair


def bundled(
    units: Indices, function: Indices, given: Indices, level: Indices, degree: Indices
) -> Bundles:
    """The other arrays cover all units. Those of like `degree` go together, to save padding."""
    kinds = np.array([given, function, level])
    units = units[np.lexsort((degree[units], *kinds[:, units]))]
    firsts = np.flatnonzero(np.diff(kinds[:, units], prepend=-1).any(axis=0))
    first, size = _in_rows(firsts, len(units), BUNDLE)
    members = units[first[:, None] + np.minimum(np.arange(BUNDLE), size[:, None] - 1)]
    leaders = units[first]
    return Bundles((members * LANES).astype(np.uint32), size, function[leaders], given[leaders])


def listed(bundles: Bundles, owners: Indices, places: Indices, edges: Indices) -> Lists:
    """Each of `edges` brings one of `places` to one of `owners`, which are sorted."""
    units = bundles.units
    first, stop = np.searchsorted(owners, [units, units + 1])
    lengths = (stop - first).max(axis=1)
    bundle, within = _counted_off(lengths)
    chosen = first[bundle] + within[:, None]
    chosen[chosen >= stop[bundle]] = NO_EDGE
    read = np.append(places, 0).astype(np.uint32)[chosen]
    part = 2 * bundle + (read != read[:, :1]).any(axis=1)
    order = np.argsort(part, kind="stable")
    starts = np.searchsorted(part[order], np.arange(2 * len(units) + 1))
    return Lists(starts, read[order], np.append(edges, NO_EDGE)[chosen[order]])


def paired(left: Indices, right: Indices, others: Indices, edges: Indices) -> Pairs:
    """Of the units `left`, which are sorted, and the places `right` of the units `others`."""
    first, size = _in_rows(np.flatnonzero(np.diff(left, prepend=-1)), len(left), PRODUCTS)
    order = np.argsort(others[first] // PRODUCTS, kind="stable")  # these stay in the cache
    first, size = first[order], size[order]
    within = np.arange(PRODUCTS)
    chosen = np.where(within < size[:, None], first[:, None] + within, NO_EDGE)
    places = np.append(right, 0).astype(np.uint32)
    return Pairs(left[first] * LANES, places[chosen], np.append(edges, NO_EDGE)[chosen])


@bare_kernel
def fill_levels(targets: Indices, sources: Indices, level: Indices) -> None:
    """The longest chain of these edges into each unit. They lead onwards, sorted by target."""
    for k in range(len(targets)):
        if level[targets[k]] <= level[sources[k]]:
            level[targets[k]] = level[sources[k]] + 1


def _in_rows(firsts: Indices, stop: int, width: int) -> tuple[Indices, Indices]:
    """The start and size of each row, if the runs that begin at `firsts` are cut into rows."""
    sizes = np.append(firsts[1:], stop)[: len(firsts)] - firsts
    run, within = _counted_off(-(-sizes // width))
    return firsts[run] + within * width, np.minimum(sizes[run] - within * width, width)


def _counted_off(lengths: Indices) -> tuple[Indices, Indices]:
    """For each member of runs that are this long, its run and its number in that."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]
