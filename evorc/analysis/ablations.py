"""The champion with one thing changed: its memory, and its score with the readout trained anew.

Each table has variant, lag, mc and mc_std, and the variant's held-out score, score_std and failed
draws; then own_mc and own_mc_std, which leave any taps out. Figures
are those of Iacob & Dambre (2024).
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.random import Generator
from pydantic import Field

from evorc.analysis import style
from evorc.analysis.anatomy import network_family, own_network
from evorc.analysis.caching import once_for_a_run
from evorc.analysis.profiles import (
    DRAWS,
    built_draws,
    champion_profiles,
    plot_profiles,
    profile_table,
    profiles_of,
)
from evorc.analysis.settings import held_out_metric
from evorc.errors import Diverged, InputError
from evorc.evaluation.jobs import Evaluator, Score
from evorc.families.base import Built, Problem
from evorc.families.networks import AdaptiveNetwork, DistanceNetwork, Layout
from evorc.reservoirs.network import DelayNetwork
from evorc.runs.verdict import metric_title
from evorc.search.run import Run
from evorc.spaces.space import Params
from evorc.study.definition import Study
from evorc.study.seeds import Draw, Purpose

# What an ESN, which has no layout of its own, is given: a cloud around its input.
_CLOUD_SPREAD, _CLOUD_MAX_DELAY = 0.1, 25
_SCORES = ["score", "score_std", "failed"]
_TOTALS = {"mc": "memory_capacity", "own_mc": "own_memory_capacity"}


class _Variant(NamedTuple):
    """A way to set the delays of each draw anew, or to stop its weights from adapting."""

    delays: Callable[..., dict[str, Any]] | None = None
    amount: float = 0.0
    plastic: bool = True


class _Placed(NamedTuple):
    layout: Layout
    max_delay: float


def without_delays(run: Run, draws: int = DRAWS) -> pd.DataFrame:
    """The champion, and the same weights with no delays (figure 3)."""
    return _table(run, draws, {"champion": _Variant(), "no delays": _Variant(_scaled, 0)})


def with_scaled_distances(
    run: Run, factors: Sequence[float] = (0.5, 1, 2, 4), draws: int = DRAWS
) -> pd.DataFrame:
    """The champion's weights with every distance multiplied (figure 4A)."""
    return _table(run, draws, {f"× {factor:g}": _Variant(_scaled, factor) for factor in factors})


def with_distant_input(
    run: Run, steps: Sequence[float] = (0, 10, 20, 40), draws: int = DRAWS
) -> pd.DataFrame:
    """The champion with its input moved `steps` of delay away from its neurons (figure 4C)."""
    return _table(run, draws, {f"+ {count:g} steps": _Variant(_moved, count) for count in steps})


def without_plasticity(run: Run, draws: int = DRAWS) -> pd.DataFrame:
    """The champion, and the weights that it had before they adapted."""
    if not isinstance(run.study.family, AdaptiveNetwork):
        raise InputError(f"{run.path}: only an addn has plasticity, not {run.study.family.kind}.")
    return _table(run, draws, {"champion": _Variant(), "no plasticity": _Variant(plastic=False)})


def ablation_scores(run: Run, draws: int = DRAWS) -> pd.DataFrame:
    """variant, score, score_std, failed, memory_capacity, own_memory_capacity (without taps).

    A row for each ablation that applies.
    """
    tables = []
    if has_delays(run):
        tables.append(without_delays(run, draws))
    if not own_network(run) and isinstance(network_family(run), AdaptiveNetwork):
        tables.append(without_plasticity(run, draws))
    if has_delays(run):
        for name, ablation in (("distances", with_scaled_distances), ("input", with_distant_input)):
            table = ablation(run, draws=draws)
            tables.append(table.assign(variant=f"{name} " + table.variant))
    if not tables:
        return pd.DataFrame(columns=["variant", *_SCORES, *_TOTALS.values()])
    variants = pd.concat(tables).drop_duplicates(["variant", "lag"]).groupby("variant", sort=False)
    totals = variants[list(_TOTALS)].sum(min_count=1).rename(columns=_TOTALS)
    return variants[_SCORES].first().join(totals).reset_index()


def has_delays(run: Run) -> bool:
    """Whether the champion is a network in which some distance could take a step."""
    if own := own_network(run):
        return bool(
            own.delays[own.weights != 0].any() or own.input_delays[own.input_weights != 0].any()
        )
    family = run.study.family_for(run.champion)
    return isinstance(family, DistanceNetwork) and family.longest_delay(run.champion) >= 1


def plot_without_delays(run: Run, ax: Axes | None = None) -> Axes:
    return _plot(run, ax, without_delays(run))


def plot_scaled_distances(run: Run, ax: Axes | None = None) -> Axes:
    return marked_if_lent(run, _plot(run, ax, with_scaled_distances(run)))


def plot_distant_input(run: Run, ax: Axes | None = None) -> Axes:
    return marked_if_lent(run, _plot(run, ax, with_distant_input(run)))


