"""Each gene acts as its description says. A class stands for a search space, and has a test that
is named after each gene that the space brings in."""

import tomllib
from types import SimpleNamespace

import literal
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import evorc
from evorc import bundled
from evorc.study.seeds import Draw, Purpose

WASHOUT = 20
NARMA = {"kind": "narma", "train": 300, "validation": 100, "washout": WASHOUT, "sequences": 1}
NOISE = pd.DataFrame(np.random.default_rng(0).normal(size=(4000, 2)), columns=["x", "y"])
#: The target's own past is the second input.
TWO_INPUTS = {"kind": "series", "file": NOISE, "inputs": ["x", "y"], "target": "y"}
TWO_INPUTS["washout"] = WASHOUT


def study_of(kind, task=NARMA, tables=None, **reservoir):
    return evorc.load_study(
        {"reservoir": {"kind": kind} | reservoir, "task": task} | (tables or {})
    )


def trained(study, **genes):
    """What `study.build(genes)` gives, with its readout and the data that they were trained on."""
    draw = Draw(Purpose.BUILD)
    problem = study.problem(draw)
    ((reservoir, readout),) = study.fit(study.space.complete(genes), draw, problem).members
    (batch,) = problem.data.train
    u, y = batch.inputs[0], batch.targets[0, :, 0]
    states = reservoir.run(u)
    outputs = readout.predict(states, u)[:, 0]
    return SimpleNamespace(
        reservoir=reservoir, readout=readout, u=u, y=y, states=states, outputs=outputs
    )


def assert_is_ridge(outputs, states, y, penalties):
    """The minimum of mean((y - z w - b)²) + Σ penalty w², for standardised states z."""
    z, y = states[WASHOUT:] - states[WASHOUT:].mean(axis=0), y[WASHOUT:]
    z /= z.std(axis=0)
    w = np.linalg.solve(z.T @ z / len(z) + penalties * np.eye(z.shape[1]), z.T @ y / len(z))
    assert_allclose(outputs[WASHOUT:], z @ w + y.mean(), atol=1e-9)


def assert_ridge_acts(study):
    for ridge in (1e-3, 2.0):
        fit = trained(study, ridge=ridge)
        assert_is_ridge(fit.outputs, fit.states, fit.y, ridge)


def impulse_response(reservoir, channel=0, steps=30):
    """Row k holds what the states owe to the input of k steps ago."""
    rest = np.zeros((steps + 1, reservoir.inputs))
    pulse = rest.copy()
    pulse[1, channel] = 1
    return (reservoir.run(pulse) - reservoir.run(rest))[1:]


