"""What a comparison knows of each run. No log is read, and nothing is simulated."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from evorc.analysis.settings import defaults_of, space_of
from evorc.campaigns.directory import is_campaign
from evorc.campaigns.results import Campaign, load_campaign, setting_of, state_of
from evorc.errors import InputError
from evorc.runs.verdict import baselines_of
from evorc.search.run import Run, load_run
from evorc.spaces.space import flat

Source = Run | Campaign | str | Path
GENES, DATA = "search.genes.", "data and code"
# They change no score. Data is told apart by its digest, not by its file's name.
_INCIDENTAL = ("task.file", "task.test_file", "search.retries", "search.worker_wait")


@dataclass
class Entry:
    run: Run
    #: Everything but the seed that can change its score, by dotted key.
    settings: dict[str, Any]
    #: A campaign's states, and "edited" or "repeated". Only "finished" runs are counted.
    state: str
    #: What its campaign varies, if that campaign is all that is compared.
    varied: dict[str, Any] = field(default_factory=dict)

    @property
    def seed(self) -> int:
        return self.run.settings["seed"]

    @property
    def result(self) -> dict[str, Any]:
        """Empty unless it counts: a champion half-way through its search has had less budget."""
        return (self.run.held_out or {}) if self.state == "finished" else {}

    @property
    def baseline(self) -> float:
        """The best simple model's score. As in a run's verdict, one that never failed wins."""
        sign = -1 if self.result["maximize"] else 1
        scored = [one for one in baselines_of(self.result).values() if one["mean"] is not None]
        scored.sort(key=lambda one: (one["failed"] > 0, sign * one["mean"]))
        return scored[0]["mean"] if scored else math.nan


def opened(given: Sequence[Source] | Source) -> list[Run | Campaign]:
    def load(source: Source) -> Run | Campaign:
        if isinstance(source, Run | Campaign):
            return source
        return load_campaign(source) if is_campaign(source) else load_run(source)

    sources = [load(one) for one in ([given] if isinstance(given, Source) else given)]
    if not sources:
        raise InputError("There is nothing to report on. Give a run or a campaign.")
    return sources


def entries_of(sources: Sequence[Run | Campaign]) -> tuple[list[Entry], list[str]]:
    """Each run once, and a message for each member of a campaign that cannot be opened."""
    entries: dict[Path, Entry] = {}
    unreadable = []
    for source in sources:
        if isinstance(source, Run):
            entries.setdefault(source.path.resolve(), _entry(source))
            continue
        members = {member["run"]: member for member in source.status()["runs"]}
        for run in source.runs:
            entry, given = _entry(run), members.pop(run.path.name)["settings"]
            if len(sources) == 1:
                entry.varied = dict(_varied(entry, source.keys, given))
            entries.setdefault(run.path.resolve(), entry)
        unreadable += [member["reason"] for member in members.values()]
    if not entries:
        raise InputError(
            f"{sources[0].path} has no run that can be opened. {''.join(unreadable[:1])}"
        )
    return list(entries.values()), unreadable


def identity(value: Any) -> str:
    """Settings may be lists and tables, which cannot be keys themselves."""
    return json.dumps(value, sort_keys=True)


def _entry(run: Run) -> Entry:
    if run.manifest.told:
        raise InputError(
            f"{run.path} was told its scores, and a comparison rests on held-out ones. Report on "
            "it alone, or draw several searches with evorc.analysis.plot_comparison."
        )
    stored = {
        f"{section}.{key}": value
        for section in ("reservoir", "task", "readout", "model", "search")
        for key, value in run.settings.get(section, {}).items()
    }
    missing = {key: value for key, value in defaults_of(run).items() if key not in stored}
    settings = {key: one for key, one in (stored | missing).items() if key not in _INCIDENTAL}
    if settings["reservoir.kind"] == "esn":
        settings.pop("reservoir.max_delay", None)  # it can have no other than 0
    settings["search.generations"] = run.planned_generations
    settings[DATA] = run.manifest.data_digest
    for name, gene in space_of(run).items():
        parts = {key: one for key, one in gene.items() if key not in ("about", "limits", "shape")}
        settings[GENES + name] = {key: _shortened(one) for key, one in parts.items()}
    state = "edited" if run._edit else state_of(run)
    if state == "failed" and run.held_out is None and run._directory.state().finished:
        state = "failed" if run._directory.state().reason.startswith("failed") else "untested"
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
