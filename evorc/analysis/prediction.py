"""The champion's outputs on held-out data."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from evorc.analysis import style
from evorc.models.scoring import in_units
from evorc.search.run import Run
from evorc.study.seeds import Draw, Purpose
from evorc.tasks.metrics import VALID_TIME, horizons, valid_steps

_SHOWN_STEPS = 200


def predictions(run: Run) -> pd.DataFrame:
    """One held-out draw, in the data's units.

    step, output, target, prediction; in closed loop also sequence, and if generated its horizon.
    From a forecast: a sequence for each origin, with its series and each step's row in that.
    Where a number belongs to a whole sequence, step counts those.
    From a classifier: sequence, target, prediction, as labels.
    """
    study, draw = run.study, Draw(Purpose.HELD_OUT)
    problem, columns = study.problem(draw), study.columns
    with np.errstate(all="ignore"):
        model = study.fit(run.champion, draw, problem, study.model.ensemble)
        outputs = model.run(problem.data.score)
        predicted, target, *_ = outputs
        restored = in_units(outputs, problem.data)
    names, mode = np.array(columns.outputs), study.mode
    if mode.classifies:
        labels = {
            "target": mode.answers(target, columns.outputs),
            "prediction": mode.answers(predicted, columns.outputs),
        }
        case = "sequence" if mode.whole_sequences else "row"
        return pd.DataFrame(labels).rename_axis(case).reset_index()
    *sequence, step, output = np.indices(target.shape).reshape(target.ndim, -1)
    table = pd.DataFrame({"step": step, "output": names[output]})
    for name, values in (("target", restored.target), ("prediction", restored.prediction)):
        table[name] = values.ravel()
    if sequence:
        table["sequence"] = sequence[0]
    if mode.windowed:
        table["series"] = np.array(problem.data.names)[outputs.recording[sequence[0]]]
        table["row"] = outputs.row[sequence[0]] + step
    if mode.autonomous:
        lasted = horizons(predicted, target)
        if study.metric.name == VALID_TIME.name:
            lasted = valid_steps(*restored[:2], getattr(study.task, "threshold", 0.5))
        table["horizon"] = lasted[sequence[0]]
    return table


def plot_prediction(
    run: Run, ax: Axes | None = None, output: int = 0, steps: int | None = None
) -> Axes:
    """Prediction against target; for a classifier, the confusion matrix."""
    ax, table, names = style.axes(ax), predictions(run), run.manifest.outputs
    if "step" not in table:
        return _plot_confusion(ax, table, names)
    table = table[table.output == names[output]]
    if "row" in table:
        return _plot_forecasts(ax, table, steps or _SHOWN_STEPS)
    if "horizon" in table:
        by_sequence = table.groupby("sequence").horizon.first().sort_values()
        table = table[table.sequence == by_sequence.index[len(by_sequence) // 2]]
        label = f"horizon of the median sequence: {table.horizon.iloc[0]}"
        ax.axvline(table.horizon.iloc[0], color="black", linestyle=":", label=label)
    elif "sequence" in table:
        table = table[table.sequence == 0].head(steps or 3 * _SHOWN_STEPS)
    else:
        # Cues come hundreds of steps apart.
        table = table.head(steps or (10 if run.study.sample.data.forcing else 1) * _SHOWN_STEPS)
    ax.plot(table.step, table.target, label="target", linewidth=1.2, **style.line(0))
    ax.plot(table.step, table.prediction, label="prediction", linewidth=1.2, **style.line(1))
    # A runaway closed loop must not flatten the target.
    low, high = table.target.min(), table.target.max()
    if high > low:
        ax.set_ylim(low - 0.2 * (high - low), high + 0.2 * (high - low))
    across = "held-out sequence" if run.study.mode.whole_sequences else "time (steps)"
    ax.set(xlabel=across, ylabel=f"{style.text(names[output], 30)}\n(data's units)")
    return style.legend(ax)


def _plot_forecasts(ax: Axes, table: pd.DataFrame, steps: int) -> Axes:
    """Of the first series, those that do not overlap."""
    table = table[table.series == table.series.iloc[0]].dropna()
    table = table[table.row < table.row.min() + max(steps, table.step.max() + 1)]
    true, free_from = table.groupby("row").target.first(), 0
    ax.plot(true.index, true, label="target", linewidth=1.2, **style.line(0))
    for _, own in table.groupby("sequence"):
        if own.row.min() >= free_from:
            label = None if free_from else "forecasts, each from a dot"
            ax.plot(
                own.row, own.prediction, label=label, marker="o", markevery=[0], **style.line(1)
            )
            free_from = own.row.max() + 1
    ax.set(xlabel="row", ylabel=f"{style.text(table.output.iloc[0], 30)}\n(data's units)")
    return style.legend(ax)


def _plot_confusion(ax: Axes, table: pd.DataFrame, names: list[str]) -> Axes:
    counts = (
        pd.crosstab(table.target, table.prediction).reindex(index=names, columns=names).fillna(0)
    )
    ax.figure.colorbar(ax.imshow(counts, cmap=style.HEAT), ax=ax, label=f"{table.columns[0]}s")
    if len(names) <= 20:
        labels = [style.text(name, 12) for name in names]
        ax.set_xticks(range(len(names)), labels, rotation=90 * (max(map(len, labels)) > 2))
        ax.set_yticks(range(len(names)), labels)
    ax.set(xlabel="predicted class", ylabel="true class")
    return ax