class TestEsn:
    space = "esn"

    def network(self, normalize_gain=True, activation="tanh", **genes):
        """Two clusters, by default of 300 neurons each."""
        settings = {"normalize_gain": normalize_gain, "activation": activation}
        study = study_of("esn", nodes=600, clusters=2, standardize_input=False, **settings)
        return study.build(genes)

    def projections(self, **genes):
        """[receiving cluster, sending cluster, neuron, neuron]"""
        return self.network(**genes).weights.reshape(2, 300, 2, 300).transpose(0, 2, 1, 3)

    def from_input(self, **genes):
        return self.network(**genes).input_weights.reshape(2, 300)

    def unconnected(self, **genes):
        """The states of the first and the last neuron, which get nothing but a bias."""
        network = self.network(connectivity=0, input_connectivity=0, bias_scale=0, **genes)
        return network.run(np.zeros(5))[:, [0, -1]]

    def test_mixture(self):
        network = self.network(mixture=[1, 3], leak=[0.2, 0.9])
        assert network.leak.tolist() == [0.2] * 150 + [0.9] * 450

    def test_connectivity(self):
        shares = [[0.1, 0.6], [0, 1]]
        found = self.projections(connectivity=shares) != 0
        assert_allclose(found.mean(axis=(2, 3)), shares, atol=0.01)

    def test_weight_scale(self):
        scales = [[0.1, 0.5], [2, 1]]
        # The deviation of what a neuron gets from senders whose states have a deviation of 1.
        gains = np.sqrt((self.projections(weight_scale=scales) ** 2).sum(axis=3).mean(axis=2))
        assert_allclose(gains, scales, rtol=0.02)
        plain = self.projections(weight_scale=scales, normalize_gain=False)
        assert_allclose(np.ptp(plain, axis=(2, 3)) / 2, scales, rtol=0.01)

    def test_weight_mean(self):
        means = [[0.5, -1], [2, 0]]
        sums = self.projections(weight_mean=means).sum(axis=3)
        assert_allclose(sums.mean(axis=2), means, atol=0.05)
        plain = self.projections(weight_mean=means, connectivity=1, normalize_gain=False)
        assert_allclose(plain.mean(axis=(2, 3)), means, atol=0.01)

    def test_input_connectivity(self):
        found = self.from_input(input_connectivity=[0.2, 1]) != 0
        assert_allclose(found.mean(axis=1), [0.2, 1], atol=0.07)

    def test_input_scale(self):
        genes = {"input_scale": [0.1, 2], "input_connectivity": 1}
        assert_allclose(self.from_input(**genes).std(axis=1), [0.1, 2], rtol=0.08)
        plain = self.from_input(normalize_gain=False, **genes)
        assert_allclose(np.ptp(plain, axis=1) / 2, [0.1, 2], rtol=0.03)

    def test_input_mean(self):
        genes = {"input_mean": [0.5, -2], "input_connectivity": 1, "input_scale": 0}
        for normalize_gain, sum_over in ((True, 1), (False, 2)):
            settings = {"normalize_gain": normalize_gain, "standardize_input": False}
            network = study_of("esn", TWO_INPUTS, nodes=2, clusters=2, **settings).build(genes)
            assert_allclose(network.input_weights.sum(axis=1) / sum_over, [0.5, -2])

    def test_bias_scale(self):
        bias = self.network(bias_scale=[0.1, 2]).bias.reshape(2, 300)
        assert_allclose([bias.min(axis=1), bias.max(axis=1)], [[-0.1, -2], [0.1, 2]], rtol=0.04)

    def test_bias_mean(self):
        bias = self.network(bias_mean=[1, -3], bias_scale=0.1).bias.reshape(2, 300)
        assert_allclose(bias.mean(axis=1), [1, -3], atol=0.01)

    def test_leak(self):
        states = self.unconnected(leak=[0.25, 0.9], bias_mean=1, activation="linear")
        assert_allclose(states, 1 - np.array([0.75, 0.1]) ** np.arange(1, 6)[:, None])

    def test_activation(self):
        names = ["sigmoid", "linear", "tanh"]
        genes = {"connectivity": 0, "input_connectivity": 0, "bias_scale": 0, "bias_mean": 0.7}
        study = study_of("esn", nodes=3, clusters=3, activation="evolved")
        states = study.build(genes | {"leak": 1, "activation": names}).run([0.0])
        assert_allclose(states[0], [literal.ACTIVATIONS[name](0.7) for name in names])

    def test_ridge(self):
        assert_ridge_acts(study_of("esn", nodes=8))

    def test_spectral_radius(self):
        study = study_of("esn", nodes=20)
        drawn, scaled = (study.build({"spectral_radius": one}).weights for one in (0, 0.7))
        assert_allclose(scaled, drawn * 0.7 / np.abs(np.linalg.eigvals(drawn)).max())


class TestDdn:
    space = "ddn"
    STEPS_PER_SIDE = 1000 / np.sqrt(2)

    def network(self, nodes=2, **genes):
        study = study_of("ddn", TWO_INPUTS, nodes=nodes, clusters=2, max_delay=1000)
        return study.build({"connectivity": 1, "input_connectivity": 1} | genes)

    def positions(self, **genes):
        """[cluster, x or y, neuron], by their distances from inputs in two corners."""
        delays = self.network(600, input_position=[[0, 0], [1, 0]], **genes).input_delays
        left, right = ((delays + 0.5) / self.STEPS_PER_SIDE).T
        x = (left**2 - right**2 + 1) / 2
        return np.array([x, np.sqrt(left**2 - x**2)]).reshape(2, 2, 300).swapaxes(0, 1)

    def test_mean(self):
        centres = [[0.2, 0.7], [0.6, 0.4]]
        assert_allclose(self.positions(mean=centres, spread=0.02).mean(axis=2), centres, atol=0.005)

    def test_spread(self):
        spreads = [[0.02, 0.1], [0.07, 0.04]]
        assert_allclose(self.positions(spread=spreads).std(axis=2), spreads, rtol=0.12)

    def test_correlation(self):
        found = [np.corrcoef(one)[0, 1] for one in self.positions(correlation=[0.9, -0.6])]
        assert_allclose(found, [0.9, -0.6], atol=0.1)

    def test_input_position(self):
        network = self.network(mean=0.5, spread=0, input_position=[[0.2, 0.1], [0.5, 0.7]])
        assert network.input_delays.tolist() == [[353, 141]] * 2  # 0.5 and 0.2 of a side

    def test_delay_scale(self):
        corners = {"mean": [[0, 0], [0.6, 0.8]], "spread": 0, "input_position": 0}
        for scale, steps in ((1, 707), (0.3, 212), (0, 0)):
            network = self.network(delay_scale=scale, **corners)
            assert network.delays.tolist() == [[0, steps], [steps, 0]]
            assert network.input_delays[:, 0].tolist() == [0, steps]