def plot_without_plasticity(run: Run, ax: Axes | None = None) -> Axes:
    return _plot(run, ax, without_plasticity(run))


def _plot(run: Run, ax: Axes | None, table: pd.DataFrame) -> Axes:
    metric = style.text(metric_title(held_out_metric(run).name), 12)
    return plot_profiles(style.axes(ax), table, metric)


def marked_if_lent(run: Run, ax: Axes) -> Axes:
    if _is_lent_a_layout(run):
        ax.set_xlabel(f"{style.LAG}\nThe champion has no delays: these were added to its weights.")
    return ax


def _is_lent_a_layout(run: Run) -> bool:
    return not (own_network(run) or network_family(run).max_delay)


def _table(run: Run, draws: int, variants: dict[str, _Variant]) -> pd.DataFrame:
    # These leave the champion as it is.
    idle = () if _is_lent_a_layout(run) else (_Variant(_scaled, 1), _Variant(_moved, 0))
    parts = [
        _measured(run, _Variant() if one in idle else one, draws).assign(variant=name)
        for name, one in variants.items()
    ]
    columns = ["variant", "lag", "mc", "mc_std", *_SCORES, "own_mc", "own_mc_std"]
    return pd.concat(parts, ignore_index=True)[columns]


@once_for_a_run
def _measured(run: Run, variant: _Variant, draws: int) -> pd.DataFrame:
    """Profiles of the draws that `Study.build` gives, and scores of those that `test` takes."""
    params, probe, profiles, scores = dict(run.champion), run.study.probe, [], []
    if not variant.plastic:
        params |= {name: np.zeros(np.shape(params[name])) for name in ("rate", "input_rate")}
    for k, draw in enumerate(built_draws(draws)):
        with suppress(Diverged):
            if variant == _Variant():
                profiles.append(champion_profiles(run, draw))
            else:
                reservoir = _altered(run, variant, draw).reservoir(params, draw)
                profiles.append(profiles_of(run.study, reservoir, draw))
        draw = Draw(Purpose.HELD_OUT, 0, k)
        scores.append(Evaluator(_altered(run, variant, draw))(Score(params, draw)).score)
    scored = pd.Series(scores, dtype=float)
    return profile_table(profiles or [np.full((2, probe.max_lag + 1), np.nan)]).assign(
        score=scored.mean(), score_std=scored.std(), failed=scored.isna().sum()
    )


def _altered(run: Run, variant: _Variant, draw: Draw) -> Study:
    """The design changes, so that taps, hardware and the readout are all fitted to it anew."""
    study = run.study
    if variant.delays is None:
        return study
    changes = variant.delays, None if own_network(run) else _placed(run, draw), variant.amount
    kind: type = type(study.family)
    family = _alterable(kind).model_construct(**dict(study.family), alterations=changes)
    return replace(study, family=family)


@lru_cache(maxsize=8)
def _alterable(original: Any) -> Any:
    class Altered(original):
        alterations: Any = Field(exclude=True)

        def build(self, params: Params, problem: Problem, rng: Generator) -> Built:
            built = super().build(params, problem, rng)
            delays, placed, amount = self.alterations
            changes = delays(built.reservoir, placed, amount)
            return built._replace(reservoir=built.reservoir.replace(**changes))

    return Altered


def _scaled(network: DelayNetwork, placed: _Placed | None, factor: float) -> dict[str, Any]:
    """A user's network has no layout, so its delays stand for distances."""
    if placed:
        delays = placed.layout.delays(factor * placed.max_delay)
    else:
        delays = np.rint(factor * np.hstack([network.delays, network.input_delays])).astype(int)
    nodes = len(delays)
    return {"delays": delays[:, :nodes], "input_delays": delays[:, nodes:]}


def _moved(network: DelayNetwork, placed: _Placed | None, steps: float) -> dict[str, Any]:
    if not placed:
        return {"input_delays": network.input_delays + round(steps)}
    layout, max_delay = placed.layout, placed.max_delay or 1e-9  # the neurons keep delays of 0
    outward = layout.input_positions - layout.positions.mean(axis=0)
    angle = np.arctan2(outward[:, 1], outward[:, 0])
    one_step = np.column_stack([np.cos(angle), np.sin(angle)]) * np.sqrt(2) / max_delay
    moved = layout._replace(input_positions=layout.input_positions + steps * one_step)
    return _scaled(network, _Placed(moved, max_delay), 1)


@once_for_a_run
def _placed(run: Run, draw: Draw) -> _Placed:
    family, rng = network_family(run), draw.reservoir_rng(run.study.seed)
    params, problem = run.study.as_family_sees(run.champion, draw)
    layout = family.layout(params, problem.inputs, rng)
    if family.max_delay:
        return _Placed(layout, family.longest_delay(params))
    cloud = layout._replace(positions=rng.normal(layout.positions, _CLOUD_SPREAD))
    return _Placed(cloud, _CLOUD_MAX_DELAY)
