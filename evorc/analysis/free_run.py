"""Whether a long free run still looks like the data, once it no longer follows it."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from evorc.analysis import style
from evorc.analysis.caching import once_for_a_run
from evorc.arrays import Array
from evorc.data.patterns import autocorrelation
from evorc.errors import InputError
from evorc.readouts.features import TRAINING, warmed_up
from evorc.readouts.trained import TrainedStream
from evorc.search.run import Run
from evorc.study.seeds import Draw, Purpose
from evorc.wording import counted

_STEPS = 10_000
#: How far a statistic may be off: the mean in deviations, and the others as a factor.
_SHIFT, _FACTOR = 0.3, 1.35


def has_attractor(run: Run) -> bool:
    """A model of changes alone has none, and a driven one cannot run by itself."""
    study = run.study
    free = study.mode.autonomous and study.sample.inputs == study.sample.outputs
    return free and not study.model.trend


def attractor(run: Run, steps: int = _STEPS) -> pd.DataFrame:
    """source ("true" or "generated"), piece, step, output and value, in the data's units.

    The run is that of one reservoir, since the median of several chaotic runs is none itself.
    """
    if not has_attractor(run):
        raise InputError(f'{run.path}: this needs mode = "generate", no other inputs and no trend.')
    return _attractor(run, steps)


@once_for_a_run
def _attractor(run: Run, steps: int) -> pd.DataFrame:
    study, draw = run.study, Draw(Purpose.HELD_OUT)
    problem = study.problem(draw)
    data, first = problem.data, problem.data.score[0].part(np.s_[:1])
    with np.errstate(all="ignore"):
        model = study.fit(run.champion, draw, problem)
        stream = TrainedStream(model.readout, warmed_up(model.reservoir, first, 0, TRAINING))
        stream.drive(first.inputs[:, first.washout :][:, :1])
        pieces = [("generated", np.hstack([*stream.free_run(np.empty((1, steps, 0)))])[0, 1:])]
    for batch in data.train:
        pieces += [("true", batch.targets[k][own]) for k, own in enumerate(batch.mask())]
    frames = []
    for number, (source, values) in enumerate(pieces):
        if data.units:
            # Sequences that are scaled each by itself are all shown at the size of the first.
            values = data.units.of_recordings(0).restored(values)
        step, output = np.indices(values.shape).reshape(2, -1)
        columns = {"step": step, "output": np.array(study.columns.outputs)[output]}
        frames.append(
            pd.DataFrame({"source": source, "piece": number} | columns | {"value": values.ravel()})
        )
    return pd.concat(frames, ignore_index=True)


def free_run_statistics(run: Run, steps: int = _STEPS) -> pd.DataFrame:
    """output, statistic, true, generated and kept: the mean, the spread, and the size of a step."""
    rows = []
    for output, table in attractor(run, steps).groupby("output", sort=False):
        true, generated = (_statistics(_pieces(table, source)) for source in ("true", "generated"))
        for name in true:
            if name == "mean":
                kept = abs(generated[name] - true[name]) <= _SHIFT * true["standard deviation"]
            else:
                kept = true[name] / _FACTOR <= generated[name] <= true[name] * _FACTOR
            rows.append((output, name, true[name], generated[name], bool(kept)))
    return pd.DataFrame(rows, columns=["output", "statistic", "true", "generated", "kept"])


def plot_attractor(run: Run, ax: Axes | None = None, source: str = "generated") -> Axes:
    """The first output against the last, or against its own past; on the true data's scale."""
    ax, table = style.axes(ax), attractor(run)
    names = list(dict.fromkeys(table.output))
    across, up = (table[table.output == name] for name in (names[0], names[-1]))
    lag = 0
    if len(names) == 1:
        r = autocorrelation(_pieces(across, "true"), 200)
        lag = int(np.argmax(r < 0.4)) or 1
    colour = style.COLOURS[source != "true"]
    for x, y in zip(_pieces(across, source), _pieces(up, source), strict=True):
        ax.plot(x[: max(len(x) - lag, 0)], y[lag:], color=colour, linewidth=0.4, alpha=0.7)
    for limit, part in ((ax.set_xlim, across), (ax.set_ylim, up)):
        true = part.value[part.source == "true"]
        limit(true.min() - 0.15 * np.ptp(true), true.max() + 0.15 * np.ptp(true))
    earlier = f", {counted(lag, 'step')} earlier" * bool(lag)
    ax.set(
        xlabel=style.text(names[0], 30) + earlier, ylabel=style.text(names[-1], 30), title=source
    )
    return ax


def _pieces(table: pd.DataFrame, source: str) -> list[Array]:
    return [piece.value.to_numpy() for _, piece in table[table.source == source].groupby("piece")]


def _statistics(pieces: list[Array]) -> dict[str, float]:
    values, changes = np.concatenate(pieces), np.concatenate([np.diff(one) for one in pieces])
    with np.errstate(all="ignore"):
        return {
            "mean": values.mean(),
            "standard deviation": values.std(),
            "deviation of a step": changes.std(),
        }
