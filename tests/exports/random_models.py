"""Models of every mode and part with random weights, and rows for them."""

import numpy as np

from evorc.data.columns import Columns
from evorc.models.model import Model
from evorc.models.probabilities import Calibration
from evorc.modes import MODES
from evorc.readouts.base import LinearReadout, SwitchedReadout
from evorc.readouts.polynomial import PolynomialReadout
from evorc.readouts.steps import StepReadout, other_taps
from evorc.readouts.trained import Trained
from evorc.reservoirs.closed_loop import ClosedLoop
from evorc.reservoirs.network import DelayNetwork
from evorc.reservoirs.node import DelayNode
from evorc.reservoirs.node_kernel import NONLINEARITIES
from evorc.reservoirs.noisy import Noisy
from evorc.reservoirs.pooled import Pooled
from evorc.reservoirs.state_feedback import StateFeedbackNetwork
from evorc.reservoirs.tapped import Tapped
from evorc.reservoirs.windowed import SeriesWindow, Windowed

STEPS, HORIZON = 70, 4
NAMES = [
    "*/ #error /*",
    "what??/",
    'a\\"b\\',
    "two\nlines\r",
    "温度 °C\u202e",
    "%s\t1",
    "// ??) \\\n",
]


def network(rng, inputs):
    nodes = int(rng.choice([1, 5, 19]))
    kinds = ["tanh", "sigmoid", "linear"]
    return DelayNetwork(
        weights=rng.uniform(-1, 1, (nodes, nodes)) * (rng.random((nodes, nodes)) < 0.6) / nodes,
        input_weights=rng.uniform(-1, 1, (nodes, inputs)) / inputs,
        delays=rng.integers(0, rng.choice([1, 4, 30]), (nodes, nodes)),
        input_delays=rng.integers(0, rng.choice([1, 6]), (nodes, inputs)),
        bias=rng.uniform(-0.5, 0.5, nodes),
        leak=rng.uniform(0.2, 1, nodes) if rng.random() < 0.6 else 1.0,
        activation=rng.choice(kinds, nodes).tolist() if rng.random() < 0.5 else "tanh",
    )


def node(rng, inputs):
    lines, slow = rng.integers(1, 3), rng.random() < 0.6
    return DelayNode(
        mask=rng.uniform(-1, 1, (6, inputs)) / inputs,
        input_gain=rng.uniform(0.1, 0.4, inputs),
        feedback=rng.uniform(-0.35, 0.35, lines),
        mismatch=rng.uniform(-3, 3, lines) if slow else rng.integers(-5, 4, lines),
        response_time=rng.uniform(0.3, 2) * slow,
        nonlinearity=str(rng.choice(NONLINEARITIES)),
        gain=0.9,
        phase=0.4,
        exponent=rng.choice([2, 4]),
        intervals=rng.integers(1, 3, 6),
        integrator=str(rng.choice(["exponential", "heun"])),
        read=[4, 0, 5, 2] if rng.random() < 0.5 else None,
        readout_noise=0.01 * (rng.random() < 0.2),
    )


def dense(rng, inputs, regimes=0):
    lags, count = int(rng.integers(3)), max(regimes, 1)
    return StateFeedbackNetwork(
        matrices=rng.uniform(-0.2, 0.2, (count, 4, 4)),
        input_weights=rng.uniform(-0.3, 0.3, (count, 4, inputs * (lags + 1))) / inputs,
        offset=rng.normal(0, 0.3, inputs),
        bias=rng.normal(0, 0.3, (count, 4)),
        lags=lags,
        activation=str(rng.choice(["linear", "tanh"])),
        switched=regimes > 0,
    )


def loop(rng, inputs):
    inner = (network, node)[rng.integers(2)](rng, inputs + 2)
    weights, settling = rng.uniform(-0.3, 0.3, (inner.nodes, 2)) / inner.nodes, rng.choice([0, 5])
    return ClosedLoop(
        inner=inner, weights=weights, bias=[0.1, -0.2], initial=[0.3, 0.1], settling=int(settling)
    )


def core(rng, inputs):
    made = (network, network, node, node, dense, loop)[rng.integers(6)](rng, inputs)
    return Noisy(inner=made, readout_noise=0.01, bits=6) if rng.random() < 0.15 else made


def tapped(rng, inputs, fed_back):
    def taps(count):
        bases = rng.integers(0, 9, count) if rng.random() < 0.5 else np.full(count, -1)
        return np.c_[rng.integers(0, inputs, count), rng.integers(0, 7, count), bases]

    latest = [(inputs - fed_back + m, 0, -1) for m in range(fed_back)]
    return Tapped(
        inner=core(rng, 3),
        inputs=inputs,
        fed=taps(3),
        shown=np.vstack([taps(rng.choice([0, 4])), *latest]),
        gain=rng.uniform(0.3, 1, 3),
        offset=rng.normal(0, 0.2, 3),
        settling=rng.choice([0, 6]),
        # So narrow that they often hold an output back.
        bounds=np.outer([-0.1, 0.15], np.ones(fed_back)) if fed_back else None,
        relative=rng.random() < 0.5,
    )


