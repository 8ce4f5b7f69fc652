"""The figures and tables with which a page opens. What the model is for chooses them."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import pandas as pd

from evorc.analysis import classes, misses, outputs, prediction
from evorc.analysis.caching import FAULTS
from evorc.analysis.rendering import Panel
from evorc.errors import either
from evorc.models.intervals import INTERVAL_LEVEL
from evorc.search.run import Run
from evorc.tasks.metrics import LIFETIMES
from evorc.wording import counted

_MOST_OUTPUTS, _MOST_MISTAKES = 4, 15


def mode_panels(run: Run) -> Iterator[Panel]:
    first, *others = _of_mode(run)
    if run.held_out and run.held_out["scores"][0] is None:
        first = first._replace(caption=f"{first.caption} This draw failed, so no score counts it.")
    yield from (first, *others)


def _of_mode(run: Run) -> Iterator[Panel]:
    mode = run.study.mode
    if mode.classifies:
        yield from _of_classes(run)
        return
    if mode.windowed:
        yield from _of_forecasts(run)
        return
    section, first, second = _captions(run)
    for k in _shown_outputs(run):
        plot = partial(prediction.plot_prediction, output=k)
        yield Panel(section, f"prediction-{k + 1}", first, plot)
        yield Panel(section, f"errors-{k + 1}", second, partial(misses.plot_errors, output=k))


def mode_tables(run: Run) -> dict[str, pd.DataFrame]:
    mode = run.study.mode
    if mode.classifies:
        table = classes.mistakes(run).head(_MOST_MISTAKES)
        names = {"target": "true class", "prediction": "taken for", "share": "% of the class"}
        table["share"] = 100 * table.share
        return {"The commonest mistakes of that draw": table.rename(columns=names)}
    if mode.whole_sequences:
        return {"The largest misses of that draw": misses.largest_misses(run)}
    return {}


def _shown_outputs(run: Run) -> range:
    return range(min(len(run.manifest.outputs), _MOST_OUTPUTS))


def _captions(run: Run) -> tuple[str, str, str]:
    """The section, and those of the outputs and of their errors."""
    mode = run.study.mode
    if mode.autonomous:
        merit = "horizon" if run.study.metric.name in LIFETIMES else "error"
        return (
            "Continuation",
            f"One draw runs on its own outputs. Of its held-out runs, this has the median {merit}.",
            "How its error grows after the last true value, as the mean over those runs.",
        )
    if mode.closed_loop:
        return (
            "Simulation",
            "One draw on held-out data. It gets the inputs, and its own outputs in place of the "
            "true ones.",
            "Its error over that whole run. One that keeps growing means that the model strays.",
        )
    bias = "Its errors against its outputs. A slope or a bend means a bias at some levels."
    if mode.whole_sequences:
        return "Estimates", "One draw's estimate for each held-out sequence.", bias
    return "Prediction", "One draw on held-out data.", bias


def _of_forecasts(run: Run) -> Iterator[Panel]:
    chosen: dict[str | None, str] = {None: ""}
    doubts, mean = [], "That draw's error by the steps ahead"
    with suppress(*FAULTS):  # the figures then say why they cannot be had
        ranked, doubts = prediction.ranked_series(run), outputs.interval_widths(run)[1]
        mean += f", over {counted(outputs.cases(run).sequence.nunique(), 'held-out forecast')}"
        if len(ranked) > 1:
            mean += f" of all {len(ranked):,} series"
            places = {(len(ranked) - 1) // 2: "median"}
            if len(run.manifest.outputs) == 1:
                places |= {0: "least", len(ranked) - 1: "largest"}
            chosen = {
                ranked[k]: f"Of {len(ranked):,} series, this one has the {word} error. "
                for k, word in places.items()
            }
    future = either("give it to evorc predict, with --plot", "call its forecast()")
    known = "and the inputs that are known ahead" if run.study.sample.data.known else "alone"
    caption = (
        f"One draw's last held-out forecast, made from the history {known}. The band should hold "
        f"{INTERVAL_LEVEL:.0%} of what comes. {' '.join([*doubts, ''])}"
        f"For the real future, export the model and {future}."
    )
    (typical, about), *others = chosen.items()
    for k in _shown_outputs(run):
        plot = partial(prediction.plot_prediction, output=k, series=typical)
        text = about + ("The same forecast, of another target." if k else caption)
        yield Panel("Forecast", f"prediction-{k + 1}", text, plot)
        yield Panel(
            "Forecast", f"errors-{k + 1}", f"{mean}.", partial(misses.plot_errors, output=k)
        )
    for k, (series, about) in enumerate(others, start=2):
        plot = partial(prediction.plot_prediction, series=series)
        yield Panel("Forecast", f"prediction-1-series-{k}", about.strip(), plot)


def _of_classes(run: Run) -> Iterator[Panel]:
    caption = "One draw on held-out data. Right answers lie on the diagonal."
    yield Panel("Classes", "prediction-1", caption, prediction.plot_prediction, 4.0)
    with suppress(*FAULTS):
        if not (kinds := min(len(classes.mistakes(run)), classes.MOST_SHOWN)):
            return
        caption, height = "A typical stretch with mistakes. A dot is a step's wrong answer.", 4.0
        if run.study.mode.whole_sequences:
            caption = "Typical cases of its commonest mistakes, each in black beside the clearest "
            caption, height = caption + "case of either class.", max(height, 1.6 * kinds)
        yield Panel("Classes", "errors-1", caption, misses.plot_errors, height)
