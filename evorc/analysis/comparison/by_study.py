"""Short views of a comparison, which make no test."""

from collections import Counter
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from evorc.analysis import style
from evorc.analysis.comparison.entries import Names, Runs
from evorc.analysis.comparison.equality import differing
from evorc.analysis.comparison.naming import Grouping, with_names
from evorc.analysis.comparison.plots import evaluations_label
from evorc.analysis.comparison.statistics import interval
from evorc.analysis.curves import steady
from evorc.analysis.settings import settings_of, space_of
from evorc.campaigns.axes import flattened
from evorc.errors import InputError
from evorc.runs.verdict import baseline_note, baseline_score, refined_score
from evorc.search.run import Run
from evorc.wording import counted


def compare_scores(runs: Runs, *, names: Names | None = None) -> pd.DataFrame:
    """A row for each group: its held-out mean with a 95% t-interval, and its best baseline.

    Over several seeds the interval is of the runs' means, and so covers the search's luck. Over
    one it is of the champion's draws, and does not. A run without a result is left out: see
    `Run.test`.
    """
    rows = []
    for name, group in _named_groups(runs, names).items():
        # The same seed twice is one sample.
        results = {
            run.settings["seed"]: run.held_out
            for run in sorted(group, key=lambda run: (run.settings["seed"], run.path))
            if run.held_out and run.held_out["n"]
        }
        held = list(results.values())
        values = [one["mean"] for one in held] if len(held) != 1 else held[0]["scores"]
        samples = pd.Series(values, dtype=float).dropna()
        low, high = interval(samples.tolist())
        rows.append(
            {
                "group": name,
                "seeds": ", ".join(map(str, results)),
                "metric": held[0]["metric"] if held else group[0].metric.name,
                "mean": samples.mean(),
                "low": low,
                "high": high,
                "interval_over": counted(len(samples), "draw" if len(held) == 1 else "run"),
                "failed_draws": sum(one["failed"] for one in held),
                "baseline": pd.Series(map(baseline_score, held), dtype=float).mean(),
                "baseline_note": baseline_note(held[0]) if held else "",
                "refined": pd.Series(map(refined_score, held), dtype=float).mean(),
            }
        )
    table = pd.DataFrame(rows)
    return table.drop(columns="refined") if rows and table.refined.isna().all() else table


def differing_settings(runs: Runs, *, names: Names | None = None) -> pd.DataFrame:
    """A row for each setting that is not the same in all groups, and a column for each group."""
    columns = {name: _with_genes(group[0]) for name, group in _named_groups(runs, names).items()}
    keys = differing(list(columns.values()))
    rows = [[settings.get(key) for settings in columns.values()] for key in keys]
    return pd.DataFrame(rows, keys, list(columns), object).rename_axis("setting")


def plot_comparison(runs: Runs, ax: Axes | None = None, *, names: Names | None = None) -> Axes:
    """Best fitness so far by evaluations spent; a group's runs share a colour."""
    groups = _named_groups(runs, names)
    every = [run for group in groups.values() for run in group]
    metrics = {(run.metric.name, run.metric.maximize) for run in every}
    if len(metrics) != 1:
        found = ", ".join(sorted(name for name, _ in metrics))
        raise InputError(f"Only runs with one metric can share an axis, and these have: {found}.")
    ax = style.axes(ax)
    for k, (name, group) in enumerate(groups.items()):
        label = style.wrapped(name + f", {len(group)} runs" * (len(group) > 1), 38)
        for run in group:
            for share, log in reversed(list(steady(run).groupby("data_share"))):
                alpha = style.strength(share == 1)
                style.curve(ax, log.evaluations, log.best_so_far, k, label, alpha=alpha)
                label = ""
    logs = pd.concat(map(steady, every))
    style.score_axis(ax, every[0].metric, logs.best_so_far)
    ax.set_xlabel(evaluations_label(logs.data_share.min()))
    return style.legend(ax, 2)


def _named_groups(runs: Runs, names: Names | None) -> dict[str, list[Run]]:
    """Runs that come without a campaign or names are called after their studies."""
    runs, names = with_names(runs, names)
    if not runs:
        return {}
    given = Grouping(runs, names)
    groups = {group.name: [entry.run for entry in group.entries] for group in given.groups}
    if names or not all(isinstance(source, Run) for source in given.sources):
        return groups
    counts = Counter(group[0].name for group in groups.values())
    return {
        group[0].name + f" ({number})" * (counts[group[0].name] > 1): group
        for number, group in enumerate(groups.values(), start=1)
    }


def _with_genes(run: Run) -> dict[str, Any]:
    genes = {name: gene | {"about": None} for name, gene in space_of(run).items()}
    return dict(flattened(settings_of(run) | {"genes": genes}))
