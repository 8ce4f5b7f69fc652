"""Random circuits against a literal transcription, in buffers that come full of NaN."""

import numpy as np
import pytest

from evorc.refinement.bundles import LANES
from evorc.refinement.circuit import ALWAYS, SHORTEST_SPELL, Circuit, Sketch
from evorc.refinement.dual import Dual
from evorc.refinement.kernels import Squares

PARAMETERS, MARGIN = 37, 4096
#: Each also takes complex numbers, whose imaginary part carries an exact slope.
RESPONSES = {
    "linear": lambda z: z,
    "tanh": np.tanh,
    "sigmoid": lambda z: 1 / (1 + np.exp(-z)),
    "asymmetric-sigmoid": lambda z: 2.5 * (1 - np.exp(-z)) / (2 + np.exp(-z)),
    "sin2": lambda z: np.sin(z) ** 2,
    "clip": lambda z: np.where(z.real < -0.2, -0.2, np.where(z.real > 0.3, 0.3, z)),
    "mackey-glass": lambda z: z / (1 + z * z),
}
SHAPES = {"clip": (-0.2, 0.3), "mackey-glass": 2.0}


@pytest.fixture
def margins(monkeypatch):
    """What lies on either side of each buffer."""
    found = []

    def poisoned(_, shape):
        whole = np.full(np.prod(shape) + 2 * MARGIN, np.nan)
        found.extend([whole[:MARGIN], whole[-MARGIN:]])
        return whole[MARGIN:-MARGIN].reshape(shape)

    monkeypatch.setattr("evorc.refinement.circuit.scratch", poisoned)
    return found


class RandomCircuit:
    """Layers of like units. Each weight is a constant and a multiple of one parameter."""

    def __init__(self, rng):
        self.steps, longest = rng.choice([1, 2, 31, 32, 33, 65, 125]), rng.choice([0, 1, 5, 32, 70])
        self.sketch, self.layers = Sketch(), []
        self.inputs = self.sketch.units(2, given=ALWAYS)
        for given in [*rng.choice([0, 0, 3, 50], 3), 0]:
            size, function = rng.choice([1, 2, 4, 5, 10, 11, 23]), rng.choice(list(RESPONSES))
            units = self.sketch.units(size, function, SHAPES.get(function, 0.0), given)
            self.layers.append((units, RESPONSES[function], given))
        count = self.sketch.count
        firsts = np.concatenate([np.full(len(units), units[0]) for units, *_ in self.layers])
        chosen, self.sources = np.nonzero(rng.random((len(firsts), count)) < rng.choice([0.2, 1]))
        self.targets, size = chosen + firsts[0], len(chosen)
        lags = rng.integers(longest + 1, size=size) * (rng.random(size) < 0.7)
        self.lags = np.maximum(lags, self.sources >= firsts[chosen])
        self.numbers = rng.integers(PARAMETERS, size=size)
        self.constants, self.slopes = rng.normal(0, 0.4 / count**0.5, (2, size))
        self.slopes *= rng.random(size) < 0.9
        weights = Dual.variables(np.zeros(PARAMETERS))[self.numbers] * self.slopes + self.constants
        self.sketch.connect(self.targets, self.sources, self.lags, weights)
        shape = [None, (1, PARAMETERS + 1, 1), (3, PARAMETERS + 1, LANES)][rng.integers(3)]
        self.factors = shape and rng.normal(1, 0.2, shape)
        if shape:
            self.factors[:, -1] = 1

    def transcribed(self, parameters, given):
        """(steps, units, LANES), from what is `given` there and in the steps at rest before."""
        values, depth = given.astype(complex), len(given) - self.steps
        weights = (self.constants + self.slopes * parameters[self.numbers])[:, None]
        factors = np.ones((1, PARAMETERS, 1)) if self.factors is None else self.factors
        spells = min(len(factors), max(self.steps // SHORTEST_SPELL, 1))
        ends = [self.steps * (k + 1) // spells for k in range(spells)]
        layers = [(np.equal.outer(layer[0], self.targets) + 0j, *layer) for layer in self.layers]
        for t in range(self.steps):
            scaled = weights * factors[np.searchsorted(ends, t, "right"), self.numbers]
            for into, units, response, until in layers:
                if t >= until:
                    own = into.any(axis=0)
                    brought = scaled[own] * values[depth + t - self.lags[own], self.sources[own]]
                    values[depth + t, units] = response(into[:, own] @ brought)
        return values[depth:]


@pytest.mark.parametrize("seed", range(16))
def test_a_circuit_has_the_values_and_slopes_of_its_transcription(seed, margins):
    rng = np.random.default_rng(seed)
    drawn = RandomCircuit(rng)
    count, circuit = drawn.sketch.count, Circuit(drawn.sketch, np.zeros(PARAMETERS), drawn.factors)
    parameters, way = rng.normal(size=(2, PARAMETERS))
    circuit.tune(-parameters)  # which must leave no trace
    parameters[::5] = 0
    circuit.tune(parameters)
    run, depth = circuit.blank(drawn.steps), circuit.depth
    for units, _, until in [(drawn.inputs, None, drawn.steps), *drawn.layers]:
        rows = run.values[depth : depth + until]
        rows[:, units] = rng.normal(size=(len(rows), len(units), LANES))
    expected = drawn.transcribed(parameters + 1e-30j * way, run.values[:, :count])
    values, slopes = expected.real, expected.imag * 1e30
    circuit.run(run)
    np.testing.assert_allclose(run.values[depth:, :count], values, atol=1e-12, equal_nan=False)

    outputs = np.concatenate([units for units, _, until in drawn.layers if not until])[::2]
    gain, centre = np.zeros(circuit.count), rng.normal(size=circuit.count)
    gain[outputs], counts = rng.random(len(outputs)), rng.random((len(run.values), LANES))
    squares, gradient = circuit.gradient(run, Squares(gain, centre, counts))
    off = values[:, outputs] - centre[outputs, None]
    counted = off * counts[depth:, None]
    np.testing.assert_allclose(squares[outputs], (counted * off).sum(axis=(0, 2)))
    slope = (2 * counted * slopes[:, outputs] * gain[outputs, None]).sum()
    assert gradient @ way == pytest.approx(slope, rel=1e-8, abs=1e-10)

    for lane, jacobian in enumerate(circuit.jacobians(run, outputs, np.ones(PARAMETERS, bool), 2)):
        np.testing.assert_allclose(jacobian @ way, slopes[:, outputs, lane], atol=1e-10)
    assert np.isnan(margins).all()
