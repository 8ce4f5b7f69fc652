"""A run's candidates as an Optuna storage."""

import errno
import sqlite3
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from optuna.storages import JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend
from optuna.trial import TrialState, create_trial
from sqlalchemy.exc import DBAPIError

from evorc.files import replacing
from evorc.search.run import Run
from evorc.spaces.space import Gene


def export_optuna(run: Run, path: Path) -> None:
    """A journal file if the name ends in .log, .journal or .jsonl, and else an SQLite storage."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        with replacing(path) as temporary, warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            _fill_storage(run, temporary, path.suffix.lower() in (".log", ".journal", ".jsonl"))
    except (optuna.exceptions.StorageInternalError, DBAPIError, sqlite3.Error) as error:
        # SQLite keeps the system's error number to itself, and each layer wraps what it says.
        cause: BaseException = error
        while not isinstance(cause, sqlite3.Error) and cause.__cause__:
            cause = cause.__cause__
        raise OSError(errno.EIO, f"SQLite cannot write it ({cause})", str(path)) from None
    finally:
        optuna.logging.set_verbosity(verbosity)


def _fill_storage(run: Run, path: Path, as_journal: bool) -> None:
    objectives = run.settings["search"]["objectives"]
    directions: Any = ["maximize" if run.metric.maximize else "minimize"]
    directions += ["minimize"] * len(objectives)
    storage: Any
    if as_journal:
        storage = JournalStorage(JournalFileBackend(str(path)))
    else:
        storage = RDBStorage("sqlite://", {"creator": lambda: _connect(path)})
    try:
        study = optuna.create_study(storage=storage, study_name=run.name, directions=directions)
        study.set_metric_names([run.metric.name, *objectives])
        study.add_trials(_trials(run, objectives))
    finally:
        if not as_journal:
            storage.engine.dispose()


def _connect(path: Path) -> Any:
    # Nobody else knows this file, so it needs no locks, which some cluster file systems lack.
    address = f"{path.absolute().as_uri()}?nolock=1"
    connection = sqlite3.connect(address, uri=True, check_same_thread=False)
    connection.execute("PRAGMA journal_mode = MEMORY")  # or a failure would leave a journal behind
    connection.execute("PRAGMA synchronous = OFF")  # the whole file is synced once, at the end
    return connection


def _trials(run: Run, objectives: list[str]) -> Any:
    distributions = {slot.column: _distribution(slot.gene) for slot in run.space.slots}
    for record in run.records():
        for index, one in enumerate(record.candidates):
            notes = {"generation": record.generation, "candidate": index, "failure": one.failure}
            costs = [one.costs.get(name, np.inf) for name in objectives]
            yield create_trial(
                state=TrialState.FAIL if one.fitness is None else TrialState.COMPLETE,
                values=None if one.fitness is None else [one.fitness, *costs],
                params=dict(zip(distributions, one.genes, strict=True)),
                distributions=distributions,
                user_attrs={key: value for key, value in notes.items() if value is not None},
            )


def _distribution(gene: Gene) -> Any:
    if gene.choices:
        return optuna.distributions.CategoricalDistribution(gene.choices)
    low, high = gene.range or (0, 1)
    if gene.levels:
        return optuna.distributions.IntDistribution(int(low), int(high))
    return optuna.distributions.FloatDistribution(low, high, log=gene.scale == "log")
