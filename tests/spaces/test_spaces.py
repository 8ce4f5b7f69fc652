import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import small

import evorc
from evorc import bundled
from evorc.spaces.space import Gene, Space, flat
from evorc.study.seeds import Draw, Purpose


@pytest.mark.parametrize("name", bundled.names(bundled.STUDIES))
def test_any_vector_decodes_into_range_and_back(name, rng):
    space = evorc.load_study(name).space
    for scale in (0.3, 5, 1e6):
        values = space.values(rng.normal(0.5, scale, len(space.slots)))
        for slot, value in zip(space.slots, values, strict=True):
            gene = slot.gene
            assert (
                value in gene.choices if gene.choices else gene.range[0] <= value <= gene.range[1]
            )
        assert space.values(space.encode(space.params(values))) == pytest.approx(values)


@pytest.mark.parametrize("population", [0, 1, 3])
def test_a_population_decodes_as_its_coordinates_do_one_by_one(population, rng):
    genes = {
        "lists": Gene(choices=[[1, 2], [3, 4]], shape=[2]),
        "fixed": Gene(fixed=1),
        "words": Gene(choices=["a", "bc", 1]),
        "whole": Gene(range=[1, 9], scale="integer", shape=[2, 2]),
    }
    for space in (Space(genes), Space({"fixed": genes["fixed"]})):
        genotypes = rng.random((population, len(space.slots)))
        expected = [
            [slot.gene.decode([unit])[0] for slot, unit in zip(space.slots, row, strict=True)]
            for row in genotypes
        ]
        assert repr(space.values_of_each(genotypes)) == repr(expected)


def test_a_space_file_evolves_only_what_it_names_unless_it_extends(tmp_path):
    file = tmp_path / "space.toml"
    genes = "[genes.leak]\r\nrange = [0.2, 0.4]\r\n"
    file.write_text(genes, encoding="utf-16", newline="")
    space = evorc.load_study(small(space=str(file))).space
    assert space.columns == ["leak[0]", "leak[1]"]
    assert flat(space.start()["leak"]) == pytest.approx([0.3, 0.3])
    file.write_text('extends = "ddn"\n' + genes, encoding="utf-8-sig")
    assert (
        evorc.load_study(small(space=str(file))).space.columns
        == evorc.load_study(small()).space.columns
    )


def test_the_drawn_network_follows_its_genes():
    plain = {"kind": "ddn", "nodes": 400, "clusters": 2}
    plain |= {"normalize_gain": False, "standardize_input": False}
    params = {"mixture": [3, 1], "mean": [[0, 0], [1, 1]], "spread": 0, "input_position": [[1, 0]]}
    params |= {"connectivity": [[0.2, 0], [1, 0.5]], "weight_scale": [[0.1, 1], [0.3, 0.2]]}
    params |= {"leak": [0.25, 1], "weight_mean": [[0, 0], [2, 0]], "bias_scale": [0, 1]}
    network = evorc.load_study(small(plain)).build(params)
    first, second = slice(0, 300), slice(300, 400)
    assert (network.delays[second, first] == 25).all()
    assert not network.delays[first, first].any()
    assert (network.input_delays == int(25 / np.sqrt(2))).all()
    assert (network.weights[first, first] != 0).mean() == pytest.approx(0.2, abs=0.01)
    assert not network.weights[first, second].any()
    assert_allclose(np.percentile(network.weights[second, first], [0, 100]), [1.7, 2.3], atol=1e-3)
    assert network.leak.tolist() == [0.25] * 300 + [1] * 100
    assert not network.bias[first].any()

    normalised = evorc.load_study(small(plain | {"normalize_gain": True})).build(params)
    gain = np.sqrt((normalised.weights[first, first] ** 2).sum(axis=1).mean())
    assert gain == pytest.approx(0.1, rel=0.02)


def test_positions_follow_the_mixture(rng):
    study = evorc.load_study(
        small({"kind": "ddn", "nodes": 2000, "clusters": 2, "fixed_sizes": False})
    )
    params = study.space.complete(
        {"mixture": [1, 4], "spread": [0.05, 0.1], "correlation": [0, -0.7]}
    )
    layout = study.family.layout(params, 1, rng)
    points = layout.positions[layout.cluster == 1]
    assert len(points) == pytest.approx(1600, abs=60)
    assert_allclose(points.std(axis=0), [0.05, 0.1], rtol=0.06)
    assert np.corrcoef(points.T)[0, 1] == pytest.approx(-0.7, abs=0.04)


def test_an_esn_has_no_delays_and_builds_repeat():
    study = evorc.load_study(small({"kind": "esn", "nodes": 10}))
    assert study.build().costs()["delay"] == 0
    assert (study.build(seed=0).weights == study.build(seed=0).weights).all()
    assert (study.build(seed=0).weights != study.build(seed=1).weights).any()


def test_an_addn_adapts_on_a_third_and_trains_on_the_rest(rng):
    study = evorc.load_study("mackey-glass-addn", {"reservoir.nodes": 8})
    problem, params = study.problem(Draw(Purpose.SEARCH)), study.space.complete({"rate": 0.01})
    built = study.family.build(params, problem, np.random.default_rng(0))
    drawn = study.family.untrained(params, problem, np.random.default_rng(0))[0]
    assert built.train[0].mask().sum(axis=1).tolist() == [1000] * 5
    y0 = np.array(params["y0"])[0]
    expected = drawn.adapt(
        problem.data.train[0].inputs[:, :900],
        rate=0.01 + 0 * drawn.weights,
        input_rate=params["input_rate"][0],
        y0=y0,
        window=25,
        washout=400,
    )
    assert_allclose(built.reservoir.weights, expected.weights)


@pytest.mark.parametrize(("levels", "allowed"), [(2, {-1, 1}), (3, {-1, 0, 1})])
def test_an_evolved_mask_keeps_to_its_levels(rng, levels, allowed):
    study = evorc.load_study(
        small({"kind": "delay-node", "nodes": 41, "mask": "evolved", "levels": levels})
    )
    params = study.space.params(study.space.values(rng.random(len(study.space.slots))))
    assert set(study.build(params).mask.flat) == allowed
