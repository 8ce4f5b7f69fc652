"""The champion on worse hardware."""

import numpy as np
from matplotlib.axes import Axes

from evorc.analysis import style
from evorc.analysis.settings import held_out_metric
from evorc.evaluation.robustness import AS_STUDIED
from evorc.runs.verdict import NOISE_FREE, baseline_score
from evorc.search.run import Run

_LABELS = {"snr_db": ("noise", "{:g}\ndB"), "bits": ("resolution", "{:g}\nbits")}
_LABELS["drift"] = ("drift", "{:g}\n%")


def plot_robustness(run: Run, ax: Axes | None = None) -> Axes:
    """The median and the range of the draws under each imperfection. From `run.robustness()`."""
    ax, table, metric = style.axes(ax), run.robustness(), held_out_metric(run)
    ticks: dict[float, str] = {}
    groups = table[table.setting != AS_STUDIED].groupby("setting", sort=False)
    for k, (setting, part) in enumerate(groups):
        name, tick = _LABELS[setting]
        places = 1.5 * k + len(ticks) + np.arange(len(part)) * 1.0
        values = part.value * (100 if setting == "drift" else 1)
        ticks |= dict(zip(places, map(tick.format, values), strict=True))
        spread = [part["median"] - part["min"], part["max"] - part["median"]]
        ax.errorbar(places, part["median"], spread, marker="o", label=name, **style.line(k))
        for place, failed in zip(places, part.failed, strict=True):
            if failed:
                top = ax.get_xaxis_transform()
                text = ax.text(place, 0.98, f"{failed} failed", transform=top, size="x-small")
                text.set(rotation=90, ha="center", va="top")
    ax.axhline(table["median"][0], color="black", linewidth=0.8, label=AS_STUDIED)
    if run.held_out and np.isfinite(best := baseline_score(run.held_out)):
        ax.axhline(best, color=style.GREY, linestyle=":", label=f"best baseline, {NOISE_FREE}")
    if table.failed.any():
        ax.margins(y=0.3)  # room for their counts
    ax.set_xticks(list(ticks), list(ticks.values()), size="x-small")
    ax.set_xlim(-0.6, max(ticks, default=0) + 0.6)
    style.score_axis(ax, metric, table[["min", "max"]], "held-out")
    return style.legend(ax)
