"""What a comparison knows of each run. No log is read, and nothing is simulated."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from evorc.analysis.settings import settings_of, space_of
from evorc.campaigns.directory import is_campaign
from evorc.campaigns.results import Campaign, load_campaign, setting_of
from evorc.errors import InputError
from evorc.runs.verdict import baseline_score, refined_score
from evorc.search.run import Run, load_run
from evorc.spaces.space import flat

RunLike = Run | Campaign | str | Path
Runs = RunLike | Iterable[RunLike] | Mapping[str, RunLike | Iterable[RunLike]]
#: New names, by the label of a group or a part of it, or by the path of a run or campaign.
Names = Mapping[Any, str]
GENES = "search.genes."
UNREFINED = "unrefined"


@dataclass
class Entry:
    run: Run
    #: Everything but the seed that can change its score, by dotted key.
    settings: dict[str, Any]
    #: A campaign's states, and "edited", "repeated" or `UNREFINED`.
    #: Only "finished" runs are counted.
    state: str
    #: What its campaign varies, if that campaign is all that is compared.
    varied: dict[str, Any] = field(default_factory=dict)
    #: Whether its `result` is that of the refined model.
    refined: bool = False
    #: What the user calls the run or campaign that it came as.
    name: str = ""

    @property
    def seed(self) -> int:
        return self.run.settings["seed"]

    @property
    def result(self) -> dict[str, Any]:
        """Empty unless it counts: a champion half-way through its search has had less budget."""
        result = (self.run.held_out or {}) if self.state == "finished" else {}
        return result | result["refined"] if self.refined and result else result

    def of_refined(self) -> "Entry":
        unrefined = self.state == "finished" and refined_score(self.result) is None
        return replace(self, refined=True, state=UNREFINED if unrefined else self.state)

    @property
    def baseline(self) -> float:
        return baseline_score(self.result) if self.result else math.nan


def opened(given: Runs) -> list[Run | Campaign]:
    def load(source: RunLike) -> Run | Campaign:
        if isinstance(source, Run | Campaign):
            return source
        return load_campaign(source) if is_campaign(source) else load_run(source)

    sources = [load(one) for one in listed(given)]
    if not sources:
        raise InputError("There is nothing to report on. Give a run or a campaign.")
    return sources


def listed(given: Runs) -> list[RunLike]:
    if isinstance(given, RunLike):
        return [given]
    if not isinstance(given, Iterable) or isinstance(given, bytes | pd.DataFrame):
        raise InputError(
            f"Got {type(given).__name__} in place of a run. Give a run, a campaign, the path of "
            "either, a list of those, or a dict from names to those."
        )
    parts = given.values() if isinstance(given, Mapping) else given
    return [one for part in parts for one in listed(part)]


def entries_of(sources: Sequence[Run | Campaign], names: Names) -> tuple[list[Entry], list[str]]:
    """Each run once, and a message for each member of a campaign that cannot be opened."""
    entries: dict[Path, Entry] = {}
    unreadable = []
    by_path = {Path(key).resolve(): name for key, name in names.items() if isinstance(key, Path)}

    def add(entry: Entry, source: Run | Campaign) -> None:
        known = entries.setdefault(entry.run.path.resolve(), entry)
        name = by_path.get(source.path.resolve(), "")
        if known.name and name not in ("", known.name):
            raise named_twice(entry.run.path, known.name, name)
        known.name = known.name or name

    for source in sources:
        if isinstance(source, Run):
            add(entry_of(source), source)
            continue
        members = {member["run"]: member for member in source.status()["runs"]}
        for run in source.runs:
            entry, given = entry_of(run), members.pop(run.path.name)["settings"]
            if len(sources) == 1:
                entry.varied = dict(_varied(entry, source.keys, given))
            add(entry, source)
        unreadable += [member["reason"] for member in members.values()]
    if not entries:
        raise InputError(
            f"{sources[0].path} has no run that can be opened. {''.join(unreadable[:1])}"
        )
    return list(entries.values()), unreadable


def named_twice(path: Path, first: str, second: str) -> InputError:
    return InputError(f'{path} is given as "{first}" and as "{second}". Give each run one name.')


def entry_of(run: Run) -> Entry:
    settings = settings_of(run)
    if settings["reservoir.kind"] == "esn":
        settings.pop("reservoir.max_delay", None)  # it can have no other than 0
    for name, gene in space_of(run).items():
        parts = {key: one for key, one in gene.items() if key not in ("about", "limits", "shape")}
        settings[GENES + name] = {key: _shortened(one) for key, one in parts.items()}
    state = "edited" if run.edit else run.phase.value
    if state == "failed" and run.held_out is None and run.state.finished:
        state = "untested"
    return Entry(run, settings, state)


def _varied(entry: Entry, keys: list[str], given: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """A key that is no setting of this run's family or task is left out."""
    for key in keys:
        if key in ("seed", "name"):
            continue
        if key in given:
            yield key, given[key]
        elif key in entry.settings and not key.startswith(GENES):
            yield key, entry.settings[key]
        elif key.startswith(GENES) and (value := setting_of(entry.run, key)) is not None:
            yield key, value


def _shortened(value: Any) -> Any:
    """One number for an array of it, so that a gene is the same for any number of clusters."""
    items = flat(value) if isinstance(value, list) else []
    return items[0] if items and all(item == items[0] for item in items) else value
