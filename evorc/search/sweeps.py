"""A grid over one or two genes or settings. Each finished point is a file, so it can go on."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

import numpy as np

from evorc import limits
from evorc.errors import InputError, Stopped, blaming, option, suggestion
from evorc.evaluation.jobs import Job, Measure, Outcome, Score, Under
from evorc.evaluation.without_search import STANDARD_RANGE, ParamsLike, resolve_params
from evorc.evaluation.workers import Compute, evaluating
from evorc.files import read_json, write_json, write_text
from evorc.runs.advice import advising_if_stopped
from evorc.runs.creating import claiming, remove_torn_files
from evorc.runs.lock import locked
from evorc.runs.stored_study import data_digest, versions
from evorc.settings import plain
from evorc.spaces.space import Params, Space
from evorc.spreadsheets import csv_text
from evorc.study.definition import Study
from evorc.study.loading import StudyLike, checked_settings, load_study
from evorc.study.seeds import Draw, Purpose
from evorc.wording import agreeing, counted

FORMAT = 1
_JOBS_AT_ONCE = 20_000


def grid(text: str) -> tuple[str, list[float]]:
    """KEY=START:STOP:STEP, with STOP included, or KEY=A,B,C as the key and its values."""
    gene, _, numbers = text.partition("=")
    try:
        if ":" not in numbers:
            return gene.strip(), [float(Decimal(one)) for one in numbers.split(",")]
        start, stop, step = map(Decimal, numbers.split(":"))
        count = math.floor((stop - start) / step) + 1
    except (ValueError, ArithmeticError, InvalidOperation):
        raise InputError(
            f'--over "{text}" is no grid. Write it as mismatch[0]=0:96:4 or reservoir.bits=4,8,16.'
        ) from None
    if not 1 <= count <= limits.SWEEP_POINTS:
        raise InputError(
            f'--over "{text}" has {max(count, 0):,} points, and needs 1 to '
            f"{limits.SWEEP_POINTS:,}. Check its step."
        )
    return gene.strip(), [float(start + k * step) for k in range(count)]


def sweep(
    study: StudyLike,
    over: Mapping[str, Sequence[Any]],
    out: str | Path,
    *,
    params: ParamsLike = None,
    measure: str = "task",
    workers: int | None = None,
    ray: str | None = None,
    report: Callable[[int, int], None] = lambda done, total: None,
) -> Any:
    """Score every grid point `search.repeats` times; return a DataFrame, also in out/sweep.csv.

    A key of `over` is a gene, or one of its values, as "mismatch[0]", or a setting, as
    "reservoir.snr_db". Other genes keep `params`. The task is scored on validation data, since a
    sweep is a way of choosing.
    """
    import pandas as pd

    loaded, out, axes = load_study(study), Path(out), plain(over)
    if (
        not 1 <= len(axes) <= 2
        or not 1 <= math.prod(map(len, axes.values())) <= limits.SWEEP_POINTS
    ):
        raise InputError(
            f"A sweep takes one or two genes or settings, and 1 to {limits.SWEEP_POINTS:,} points."
        )
    if measure not in ("task", "capacity"):
        raise InputError(f'measure must be "task" or "capacity", not "{measure}".')
    base = resolve_params(loaded, params)
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    for gene, values in axes.items():
        for value in values:
            point, settings = _split(loaded, base, points[0] | {gene: value})
            with blaming(f"{option('over')} {gene}={value}"):
                checked_settings(loaded, settings).check_params(point)
    compute = Compute(workers, ray).checked(loaded)
    definition = {"format": FORMAT, "study": loaded.tables(), "data": data_digest(loaded)}
    definition |= {"params": base, "over": [*map(list, axes.items())], "measure": measure}
    _open(out, definition, loaded.tables(defaults=False))

    files = [out / "points" / f"{index:06d}.json" for index in range(len(points))]
    draws = [Draw(Purpose.SWEEP, 0, k) for k in range(loaded.search.repeats)]
    with locked(out) as confirm_lock:
        remove_torn_files(out)
        waiting = [index for index, file in enumerate(files) if not file.exists()]
        size, done = max(1, _JOBS_AT_ONCE // len(draws)), len(points) - len(waiting)
        with advising_if_stopped("Run the same command again to go on."):
            with evaluating(loaded, compute) as evaluate:
                for chunk in (waiting[k : k + size] for k in range(0, len(waiting), size)):
                    each = [_split(loaded, base, points[index]) for index in chunk]
                    outcomes = evaluate(
                        [_job(measure, *one, draw) for one in each for draw in draws]
                    )
                    for index in chunk:
                        results = [next(outcomes) for _ in draws]
                        if not any(result.lost for result in results):
                            row = _summary(results, loaded.metric.name)
                            confirm_lock()
                            write_json(files[index], points[index] | row)
                        report(done := done + 1, len(points))
            if lost := sum(not file.exists() for file in files):
                raise Stopped(
                    f"{counted(lost, 'point was', 'points were')} lost with "
                    f"{agreeing(lost, 'its worker', 'their workers')}."
                )
        table = pd.DataFrame([read_json(file) for file in files])
        write_text(out / "sweep.csv", csv_text(table))
    return table


def _open(out: Path, definition: dict[str, Any], given: dict[str, Any]) -> None:
    file = out / "sweep.json"
    if not file.is_file():
        with claiming(out, file.name, f"Choose another {option('out')}.") as staging:
            write_json(staging / file.name, definition | {"versions": versions()})
        return
    stored = read_json(file)
    if not isinstance(stored, dict):
        raise InputError(f"{file} is damaged. Restore it, or choose another {option('out')}.")
    for key, value in definition.items():
        # A setting that the stored study does not know has to be at its default.
        knows_all = key != "study" or _holds(stored.get(key), {k: v for k, v in given.items() if v})
        if not (knows_all and _holds(value, stored.get(key))):
            raise InputError(
                f"{out} holds a sweep with another {key}. Choose another {option('out')}."
            )


def _holds(value: Any, stored: Any) -> bool:
    """Equality, but for settings that were added to evorc after the sweep began."""
    if isinstance(value, dict) and isinstance(stored, dict):
        return all(key in value and _holds(value[key], item) for key, item in stored.items())
    return bool(value == stored)


def _split(study: Study, base: Params, point: Mapping[str, Any]) -> tuple[Params, dict[str, Any]]:
    """A point's genes, and its settings. A gene hides a reservoir setting of its name."""
    genes, settings = {}, {}
    for key, value in point.items():
        if key not in study.space.genes and ("." in key or key in type(study.family).model_fields):
            # A grid's numbers are floats, and settings such as bits take whole ones only.
            whole = isinstance(value, float) and value.is_integer()
            settings[key if "." in key else f"reservoir.{key}"] = int(value) if whole else value
        else:
            genes[key] = value
    return _at(study.space, base, genes), settings


