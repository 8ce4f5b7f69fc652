"""Made-up logs, whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import rankdata
from support import series, small, wave

import evorc
from evorc import analysis
from evorc.analysis import agreement, curves, importance, symmetry
from evorc.analysis.comparison.curves import curve_of
from evorc.runs.records import Candidate, CapacityRecord, Champion, Generation, MetricRecord
from evorc.runs.stored_study import create_run
from evorc.spaces.space import Gene, Space

DDN = {"kind": "ddn", "nodes": 8, "clusters": 4}


class Searched:
    """What importance reads of a run."""

    metric, stored_champion = MetricRecord(name="error", maximize=False), None

    def __init__(self, sizes, units, fitness, seed=0):
        self.space = Space({name: Gene(range=[0, 1], shape=[n]) for name, n in sizes.items()})
        self.settings = {"seed": seed}
        table = pd.DataFrame(units.reshape(-1, units.shape[-1]), columns=self.space.columns)
        generation = np.arange(len(table)) // units.shape[1]
        self.candidates = table.assign(fitness=fitness.ravel(), generation=generation)


def logged(path, study, fitness, shares=None, memory=None):
    """A run with this fitness, as (generations, candidates), and random genes."""
    study = evorc.load_study(study)
    directory, rng = create_run(study, path), np.random.default_rng(0)
    for number, scores in enumerate(np.asarray(fitness, float).tolist()):
        candidates = [
            Candidate(
                genotype=(genotype := rng.random(len(study.space.slots))).tolist(),
                genes=study.space.values(genotype),
                fitness=score,
                scores=[score],
                seconds=[0],
                failures=[None],
                lost=[False],
            )
            for score in scores
        ]
        more = {"data_share": shares[number]} if shares else {}
        if memory is not None:
            mc = list(memory[number])
            tc = [1.0, *[0.0] * (len(mc) - 1)]
            more["capacity"] = CapacityRecord(mc=mc, tc=tc, measures={"memory_capacity": sum(mc)})
        best = {"best": min(scores), "best_candidate": int(np.argmin(scores))}
        rest = {"seconds": 1, "median": np.median(scores), "failed": 0, "optimizer": {}}
        directory.write_generation(
            Generation(generation=number, candidates=candidates, **best, **rest, **more)
        )
    return evorc.load_run(path)


def lines(plot, runs, **options):
    return [line.get_xydata().tolist() for line in plot(runs, Figure().subplots(), **options).lines]


def test_whole_genes_get_their_true_shares_and_drift_gets_none(rng):
    sizes, runs = {"wide": 16, "one": 1, "drifts": 4, "follows": 1, "idle": 30}, []
    time = np.linspace(0, 1, 40)[:, None]
    for seed in range(4):
        z = rng.normal(size=(40, 40, 52))
        z[..., 21] = 0.8 * z[..., 16] + 0.6 * z[..., 21]  # as CMA-ES might correlate them
        wide = z[..., :16] @ rng.choice([-0.25, 0.25], 16)
        fitness = 0.5**0.5 * wide + 0.5 * z[..., 16] + 0.5 * rng.normal(size=(40, 40)) - 50 * time
        units = 0.3 + 0.01 * z
        units[..., 17:21] += 0.5 * time[..., None]
        runs.append(Searched(sizes, units, fitness, seed))
    table = importance.pooled_importance(runs).set_index("gene")
    # The ranks of normal scores keep 3/π of their variance.
    kept = np.corrcoef(rankdata(fitness, axis=1).ravel(), (fitness + 50 * time).ravel())[0, 1] ** 2
    truth = pd.Series({"wide": 0.5, "one": 0.25, "drifts": 0, "follows": 0, "idle": 0}) * kept
    assert table.importance[truth.index].tolist() == pytest.approx(truth.tolist(), abs=0.03)
    assert table.index[table.importance > table.chance].tolist() == ["wide", "one"]


def test_luck_passes_the_chance_level_of_whole_genes_in_one_group_of_twenty(rng):
    def lucky(seed):
        return Searched({"a": 1, "b": 3, "c": 12}, rng.random((8, 8, 16)), rng.random((8, 8)), seed)

    tables = [importance.pooled_importance([lucky(k), lucky(k + 100)]) for k in range(80)]
    assert 1 <= sum((table.importance > table.chance).any() for table in tables) <= 10


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return logged(tmp_path_factory.mktemp("ddn"), small(DDN), [])


def verdicts(run, ends):
    table = agreement.agreement_of(run, ends).set_index("gene")
    return table.verdict, table


def reordered(params, order):
    """A literal transcription of what it means for clusters to swap places."""
    moved = dict(params)
    for name, value in params.items():
        if np.shape(value) == (4, 4):
            moved[name] = [[value[i][j] for j in order] for i in order]
        elif np.shape(value)[:1] == (4,):
            moved[name] = [value[i] for i in order]
    return moved


def drifted(space, rng, step):
    start = space.encode(space.start())
    return space.params(space.values(start + step * rng.normal(size=len(start))))


def test_swapped_clusters_in_a_turned_plane_are_the_same_network(network, rng):
    champion, ends = drifted(network.space, rng, 0.3), []
    champion["mean"] = rng.uniform(0.3, 0.7, (4, 2))
    champion["input_position"] = rng.uniform(0.3, 0.7, (1, 2))
    for mirror in (1, -1, 1, -1):
        end, angle = reordered(champion, rng.permutation(4)), rng.uniform(0, 6)
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        shift = rng.uniform(0.4, 0.6, 2)
        for name in ("mean", "input_position"):
            end[name] = ((np.array(end[name]) - 0.5) @ turn * [1, mirror] + shift).tolist()
        end["spread"] = np.array(end["spread"])[:, ::mirror].tolist()
        end["correlation"] = (mirror * np.array(end["correlation"])).tolist()
        ends.append(end)
    found, table = verdicts(network, ends)
    assert table.spread.max() < 1e-4
    assert set(found[table.moved > 0.05]) == {"agree"}
    assert table.value["leak"] == pytest.approx(ends[0]["leak"])


def test_mixtures_in_the_same_proportions_are_equal(network):
    gene = network.space.genes["mixture"]
    weights = np.linspace(0.1, 0.4, gene.sizes[0])
    units = np.array([[gene.encode(weights), gene.encode(2 * weights)]])
    trait = symmetry.traits_of(network, {"mixture": units})["mixture"]
    shares = trait.decode(trait.values[0])
    np.testing.assert_allclose(shares, [weights / weights.sum()] * 2, atol=1e-5)


def test_a_change_in_one_of_many_clusters_counts_as_much_as_in_another_gene(network):
    units = np.full((1, 2, 30), 0.5)
    units[0, 1, 0] = 0.2
    values = symmetry.traits_of(network, {"mixture": units})["mixture"].values
    assert values[0, 0, 0] - values[0, 1, 0] == pytest.approx(0.3, abs=0.02)


def test_one_gene_is_found_to_agree_among_many_that_drift(network, rng):
    ends = [
        drifted(network.space, rng, 0.4)
        | {"leak": (rng.permutation([0.1, 0.3, 0.6, 0.95]) + rng.normal(0, 0.01, 4)).tolist()}
        | {"ridge": 1e-8 * 1.01**k}
        for k in range(6)
    ]
    found, _ = verdicts(network, ends)
    assert found.pop("leak") == "agree"
    assert found.pop("ridge") == "near the start"
    assert set(found) == {"differ"}


def test_all_genes_swap_together(network, rng):
    champion = drifted(network.space, rng, 0.3) | {"leak": [0.1, 0.3, 0.6, 0.95]}
    ends = [champion | {"leak": np.roll(champion["leak"], k).tolist()} for k in range(4)]
    found, _ = verdicts(network, ends)
    assert (found["leak"], found["connectivity"]) == ("differ", "agree")


def test_clusters_that_a_fixed_gene_tells_apart_stay_in_place(tmp_path, rng):
    run = logged(tmp_path, small(DDN, genes={"leak": [0.2, 0.2, 0.9, 0.9]}), [])
    values = np.array([[[0.1, 0.4, 0.6, 0.9], [0.4, 0.1, 0.9, 0.6], [0.6, 0.9, 0.1, 0.4]]])
    matched = symmetry.aligned(run, {"mixture": symmetry.Trait(values, 1, list)})["mixture"][0]
    assert matched[1].tolist() == matched[0].tolist()
    assert sorted(matched[2, :2]) == [0.6, 0.9]


def test_drift_from_a_shared_start_is_seldom_called_agreement(tmp_path, rng, monkeypatch):
    """Matching makes any runs look alike, and a start near a bound sends them all one way."""
    monkeypatch.setattr(agreement, "_BATCHES", 3)
    run = logged(tmp_path, small({"kind": "esn", "nodes": 8, "clusters": 3}), [])
    alarms = 0
    for step in np.geomspace(0.03, 1, 20):
        found, _ = verdicts(run, [drifted(run.space, rng, step) for _ in range(4)])
        alarms += found.str.contains("agree").any()
    assert alarms <= 3


def test_a_turn_of_the_folds_takes_out_their_sawtooth(tmp_path):
    study = series(wave(900), folds=6)
    trend, shares = 1 - 0.01 * np.arange(12), [0.5] * 5 + [1.0] * 7
    best = trend + np.tile([0.3, -0.3, 0], 4) + (np.array(shares) == 1)
    run = logged(tmp_path / "run", study, best[:, None] + [0, 0.1], shares)
    assert curves.turn_of(run) == 3
    early, late = (np.array(one) for one in lines(analysis.plot_fitness, run)[:2])
    assert early[2:, 1] == pytest.approx(trend[1:4])
    assert late[2:, 1] == pytest.approx(1 + trend[6:11])
    assert np.isnan([early[:2, 1], late[:2, 1]]).all()
    curve = curve_of(analysis.compare_runs([run]).grouping[0])
    assert curve.median == pytest.approx([*trend[1:4], *1 + trend[6:11]])
    assert curve.data_share.tolist() == [0.5] * 3 + [1] * 5
    assert run.generations.best.tolist() == best.tolist()


def test_a_fold_that_the_data_cannot_fill_takes_no_turn(tmp_path):
    data = wave(900)
    data[270:490] = 50  # all of one fold
    study = series(data, folds=5)
    study["search"]["repeats"] = 5
    run = logged(tmp_path, study, [[1, 2]])
    assert curves.turn_of(run) == run.study.task.fold_count() == 4


def test_champions_that_fell_back_on_the_taps_are_not_said_to_agree(tmp_path):
    runs = [logged(tmp_path / str(k), small() | {"seed": k}, [np.eye(3)[k] * -1]) for k in range(3)]
    searched = analysis.gene_agreement(runs)
    ridge = np.median([run.params(0)["ridge"] for run in runs])
    assert f"{ridge:.3g}" in searched.to_string()
    for run in runs:
        params = run.params(0) | {"ridge": 1e6}
        fields = {"generations": 1, "finalists": [], "evaluations": 0, "linear": True}
        run._chosen = Champion(origin="the taps alone", params=params, **fields)
    pd.testing.assert_frame_equal(analysis.gene_agreement(runs), searched)


def test_the_median_choice_is_one_that_a_run_made(tmp_path):
    genes = {"shape": {"choices": ["a", "b", "c"]}}
    evorc.open_search({"search": {"genes": genes}}, tmp_path)
    _, table = verdicts(evorc.load_run(tmp_path), [{"shape": one} for one in "aacc"])
    assert table.value["shape"] == "a"


def test_memory_is_averaged_over_the_lags_that_all_runs_have(tmp_path):
    profiles = [[[0.6, 0.8, 0.5]] * 3, [[0.2, 0.0]] * 2]
    runs = [
        logged(tmp_path / str(seed), small() | {"seed": seed}, [[1, 2]] * len(mc), memory=mc)
        for seed, mc in enumerate(profiles)
    ]
    for measure, both, alone in (("total", 0.8, 1.4), ("cosine", 0.8, 0.6)):
        together, after = lines(analysis.plot_memory_trend, runs, measure=measure)
        assert np.array(together) == pytest.approx(np.array([[0, both], [1, both]]))
        assert after[0] == pytest.approx([2, alone])
    image = analysis.plot_capacity_map(runs, Figure().subplots()).images[0].get_array()
    assert image.data == pytest.approx(np.array([[0.4, 0.4], [0.4, 0.4], [0.6, 0.8]]))


def test_scores_stand_against_a_value_or_a_whole_gene(finished):
    def dots(genes):
        ax = analysis.plot_gene_scores(finished, Figure().subplots(), genes)
        return ax.collections[0].get_offsets().data, ax

    table = finished.candidates.dropna(subset="fitness")
    assert dots("leak[1]")[0].tolist() == table[["leak[1]", "fitness"]].values.tolist()
    places, ax = dots(["leak", "ridge"])
    best = table.loc[table.fitness.idxmin()]
    assert places[-1] == pytest.approx([(best["leak[0]"] + best["leak[1]"]) / 2, best.ridge])
    assert ax.get_yscale() == "log"
    with pytest.raises(evorc.InputError, match="Did you mean leak"):
        dots("laek")
