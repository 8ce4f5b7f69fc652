"""A comparison as DataFrames."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from evorc.analysis.comparison import statistics
from evorc.analysis.comparison.caveats import notes_on, notes_on_refined
from evorc.analysis.comparison.entries import Names, Runs
from evorc.analysis.comparison.factors import as_text
from evorc.analysis.comparison.groups import Group, Pair, pairs_of
from evorc.analysis.comparison.naming import Grouping
from evorc.analysis.comparison.verdicts import differences_of, notes_on_outliers
from evorc.errors import InputError
from evorc.runs.verdict import baseline_note, refined_score, shortfall


def compare_runs(
    runs: Runs, all_pairs: bool = False, *, names: Names | None = None
) -> "Comparison":
    """Compare campaigns and runs, or their directories, by their stored held-out scores.

    Groups that differ in one setting are tested against each other, or with `all_pairs` all that
    are scored on one problem. The result has the warnings as `notes`, and three DataFrames, of
    which the first two also have a column for each setting in the groups' labels. If any run is
    refined, `refined` is the same comparison of the refined models.

    Attributes:
        runs: group, seed, state, metric, score, draws, failed_draws, baseline, path, baseline_note.
            The state is finished, or why the run is left out: running, waiting, stopped, failed,
            untested, edited, repeated or unrefined. The baseline is the best simple model's
            held-out score, and one that never failed a draw goes before one that did.
        groups: group, metric, runs, left_out, mean, low, high, std, median, baseline,
            beat_baseline, failed_draws, baseline_note.
        differences: group, reference, metric, test, runs, reference_runs, mean, reference_mean,
            difference (group minus reference), low, high, hedges_g, t, df, p, p_holm, verdict,
            caveat, rank_test, rank_biserial, p_rank, p_rank_holm, p_rank_floor (the lowest
            p_rank_holm that so many runs can give), outliers (their seeds), decided_by. The verdict
            is better, worse, unclear, too few runs or no spread. Hedges' g is the difference over
            the pooled standard deviation, times 1 − 3/(4 (n₁ + n₂ − 2) − 1). A rank test is exact
            up to 50 runs in a group; with ties, up to 14 pairs or about 8 runs in each group.
    """
    return Comparison(runs, all_pairs, names)


class Comparison:
    """`runs`, `groups`, `differences`, `notes` and `refined` are public: see `compare_runs`."""

    #: Whether its scores are those of the refined models.
    is_refined = False

    def __init__(self, runs: Runs, all_pairs: bool, names: Names | None = None) -> None:
        given = Grouping(runs, names)
        self.entries, self._unreadable = given.entries, given.unreadable
        if told := [entry.run.path for entry in self.entries if entry.run.manifest.told]:
            raise InputError(
                f"{told[0]} was told its scores, and a comparison rests on held-out ones. Report "
                "on it alone, or draw several searches with evorc.analysis.plot_comparison."
            )
        self.grouping, self.factors, self.shown = given.groups, given.factors, given.shown
        self._all_pairs = all_pairs

    @cached_property
    def pairs(self) -> list[Pair]:
        found = pairs_of(self.grouping, self.factors, self._all_pairs)
        return [pair for pair in found if self.is_refined or not pair.shares_champions]

    @cached_property
    def refined(self) -> "Comparison | None":
        """The same comparison, of the refined models alone. None if there are none."""
        if self.is_refined or all(refined_score(one.result) is None for one in self.entries):
            return None
        return _OfRefined(self)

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
            | ({"refined": refined_score(entry.result)} if self.refined else {})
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
            )
        table = pd.DataFrame(rows)
        if not self.refined:
            return table
        own = self.refined.groups
        return table.assign(refined=own["mean"], refined_runs=own.runs)

    @cached_property
    def differences(self) -> pd.DataFrame:
        return differences_of(self.pairs)

    @cached_property
    def notes(self) -> list[str]:
        """What a reader must know before quoting the tables."""
        groups = self.grouping
        found = notes_on_refined(groups) if self.is_refined else notes_on(groups, self._unreadable)
        return [*found, *notes_on_outliers(self.differences)]

    def _lead(self, group: Group) -> dict[str, Any]:
        lead: dict[str, Any] = {"group": group.name}
        for factor in self.factors:
            for key, column in factor.columns.items():
                value = column.get(group.number)
                lead[key] = as_text(value) if isinstance(value, list | dict) else value
        return lead


class _OfRefined(Comparison):
    is_refined = True

    def __init__(self, evolved: Comparison) -> None:
        self.factors, self.shown = evolved.factors, evolved.shown
        self._all_pairs = evolved._all_pairs
        self.grouping = [
            replace(group, entries=[entry.of_refined() for entry in group.entries])
            for group in evolved.grouping
        ]
        self.entries = [entry for group in self.grouping for entry in group.entries]
