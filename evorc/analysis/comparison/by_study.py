"""Several runs side by side."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from evorc.analysis import style
from evorc.analysis.settings import defaults_of, space_of
from evorc.campaigns.axes import flattened
from evorc.errors import InputError
from evorc.search.run import Run

# They do not change what a run computes. Data is compared by its digest, not by its file's name.
_INCIDENTAL = (
    "name",
    "seed",
    "task.file",
    "task.test_file",
    "search.retries",
    "search.worker_wait",
)
_SECTIONS = ("reservoir", "task", "readout", "model", "search")


def settings_of(run: Run) -> dict[str, Any]:
    """Every setting and gene, by its dotted key."""
    genes = {name: {**gene, "about": None} for name, gene in space_of(run).items()}
    found = _with_values(run.settings | {"genes": genes})
    found["search.generations"] = run.planned_generations
    return found | {"data and code": run.manifest.data_digest}


def group_runs(runs: Sequence[Run]) -> dict[str, list[Run]]:
    """Runs that differ only by seed, under a name for each group."""
    groups: dict[str, list[Run]] = {}
    for run in runs:
        telling = {key: value for key, value in _completed(run).items() if key not in _INCIDENTAL}
        groups.setdefault(json.dumps(telling, sort_keys=True), []).append(run)
    counts = Counter(group[0].name for group in groups.values())
    return {
        group[0].name + f" ({number})" * (counts[group[0].name] > 1): group
        for number, group in enumerate(groups.values(), start=1)
    }


def compare_scores(runs: Sequence[Run]) -> pd.DataFrame:
    """A row for each group: its held-out mean with a 95% t-interval, and its baseline.

    Over several seeds the interval is of the runs' means, and so covers the search's luck. Over
    one it is of the champion's draws, and does not. A run without a result is left out: see
    `Run.test`.
    """
    from scipy.stats import t

    rows = []
    for name, group in group_runs(runs).items():
        # The same seed twice is one sample.
        results = {
            run.settings["seed"]: run.held_out
            for run in group
            if run.held_out and run.held_out["n"]
        }
        held = list(results.values())
        values = [one["mean"] for one in held] if len(held) != 1 else held[0]["scores"]
        samples = pd.Series(values, dtype=float).dropna()
        half = t.ppf(0.975, len(samples) - 1) * samples.sem() if len(samples) > 1 else np.nan
        rows.append(
            {
                "group": name,
                "seeds": ", ".join(map(str, results)),
                "metric": held[0]["metric"] if held else group[0].metric.name,
                "mean": samples.mean(),
                "low": samples.mean() - half,
                "high": samples.mean() + half,
                "interval_over": f"{len(samples)} {'draws' if len(held) == 1 else 'runs'}",
                "failed_draws": sum(one["failed"] for one in held),
                "baseline": pd.Series(
                    [one["baseline"]["mean"] for one in held], dtype=float
                ).mean(),
            }
        )
    return pd.DataFrame(rows)


def differing_settings(runs: Sequence[Run]) -> pd.DataFrame:
    """A row for each setting that is not the same in all groups, and a column for each group."""
    columns = {name: _completed(group[0]) for name, group in group_runs(runs).items()}
    keys = dict.fromkeys(key for settings in columns.values() for key in settings)
    rows = {key: [settings.get(key) for settings in columns.values()] for key in keys}
    differing = {
        key: values
        for key, values in rows.items()
        if key not in _INCIDENTAL and any(value != values[0] for value in values)
    }
    return pd.DataFrame(
        list(differing.values()), list(differing), list(columns), object
    ).rename_axis("setting")


def plot_comparison(runs: Sequence[Run], ax: Axes | None = None) -> Axes:
    """Best fitness so far by evaluations spent; a group's runs share a colour."""
    metrics = {(run.metric.name, run.metric.maximize) for run in runs}
    if len(metrics) != 1:
        names = ", ".join(sorted(name for name, _ in metrics))
        raise InputError(f"Only runs with one metric can share an axis, and these have: {names}.")
    ax = style.axes(ax)
    for k, (name, group) in enumerate(group_runs(runs).items()):
        label = style.text(name, 30) + f", {len(group)} runs" * (len(group) > 1)
        for run in group:
            log = run.generations
            ax.plot(
                log.evaluations,
                log.best_so_far,
                label=label if run is group[0] else None,
                marker=style.marker(len(log)),
                **style.line(k),
            )
    style.score_axis(ax, runs[0].metric, pd.concat([run.generations.best_so_far for run in runs]))
    ax.set_xlabel("evaluations")
    style.legend(ax, 2)
    return ax


def _completed(run: Run) -> dict[str, Any]:
    """With the settings that are newer than the run, whose absence is no difference."""
    stored = {f"{name}.{key}" for name in _SECTIONS for key in run.settings.get(name, {})}
    newer = {key: value for key, value in defaults_of(run).items() if key not in stored}
    return settings_of(run) | _with_values(newer)


def _with_values(tables: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in flattened(tables) if value is not None}
