"""The window of a forecast and its readout, against literal transcriptions."""

from dataclasses import asdict

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from evorc.readouts.steps import StepReadout, other_taps
from evorc.reservoirs.monomials import Monomials
from evorc.reservoirs.windowed import SeriesWindow, Windowed

WINDOW = SeriesWindow(inputs=2, known=1, length=15, seasons=(4, 12), memory=9.0)


def states_of(window, known, y):
    """Row t has seen y[:t]. The neurons are what they are fed."""
    inner = Monomials(len(window.fed_channels), 1)
    u = np.column_stack([known, np.r_[y[0], y[:-1]]])
    return Windowed(inner=inner, window=asdict(window)).run(u)


def mean_sizes(changes, memory):
    recent = 0.0
    for count, change in enumerate(np.abs(changes), start=1):
        recent += (change - recent) / min(count, memory)
    return recent, np.abs(changes).mean()


def test_a_window_is_its_series_less_the_level_and_over_the_scale(rng):
    known, y = rng.normal(size=(2, 40))
    parts = WINDOW.parts(states_of(WINDOW, known, y))
    past = y[:39]
    over = {lag: past[lag:] - past[:-lag] for lag in (1, 4, 12)}
    changes = [over[4], over[1], over[12], np.diff(over[4]), over[4][4:] - over[4][:-4]]
    recent, all_time = np.array([mean_sizes(one, 9) for one in changes]).T
    sizes = recent + 0.05 * all_time[0] + 0.01 * all_time[1]
    level, scale = past[-4:].mean(), sizes[0]
    assert_allclose([parts.level[-1, 0], parts.scale[-1, 0]], [level, scale])
    assert_allclose(parts.gates[-1, 0], (sizes[1:] - scale) / (sizes[1:] + scale))
    assert_allclose(parts.taps[-1, 1], (past[::-1][:15] - level) / scale)
    assert_array_equal(parts.taps[-1, 0], known[:39][::-1][:15])
    fed = [known[-1], (past[-1] - level) / (2 * recent[1] + scale), over[4][-1] / scale]
    assert_allclose(parts.neurons[-1, :3], fed)


@pytest.mark.parametrize(("seen", "period"), [(3, 1), (6, 4), (13, 12)])
def test_before_its_start_a_series_repeats_the_longest_season_it_has_shown(rng, seen, period):
    known, y = rng.normal(size=(2, seen + 1))
    parts = WINDOW.parts(states_of(WINDOW, known, y))
    extended = np.r_[np.tile(y[:period], 15), y[:seen]]
    assert_allclose(parts.taps[-1, 1] * parts.scale[-1] + parts.level[-1], extended[::-1][:15])


def test_a_series_that_stands_still_has_its_value_as_level_and_no_taps():
    y = np.r_[np.full(30, 0.1), np.arange(5.0), np.full(3000, 0.7)]
    parts = WINDOW.parts(states_of(WINDOW, 0 * y, y))
    assert (parts.level[[29, -1], 0] == [0.1, 0.7]).all()
    assert parts.scale[29] == 0 < 1e-6 < parts.scale[-1]
    assert not parts.taps[[29, -1]].any()


def test_the_readout_is_its_equation(rng):
    known, y = rng.normal(size=(2, 40))
    states, future = states_of(WINDOW, known, 10 + y)[-1:], rng.normal(size=3)
    parts, near = WINDOW.parts(states), other_taps(WINDOW, 3)
    shapes = {"weights": (3, 15 + near + parts.neurons.shape[1]), "gated": (3, 4, 15)}
    arrays = {name: rng.normal(size=(1, *shape)) for name, shape in shapes.items()}
    arrays |= {"bias": rng.normal(size=(1, 3)), "effects": rng.normal(size=(1, 1, 2, 2))}
    readout = StepReadout(window=asdict(WINDOW), **arrays)
    neurons, taps, level, scale, long_scale, gates = (part[0] for part in parts)
    on_value, on_size = arrays["effects"][0, 0] @ np.r_[long_scale, level] / scale
    past, coming = (on_value * one + on_size * np.abs(one) for one in (taps[0], future))
    own = taps[1] - (past - past[:4].mean())
    scaled = arrays["weights"][0] @ np.r_[own, taps[0, :near], neurons] + arrays["bias"][0]
    scaled += arrays["gated"][0] @ own @ gates[0] + coming - past[:4].mean()
    assert_allclose(
        readout.forecast(states, future[None, :, None])[0, :, 0], level + scale * scaled
    )
