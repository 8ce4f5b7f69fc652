"""Pictures of a sweep's table."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evorc.analysis import style
from evorc.errors import InputError
from evorc.files import read_json, replacing
from evorc.tasks.metrics import METRICS

_CAPACITIES = ("total", "lmc", "qmc", "cmc", "xmc")


def plot_sweep(
    table: pd.DataFrame | str | Path,
    genes: Sequence[str] | None = None,
    ax: Axes | None = None,
    value: str | None = None,
) -> Axes:
    """Lines over one gene, or a heat map over two. `value` defaults to the score or capacities.

    In place of its table and genes, give a sweep's directory, finished or not.
    """
    if isinstance(table, str | Path):
        table, swept = _stored(Path(table))
        genes = genes or swept
    if not isinstance(table, pd.DataFrame) or not genes:
        raise InputError("Give a sweep's directory, or its table and the genes that it swept.")
    ax, measured = style.axes(ax), [name for name in table if f"{name}_std" in table]
    values = [value] if value else [name for name in _CAPACITIES if name in measured] or measured
    ax.set_xlabel(style.text(genes[0]))
    if not values:
        ax.text(0.5, 0.5, "every point failed", ha="center", transform=ax.transAxes)
        return ax
    unit = (METRICS[values[0]].unit if values[0] in METRICS else "") or "dimensionless"
    if len(genes) == 2:
        grid = table.pivot_table(values[0], genes[1], genes[0], dropna=False)
        mesh = ax.pcolormesh(grid.columns, grid.index, grid, cmap=style.HEAT, shading="nearest")
        ax.figure.colorbar(mesh, ax=ax, label=f"{style.text(values[0])} ({unit})")
        ax.set_ylabel(style.text(genes[1]))
        return ax
    for k, name in enumerate(values):
        ax.errorbar(
            table[genes[0]],
            table[name],
            table[f"{name}_std"],
            marker=".",
            label=style.text(name),
            **style.line(k),
        )
    ax.set_ylabel(f"{style.text(values[0]) if len(values) == 1 else 'capacity'} ({unit})")
    return style.legend(ax, 5)


def save_sweep_plot(table: pd.DataFrame, genes: Sequence[str], path: Path) -> None:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    plot_sweep(table, genes, figure.subplots())
    with replacing(path) as temporary:
        figure.savefig(temporary, format="png", dpi=130)


def _stored(path: Path) -> tuple[pd.DataFrame, list[str]]:
    folder = path.parent if path.name == "sweep.csv" else path
    points = sorted(folder.glob("points/*.json"))
    if not points:
        raise InputError(f"{path} holds no point of a sweep. Give the directory that one wrote.")
    genes = [gene for gene, _ in read_json(folder / "sweep.json")["over"]]
    return pd.DataFrame(map(read_json, points)), genes