def linear(rng, nodes, outputs):
    weights = rng.uniform(-1, 1, (nodes, outputs)) / np.sqrt(nodes)
    return LinearReadout(weights=0.7 * weights, bias=rng.normal(0, 0.1, outputs))


def forecaster(rng, window, outputs):
    shape = SeriesWindow(**window)
    inner = core(rng, len(shape.fed_channels))
    width = shape.length + (shape.inputs - 1) * other_taps(shape, HORIZON) + inner.nodes
    readout = StepReadout(
        window=window,
        weights=rng.normal(0, 0.03, (outputs, HORIZON, width)),
        gated=rng.normal(0, 0.03, (outputs, HORIZON, shape.gates, shape.length)),
        bias=rng.normal(0, 0.1, (outputs, HORIZON)),
        effects=rng.normal(0, 0.1, (outputs, shape.known, 2, 2)),
    )
    return Trained(Windowed(inner=inner, window=window), readout)


def random_model(mode, rng):
    mode = MODES[mode]
    outputs = 3 if mode.classifies else int(rng.integers(1, 3))
    generates = mode.autonomous or (mode == "predict" and rng.random() < 0.4)
    inputs = outputs + (0 if generates else int(rng.integers(1, 3)))
    fed_back, washout = outputs * mode.closed_loop, int(rng.choice([0, 9]))
    taps, regimes = (
        rng.random() < 0.5,
        2 * (mode == "predict" and not generates and rng.random() < 0.6),
    )
    pools = mode.whole_sequences and (not mode.classifies or rng.random() < 0.5)
    known = int(rng.integers(inputs - outputs + 1)) * mode.windowed
    window = {"inputs": inputs, "known": known, "length": 10, "memory": 6.5}
    window["seasons"] = [(), (3,), (2, 7)][rng.integers(3)]

    def member():
        if mode.windowed:
            return forecaster(rng, window, outputs)
        if regimes:
            parts = [linear(rng, 4, outputs) for _ in range(regimes)]
            return Trained(dense(rng, inputs, regimes), SwitchedReadout(parts=parts))
        reservoir = tapped(rng, inputs, fed_back) if taps else core(rng, inputs)
        if pools:
            thresholds = rng.normal(0, 0.2, (3, reservoir.nodes))
            reservoir = Pooled(inner=reservoir, thresholds=thresholds, washout=washout)
        if taps or pools or rng.random() < 0.6:
            return Trained(reservoir, linear(rng, reservoir.nodes, outputs))
        terms = rng.integers(-1, reservoir.nodes, (5, 2))
        return Trained(reservoir, PolynomialReadout(terms=terms, linear=linear(rng, 5, outputs)))

    names = [f"{k}{name}" for k, name in enumerate(rng.choice(NAMES, inputs))]
    columns = Columns(names, names[-outputs:], washout=washout, known=known)
    columns.input_offset = rng.uniform(1, 2, inputs).tolist()
    columns.input_scale = rng.uniform(0.2, 0.4, inputs).tolist()
    columns.regimes, columns.generates = NAMES[:regimes], generates
    columns.settling = 0 if taps or mode.windowed or mode.whole_sequences else washout
    if not mode.classifies:
        columns.output_offset = columns.input_offset[-outputs:]
        columns.output_scale = columns.input_scale[-outputs:]
        if rng.random() < 0.3:
            columns.log_inputs, columns.log_outputs = list(range(inputs))[-outputs:], True
        elif rng.random() < 0.5:
            columns.stops = [[columns.output_offset[m], None] for m in range(outputs)]
        if rng.random() < 0.3 and not (mode.windowed or mode.whole_sequences):
            columns.follows = list(range(inputs))[-outputs:]
    members = [member() for _ in range(rng.choice([1, 1, 2, 3]))]
    model = Model(members, mode, columns, {"study": NAMES[0]})
    if mode.classifies:
        model.calibration = Calibration(3.0, rng.normal(0, 0.5, outputs))
    return model


def random_rows(model, rng):
    """With as many unknown values as its mode allows."""
    columns, mode, outputs = model.columns, model.mode, len(model.outputs)
    scaled = rng.uniform(-1, 1, (STEPS, len(model.inputs)))
    scaled[: rng.choice([1, 6])] = scaled[0]
    rows = columns.scalers()[0].restored(scaled)
    if mode.windowed:
        rows[-HORIZON:, columns.known :] = np.nan
    elif mode.closed_loop or columns.generates:
        rows[-12:, -outputs:] = np.nan
        if mode.lag:
            rows[:, -outputs:][rng.random((STEPS, outputs)) < 0.4] = np.nan
    return np.c_[rows, rng.integers(2, size=STEPS)] if model.switches else rows
