"""Which classes the champion takes for which, on held-out data."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from evorc.analysis import style
from evorc.analysis.outputs import DRAW, cases, model_labels, place_in_time, sequence_name
from evorc.arrays import Array
from evorc.errors import InputError
from evorc.modes.outputs import origins_of
from evorc.search.run import Run

MOST_SHOWN = 3
_MOST_NAMED, _MOST_COUNTED, _SHOWN_STEPS = 20, 12, 300


def mistakes(run: Run) -> pd.DataFrame:
    """target, prediction, cases, share (of the target's cases): those of one held-out draw.

    The commonest come first. Where whole sequences are classified, a typical example is named.
    """
    table = _mistakes(run)
    if run.study.mode.whole_sequences:
        table["example"] = [sequence_name(run, number) for number in table.recording]
    return table.drop(columns="recording")


def plot_confusion(run: Run, ax: Axes) -> Axes:
    table, names = cases(run), run.manifest.outputs
    counts = pd.crosstab(table.target, table.prediction)
    counts = counts.reindex(index=names, columns=names, fill_value=0).to_numpy()
    image = ax.imshow(counts, cmap="Blues", vmin=0, aspect="auto")
    unit = "sequences" if run.study.mode.whole_sequences else "steps"
    style.whole_ticks(ax.figure.colorbar(image, ax=ax, label=unit).ax.yaxis)
    if len(names) <= _MOST_NAMED:
        labels = [style.text(name, 16) for name in names]
        upright = len(labels) * max(map(len, labels)) > 40
        ax.set_xticks(range(len(names)), labels, rotation=90 * upright)
        ax.set_yticks(range(len(names)), labels)
    for row, column in np.argwhere(counts) if len(names) <= _MOST_COUNTED else ():
        count = counts[row, column]
        colour = "white" if count > counts.max() / 2 else "black"
        ax.text(column, row, f"{count:,}", ha="center", va="center", color=colour)
    ax.set(xlabel="predicted class", ylabel="true class")
    return ax


def plot_mistakes(run: Run, ax: Axes) -> Axes:
    if (found := _mistakes(run)).empty:
        raise InputError(
            f"{run.path}: this draw of the champion makes no mistake on held-out data."
        )
    if run.study.mode.whole_sequences:
        return _plot_examples(run, ax, found.head(MOST_SHOWN))
    return _plot_stretch(run, ax)


def _mistakes(run: Run) -> pd.DataFrame:
    """The typical recording of each is the one whose wrong answer has the median margin."""
    if not run.study.mode.classifies:
        raise InputError(f'{run.path}: this needs mode = "classify".')
    table = cases(run)
    wrong = table[table.target != table.prediction].sort_values("margin")
    pairs = wrong.groupby(["target", "prediction"]).recording
    found = pairs.agg(cases="size", recording=lambda own: own.iloc[len(own) // 2]).reset_index()
    found["share"] = found.cases / table.target.value_counts()[found.target].to_numpy()
    return found.sort_values("cases", ascending=False, kind="stable", ignore_index=True)


def _plot_examples(run: Run, ax: Axes, found: pd.DataFrame) -> Axes:
    table, inputs = cases(run), _inputs(run)
    right = table[table.target == table.prediction].sort_values("margin")
    clearest = right.groupby("target").recording.last()
    cells = style.divided(ax, len(found), 1)
    axes = [ax, *(ax.figure.add_subplot(cells[k, 0], sharex=ax) for k in range(1, len(found)))]
    for own, one in zip(axes, found.itertuples(), strict=True):
        name, true, given = (
            style.text(text, 12)
            for text in (sequence_name(run, one.recording), one.target, one.prediction)
        )
        label = f"{name}: {true} taken for {given}"
        own.plot(inputs[one.recording], color="black", linewidth=1.4, zorder=3, label=label)
        for k, (key, shown) in enumerate(((one.target, true), (one.prediction, given))):
            if key in clearest:
                own.plot(inputs[clearest[key]], linewidth=1, label=shown, **style.line(k))
        own.set_ylabel(style.text(run.study.columns.inputs[run.study.capacity.input], 12))
        own.tick_params(labelbottom=own is axes[-1])
        style.legend(own, 3 if len(label + true + given) < 50 else 1)
    axes[-1].set_xlabel("time (steps)")
    return ax


def _inputs(run: Run) -> dict[int, Array]:
    """By recording, the probed input of each held-out sequence, in the data's units."""
    study = run.study
    split, scaler = study.dataset(DRAW).score, study.columns.scalers()[0]
    rows = (u[mask] for batch in split for u, mask in zip(batch.inputs, batch.mask(), strict=True))
    return {
        number: scaler.restored(u)[:, study.capacity.input]
        for number, u in zip(origins_of(split)[:, 0].tolist(), rows, strict=True)
    }


def _plot_stretch(run: Run, ax: Axes) -> Axes:
    """Of the stretches that have mistakes, the one with the median count."""
    table, names = cases(run), run.manifest.outputs
    table["stretch"] = (table.row - table.groupby("recording").row.transform("min")) // _SHOWN_STEPS
    wrong = table[table.target != table.prediction].groupby(["recording", "stretch"]).size()
    recording, stretch = wrong.sort_values().index[len(wrong) // 2]
    own = table[(table.recording == recording) & (table.stretch == stretch)].set_index("row")
    rows, labels = range(own.index.min(), own.index.max() + 1), model_labels(own, "mistakes")
    met = set(own[["target", *labels]].to_numpy().ravel())
    places = {name: k for k, name in enumerate(name for name in names if name in met)}
    own = own.reindex(rows).reset_index()
    ax.plot(own.target.map(places), drawstyle="steps-mid", label="true class", **style.line(0))
    for k, (column, label) in enumerate(labels.items(), start=1):
        given = own[column].where(own[column] != own.target).map(places)
        ax.scatter(own.index, given, s=12, zorder=3, label=label, **style.dots(k))
    if len(places) <= _MOST_NAMED:
        ax.set_yticks(range(len(places)), [style.text(name, 16) for name in places])
    ax.set_xlabel("time (steps)")
    place_in_time(ax, run, recording, 0, rows, rows.start)
    return style.legend(ax)
