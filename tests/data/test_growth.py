"""Early generations on a share of the data."""

import numpy as np
import pandas as pd
import pytest
from support import NARMA, log_of, resume, run, small, wave

import evorc
from evorc.data.batches import Batch, Dataset, scored_rows
from evorc.data.growth import shrunk
from evorc.study.seeds import Draw, Purpose

LONG = NARMA | {"train": 4000, "validation": 1200, "washout": 400}


def test_only_the_search_sees_less_and_it_is_the_start_of_the_same_data():
    study, whole = (evorc.load_study(small(task=LONG, growth=g)) for g in ([2, 0, 1], []))
    for generation, steps, washout in ((1, 125, 100), (2, 500, 200), (3, 1000, 400)):
        draw = Draw(Purpose.SEARCH, generation)
        (own,), (full,) = (one.problem(draw).data.train for one in (study, whole))
        assert own.washout == washout
        assert (own.targets == full.targets[:, 400 - washout : 400 + steps]).all()
    assert study.problem(Draw(Purpose.SEARCH)).data.score[0].mask().sum() == 400
    for purpose in set(Purpose) - {Purpose.SEARCH}:
        assert study.problem(Draw(purpose)).data.train[0].steps == 1400


def test_gaps_do_not_count_as_data_and_free_runs_stay_whole():
    steps = np.arange(5000.0)
    batch = Batch(steps, steps, 300, scored=(steps >= 3000)[None])
    data = shrunk(Dataset([batch], [batch]), 0.25, closed_loop=True, keep_washout=True)
    assert scored_rows(data.train, "targets")[:, 0].tolist() == [*range(3000, 3500)]
    assert (data.train[0].washout, data.score[0].steps) == (300, 5000)


def test_the_log_says_what_was_scored_and_the_champion_comes_from_all_the_data(tmp_path):
    study = small(task=LONG, growth=[2, 1], finalists=3, target=10.0, generations=6)
    done = run(study, tmp_path / "whole")
    log = done.generations
    assert log.data_share.tolist() == [0.25, 0.25, 0.5, 1]  # the target counts only then
    assert log.best_so_far.tolist()[2:] == log.best.tolist()[2:]
    assert done.status()["best"] == log.best.iloc[-1]
    assert all("generation 3" in one["origin"] for one in done.stored_champion.finalists[1:])
    study["search"]["generations"] = 1
    run(study, tmp_path / "pieces")
    resume(tmp_path / "pieces", generations=6)
    assert log_of(tmp_path / "pieces") == log_of(tmp_path / "whole")


def test_sequences_to_classify_are_not_cut():
    ids = np.repeat(np.arange(40), 10)
    frame = pd.DataFrame({"id": ids, "x": wave(400), "class": ids % 2})
    task = {"kind": "series", "file": frame, "mode": "classify", "sequence": "id"}
    with pytest.raises(evorc.InputError, match=r"search\.growth"):
        evorc.load_study(small(task=task | {"target": "class", "inputs": "x"}, growth=[1]))
