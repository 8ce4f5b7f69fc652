"""One reservoir drawn from the champion, or from a `generation`'s best candidate."""

from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from evorc.analysis import style
from evorc.analysis.caching import FAULTS, once_for_a_run
from evorc.errors import InputError
from evorc.families import FAMILIES
from evorc.families.base import Built
from evorc.families.networks import DistanceNetwork, Layout
from evorc.reservoirs.base import Reservoir
from evorc.reservoirs.network import DelayNetwork
from evorc.reservoirs.node import DelayNode
from evorc.reservoirs.state_feedback import StateFeedbackNetwork
from evorc.search.run import Run
from evorc.study.seeds import Draw, Purpose

_DRAW = Draw(Purpose.BUILD)  # the one that `study.build(params, seed=0)` gives
_INPUT = "input"
Kind = TypeVar("Kind")


def neurons(run: Run, generation: int | None = None) -> pd.DataFrame:
    """cluster, x, y for each neuron, and for each input, whose cluster is "input"."""
    layout = _untrained(run, generation)[1]
    x, y = np.vstack([layout.positions, layout.input_positions]).T
    return pd.DataFrame({"cluster": _clusters(layout), "x": x, "y": y})


def connections(run: Run, generation: int | None = None) -> pd.DataFrame:
    """target, source, their clusters, delay, weight, and initial_weight from before plasticity."""
    if own_network(run):
        before = after = _reservoir(run, generation, DelayNetwork)
        clusters = np.array(["0"] * after.nodes + [_INPUT] * after.inputs)
    else:
        before, layout = _untrained(run, generation)
        after, clusters = _reservoir(run, generation, DelayNetwork), np.array(_clusters(layout))
    initial, weights = (np.hstack([one.weights, one.input_weights]) for one in (before, after))
    target, source = edges = np.nonzero(initial)
    return pd.DataFrame(
        {
            "target": target,
            "source": source,
            "target_cluster": clusters[target],
            "source_cluster": clusters[source],
            "delay": np.hstack([after.delays, after.input_delays])[edges],
            "weight": weights[edges],
            "initial_weight": initial[edges],
        }
    )


def projections(run: Run, generation: int | None = None) -> pd.DataFrame:
    """target_cluster, source_cluster, gain: the root of the summed squared weights per target."""
    table, sizes = connections(run, generation), neurons(run, generation).cluster.value_counts()
    energy = (table.weight**2).groupby([table.target_cluster, table.source_cluster]).sum()
    return np.sqrt(energy.div(sizes, level=0)).rename("gain").reset_index()


def mask(run: Run, generation: int | None = None) -> pd.DataFrame:
    """node, channel, value: a delay node's mask."""
    values = _reservoir(run, generation, DelayNode).mask
    node, channel = np.indices(values.shape).reshape(2, -1)
    return pd.DataFrame({"node": node, "channel": channel, "value": values.ravel()})


def delay_lines(run: Run, generation: int | None = None) -> pd.DataFrame:
    """delay (in θ), mismatch and feedback of each of a delay node's lines."""
    node = _reservoir(run, generation, DelayNode)
    return pd.DataFrame(
        {"delay": node.delays, "mismatch": node.mismatch, "feedback": node.feedback}
    )


def eigenvalues(run: Run, generation: int | None = None) -> pd.DataFrame:
    """regime, real, imaginary: the spectrum of a network with trained feedback."""
    values = np.linalg.eigvals(_reservoir(run, generation, StateFeedbackNetwork).matrices)
    regime = np.indices(values.shape)[0].ravel()
    return pd.DataFrame(
        {"regime": regime, "real": values.real.ravel(), "imaginary": values.imag.ravel()}
    )


def plot_neurons(run: Run, ax: Axes | None = None, generation: int | None = None) -> Axes:
    ax = style.axes(ax)
    for name, part in neurons(run, generation).groupby("cluster", sort=False):
        look: dict[str, Any] = {"marker": "*", "s": 150, "facecolor": "white", "edgecolor": "black"}
        if name != _INPUT:
            look = style.dots(int(name)) | {"s": 14, "alpha": 0.8}
        ax.scatter(part.x, part.y, label=name if name == _INPUT else f"cluster {name}", **look)
    ax.set(xlim=(-0.05, 1.05), ylim=(-0.05, 1.05), aspect="equal")
    ax.set(xlabel="x (share of the side)", ylabel="y (share of the side)")
    return style.legend(ax, 1 + len(ax.collections) // 14, beside=True)


def plot_delays(run: Run, ax: Axes | None = None, generation: int | None = None) -> Axes:
    ax, table = style.axes(ax), connections(run, generation)
    from_input = table.source_cluster == _INPUT
    allowed = 0 if own_network(run) else network_family(run).max_delay
    longest = table.delay.to_numpy().max(initial=allowed)
    bins = np.arange(longest + 2) - 0.5
    parts = {"between neurons": table.delay[~from_input], "from the input": table.delay[from_input]}
    for k, (label, delays) in enumerate(parts.items()):
        shares = np.histogram(delays, bins)[0] / max(1, len(delays))
        ax.stairs(shares, bins, label=f"{label} ({len(delays):,})", linewidth=1.5, **style.line(k))
    ax.set(xlabel="delay (steps)", ylabel="share of connections")
    return style.legend(ax)


def plot_projections(run: Run, ax: Axes | None = None, generation: int | None = None) -> Axes:
    ax = style.axes(ax)
    names = [str(k) for k in range(run.settings["reservoir"]["clusters"])]
    table = projections(run, generation).pivot(
        index="target_cluster", columns="source_cluster", values="gain"
    )
    gains = table.reindex(index=names, columns=[*names, _INPUT]).fillna(0).to_numpy()
    image = ax.imshow(gains, cmap=style.HEAT, vmin=0, aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="gain (dimensionless)")
    for (row, column), gain in np.ndenumerate(gains if len(names) <= 6 else np.empty((0, 0))):
        # On a label of its own, since the colours' scale may yet change.
        label = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1.5}
        text = ax.text(column, row, f"{gain:.2g}", ha="center", va="center", size="x-small")
        text.set(bbox=label, in_layout=False)
    ax.set_xticks(range(len(names) + 1), [*names, _INPUT])
    ax.set_yticks(range(len(names)), names)
    ax.set(xlabel="from cluster", ylabel="to cluster")
    return ax


