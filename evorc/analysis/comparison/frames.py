"""A comparison as DataFrames."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from evorc.analysis.comparison import statistics
from evorc.analysis.comparison.caveats import notes_on
from evorc.analysis.comparison.entries import RunLike, entries_of, opened
from evorc.analysis.comparison.factors import as_text
from evorc.analysis.comparison.groups import Group, grouped, pairs_of
from evorc.analysis.comparison.verdicts import differences_of, notes_on_outliers
from evorc.errors import InputError
from evorc.runs.verdict import baseline_note, refined_score, shortfall


def compare_runs(runs: Sequence[RunLike] | RunLike, all_pairs: bool = False) -> "Comparison":
    """Compare campaigns and runs, or their directories, by their stored held-out scores.

    Groups that differ in one setting are tested against each other, or with `all_pairs` all that
    are scored on one problem.
    """
    return Comparison(runs, all_pairs)


class Comparison:
    """`runs`, `groups`, `differences` and `notes` are public. docs/analysis.md has the columns."""

    def __init__(self, runs: Sequence[RunLike] | RunLike, all_pairs: bool) -> None:
        self.entries, self._unreadable = entries_of(opened(runs))
        if told := [entry.run.path for entry in self.entries if entry.run.manifest.told]:
            raise InputError(
                f"{told[0]} was told its scores, and a comparison rests on held-out ones. Report "
                "on it alone, or draw several searches with evorc.analysis.plot_comparison."
            )
        self.grouping, self.factors = grouped(self.entries)
        self.pairs = pairs_of(self.grouping, self.factors, all_pairs)

    @cached_property
    def runs(self) -> pd.DataFrame:
        rows = [
            self._lead(group)
            | {"seed": entry.seed, "state": entry.state, "metric": group.metric.name}
            | {
                "score": entry.result.get("mean"),
                "draws": entry.result.get("n"),
                "failed_draws": entry.result.get("failed"),
                "baseline": entry.baseline,
                "path": str(entry.run.path),
                "baseline_note": baseline_note(entry.result),
            }
            | self._if_refined({"refined": refined_score(entry.result)})
            for group in self.grouping
            for entry in group.entries
        ]
        types = {"score": float, "baseline": float, "draws": "Int64", "failed_draws": "Int64"}
        return pd.DataFrame(rows).astype(types)

    @cached_property
    def groups(self) -> pd.DataFrame:
        rows = []
        for group in self.grouping:
            scores = pd.Series(group.scores, dtype=float)
            low, high = statistics.interval(scores.tolist())
            rows.append(
                self._lead(group)
                | {"metric": group.metric.name, "runs": len(scores), "left_out": group.missing}
                | {"mean": scores.mean(), "low": low, "high": high, "std": scores.std()}
                | {"median": scores.median(), "baseline": group.baseline}
                | {"beat_baseline": sum(not shortfall(entry.result) for entry in group.counted)}
                | {"failed_draws": group.failed_draws, "baseline_note": group.baseline_note}
                | self._if_refined(_refined(group))
            )
        return pd.DataFrame(rows)

    @cached_property
    def differences(self) -> pd.DataFrame:
        return differences_of(self.pairs)

    @cached_property
    def notes(self) -> list[str]:
        """What a reader must know before quoting the tables."""
        return [*notes_on(self.grouping, self._unreadable), *notes_on_outliers(self.differences)]

    def _if_refined(self, columns: dict[str, Any]) -> dict[str, Any]:
        return columns if any(group.refined for group in self.grouping) else {}

    def _lead(self, group: Group) -> dict[str, Any]:
        lead: dict[str, Any] = {"group": group.name}
        for factor in self.factors:
            for key, column in factor.columns.items():
                value = column.get(group.number)
                lead[key] = as_text(value) if isinstance(value, list | dict) else value
        return lead


def _refined(group: Group) -> dict[str, Any]:
    low, high = statistics.interval(group.refined)
    mean = pd.Series(group.refined, dtype=float).mean()
    columns = {"refined": mean, "refined_low": low, "refined_high": high}
    return columns | {"refined_runs": len(group.refined)}