class TestAddn:
    space = "addn"

    def assert_follows_bcm(self, rate=((0, 0), (0, 0)), input_rate=(0, 0), y0=(0.6, 0.6)):
        study = study_of("addn", nodes=4, clusters=2, max_delay=5, window=6, adapt_share=0.25)
        dense = {"connectivity": 1, "input_connectivity": 1}
        drawn = study.build(dense | {"rate": 0, "input_rate": 0})
        fit = trained(study, rate=rate, input_rate=input_rate, y0=y0, **dense)
        rates = np.column_stack([np.repeat(rate, 2, axis=1), input_rate]).repeat(2, axis=0)
        bcm = {"rate": rates, "y0": np.repeat(y0, 2), "window": 6, "washout": WASHOUT, "decay": 0}
        early = fit.u[: WASHOUT + (len(fit.u) - WASHOUT) // 4]
        _, weights, input_weights = literal.network(drawn.arguments(), early, bcm)
        assert_allclose(fit.reservoir.weights, weights, atol=1e-12)
        assert_allclose(fit.reservoir.input_weights, input_weights, atol=1e-12)

    def test_rate(self):
        self.assert_follows_bcm(rate=[[0.01, 0.05], [0, 0.002]])

    def test_input_rate(self):
        self.assert_follows_bcm(input_rate=[0.05, 0.002])

    def test_y0(self):
        self.assert_follows_bcm(input_rate=[0.02, 0.02], y0=[0.3, 0.9])


class TestDelayNode:
    space = "delay-node"
    MASK = np.array([[0.2, 1], [0.9, 0.1], [0.5, 0.6], [0.4, 0.3], [1, 0.8]])

    def assert_follows_the_map(self, setting="tanh", evolved_mask=False, **genes):
        """Of an instantaneous node."""
        mask = "evolved" if evolved_mask else self.MASK.tolist()
        study = study_of("delay-node", TWO_INPUTS, nodes=5, nonlinearity=setting, mask=mask)
        usual = {"input_gain": [1, 1], "feedback": [0.3, 0.3], "mismatch": [1, 1]}
        genes = usual | {"response_time": 0} | genes
        u = NOISE[:20].abs().to_numpy()
        expected = literal.node_map({"mask": self.MASK, "nonlinearity": setting} | genes, u)
        assert_allclose(study.build(genes).run(u), expected, atol=1e-12)

    def test_input_gain(self):
        self.assert_follows_the_map(input_gain=[0.1, 2])

    def test_feedback(self):
        self.assert_follows_the_map(feedback=[0.9, 0.1])

    def test_mismatch(self):
        self.assert_follows_the_map(mismatch=[3, -2])

    def test_response_time(self):
        study = study_of("delay-node", nodes=5, nonlinearity="linear", mask=[1.0] * 5)
        for time in (0.7, 6):
            node = study.build({"response_time": time, "feedback": 0, "input_gain": 1})
            assert_allclose(node.run(np.ones(3)).ravel(), 1 - np.exp(-np.arange(1, 16) / time))

    @pytest.mark.parametrize("name", literal.NONLINEARITIES)
    def test_nonlinearity(self, name):
        self.assert_follows_the_map("evolved", nonlinearity=name, gain=0.8, phase=0.6, exponent=2)

    def test_gain(self):
        self.assert_follows_the_map("sin2", gain=1.7, phase=0.6)
        self.assert_follows_the_map("mackey-glass", gain=1.7, exponent=2)

    def test_phase(self):
        self.assert_follows_the_map("sin2", gain=0.8, phase=2.1)

    def test_exponent(self):
        self.assert_follows_the_map("mackey-glass", gain=0.8, exponent=5)

    def test_mask_kind(self):
        study = study_of("delay-node", nodes=255, mask="evolved-kind")

        def mask(kind):
            return study.build({"mask_kind": kind}).mask[:, 0]

        assert_allclose(np.sort(mask("uniform")), np.linspace(-1, 1, 255), atol=0.2)
        assert set(mask("binary")) == {-1, 1}
        assert_allclose(np.unique(mask("multi-level")), [-1, -1 / 3, 1 / 3, 1])
        longest = mask("maximum-length")
        assert {longest @ np.roll(longest, shift) for shift in range(1, 255)} == {-1}
        orbit = (mask("chaotic") + 1) / 2
        assert_allclose(orbit[1:], 4 * orbit[:-1] * (1 - orbit[:-1]), atol=1e-12)

    def test_mask(self):
        self.assert_follows_the_map(evolved_mask=True, mask=0.5 - self.MASK)

    def test_ridge(self):
        assert_ridge_acts(study_of("delay-node", nodes=7))


class TestFdcr:
    space = "fdcr"

    def fit(self, **genes):
        """A linear node without memory: each state is the input or the feedback, times ±gain."""
        study = study_of("fdcr", NARMA | {"train": 5000}, nodes=4, nonlinearity="linear")
        return trained(study, response_time=0, feedback=0, **genes)

    def gains(self, **genes):
        """[input or feedback, node]"""
        return np.abs(self.fit(**genes).reservoir.inner.run(np.eye(2)))

    def assert_predicts(self, noise, ridge):
        """The feedback is a regression of the target on 4 copies of its noisy last value."""
        fit = self.fit(input_gain=0, forcing_noise=noise, feedback_ridge=ridge)
        slope = fit.reservoir.inner.run([[0, 1]]) @ fit.reservoir.weights
        (variance, covariance), _ = np.cov(fit.y[WASHOUT - 1 : -1], fit.y[WASHOUT:])
        expected = covariance / (variance + noise**2) * 4 / (4 + ridge)
        assert slope.item() == pytest.approx(expected, rel=0.08 if noise else 1e-9)

    def test_feedback_gain(self):
        gains = self.gains(input_gain=0.02, feedback_gain=0.7, mask_scale=1)
        assert_allclose(gains, [[0.02] * 4, [0.7] * 4])

    def test_mask_scale(self):
        assert_allclose(self.gains(input_gain=1, feedback_gain=1, mask_scale=0.3), 0.3)

    def test_forcing_noise(self):
        self.assert_predicts(noise=0.05, ridge=1e-6)
        self.assert_predicts(noise=0.2, ridge=1e-6)

    def test_feedback_ridge(self):
        self.assert_predicts(noise=0, ridge=3)


class TestDenseNetwork:
    space = "dense-network"

    def study(self, nodes=200, **tables):
        return study_of("force", NARMA, tables, nodes=nodes, trained_feedback=False)

    def moduli(self, **genes):
        return np.abs(np.linalg.eigvals(self.study().build(genes).matrices[0]))

    def test_radius(self):
        assert 0.49 < self.moduli(radius=0.5).max() <= 0.5

    def test_inner_radius(self):
        assert 0.2 <= self.moduli(radius=0.5, inner_radius=0.4).min() < 0.22

    def test_input_scale(self):
        fit = trained(self.study(), input_scale=0.7)
        weights = fit.reservoir.input_weights * fit.u[WASHOUT:].std()
        assert_allclose([weights.min(), weights.max()], [-0.7, 0.7], rtol=0.03)

    def test_lags(self):
        for lags in (0, 3):
            response = impulse_response(self.study(3).build({"radius": 0, "lags": lags}))
            assert np.flatnonzero(response.any(axis=1)).tolist() == list(range(lags + 1))

    def test_ridge(self):
        assert_ridge_acts(self.study(6, readout={"kind": "ridge"}))


class TestForce:
    space = "force"

    def parts(self, nodes, **genes):
        """The loop adds the feedback weights times the readout's to the matrix that was drawn."""
        drawn = study_of("force", nodes=nodes, trained_feedback=False).build({"lags": 0})
        fit = trained(study_of("force", nodes=nodes), lags=0, **genes)
        readout = fit.readout.weights[:, 0] / fit.y[WASHOUT:].std()
        feedback = (fit.reservoir.matrices - drawn.matrices)[0] @ readout / (readout @ readout)
        return drawn, fit, readout, feedback

    def test_feedback_scale(self):
        feedback = self.parts(200, feedback_scale=0.003, loop_alpha=10)[3]
        assert_allclose([feedback.min(), feedback.max()], [-0.003, 0.003], rtol=0.05)

    def test_loop_alpha(self):
        drawn, fit, readout, feedback = self.parts(4, loop_alpha=3)
        y = (fit.y - fit.y[WASHOUT:].mean()) / fit.y[WASHOUT:].std()
        p, w, x = np.eye(5) / 3, np.zeros(5), np.r_[np.zeros(4), 1]
        for t, u in enumerate(fit.u - drawn.offset):
            x[:4] = drawn.matrices[0] @ x[:4] + drawn.input_weights[0] @ u + feedback * (w @ x)
            if t >= WASHOUT:
                p -= np.outer(p @ x, p @ x) / (1 + x @ p @ x)
                w -= (w @ x - y[t]) * p @ x
        assert_allclose(readout, w[:4], atol=1e-9)


class TestAforce:
    space = "aforce"

    def assert_follows_a_textbook_filter(self, **changed):
        """It estimates x, b and k in x[t] = W x[t-1] + b (u[t] - k x[t-1]), from the sum of x."""
        noise = {"state_noise": 1e-4, "parameter_noise": 1e-9, "measurement_noise": 0.1}
        noise |= {"prior": 1e-3} | changed
        genes = {"lags": 0, "radius": 0.3}
        drawn = study_of("aforce", nodes=3, trained_feedback=False).build(genes)
        fit = trained(study_of("aforce", nodes=3), **genes, **noise)
        y = (fit.y - fit.y[WASHOUT:].mean()) / fit.y[WASHOUT:].std()
        w, x, b, k = drawn.matrices[0], np.zeros(3), drawn.input_weights[0, :, 0], np.zeros(3)
        is_state = np.arange(9) < 3
        p = np.diag(np.where(is_state, noise["measurement_noise"], noise["prior"]))
        added = np.diag(np.where(is_state, noise["state_noise"], noise["parameter_noise"]))
        for t, u in enumerate((fit.u - drawn.offset)[:, 0]):
            jacobian = np.eye(9)
            jacobian[:3] = np.hstack([w - np.outer(b, k), (u - k @ x) * np.eye(3), -np.outer(b, x)])
            x = w @ x + b * (u - k @ x)
            if t >= WASHOUT:
                p = jacobian @ p @ jacobian.T + added
                gain = p @ is_state / (is_state @ p @ is_state + noise["measurement_noise"])
                x, b, k = (np.r_[x, b, k] + gain * (y[t] - x.sum())).reshape(3, 3)
                p -= np.outer(gain, is_state @ p)
        assert_allclose(fit.reservoir.input_weights[0, :, 0], b, atol=1e-8)
        assert_allclose(fit.reservoir.matrices[0], w - np.outer(b, k), atol=1e-8)

    def test_state_noise(self):
        self.assert_follows_a_textbook_filter(state_noise=0.05)

    def test_parameter_noise(self):
        self.assert_follows_a_textbook_filter(parameter_noise=1e-6)

    def test_measurement_noise(self):
        self.assert_follows_a_textbook_filter(measurement_noise=5)

    def test_prior(self):
        self.assert_follows_a_textbook_filter(prior=1e-5)


class TestAforceRedux:
    space = "aforce-redux"

    def test_trained_nodes(self):
        drawn = study_of("aforce-redux", nodes=6, trained_feedback=False).build({"radius": 0.5})
        for asked, count in ((2, 2), (50, 6)):
            built = study_of("aforce-redux", nodes=6).build({"radius": 0.5, "trained_nodes": asked})
            assert (built.input_weights != drawn.input_weights)[0].any(axis=1).sum() == count


class TestTaps:
    space = "taps"
    #: The one neuron's state is then the sum of its taps.
    SUMMING = dict.fromkeys(("connectivity", "input_scale", "bias_scale"), 0)
    SUMMING |= dict.fromkeys(("input_connectivity", "input_mean", "leak"), 1)

    def study(self, activation="linear", **model):
        settings = {"nodes": 1, "clusters": 1, "activation": activation, "normalize_gain": False}
        return study_of("esn", TWO_INPUTS, {"model": {"taps": True} | model}, **settings)

    def fed(self, channel=0, **genes):
        """The gain with which the reservoir gets each lag of an input."""
        gains = impulse_response(self.study().build(self.SUMMING | genes), channel)[:, 0]
        return {lag: gain for lag, gain in enumerate(gains) if abs(gain) > 1e-9}

    def shown(self, channel=0, **genes):
        """The lags of an input that the readout gets. Its last column is for the gene change."""
        response = impulse_response(self.study().build(genes), channel)
        return np.nonzero(response[:, 1:-1])[0].tolist()

    def assert_penalties(self, on_taps, seasons=(), **genes):
        """For the lags 0 to 2 of x, and 0 to 6 of y."""
        study = self.study("tanh", seasons=list(seasons))
        fit = trained(study, readout_taps=3, own_taps=7, change=0, ridge=0.3, **genes)
        assert_is_ridge(fit.outputs, fit.states[:, :-1], fit.y, np.r_[0.3, on_taps])

    def test_taps(self):
        assert list(self.fed(taps=3, tap_spacing=1)) == [0, 1, 2]
        assert max(self.fed(taps=25, tap_spacing=1, tap_fading=1)) == WASHOUT

    def test_tap_spacing(self):
        assert list(self.fed(taps=3, tap_spacing=3.6)) == [0, 4, 8]

    def test_tap_fading(self):
        gains = np.array(list(self.fed(taps=4, tap_fading=0.4).values()))
        assert_allclose(gains[1:] / gains[:-1], [0.4] * 3, rtol=0.01)

    def test_readout_taps(self):
        assert self.shown(readout_taps=4.7, own_taps=2) == [0, 1, 2, 3, 4]

    def test_readout_spacing(self):
        assert self.shown(readout_taps=3, readout_spacing=2.8) == [0, 3, 6]

    def test_own_taps(self):
        assert self.shown(1, readout_taps=5, own_taps=2.2) == [0, 1]
        assert self.shown(1, own_taps=0) == []

    def test_own_gain(self):
        for channel, factor in ((0, 1), (1, 7)):
            usual, changed = (self.fed(channel, own_gain=gain) for gain in (1, 7))
            assert changed == pytest.approx({lag: factor * gain for lag, gain in usual.items()})

    def test_change(self):
        # These penalties leave the readout nothing but its bias.
        fit = trained(self.study(), change=0.7, ridge=1e6, tap_ridge=1e6)
        start = 0.7 * fit.u[:, 1]
        assert_allclose(fit.outputs, start + (fit.y - start)[WASHOUT:].mean(), atol=1e-4)

    def test_tap_ridge(self):
        self.assert_penalties([2.0] * 10, tap_ridge=2, lag_ridge=0)

    def test_lag_ridge(self):
        growth = np.array([1, 4, 9, 1, 4, 9, 16, 25, 36, 49])
        self.assert_penalties(0.1 * growth, tap_ridge=0.1, lag_ridge=2)
        growth[[7, 8]] = 1  # y of a season before the output, and before the latest input
        self.assert_penalties(0.1 * growth, [5], tap_ridge=0.1, lag_ridge=2)


class TestTimeDelayNetwork:
    space = "tdn"

    def network(self, **genes):
        study = study_of("tdn", nodes=400)
        params = study.space.complete(genes)
        return study.family.draw(params, 1, np.random.default_rng(0)).unwrapped

    def test_reach(self):
        for reach in (16, 80):
            network = self.network(reach=reach)
            assert 0.8 * reach <= network.input_delays[network.input_weights != 0].max() <= reach

    def test_zero_sum(self):
        for share in (0, 0.3, 1):
            sums = self.network(zero_sum=share).input_weights.sum(axis=1)
            assert np.mean(np.abs(sums) < 1e-12) == pytest.approx(share, abs=0.07)

    def test_smoothing(self):
        for share in (0, 0.3, 1):
            network = self.network(smoothing=share, reach=80)
            spacing, leaks = network.input_delays[:, 1], network.leak < 1
            assert leaks[spacing > 1].mean() == pytest.approx(share, abs=0.07)
            assert_allclose(network.leak[leaks], 1 / spacing[leaks])

    def test_input_scale(self):
        assert_allclose(np.linalg.norm(self.network(input_scale=1.7).input_weights, axis=1), 1.7)

    def test_weight_scale(self):
        weights = self.network(weight_scale=0.4).weights
        assert np.count_nonzero(weights, axis=1).max() == 2
        assert np.sqrt((weights**2).sum(axis=1).mean()) == pytest.approx(0.4, rel=0.05)

    def test_bias_scale(self):
        bias = self.network(bias_scale=2).bias
        assert_allclose([bias.min(), bias.max()], [-2, 2], rtol=0.03)

    def test_ridge(self):
        assert_ridge_acts(study_of("tdn", nodes=12))


class TestWindows:
    space = "windows"

    def member(self, **genes):
        frame = NOISE[:400].assign(y=NOISE.y[:400] + 3 * np.sin(np.arange(400) * np.pi / 6))
        task = {"kind": "series", "file": frame, "target": "y", "mode": "forecast", "horizon": 3}
        tables = {"model": {"taps": True, "seasons": [12]}}
        study = study_of("esn", task, tables, nodes=8, clusters=1)
        model = study.fit(study.space.complete(genes), Draw(Purpose.BUILD), study.sample)
        return model.members[0]

    def assert_frees(self, penalty, *expected):
        """A lower penalty gives larger weights to these parts of the readout, and to no other."""
        damped = {"rule_ridge": 1e12, "gate_ridge": 1e12, "tap_ridge": 1e6, "ridge": 1e6}

        def sizes(value):
            _, readout = self.member(**damped | {penalty: value}, window=24)
            taps, neurons = np.split(readout.weights, [24], axis=2)
            parts = {"taps": taps, "neurons": neurons, "gated": readout.gated}
            return {name: np.linalg.norm(part) for name, part in parts.items()}

        weak, strong = sizes(0.1), sizes(1e5)
        assert {name for name in weak if weak[name] > 1e-4} == set(expected)
        assert all(weak[name] > 10 * strong[name] for name in expected)

    def test_window(self):
        lengths = [self.member(window=gene).reservoir.window.length for gene in (30.6, 8)]
        assert lengths == [31, 15]

    def test_scale_memory(self):
        # The seasonal change is 12 for long, and then 0.
        u = np.minimum(np.arange(700.0), 600)[:, None]
        for windows in (1, 3):
            reservoir = self.member(window=20, scale_memory=windows).reservoir
            falls = np.diff(reservoir.window.parts(reservoir.run(u)).scale[620:623, 0])
            assert falls[1] / falls[0] == pytest.approx(1 - 1 / (20 * windows), abs=2e-3)

    def test_rule_ridge(self):
        self.assert_frees("rule_ridge", "taps")

    def test_gate_ridge(self):
        self.assert_frees("gate_ridge", "gated", "taps")  # the taps offset the gates' means

    def test_tap_ridge(self):
        self.assert_frees("tap_ridge", "taps")

    def test_ridge(self):
        self.assert_frees("ridge", "neurons")

    def test_slowest_leak(self):
        network = self.member(leak=0.8, slowest_leak=0.01).reservoir.unwrapped
        assert_allclose(network.leak, np.geomspace(0.8, 0.008, 8, endpoint=False))


@pytest.mark.parametrize("kind", ["esn", "ddn", "addn", "delay-node", "fdcr", "force", "aforce"])
def test_size(kind):
    study = study_of(kind, NARMA, {"search": {"genes": {"size": {"range": [5, 30]}}}})
    assert study.build({"size": 11}).run(np.zeros(3)).shape == (3, 11)


def test_every_bundled_gene_has_its_test():
    files = {path.stem: tomllib.loads(path.read_text()) for path in bundled.SPACES.glob("*.toml")}

    def genes(space):
        file = files.get(space, {})
        return {*file.get("genes", ()), *(genes(file["extends"]) if "extends" in file else ())}

    brought_in = {
        (space, gene)
        for space, file in files.items()
        for gene in genes(space) - genes(file.get("extends"))
    }
    tested = {
        (tests.space, name.removeprefix("test_"))
        for title, tests in globals().items()
        if title.startswith("Test")
        for name in vars(tests)
        if name.startswith("test_")
    }
    assert brought_in == tested
