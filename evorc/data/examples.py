"""Small data files to try evorc on. They are simulated, and the same every time."""

from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from evorc.arrays import Array
from evorc.errors import InputError, suggestion
from evorc.files import write_text

ROWS, NEW_ROWS = 2000, 400
_TRANSIENT, _SUBSTEPS = 200, 6


class Example(NamedTuple):
    #: Gives that many rows of each column.
    simulate: Callable[[int, Generator], dict[str, Array]]
    #: The options of `init` that suit it.
    options: str
    #: The name of the time column, and what it holds in each row.
    time: str = "time"
    stamp: Callable[[int], object] = int


def _advance(
    slope: Callable[[Array, float], Array], state: Array, drive: float, time: float
) -> Array:
    """Runge-Kutta. Fixed steps of sums and products give the same chaos on every machine."""
    h = time / _SUBSTEPS
    for _ in range(_SUBSTEPS):
        k1 = slope(state, drive)
        k2 = slope(state + h / 2 * k1, drive)
        k3 = slope(state + h / 2 * k2, drive)
        k4 = slope(state + h * k3, drive)
        state = state + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return state


def _laser(rows: int, rng: Generator) -> dict[str, Array]:
    """The chaotic pulses of the Lorenz-Haken equations, with a little noise."""

    def slope(state: Array, pump: float) -> Array:
        field, polarisation, inversion = state
        return np.array(
            [
                2 * (polarisation - field),
                field * (pump - inversion) - polarisation,
                field * polarisation - inversion / 4,
            ]
        )

    state, intensity = np.array([1.0, 1.0, 14.0]), np.empty(rows)
    for t in range(rows):
        state = _advance(slope, state, 15.0, 0.15)
        intensity[t] = state[0] * state[0]
    return {"intensity": intensity + rng.normal(0, 0.01, rows)}


def _plant(rows: int, rng: Generator) -> dict[str, Array]:
    """A mass on a stiffening spring (Duffing's oscillator): the force u, and the position y."""

    def slope(state: Array, force: float) -> Array:
        y, speed = state
        return np.array([speed, force - 0.5 * speed - y - y * y * y])

    state, y = np.zeros(2), np.empty(rows)
    u = np.repeat(rng.uniform(-2, 2, rows), rng.integers(2, 12, rows))[:rows]
    for t in range(rows):
        state = _advance(slope, state, u[t], 0.3)
        y[t] = state[0]
    return {"u": u, "y": y + rng.normal(0, 0.005, rows)}


def _sales(rows: int, rng: Generator) -> dict[str, Array]:
    """A shop's daily sales: a weekly pattern on a level that wanders, with 4% of noise."""
    week = np.array([0.8, 0.85, 0.9, 1.0, 1.3, 1.5, 0.65])[(np.arange(rows) - _TRANSIENT) % 7]
    level = 200 + np.cumsum(rng.normal(0.05, 1, rows))
    return {"sold": level * week * rng.normal(1, 0.04, rows)}


def _day(row: int) -> date:
    return date(2019, 1, 7) + timedelta(days=row)  # a Monday


EXAMPLES = {
    "laser": Example(_laser, "--target intensity"),
    "plant": Example(_plant, "--target y --input u --set task.mode=simulate"),
    "sales": Example(_sales, "--target sold --horizon 14", "day", _day),
}


def write_example(name: str, folder: Path) -> tuple[Path, Path]:
    """Write NAME.csv, and the rows that follow it as NAME-new.csv."""
    if name not in EXAMPLES:
        raise InputError(f'There is no example "{name}". {suggestion(name, EXAMPLES)}')
    example = EXAMPLES[name]
    columns = example.simulate(_TRANSIENT + ROWS + NEW_ROWS, np.random.default_rng(0))
    values = np.column_stack(list(columns.values()))[_TRANSIENT:]
    lines = [
        ",".join([str(example.stamp(t)), *(f"{one:.4f}" for one in row)])
        for t, row in enumerate(values)
    ]
    header = ",".join([example.time, *columns])
    known, new = folder / f"{name}.csv", folder / f"{name}-new.csv"
    texts = {
        path: "\n".join([header, *part, ""])
        for path, part in ((known, lines[:ROWS]), (new, lines[ROWS:]))
    }
    for path, text in texts.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == text.encode()):
            raise InputError(
                f"{path} already exists, and evorc overwrites nothing. Go to another folder."
            )
    for path, text in texts.items():
        write_text(path, text)
    return known, new
