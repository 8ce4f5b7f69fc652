"""What single reservoirs remember, by lag: as the readout sees them, and their neurons alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from evorc import limits
from evorc.analysis import style
from evorc.analysis.caching import once_for_a_run
from evorc.arrays import Array
from evorc.capacity.linear import split_capacity
from evorc.data.batches import scored_rows
from evorc.models.windows import as_fed
from evorc.reservoirs.base import Reservoir
from evorc.reservoirs.tapped import Tapped, tap_values
from evorc.reservoirs.windowed import Windowed
from evorc.search.run import Run
from evorc.study.definition import Study
from evorc.study.seeds import Draw, Purpose
from evorc.wording import same_digits

DRAWS = 3


def champion_capacity(run: Run, draws: int = DRAWS) -> pd.DataFrame:
    """lag, mc, mc_std, tc, own_mc, own_mc_std: the champion's profile over draws, and the task's.

    mc counts any taps too, and own_mc is that of the neurons alone.
    """
    study = run.study
    table = profile_table([champion_profiles(run, draw) for draw in built_draws(draws)])
    task = split_capacity(study.sample.data.train, study.probed_channel, study.capacity.max_lag)
    table.insert(3, "tc", task)
    return table


def plot_champion_capacity(run: Run, ax: Axes | None = None) -> Axes:
    """The memory of the champion's neurons, over what the task needs."""
    ax, table = style.axes(ax), champion_capacity(run)
    draw_task(ax, table, 1)
    return plot_profiles(ax, table.assign(variant="memory capacity"))


def built_draws(count: int) -> list[Draw]:
    """Those that `Study.build` gives."""
    limits.check_draws(count)
    return [Draw(Purpose.BUILD, 0, k) for k in range(count)]


@once_for_a_run
def champion_profiles(run: Run, draw: Draw) -> Array:
    return profiles_of(run.study, run.study.reservoir(run.champion, draw), draw)


def profiles_of(study: Study, reservoir: Reservoir, draw: Draw) -> Array:
    """(2, lags): with its taps, and without."""
    whole = study.probe.memory(reservoir, draw.probe_rng(study.seed))
    tapped = study.model.taps or study.mode.windowed
    return np.array([whole, _behind_taps(study, reservoir, draw) if tapped else whole])


def profile_table(profiles: Sequence[Array]) -> pd.DataFrame:
    (mc, own), (spread, own_spread) = np.mean(profiles, axis=0), np.std(profiles, axis=0)
    columns = {"mc": mc, "mc_std": spread, "own_mc": own, "own_mc_std": own_spread}
    return pd.DataFrame({"lag": np.arange(len(mc))} | columns)


def draw_task(ax: Axes, table: pd.DataFrame, colour: int) -> None:
    edges, shade = np.arange(len(table) + 1) - 0.5, style.COLOURS[colour]
    label = "task capacity" + " (next to none)" * bool(table.tc.max() < 0.005)
    ax.stairs(table.tc, edges, fill=True, color=shade, alpha=0.5, lw=0, label=label)


def plot_profiles(ax: Axes, table: pd.DataFrame, metric: str | None = None) -> Axes:
    """With the name of its `metric`, each variant's score stands in the legend."""
    shown = same_digits(table.score.unique() if metric else (), 3)
    for k, (name, part) in enumerate(table.groupby("variant", sort=False)):
        mc, spread = part.own_mc, part.own_mc_std
        label = f"total {mc.sum():.1f}"
        if metric:
            score = part.score.iloc[0]
            label += ", failed" if np.isnan(score) else f", {metric} {shown(score)}"
        ax.plot(part.lag, mc, label=f"{name} ({label})", **style.line(k))
        style.band(ax, part.lag, (mc - spread).clip(0), (mc + spread).clip(upper=1), k)
    ax.set(xlabel=style.LAG, ylabel="capacity (r²)", ylim=(0, 1.04))
    style.whole_ticks(ax.xaxis)
    return style.legend(ax, 1 if metric else 2)


def _behind_taps(study: Study, outer: Reservoir, draw: Draw) -> Array:
    """Only the input that brings the newest value is driven, since the others bring its past."""
    data = study.sample.data
    if isinstance(outer, Windowed):
        channels, fed = outer.window.fed_channels, as_fed(outer.window, data).train
    else:
        assert isinstance(outer, Tapped)
        channels = outer.fed[:, 0]
        fed = [
            replace(one, inputs=tap_values(one.inputs, outer.fed) * outer.gain + outer.offset)
            for one in data.train
        ]
    u, channel = scored_rows(fed, "inputs"), int(np.argmax(channels == study.probed_channel))
    low, high, rest = u[:, channel].min(), u[:, channel].max(), tuple(u.mean(axis=0))
    probe = replace(study.probe, low=low, high=high, channel=channel, rest=rest)
    return probe.memory(outer.inner, draw.probe_rng(study.seed))
