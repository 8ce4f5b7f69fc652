"""A comparison as DataFrames."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from evorc.analysis.comparison import statistics
from evorc.analysis.comparison.caveats import caveat_of, notes_on
from evorc.analysis.comparison.entries import Source, entries_of, opened
from evorc.analysis.comparison.factors import as_text
from evorc.analysis.comparison.groups import Group, grouped, pairs_of
from evorc.analysis.comparison.statistics import ALPHA, FEWEST_RUNS, Difference
from evorc.errors import InputError
from evorc.runs.verdict import shortfall


def compare_runs(runs: Sequence[Source] | Source) -> "Comparison":
    """Compare campaigns and runs, or their directories, by their stored held-out scores."""
    return Comparison(runs)


class Comparison:
    """`runs`, `groups`, `differences` and `notes` are public. docs/analysis.md has the columns."""

    def __init__(self, runs: Sequence[Source] | Source) -> None:
        self.entries, self._unreadable = entries_of(opened(runs))
        if told := [entry.run.path for entry in self.entries if entry.run.manifest.told]:
            raise InputError(
                f"{told[0]} was told its scores, and a comparison rests on held-out ones. Report "
                "on it alone, or draw several searches with evorc.analysis.plot_comparison."
            )
        self.grouping, self.factors = grouped(self.entries)
        self.pairs = pairs_of(self.grouping, self.factors)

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
            }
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
                | {"failed_draws": group.failed_draws}
            )
        return pd.DataFrame(rows)

    @cached_property
    def differences(self) -> pd.DataFrame:
        tests = [
            statistics.difference(two.group.scores, two.reference.scores) for two in self.pairs
        ]
        adjusted = statistics.holm([test.p for test in tests])
        rows = [
            (
                *(pair.group.name, pair.reference.name, pair.group.metric.name),
                *test,
                *(p, _verdict(test, p, pair.group.metric.maximize), caveat_of(pair, test)),
            )
            for pair, test, p in zip(self.pairs, tests, adjusted, strict=True)
        ]
        columns = ["group", "reference", "metric", *Difference._fields]
        return pd.DataFrame(rows, columns=[*columns, "p_holm", "verdict", "caveat"])

    @cached_property
    def notes(self) -> list[str]:
        """What a reader must know before quoting the tables."""
        return list(notes_on(self.grouping, self._unreadable))

    def _lead(self, group: Group) -> dict[str, Any]:
        lead: dict[str, Any] = {"group": group.name}
        for factor in self.factors:
            for key, column in factor.columns.items():
                value = column.get(group.number)
                lead[key] = as_text(value) if isinstance(value, list | dict) else value
        return lead


def _verdict(test: Difference, p_holm: float, maximize: bool) -> str:
    if test.test == "none":
        return "too few runs" if min(test.runs, test.reference_runs) < FEWEST_RUNS else "no spread"
    if p_holm >= ALPHA:
        return "unclear"
    return "better" if (test.difference > 0) == maximize else "worse"
