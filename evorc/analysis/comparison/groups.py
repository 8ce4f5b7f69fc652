"""Runs that differ only by their seed, and which of those groups can be compared."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import pandas as pd

from evorc.analysis.comparison.entries import Entry
from evorc.analysis.comparison.equality import differing, split
from evorc.analysis.comparison.factors import Factor, factors_of, label_of
from evorc.analysis.settings import DATA, held_out_metric
from evorc.plugins import is_plugin
from evorc.runs.records import MetricRecord
from evorc.runs.verdict import baseline_note
from evorc.search.run import Run

# These change what a model learns from, and not what it is scored on.
_TRAINING_ONLY = ("task.train", "task.forcing", "task.folds")


@dataclass(eq=False)
class Group:
    number: int
    name: str
    entries: list[Entry]
    #: What its scores are of. Only groups with equal ones are tested against each other.
    problem: dict[str, Any]

    @cached_property
    def counted(self) -> list[Entry]:
        return sorted((entry for entry in self.entries if entry.result), key=lambda one: one.seed)

    @cached_property
    def searches(self) -> list[Run]:
        """The finished runs or, while there is none, those that have begun."""
        begun = [entry for entry in self.entries if entry.state in ("running", "stopped")]
        return [entry.run for entry in self.counted or begun if entry.run.logged]

    @cached_property
    def scores(self) -> dict[int, float]:
        """Each run's held-out mean, by seed."""
        return {entry.seed: entry.result["mean"] for entry in self.counted}

    @cached_property
    def metric(self) -> MetricRecord:
        return held_out_metric((self.counted or self.entries)[0].run)

    @property
    def baseline(self) -> float:
        return pd.Series([entry.baseline for entry in self.counted], dtype=float).mean()

    @property
    def baseline_note(self) -> str:
        return baseline_note(self.counted[0].result) if self.counted else ""

    @property
    def missing(self) -> int:
        return sum(entry.state not in ("finished", "repeated") for entry in self.entries)

    @property
    def failed_draws(self) -> int:
        return sum(entry.result["failed"] for entry in self.counted)


class Pair(NamedTuple):
    reference: Group
    group: Group

    @property
    def shares_champions(self) -> bool:
        """Whether the two differ only in what comes after the search."""
        keys = differing([group.entries[0].settings for group in self])
        return bool(keys) and all(key.startswith("refine.") for key in keys)


def grouped(entries: Sequence[Entry]) -> tuple[list[Group], list[Factor]]:
    same = split(entries, lambda entry: (entry.settings, entry.name))
    firsts = [min(members, key=lambda one: (one.seed, one.run.path)) for members in same]
    factors = factors_of(firsts)
    with_code = any(entry.run.names_code for entry in entries)
    groups = []
    for number, members in enumerate(same):
        _mark_repeats(members)
        name = label_of(factors, number) or firsts[number].run.name
        groups.append(Group(number, name, members, problem_of(firsts[number], with_code)))
    return groups, factors


def by_problem(groups: Sequence[Group]) -> list[list[Group]]:
    return split(groups, lambda group: group.problem)


def pairs_of(groups: Sequence[Group], factors: Sequence[Factor], all_pairs: bool) -> list[Pair]:
    """By default, groups that differ in one factor. The scores have no say in which they are.

    Groups that this leaves with no link to the first are compared with the first.
    """
    pairs = []
    for comparable in by_problem([group for group in groups if group.scores]):
        if all_pairs:
            pairs += [Pair(*two) for two in combinations(comparable, 2)]
            continue
        found = [pair for factor in factors for pair in _along(factor, comparable, factors)]
        linked = {group: {group} for group in comparable}
        for pair in [*found, *(Pair(comparable[0], group) for group in comparable)]:
            if pair.group not in linked[pair.reference]:
                both = linked[pair.reference] | linked[pair.group]
                linked |= dict.fromkeys(both, both)
                if pair not in found:
                    found.append(pair)
        pairs += found
    return pairs


def changed(pair: Pair, factors: Sequence[Factor]) -> list[Factor]:
    """A setting that one of the two lacks is no difference of its own."""
    levels = {factor: {factor.level(group.number) for group in pair} for factor in factors}
    return [factor for factor, both in levels.items() if len(both - {None}) == 2]


def _along(factor: Factor, groups: list[Group], factors: Sequence[Factor]) -> Iterator[Pair]:
    """A number against the next smaller one, and anything else against the first of its kind."""
    order = factor.levels(group.number for group in groups)

    def place(group: Group) -> int:
        return order.index(factor.level(group.number))

    for group in groups:
        peers = [peer for peer in groups if changed(Pair(peer, group), factors) == [factor]]
        if earlier := [place(peer) for peer in peers if place(peer) < place(group)]:
            chosen = max(earlier) if factor.numeric else min(earlier)
            yield from (Pair(peer, group) for peer in peers if place(peer) == chosen)


def _mark_repeats(members: list[Entry]) -> None:
    """The same study and seed twice is one sample. The run that got furthest stands for it."""
    seen = set()
    by_path = sorted(members, key=lambda one: one.run.path)
    for entry in sorted(by_path, key=lambda one: (not one.result, -len(one.run.logged))):
        if entry.seed in seen:
            entry.state = "repeated"
        seen.add(entry.seed)


def problem_of(entry: Entry, with_code: bool) -> dict[str, Any]:
    task = {key: value for key, value in entry.settings.items() if key.startswith("task.")}
    if is_plugin(task["task.kind"]):
        return task | {DATA: entry.settings[DATA]}
    task = {key: value for key, value in task.items() if key not in _TRAINING_ONLY}
    if is_plugin(task["task.metric"]) or not with_code:
        return task | {DATA: entry.settings[DATA]}
    # The digest covers a user's own reservoir too, which is no reason not to compare it.
    return task | {DATA: _digest_of_files(entry)}


def _digest_of_files(entry: Entry) -> list[str]:
    task, digests = entry.run.settings["task"], []
    for key in ("file", "test_file"):
        for name in task.get(key) or []:
            if not (path := entry.run.path / name).is_file():
                return [entry.settings[DATA]]
            with path.open("rb") as file:
                digests.append(key + hashlib.file_digest(file, "sha256").hexdigest())
    return digests
