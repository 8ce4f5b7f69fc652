"""What weakens a comparison, in words."""

from collections.abc import Iterable, Iterator, Sequence
from enum import StrEnum

from evorc import wording
from evorc.analysis.comparison.entries import UNREFINED, Entry
from evorc.analysis.comparison.equality import differing
from evorc.analysis.comparison.groups import Group, Pair, by_problem
from evorc.analysis.comparison.statistics import FEWEST_RUNS, Difference
from evorc.runs.verdict import NOISE_FREE, baseline_note, shortfall

_ENOUGH_RUNS, _MOST_NAMED = 5, 3
MORE_SEEDS = "Add seeds, as by varying seed over 1:10."
_LEFT_OUT = {
    ("running", "waiting", "stopped"): (
        "Left out as unfinished",
        "The numbers may change. Resuming finishes what is not running",
    ),
    ("failed",): (
        "Left out as failed",
        "The others are the survivors, so their groups look better than they are. The report "
        "on a failed run shows why",
    ),
    ("untested",): (
        "Left out for lack of a held-out result",
        "Testing such a run works it out, unless all its candidates failed",
    ),
    ("edited",): (
        "Left out because run.json was edited and no longer describes the run",
        "Restore that file",
    ),
    ("repeated",): (
        "Left out as repeating another run's settings and seed",
        "A repeat is no new sample: give it another seed",
    ),
}


class Doubt(StrEnum):
    FEW_RUNS = "few runs"
    RUNS_LEFT_OUT = "runs left out"
    SHARED_SEEDS = "shared seeds only"
    FAILED_DRAWS = "failed draws"


def notes_on(groups: Sequence[Group], unreadable: Sequence[str]) -> Iterator[str]:
    entries = [entry for group in groups for entry in group.entries]
    counted = [entry for group in groups for entry in group.counted]
    for states, (what, advice) in _LEFT_OUT.items():
        if found := [entry for entry in entries if entry.state in states]:
            yield f"{what}: {_runs(found, entries)}. {advice}."
    if unreadable:
        count = wording.counted(len(unreadable), "run")
        yield f"Left out as unreadable: {count}. The first: {unreadable[0]}"
    yield from _on_seeds(groups)
    if found := [entry for entry in counted if entry.result["failed"]]:
        failed = sum(entry.result["failed"] for entry in found)
        yield (
            f"{wording.counted(failed, 'held-out draw')} failed, in {_runs(found, counted)}. A "
            "run's score is the mean of its other draws, which flatters it."
        )
    noisy = [entry for entry in counted if baseline_note(entry.result)]
    exact = [entry for entry in counted if not baseline_note(entry.result)]
    if found := [entry for entry in exact if shortfall(entry.result)]:
        yield f"In {_runs(found, counted)}, the champion fails to beat the best simple model."
    if noisy:
        yield (
            f"In {_runs(noisy, counted)}, the champion runs on imperfect hardware, while the "
            f"baselines are {NOISE_FREE}. The two are not compared on equal terms."
        )
    if found := [one for one in counted if len(one.run.logged) < one.run.planned_generations]:
        yield f"The search ended before its last generation in {_runs(found, counted)}."
    if len(problems := by_problem(groups)) > 1:
        keys = differing([group.problem for group in groups])
        yield (
            f"The runs are scored on {len(problems)} different problems, which differ in "
            f"{some(keys)}. No score is tested against that of another problem."
        )
    if len(versions := {one.run.manifest.versions.get("evorc", "?") for one in counted}) > 1:
        yield f"The runs were made by different versions of evorc: {', '.join(sorted(versions))}."


def notes_on_refined(groups: Sequence[Group]) -> Iterator[str]:
    """For groups of refined results: what `notes_on` the evolved ones does not say."""
    counted = [entry for group in groups for entry in group.counted]
    lacking = [entry for group in groups for entry in group.entries if entry.state == UNREFINED]
    tried = [entry for entry in lacking if "refined" in (entry.run.held_out or {})]
    if tried:
        yield (
            f"Refinement gave no score in {_runs(tried, [*counted, *tried])}. The refined scores "
            "are those of the others, so they look better than they are."
        )
    if found := [entry for entry in counted if entry.result["failed"]]:
        yield (
            f"The refined model failed some of its tests in {_runs(found, counted)}. Its score is "
            "the mean of the others, which flatters it."
        )
    if found := [entry for entry in counted if entry.settings["refine.dense"]]:
        yield (
            f"In {_runs(found, counted)}, the refined model may be a dense network that owes "
            "nothing to the champion or its delays. Each run's own page says which it is."
        )


def caveat_of(pair: Pair, test: Difference) -> str:
    """For one row, since a table travels without its page."""
    doubts = {
        Doubt.FEW_RUNS: FEWEST_RUNS <= min(test.runs, test.reference_runs) < _ENOUGH_RUNS,
        Doubt.RUNS_LEFT_OUT: any(group.missing for group in pair),
        Doubt.SHARED_SEEDS: test.runs + test.reference_runs < sum(len(g.scores) for g in pair),
        Doubt.FAILED_DRAWS: any(group.failed_draws for group in pair),
    }
    return ", ".join(doubt for doubt, holds in doubts.items() if holds)


def doubts_in(caveats: Iterable[str]) -> set[Doubt]:
    return {Doubt(name) for cell in caveats for name in filter(None, cell.split(", "))}


def _on_seeds(groups: Sequence[Group]) -> Iterator[str]:
    def having(least: int, most: int) -> str:
        found = [group.name for group in groups if least <= len(group.scores) <= most]
        if found and len(found) == len(groups):
            return "every group has"
        return f"{some(found)} {'has' if len(found) == 1 else 'have'}" if found else ""

    if names := having(1, FEWEST_RUNS - 1):
        yield (
            f"Too few seeds for a test: {names} fewer than {FEWEST_RUNS} finished runs, so "
            f"a difference may be the luck of one search. {MORE_SEEDS}"
        )
    if names := having(FEWEST_RUNS, _ENOUGH_RUNS - 1):
        yield (
            f"Few seeds: {names} fewer than {_ENOUGH_RUNS} finished runs. Only very large "
            f"differences can show, and the tests lean on scores being normal. {MORE_SEEDS}"
        )


def _runs(found: Sequence[Entry], among: Sequence[Entry]) -> str:
    if len(found) == len(among) > 1:
        return f"all {len(among)} runs"
    paths = some(str(one.run.path) for one in found)
    return f"{len(found)} of {wording.counted(len(among), 'run')} ({paths})"


def some(names: Iterable[str]) -> str:
    names = sorted(names)
    more = len(names) - _MOST_NAMED
    return "; ".join(names[:_MOST_NAMED]) + (f"; and {more} more" if more > 0 else "")
