"""Put a study into a new run directory, whole, and get it back."""

import hashlib
import json
import platform
import warnings
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path

from evorc.errors import InputError, command, either, option
from evorc.files import replacing
from evorc.runs.creating import STAGING, claiming
from evorc.runs.directory import RunDirectory, write_manifest
from evorc.runs.records import FORMAT, NONE, Manifest, MetricRecord
from evorc.settings import plain
from evorc.study.definition import Study
from evorc.study.loading import from_tables
from evorc.systems import quoted
from evorc.version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "cma", "optuna", "ray")
_version = cache(metadata.version)  # which parses a package's whole description


def versions() -> dict[str, str]:
    found = {"evorc": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):  # Ray is not installed everywhere
            found[name] = _version(name)
    return found


def metric_record(study: Study) -> MetricRecord:
    metric = study.fitness
    return MetricRecord(name=metric.name, maximize=metric.maximize, unit=metric.unit)


def data_digest(study: Study) -> str:
    """Identifies the user's data and code, so that runs on different ones are not pooled."""
    digest = hashlib.sha256(study.task.digest().encode())
    for source in study.modules().values():
        digest.update(source)
    return digest.hexdigest()[:16]


def create_run(study: Study, path: Path, told: bool = False) -> RunDirectory:
    """A run of no generations yet, with its own copy of the data and of the user's modules."""
    remedy = f"Choose another {option('out')}, or go on with {command('resume')}."
    with claiming(path, "run.json", remedy) as staging:
        tables = study.tables()
        # A user's task may give whole paths to its copies, which are about to move.
        copies = json.dumps(plain(study.task.archive(staging)))
        tables["task"] |= json.loads(copies.replace(f"/{STAGING}", ""))
        for name, source in study.modules().items():
            with replacing(staging / "code" / name) as temporary:
                temporary.write_bytes(source)
        manifest = Manifest(
            format=FORMAT,
            created=datetime.now(UTC).isoformat(timespec="seconds"),
            study=tables,
            space=study.space.tables(),
            metric=metric_record(study),
            outputs=study.columns.outputs,
            data_digest=data_digest(study),
            versions=versions(),
            told=told,
            folds=study.task.fold_count(),
        )
        write_manifest(staging, manifest)
    return RunDirectory(path)


def open_study(directory: RunDirectory) -> Study:
    """The run's study. This imports any `module:object` that the run names."""
    manifest, path = directory.manifest, directory.path
    if message := directory.edit():
        raise InputError(message)
    if manifest.study["reservoir"]["kind"] == NONE:
        raise InputError(
            f"{path} has your own genes, and no reservoir or task that evorc could simulate. "
            "Measure its champion yourself: "
            + either(f"evorc export {quoted(path)} --params FILE", "run.champion")
        )
    study = from_tables(
        manifest.study,
        str(path / "run.json"),
        path,
        directory.space,
        path / "code",
        manifest.format if manifest.format < 3 else None,
    )
    if data_digest(study) != manifest.data_digest:
        warnings.warn(
            f"The data or code in {path} has changed since the run began, so new scores do not "
            "compare with its log. Restore it, or start a new run.",
            stacklevel=2,
        )
    return study