def _at(space: Space, base: Params, point: Mapping[str, Any]) -> Params:
    params = dict(base)
    for column, value in point.items():
        name, _, index = column.removesuffix("]").partition("[")
        if name not in space.genes:
            raise InputError(
                f"{option('over')}: {name} is not a gene. {suggestion(name, space.genes)} Name a "
                "setting with its table, as reservoir.snr_db."
            )
        array = np.array(params[name], object)
        try:
            array[tuple(int(part) for part in index.split(",") if index)] = value
        except (ValueError, IndexError):
            raise InputError(
                f"{option('over')}: {column} does not exist. {name} has shape {array.shape}, "
                "counted from 0."
            ) from None
        params[name] = array.tolist()
    return space.complete(params, option("over"))


def _job(measure: str, params: Params, settings: dict[str, Any], draw: Draw) -> Job:
    job: Job = Score(params, draw)
    if measure == "capacity":
        job = Measure(params, draw, ("nonlinear", "ranks"), STANDARD_RANGE)
    return Under(settings, job) if settings else job


def _summary(outcomes: list[Outcome], metric: str) -> dict[str, Any]:
    good = [
        one.values if one.score is None else {metric: one.score}
        for one in outcomes
        if not one.failure
    ]
    row: dict[str, Any] = {}
    for name in good[0] if good else ():
        values = np.array([one[name] for one in good], float)
        row |= {name: float(values.mean()), f"{name}_std": float(values.std(ddof=len(good) > 1))}
    failure = next(filter(None, (one.failure for one in outcomes)), None)
    return row | {"n": len(good), "failed": len(outcomes) - len(good), "failure": failure}