def plot_adaptation(run: Run, ax: Axes | None = None, generation: int | None = None) -> Axes:
    """What plasticity added to each of an ADDN's weights."""
    ax, table = style.axes(ax), connections(run, generation)
    ax.scatter(
        table.initial_weight,
        table.weight - table.initial_weight,
        s=4,
        alpha=0.5,
        color=style.COLOURS[0],
        label="connections",
        rasterized=True,
    )
    ax.axhline(0, color=style.GREY, linestyle="--", label="unchanged")
    ax.set(xlabel="weight before (dimensionless)", ylabel="change of weight\n(dimensionless)")
    return style.legend(ax)


def plot_mask(run: Run, ax: Axes | None = None, generation: int | None = None) -> Axes:
    ax = style.axes(ax)
    table = mask(run, generation).pivot(index="channel", columns="node", values="value")
    if len(table) == 1:
        ax.stairs(
            table.iloc[0], np.arange(table.shape[1] + 1) - 0.5, baseline=None, **style.line(0)
        )
        ax.set_ylabel("mask value\n(dimensionless)")
    else:
        image = ax.imshow(table, cmap=style.HEAT, aspect="auto", interpolation="nearest")
        ax.figure.colorbar(image, ax=ax, label="mask value (dimensionless)")
        ax.set_ylabel("input channel")
        style.whole_ticks(ax.yaxis, 10)
    ax.set_xlabel("virtual node")
    return ax


def plot_delay_lines(run: Run, ax: Axes | None = None, generation: int | None = None) -> Axes:
    ax, table = style.axes(ax), delay_lines(run, generation)
    for k, row in enumerate(table.itertuples()):
        ax.vlines(row.delay, 0, row.feedback, **style.line(k))
        label = f"line {k + 1}, α = {row.mismatch:g}"
        ax.scatter(row.delay, row.feedback, label=label, **style.dots(k))
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.set(xlabel="delay (node separations θ)", ylabel="feedback β\n(dimensionless)")
    ax.set_xlim(0, 1.1 * table.delay.max())
    return style.legend(ax)


def plot_eigenvalues(run: Run, ax: Axes | None = None, generation: int | None = None) -> Axes:
    ax, angle = style.axes(ax), np.linspace(0, 2 * np.pi, 200)
    ax.plot(np.cos(angle), np.sin(angle), color=style.GREY, linewidth=0.8, label="unit circle")
    groups = eigenvalues(run, generation).groupby("regime")
    for k, part in groups:
        ax.scatter(
            part.real,
            part.imaginary,
            s=16,
            label=f"regime {k}" if len(groups) > 1 else "closed loop",
            **style.dots(k),
        )
    ax.set(xlabel="real part", ylabel="imaginary part", aspect="equal")
    return style.legend(ax, 1, beside=True)


def network_family(run: Run, generation: int | None = None) -> DistanceNetwork:
    family = run.study.family_for(_params(run, generation))
    if not isinstance(family, DistanceNetwork):
        raise InputError(f"{run.path}: this needs an esn, ddn or addn, not {family.kind}.")
    return family


def is_opaque(run: Run) -> bool:
    """Whether a user's family builds something whose insides evorc cannot show."""
    return _has_own_family(run) and not own_reservoir(run)


def _has_own_family(run: Run) -> bool:
    return not isinstance(run.study.family, tuple(FAMILIES.values()))


def own_reservoir(run: Run) -> Reservoir | None:
    """A plain network or delay node that a user's family builds, leaving the readout to evorc.

    A subclass of those may mean anything by its arrays.
    """
    if _has_own_family(run) and not run.study.family.trains_itself:
        with suppress(*FAULTS):  # other figures say why
            built = _built(run)
            if type(built.reservoir) in (DelayNetwork, DelayNode) and not built.readout:
                return built.reservoir
    return None


def own_network(run: Run) -> DelayNetwork | None:
    reservoir = own_reservoir(run)
    return reservoir if isinstance(reservoir, DelayNetwork) else None


def _params(run: Run, generation: int | None) -> dict[str, Any]:
    return run.champion if generation is None else run.params(generation)


def _clusters(layout: Layout) -> list[str]:
    return [*map(str, layout.cluster), *[_INPUT] * len(layout.input_positions)]


@once_for_a_run
def _built(run: Run) -> Built:
    study, family = run.study, run.study.family_for(run.champion)
    return family.build(*study.as_family_sees(run.champion, _DRAW), _DRAW.reservoir_rng(study.seed))


@once_for_a_run
def _untrained(run: Run, generation: int | None) -> tuple[DelayNetwork, Layout]:
    study, family = run.study, network_family(run, generation)
    params, problem = study.as_family_sees(_params(run, generation), _DRAW)
    return family.untrained(params, problem, _DRAW.reservoir_rng(study.seed))


@once_for_a_run
def _reservoir(run: Run, generation: int | None, kind: type[Kind]) -> Kind:
    reservoir = run.study.reservoir(_params(run, generation), _DRAW).unwrapped
    if not isinstance(reservoir, kind):
        raise InputError(f"{run.path}: this needs a {kind.__name__}, not {run.study.family.kind}.")
    return reservoir
