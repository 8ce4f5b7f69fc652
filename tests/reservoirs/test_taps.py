"""Taps before any reservoir, and the linear floor that they give."""

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import series, small, wave

import evorc
from evorc.families import FAMILIES
from evorc.readouts.ridge import fit_ridge
from evorc.reservoirs.monomials import Monomials
from evorc.reservoirs.tapped import Tapped


class Sines(evorc.Reservoir):
    def __init__(self, weights):
        self.weights, (self.nodes, self.inputs) = weights, weights.shape

    def step(self, state, u):
        return np.sin(0.5 * state + u @ self.weights.T)


def inner_and_its_equation(kind, rng):
    if kind == "network":
        network = evorc.DelayNetwork(
            weights=rng.normal(0, 0.2, (9, 9)),
            delays=rng.integers(12, size=(9, 9)),
            input_weights=rng.normal(size=(9, 4)),
            bias=rng.normal(size=9),
            leak=0.7,
        )
        return network, lambda u: literal.network(network.arguments(), u)[0]
    if kind == "node":
        p = {"mask": rng.uniform(-1, 1, (7, 4)), "feedback": [0.6], "mismatch": [2]}
        p |= {"input_gain": 0.3, "nonlinearity": "tanh"}
        return evorc.DelayNode(**p, response_time=0), lambda u: literal.node_map(p, u)
    if kind == "monomials":
        pairs = np.triu_indices(4)
        return Monomials(4, 2), lambda u: np.hstack([u, u[:, pairs[0]] * u[:, pairs[1]]])
    own = Sines(rng.normal(size=(5, 4)))
    return own, own.run


@pytest.mark.parametrize("kind", ["network", "node", "monomials", "own"])
@pytest.mark.parametrize("seed", range(2))
def test_driven_and_closed_loop_follow_the_equations_whole_or_in_pieces(kind, seed):
    rng = np.random.default_rng(seed)
    inner, equation = inner_and_its_equation(kind, rng)
    taps = np.c_[rng.integers(2, size=7), rng.integers(6, size=7), rng.integers(-1, 4, size=7)]
    p = {"fed": taps[:4], "shown": taps[4:], "gain": rng.random(4), "offset": rng.random(4)}
    p |= {"settling": 3, "bounds": np.array([[-0.4], [0.5]]), "relative": bool(seed)}
    tapped = Tapped(inner=inner, inputs=2, **p)
    u, given = rng.normal(size=(5, 12, 2)), rng.normal(size=(5, 15, 1))
    weights, bias = rng.normal(0, 0.3, (tapped.nodes, 1)), np.array([0.1])

    stream = tapped.start(5)
    states = np.hstack([stream.drive(u), stream.loop(given, weights, bias)])
    expected = literal.tapped(p, equation, u[4], lambda x: x @ weights + bias, given[4])
    assert_allclose(states[4], expected, atol=1e-10)

    stream = tapped.start()
    pieces = [stream.drive(u[4:, :1]), stream.drive(u[4:, 1:])]
    pieces += [stream.loop(part, weights, bias) for part in np.split(given[4:], [1, 7], axis=1)]
    # NumPy's own products round by the count of sequences.
    assert_allclose(np.hstack(pieces)[0], states[4], rtol=0, atol=1e-12 * (kind == "own"))


@pytest.mark.parametrize("least", [1e-6, 1e-20])
def test_each_state_can_have_its_own_penalty(rng, least):
    x = rng.normal(size=(300, 1)) + 1e-3 * rng.normal(size=(300, 6))
    y, each = x @ rng.normal(size=(6, 1)) + rng.normal(0, 1e-4, (300, 1)), [least, 1, 1e3] * 2
    stacked = np.vstack([x - x.mean(0), np.diag(np.sqrt(np.array(each) * 300) * x.std(0))])
    expected = np.linalg.lstsq(stacked, np.r_[y - y.mean(), np.zeros((6, 1))], rcond=None)[0]
    assert_allclose(fit_ridge([(x, y)], 0.0, np.array(each)).weights, expected, 1e-5, 1e-9)


def scored(study, genes=None, **settings):
    loaded = evorc.load_study(study | {"model": {"taps": True} | settings})
    return evorc.evaluate(loaded, genes, draws=2)


@pytest.mark.parametrize("kind", sorted(set(FAMILIES) - {"switching"}))
def test_a_linear_model_is_the_floor_of_every_family(kind):
    t = np.arange(500)
    task = {"kind": "series", "file": np.sin(0.3 * t) + np.sin(0.71 * t), "mode": "generate"}
    study = small({"kind": kind, "nodes": 8}, task | {"metric": "nrmse"})
    genes = {"tap_ridge": 0, "ridge": 1e6}
    assert scored(study | {"readout": {"kind": "ridge"}}, genes)["mean"] < 1e-6


def test_with_a_trend_the_level_makes_no_difference():
    data = wave(600) + 0.5 * np.arange(600)
    lifted = data + 1e4 * (np.arange(600) >= 420)
    results = [scored(series(one, metric="rmse"), trend=True) for one in (data, lifted)]
    # The jump lies in the validation part, further back than any tap of the test part looks.
    assert_allclose(results[0]["scores"], results[1]["scores"], rtol=1e-4)
    assert results[0]["mean"] < 0.2


def test_a_season_is_reached_by_taps_of_its_own(rng):
    data = np.tile(rng.normal(size=40), 25) + rng.normal(0, 0.01, 1000)
    assert scored(series(data), seasons=[40])["mean"] < 0.05 < 0.5 < scored(series(data))["mean"]
    with pytest.raises(evorc.InputError, match=r"set task\.washout = 41"):
        scored(series(data, washout=30), seasons=[40])


def test_delays_scale_down_to_an_esn_and_the_spectral_radius_is_set():
    study = evorc.load_study(small())
    full, half, none = (study.build({"delay_scale": scale}) for scale in (1, 0.5, 0))
    assert full.delays.max() > 1
    assert_array_equal(half.delays, full.delays // 2)
    assert not none.delays.any()
    assert not none.input_delays.any()
    network = study.build({"spectral_radius": 0.9})
    assert np.abs(np.linalg.eigvals(network.weights)).max() == pytest.approx(0.9)
    result = evorc.evaluate(study, {"spectral_radius": 0.9}, draws=2)
    assert result["spectral_radius"] == pytest.approx(0.9)
