"""Create a run whose scores will be told, or make sure that one belongs to a study."""

import json
import warnings
from pathlib import Path

from evorc.errors import InputError
from evorc.lab.own_genes import load_told
from evorc.runs.advice import resuming
from evorc.runs.directory import RunDirectory
from evorc.runs.stored_study import create_run, data_digest, metric_record
from evorc.search.run import load_run
from evorc.spaces.space import without_descriptions
from evorc.study.definition import Study
from evorc.study.loading import Overrides, StudyLike, as_pairs

# A run keeps its own copies, which the digest of the data and the space itself stand for.
_PATHS = ("task.file", "task.test_file", "search.space")


def create_or_match(
    study: StudyLike, path: Path, overrides: Overrides, start_from: str | Path | None
) -> None:
    loaded = load_told(study, dict(as_pairs(overrides)))
    if start_from is not None:
        loaded = loaded.starting_at(load_run(start_from).champion, f"the champion of {start_from}")
    if not (path / "run.json").exists():
        for warning in loaded.warnings:
            warnings.warn(warning, stacklevel=3)
        create_run(loaded, path, told=True)
        return
    directory = RunDirectory(path)
    if directory.manifest.told and (differing := _differences(loaded, directory)):
        remedy = "Leave the study out to go on as it began, or choose a new directory."
        if differing == ["search.generations"]:
            remedy = f"Change that with: {resuming(path, loaded.search.generations)}"
        raise InputError(f"{path} holds a search with another {', '.join(differing)}. {remedy}")


def _differences(study: Study, directory: RunDirectory) -> list[str]:
    """Settings that are newer than the run are no difference."""
    manifest, tables = directory.manifest, json.loads(json.dumps(study.tables()))
    same = {
        f"{section}.{key}": tables.get(section, {}).get(key) == value
        for section, table in manifest.study.items()
        if isinstance(table, dict)
        for key, value in table.items()
    }
    same["search.generations"] |= study.search.generations == directory.state().generations
    genes, stored = map(without_descriptions, (study.space.tables(), manifest.space))
    same |= {f"gene {name}": genes.get(name) == stored.get(name) for name in genes | stored}
    same["seed"] = study.seed == manifest.study["seed"]
    same["score"] = metric_record(study) == manifest.metric
    same["data or code"] = data_digest(study) == manifest.data_digest
    return [key for key, holds in same.items() if not holds and key not in _PATHS]
