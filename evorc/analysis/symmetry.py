"""Genes in a form in which equivalent networks are equal.

Clusters may swap places, and only distances matter in the plane: a layout may be shifted, turned
or mirrored. Every array here begins with the axes (trials, runs).
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from evorc import bundled
from evorc.arrays import Array, Indices
from evorc.families import FAMILIES
from evorc.search.run import Run
from evorc.spaces.layers import read_layer

_CLUSTERS = "clusters"
_PLACES, _SHAPES = {"mean", "input_position"}, {"spread", "correlation"}
_LOG_EXTENTS, _LOG_MIXTURE = 5.0, 3.0  # about the ranges of the genes `spread` and `mixture`
_FINEST = 0.02  # differences below this share of a range do not decide which cluster is which
_PASSES = 3


class Trait(NamedTuple):
    #: As shares of a range.
    values: Array
    #: How many of its own axes, from the first, run over the clusters.
    cluster_axes: int
    decode: Callable[[Array], list[Any]]


def traits_of(run: Run, units: dict[str, Array]) -> dict[str, Trait]:
    """From the evolved genes, as shares of their ranges. Distances and extents replace a layout."""
    axes, genes = _cluster_axes(run), run.space.genes
    found = {name: Trait(one, axes.get(name, 0), genes[name].decode) for name, one in units.items()}

    def value(name: str) -> Array:
        if name not in units:
            lead = next(iter(units.values())).shape[:2]
            return np.broadcast_to(genes[name].fixed, lead + genes[name].sizes)
        grid = np.linspace(0, 1, 1001)
        return np.interp(units[name], grid, genes[name].decode(grid))

    if "mixture" in units.keys() & axes.keys():  # only its proportions count
        shares = value("mixture") / value("mixture").sum(axis=-1, keepdims=True)
        # Logarithms, or with many clusters all shares would be small, and so seem alike.
        found["mixture"] = _logarithmic(np.log(shares), _LOG_MIXTURE)
    if not axes.keys() >= _PLACES | _SHAPES:
        return found
    if _PLACES & units.keys():
        centres = value("mean")[..., None, :]
        for name, others, count in (("cluster", "mean", 2), ("input", "input_position", 1)):
            apart = np.linalg.norm(centres - value(others)[:, :, None], axis=-1) / np.sqrt(2)
            if apart.shape[-1] >= count and (count == 1 or "mean" in units):
                found[f"{name} distances"] = Trait(apart, count, np.ndarray.tolist)
    if _SHAPES & units.keys():
        x, y = np.moveaxis(value("spread"), -1, 0)
        middle, half = (x**2 + y**2) / 2, np.hypot((x**2 - y**2) / 2, value("correlation") * x * y)
        extents = np.log(np.stack([middle + half, middle - half], -1).clip(1e-12)) / 2
        found["cluster extents"] = _logarithmic(extents, _LOG_EXTENTS)
    return {name: one for name, one in found.items() if name not in _PLACES | _SHAPES}


def _logarithmic(logs: Array, span: float) -> Trait:
    return Trait(logs / span, 1, lambda share: np.exp(share * span).tolist())


def aligned(run: Run, traits: dict[str, Trait]) -> dict[str, Array]:
    """With each run's clusters in the order that suits the other runs, in all traits alike."""
    movable = [(one.values, one.cluster_axes) for one in traits.values() if one.cluster_axes]
    if not movable:
        return {name: one.values for name, one in traits.items()}
    lead, fixed = movable[0][0].shape[:2], []
    for name, count in _cluster_axes(run).items():
        gene = run.space.genes[name]
        if count and gene.fixed is not None and len(levels := np.unique(gene.fixed)) > 1:
            codes = 1e3 * np.searchsorted(levels, gene.fixed)  # which outweigh any evolved gene
            fixed.append((np.broadcast_to(codes, lead + codes.shape), count))
    order = _orders(np.concatenate([_profile(*one) for one in movable + fixed], axis=-1))
    for codes, count in fixed:  # clusters that a fixed gene tells apart cannot swap
        broken = (_reordered(codes, count, order) != codes).reshape(*lead, -1).any(axis=-1)
        order[broken] = np.arange(order.shape[-1])
    return {name: _reordered(one.values, one.cluster_axes, order) for name, one in traits.items()}


def _profile(values: Array, cluster_axes: int) -> Array:
    """(trials, runs, clusters, numbers) that do not depend on the order of the other clusters."""
    if cluster_axes == 1:
        return values.reshape(*values.shape[:3], -1)
    own = np.diagonal(values, axis1=2, axis2=3)[..., None]
    return np.concatenate([own, np.sort(values), np.sort(values.swapaxes(2, 3))], axis=-1)


def _orders(profiles: Array) -> Indices:
    """Assign each run's clusters to those of the runs' mean, a few times over.

    A number counts for less the more it differs between runs, or the many genes that only drift
    would drown the few that tell the clusters apart.
    """
    from scipy.optimize import linear_sum_assignment

    reference, matched = profiles[:, :1], np.sort(profiles, axis=2)
    for _ in range(_PASSES):
        weight = 1 / (matched.var(axis=1, keepdims=True).mean(axis=2, keepdims=True) + _FINEST**2)
        likeness = (reference * weight) @ profiles.swapaxes(2, 3)
        tables = -likeness.reshape(-1, *likeness.shape[2:])
        order = np.reshape([linear_sum_assignment(one)[1] for one in tables], likeness.shape[:3])
        matched = _reordered(profiles, 1, order)
        reference = matched.mean(axis=1, keepdims=True)
    return order


def _reordered(values: Array, cluster_axes: int, order: Indices) -> Array:
    trial, run = np.indices(order.shape[:2])[..., None]
    for _ in range(cluster_axes):
        values = values[trial, run, order]
        values = values.swapaxes(2, 3) if cluster_axes == 2 else values
    return values


def _cluster_axes(run: Run) -> dict[str, int]:
    """By gene, as the family's space file has it. A user's family is not imported to ask."""
    shapes = _declared_shapes(run.settings["reservoir"]["kind"])
    return {
        name: shapes[name].count(_CLUSTERS)
        for name, gene in run.space.genes.items()
        if name in shapes and len(shapes[name]) == len(gene.shape)
    }


@cache
def _declared_shapes(kind: str) -> dict[str, list[int | str]]:
    if kind not in FAMILIES:
        return {}
    layer = read_layer(str(FAMILIES[kind].genes), bundled.SPACES, "genes")
    return {name: table["shape"] for name, table, *_ in layer if "shape" in table}
