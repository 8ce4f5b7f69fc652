"""Scores reach the candidates that they were measured for, or are refused with a way out."""

import io
import itertools
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import evorc
from evorc.cli import app
from evorc.lab.scores import Expected, read_scores, scores_of_frame

GENES = {
    "delay": {"range": [-2.0, 2.0]},
    "gain": {"range": [1e-4, 1e4], "scale": "log"},
    "mask": {"range": [0.0, 1.0], "shape": [2, 2]},
    "taps": {"range": [1, 40], "scale": "integer"},
    "shape": {"choices": ["sine wave", "=saw", "none"]},
    "cooled": {"choices": [True, False]},
    "volts": 5,
}
SCORES = [0.5, np.nan, 3.25, -1.0, 7.0, 2.0]


def opened(path, seed=0, **search):
    search = {"population": 6, "generations": 3, "sigma": 0.4, "genes": GENES} | search
    return evorc.open_search({"name": "bench", "seed": seed, "search": search}, path)


def asked_table(search):
    text = CliRunner().invoke(app, ["ask", str(search.path)]).stdout
    return pd.read_csv(io.StringIO(text)).assign(score=SCORES)


def tell(search, scores):
    """Through a file, unless it is a pandas object."""
    if not isinstance(scores, str):
        return search.tell(scores)
    (file := search.path.with_name("scores.txt")).write_text(scores)
    return search.tell_file(file, None, None)


def logged(search):
    return search.run.candidates.fitness.to_numpy()


@pytest.mark.parametrize("seed", range(4))
def test_no_order_of_rows_or_columns_and_no_rounding_changes_the_scores(tmp_path, seed):
    rng, search = np.random.default_rng(seed), opened(tmp_path / "run", seed)
    flat, nested = asked_table(search), pd.DataFrame(search.ask()).assign(score=SCORES)
    matlab = flat.rename(columns=lambda name: name.translate(str.maketrans("[,]", "___")))
    single = flat.astype(dict.fromkeys(flat.select_dtypes(float), "float32"))
    expected = Expected(search.ask(), "score", search.directory.space, lambda generation: None)
    for table, numbered in itertools.product((flat, nested, matlab, single), (True, False)):
        table = table.assign(candidate=range(6))
        table = table if numbered else table.drop(columns="candidate")
        table = table.iloc[rng.permutation(6), rng.permutation(table.shape[1])]
        renumbered = table.reset_index(drop=True)
        for frame in (table, renumbered, table.set_index("delay")):
            np.testing.assert_array_equal(scores_of_frame(frame, expected).values, SCORES)
        for text in (
            table.to_csv(),
            renumbered.to_csv(),
            table.to_csv(index=False, float_format="%.3f"),
            table.to_csv(index=False, float_format="%.3g"),
            table.to_csv(index=False, sep=";", decimal=",", float_format="%.6e"),
            table.to_json(orient="records"),
            json.dumps(table.to_dict("list")),
            json.dumps({"generation": 0, "candidates": table.to_dict("records")}),
        ):
            (tmp_path / "scores.txt").write_text(text)
            found = read_scores(tmp_path / "scores.txt", expected).values
            np.testing.assert_array_equal(found, SCORES, text)


def test_finalists_that_repeat_give_one_champion_in_any_order(tmp_path, rng):
    search = opened(tmp_path / "run", generations=1, finalists=3, finalist_repeats=2)
    search.ask()
    search.tell(SCORES)
    table = asked_table(search).drop(columns="candidate").assign(score=[5, 1, 3, 0.3, 9, 2])
    champions = []
    for k in range(4):
        copy = evorc.open_search(None, shutil.copytree(search.path, tmp_path / str(k)))
        tell(copy, table.iloc[rng.permutation(6)].to_csv(index=False))
        champions.append(copy.run.stored_champion)
    assert [one["fitness"] for one in champions[0].finalists] == [2.65, 5, 2.5]
    assert champions[0].params == search.ask()[2]
    assert champions == champions[:1] * 4


def backwards(table):
    return table[::-1].reset_index(drop=True)


def coarse(table):
    """Too little of the genes to tell the rows apart."""
    return backwards(table)[["cooled", "score"]]


@pytest.mark.parametrize(
    ("mistake", "message", "remedy"),
    [
        (
            lambda table: backwards(table).assign(candidate=range(6)).to_csv(),
            'line 2 has .* but candidate 0 was asked .*"candidate" is wrong, remove it',
            lambda table: backwards(table).drop(columns="candidate").to_csv(),
        ),
        (
            lambda table: table.assign(delay=table.delay + 0.01),
            "row 1 has delay .* hold something else, remove those",
            lambda table: table.drop(columns="delay"),
        ),
        (
            lambda table: table.drop(columns="candidate").assign(taps=table.taps + 1),
            "genes of no candidate.* keep its genes as they are",
            lambda table: table.drop(columns="candidate"),
        ),
        (
            lambda table: coarse(table).to_json(orient="records"),
            'do not tell item .* add a column "candidate"',
            lambda table: (
                coarse(table).assign(candidate=range(5, -1, -1)).to_json(orient="records")
            ),
        ),
        (
            coarse,
            "Write every gene with all its digits",
            lambda table: backwards(table).drop(columns="candidate"),
        ),
        (
            lambda table: table.score.sort_values(),
            r"index is out of order.*sort_index\(\)",
            lambda table: table.score.sort_values().sort_index(),
        ),
        (
            lambda table: table[["score"]].set_axis([3, 1, 2, 0, 5, 4]),
            r"reset_index\(drop=True\)",
            lambda table: table[["score"]].set_axis([3, 1, 2, 0, 5, 4]).reset_index(drop=True),
        ),
        (
            lambda table: table.score[::-1].to_csv(index_label="id"),
            '"id" numbers the rows in another order.* call it "candidate"',
            lambda table: table.score[::-1].to_csv(index_label="candidate"),
        ),
        (
            lambda table: table[["score"]].assign(rank=[2, 6, 4, 1, 5, 3]),
            "order of `ask`, remove it",
            lambda table: table[["score"]],
        ),
        (
            lambda table: table.assign(generation=1).set_index(["generation", "candidate"]).score,
            "waits for generation 0",
            lambda table: table.set_index(["generation", "candidate"]).score.sort_values(),
        ),
    ],
)
def test_a_mix_up_is_refused_and_the_remedy_works(tmp_path, mistake, message, remedy):
    search = opened(tmp_path / "run")
    table = asked_table(search)
    with pytest.raises(evorc.InputError, match=message):
        tell(search, mistake(table))
    assert search.generation == 0
    tell(search, remedy(table))
    np.testing.assert_array_equal(logged(search), SCORES)


def test_the_table_of_another_search_is_refused(tmp_path):
    search, foreign = opened(tmp_path / "run"), asked_table(opened(tmp_path / "other", seed=5))
    own = asked_table(search)
    for table in (foreign, foreign.drop(columns="candidate")):
        with pytest.raises(evorc.InputError, match="`ask` gives now"):
            tell(search, table.to_csv(index=False, float_format="%.2g"))
    tell(search, own.to_csv(index=False))
    np.testing.assert_array_equal(logged(search), SCORES)
