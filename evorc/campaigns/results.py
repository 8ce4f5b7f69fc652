"""A campaign's runs, and their results side by side."""

import json
import warnings
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evorc.campaigns.directory import CampaignDirectory, Member
from evorc.errors import InputError
from evorc.runs.records import Phase
from evorc.runs.verdict import NOISE_FREE, baseline_note, best_baseline, refined_score
from evorc.search.run import Run
from evorc.wording import counted

if TYPE_CHECKING:
    import pandas as pd

_RESULTS = ("metric", "mean", "median", "std", "n", "failed")
_MOST_FAILURES = 5


def load_campaign(directory: str | Path) -> "Campaign":
    """Open a campaign's directory, finished or not."""
    return Campaign(CampaignDirectory(directory))


class Campaign:
    """The runs as they were when it was opened. Reading it never imports code that they name."""

    def __init__(self, directory: CampaignDirectory) -> None:
        self._directory, self._members = directory, directory.record.members
        self.path, self.name = directory.path, directory.record.name
        #: The dotted keys that are varied, with the seed last.
        self.keys = directory.keys

    def __repr__(self) -> str:
        return f"<Campaign {self.name!r} at {self.path}: {counted(len(self._members), 'run')}>"

    def _repr_html_(self) -> str:
        from evorc.notebook import card

        now, groups = self.status(), self.groups().rename(columns={"std": "deviation"})
        failed = [run for run in now["runs"] if run["state"] == Phase.FAILED]
        counts = ", ".join(f"{count} {state}" for state, count in now["counts"].items())
        notes = [f"{run['run']}: {run['reason'] or 'failed'}" for run in failed[:_MOST_FAILURES]]
        if any(run["baseline_note"] for run in now["runs"]):
            notes.append(f"The baselines are {NOISE_FREE}, also where the reservoirs are not.")
        return card(
            f"Campaign {self.name} at {self.path}: {now['state']}",
            f"{counted(len(now['runs']), 'run')} over {', '.join(self.keys)}: {counts}. "
            + ("The held-out scores, over each group's runs:" if len(groups) else ""),
            notes,
            list(groups),
            list(groups.itertuples(index=False)),
            "Next: .scores, .runs, evorc.analysis.compare_runs(campaign)",
        )

    @property
    def runs(self) -> list[Run]:
        """In the order of `scores`. One that cannot be opened gives a warning."""
        return [run for _, run in self._opened if isinstance(run, Run)]

    @property
    def scores(self) -> "pd.DataFrame":
        """run, a column for each varied key, state, and the held-out metric, mean, median, std, n,
        failed, baseline and baseline_note; then refined, the refined model's mean, if any run has
        one. NaN stands where a run has no result yet."""
        import pandas as pd

        rows = [
            {"run": member.name}
            | {key: _cell(member.settings.get(key, setting_of(run, key))) for key in self.keys}
            | {"state": run.phase.value}
            | _result(run.held_out)
            for member, run in self._opened
            if isinstance(run, Run)
        ]
        columns = ["run", *self.keys, "state", *_RESULTS, "baseline", "baseline_note"]
        table = pd.DataFrame(rows, columns=columns)
        numbers = dict.fromkeys(("mean", "median", "std", "baseline"), "float64")
        refined = pd.Series([row["refined"] for row in rows], dtype=float)
        table = table.assign(refined=refined) if refined.notna().any() else table
        return table.astype(numbers | {"n": "Int64", "failed": "Int64"})

    def groups(self) -> "pd.DataFrame":
        """The held-out means, summed up over the runs that differ only by their seed."""
        keys = [*(key for key in self.keys if key != "seed"), "metric"]
        scores = self.scores
        groups = scores.dropna(subset="mean").groupby(keys, sort=False, dropna=False)
        table = groups["mean"].agg(runs="count", mean="mean", std="std")
        beside = {name: groups[name].mean() for name in ("baseline", "refined") if name in scores}
        if "refined" in scores:  # runs that were added later, or gained nothing, have none
            beside["refined_runs"] = groups["refined"].count()
        return table.assign(**beside).reset_index()

    def status(self) -> dict[str, Any]:
        """Progress so far, as `evorc status --json` prints it. It reads no generation."""
        runs = [_status(member, run) for member, run in self._opened]
        states = [run["state"] for run in runs]
        phase = Phase.FINISHED if set(states) <= {Phase.FINISHED, Phase.FAILED} else Phase.STOPPED
        return {
            "name": self.name,
            "state": (Phase.RUNNING if Phase.RUNNING in states else phase).value,
            "keys": self.keys,
            "counts": {state: states.count(state) for state in dict.fromkeys(states)},
            "generations": sum(run["generations"] for run in runs),
            "planned_generations": sum(run["planned_generations"] for run in runs),
            "runs": runs,
        }

    @cached_property
    def _opened(self) -> list[tuple[Member, Run | str]]:
        opened: list[tuple[Member, Run | str]] = []
        for member in self._members:
            try:
                opened.append((member, Run(self._directory.open(member))))
            except InputError as error:
                warnings.warn(str(error), stacklevel=3)
                opened.append((member, str(error)))
        return opened


def _status(member: Member, run: Run | str) -> dict[str, Any]:
    """`run` is a message if it cannot be opened."""
    head = {"run": member.name, "settings": member.settings}
    if isinstance(run, str):
        counts = {"generations": 0, "planned_generations": 0}
        return head | {"state": Phase.FAILED.value, "reason": run} | counts | _result(None)
    counts = {"generations": len(run.logged), "planned_generations": run.planned_generations}
    head |= {"state": run.phase.value, "reason": run.state.reason}
    return head | counts | _result(run.held_out)


def setting_of(run: Run, key: str) -> Any:
    """What a run has for a dotted key that its campaign did not set."""
    if key.startswith("search.genes."):
        name, _, part = key.removeprefix("search.genes.").partition(".")
        gene = run.manifest.space.get(name, {})
        value = gene.get(part or "fixed", "evolved" if gene and not part else None)
        while isinstance(value, list) and all(item == value[0] for item in value):
            value = value[0]
        return value
    value = run.settings
    for part in key.split("."):
        value = value.get(part) if isinstance(value, dict) else None
    return value


def _result(held_out: dict[str, Any] | None) -> dict[str, Any]:
    if held_out is None:
        return dict.fromkeys((*_RESULTS, "baseline")) | {"baseline_note": "", "refined": None}
    best = best_baseline(held_out)
    baseline = {"baseline": best and best[1]["mean"], "baseline_note": baseline_note(held_out)}
    return (
        {name: held_out.get(name) for name in _RESULTS}
        | baseline
        | {"refined": refined_score(held_out)}
    )


def _cell(value: Any) -> Any:
    """Lists and tables as text, so that a column can be grouped by."""
    return json.dumps(value) if isinstance(value, list | dict) else value
