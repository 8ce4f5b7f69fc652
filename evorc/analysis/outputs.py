"""What the first held-out draw of a champion gives, case by case, and when each case was."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from evorc.analysis import style
from evorc.analysis.caching import once_for_a_run
from evorc.analysis.forecasts import mark_times
from evorc.arrays import Array
from evorc.data.recordings import Recording
from evorc.evaluation.held_out import calibrated
from evorc.evaluation.jobs import Evaluator
from evorc.evaluation.refining import built
from evorc.evaluation.steps import complete
from evorc.families.base import Problem
from evorc.files import uncopied
from evorc.models.intervals import INTERVAL_LEVEL
from evorc.models.scoring import in_units, within_stops
from evorc.modes.outputs import Outputs
from evorc.search.run import Run
from evorc.study.seeds import Draw, Purpose
from evorc.tasks.metrics import VALID_TIME, horizons, valid_steps

DRAW = Draw(Purpose.HELD_OUT)


@once_for_a_run
def problem_of(run: Run) -> Problem:
    return run.study.problem(DRAW)


@once_for_a_run
def cases(run: Run) -> pd.DataFrame:
    """The columns of `predictions`, and each case's recording and its row in that.

    Numbers also have the `channel` of their output, and classes the `margin` of the winner.
    """
    study, data, found = run.study, problem_of(run).data, _outputs(run)
    outputs, mode, names = found["prediction"], study.mode, study.columns.outputs
    if mode.classifies:
        table = pd.DataFrame({"recording": outputs.recording, "row": outputs.row})
        table["target"] = mode.answers(outputs.target, names)
        table["margin"] = np.ptp(np.sort(outputs.prediction)[:, -2:], axis=1)
        return table.assign(**{key: mode.answers(one[0], names) for key, one in found.items()})
    place, *_, channel = indices = np.indices(outputs.target.shape).reshape(outputs.target.ndim, -1)
    step, restored = indices[-2], in_units(outputs, data)
    table = pd.DataFrame({"step": step, "output": np.array(names)[channel], "channel": channel})
    table = table.assign(recording=outputs.recording[place], row=outputs.row[place])
    table["target"] = restored.target.ravel()
    for key, one in found.items():
        table[key] = in_units(one, data).prediction.ravel()
    if outputs.target.ndim == 3:
        table = table.assign(sequence=place, row=table.row + step)
    if mode.autonomous:
        lasted = horizons(*outputs[:2])
        if study.metric.name == VALID_TIME.name:
            lasted = valid_steps(*restored[:2], getattr(study.task, "threshold", 0.5))
        table["horizon"] = lasted[place]
    if outputs.spread is not None and (half := interval_widths(run)[0]) is not None:
        centre = within_stops(outputs, data).prediction
        half = half * np.where(outputs.spread > 0, outputs.spread, np.nan)
        for key, bound in (("low", centre - half), ("high", centre + half)):
            table[key] = in_units(outputs._replace(prediction=bound), data).prediction.ravel()
    return table


def model_labels(table: pd.DataFrame, alone: str = "prediction") -> dict[str, str]:
    """For each column of `cases` that holds a model's outputs."""
    both = {"prediction": "evolved", "refined": "refined"}
    return both if "refined" in table else {"prediction": alone}


@once_for_a_run
def interval_widths(run: Run) -> tuple[Array | None, list[str]]:
    """Half those of a forecast's steps, as a held-out result has them; and any doubts."""
    evaluator, steps = Evaluator(run.study), np.arange(1.0, problem_of(run).data.horizon + 1)
    intervals = complete(calibrated(run.study, run.champion), lambda jobs: map(evaluator, jobs))
    with warnings.catch_warnings(record=True, action="always") as doubts:
        half = intervals.half_width(INTERVAL_LEVEL, steps) if intervals else None
    return half, [str(doubt.message) for doubt in doubts or ()]


@once_for_a_run
def histories(run: Run) -> dict[int, Array]:
    """By recording, all the (rows, outputs) of a series that is forecast, with any gaps filled."""
    data = problem_of(run).data
    return {
        int(number): data.units.restored(np.asarray(values)) if data.units else np.asarray(values)
        for batch in data.score
        if batch.origins is not None
        for number, values in zip(batch.origins[:, 0], np.asarray(batch.targets), strict=True)
    }


def sequence_name(run: Run, recording: int) -> str:
    """Its id, or else the name of its file, or else its number."""
    names = problem_of(run).data.names
    if not names:
        return str(recording)
    name = names[recording]
    return uncopied(Path(name).name) if name.startswith(str(run.path / "data")) else name


def place_in_time(ax: Axes, run: Run, recording: int, channel: int, rows: range, zero: int) -> None:
    """Name the sequence if there are several, and put its stamps on an axis of row - `zero`."""
    data, found = problem_of(run).data, _stamped(run, _edits(run))
    if found:
        ahead = data.ahead[channel * len(data.ahead) // len(run.manifest.outputs)]
        shift = ahead - run.study.mode.lag
        mark_times(ax, found[recording], range(rows.start + shift, rows.stop + shift), zero + shift)
    if len(data.names) > 1:
        kind = run.study.columns.sequence_column or "sequence"
        name = f"{style.text(kind, 16)}: {style.text(sequence_name(run, recording), 24)}"
        ax.set_xlabel(f"{ax.get_xlabel()} ({name})" if ax.get_xlabel() else name)


@once_for_a_run
def _stamped(run: Run, _: list[int]) -> list[Recording]:
    return run.study.task.read_again() if "spacing" in run.study.columns.habits else []


def _edits(run: Run) -> list[int]:
    """A task's digest leaves its stamps out, so those must always be of today's files."""
    return [file.stat().st_ctime_ns for file in run.path.glob("data/*")]


@once_for_a_run
def _outputs(run: Run) -> dict[str, Outputs]:
    study, problem = run.study, problem_of(run)
    with np.errstate(all="ignore"):
        models = {"prediction": study.fit(run.champion, DRAW, problem, study.model.ensemble)}
        champion = run.stored_champion
        if (
            champion
            and champion.refined
            and (members := run._directory.refinement(champion).members)
        ):
            models["refined"] = built(study, members, problem.data, DRAW)
        return {name: model.run(problem.data.score) for name, model in models.items()}
