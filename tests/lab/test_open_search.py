"""Searches whose scores are measured elsewhere."""

import itertools
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from support import log_of, save_study, small
from typer.testing import CliRunner

import evorc
from evorc.cli import app
from evorc.evaluation.jobs import Evaluator, Score, aggregate
from evorc.runs import directory
from evorc.study.seeds import Draw, Purpose

GENES = {
    "delay": {"range": [-2.0, 2.0]},
    "mask": {"range": [0.0, 1.0], "shape": [2]},
    "shape": {"choices": ["sine", "=saw"]},
    "volts": 5,
}


def own(maximize=False, **search):
    search = {"population": 6, "generations": 4, "genes": GENES} | search
    return {"name": "bench", "score": {"name": "loss", "maximize": maximize}, "search": search}


def bowl(params):
    return (params["delay"] - 0.7) ** 2 + np.ptp(params["mask"]) ** 2 + (params["shape"] != "sine")


def finish(search, measure=bowl):
    while candidates := search.ask():
        search.tell([measure(one) for one in candidates])
    return search.run


def files(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


def command(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0
    return result.stdout


@pytest.mark.parametrize("sign", [1, -1])
def test_it_finds_the_optimum_in_either_direction(tmp_path, sign):
    search = evorc.open_search(own(sign < 0, generations=25, population=8), tmp_path)
    run = finish(search, lambda params: sign * bowl(params))
    assert run.champion["delay"] == pytest.approx(0.7, abs=0.03)
    assert sign * bowl(run.champion) == run.generations.best_so_far.iloc[-1]
    assert run.status()["state"] == "finished"
    assert run.candidates.delay.between(-2, 2).all()


@pytest.mark.parametrize("optimizer", ["cma", "tpe", "random"])
def test_callers_can_take_turns(tmp_path, optimizer):
    study = own(optimizer=optimizer)
    finish(evorc.open_search(study, tmp_path / "one"))
    first, second = (evorc.open_search(study, tmp_path / "many") for _ in range(2))
    for teller in (first, second, first, first):
        candidates = evorc.open_search(None, tmp_path / "many").ask()
        assert candidates == first.ask() == second.ask()
        teller.tell(np.array([bowl(one) for one in candidates]))
    assert log_of(tmp_path / "many") == log_of(tmp_path / "one")
    assert first.finished


def test_an_ordinary_study_takes_the_course_that_evorc_would_give_it(tmp_path, finished):
    study = evorc.load_study(small())
    search, evaluate = evorc.open_search(small(generations=2), tmp_path), Evaluator(study)
    for number in range(2):
        draws = [Draw(Purpose.SEARCH, number, k) for k in range(2)]
        outcomes = [[evaluate(Score(one, draw)) for draw in draws] for one in search.ask()]
        search.tell([aggregate(each, "mean", False) for each in outcomes])
    columns = ["fitness", *study.space.columns]
    assert search.run.candidates[columns].equals(finished.candidates[columns].head(12))
    finalists = search.ask()
    search.tell([0.9, 0.3, 0.9, 0.5])
    assert search.run.champion == finalists[1]
    assert evorc.export_model(tmp_path, draws=1).about["params"] == finalists[1]
    with pytest.raises(evorc.InputError, match="start_from"):
        evorc.open_search(small(), finished.path)


def test_finalists_are_measured_again_and_luck_does_not_win(tmp_path):
    search = evorc.open_search(own(generations=2, finalists=3, finalist_repeats=2), tmp_path)
    lucky = max(candidates := search.ask(), key=bowl)
    search.tell([-9.0 if one is lucky else bowl(one) for one in candidates])
    search.tell([bowl(one) for one in search.ask()])
    assert search.run.champion == lucky
    finalists = search.ask()
    assert finalists[:3] == finalists[3:]
    assert lucky in finalists
    run = finish(evorc.open_search(None, tmp_path))
    assert run.champion == min(finalists, key=bowl) != lucky
    assert evorc.check(own(generations=2, finalists=3, finalist_repeats=2))["evaluations"] == 18


def test_refusals_change_nothing(tmp_path):
    search = evorc.open_search(own(), tmp_path)

    def refused(scores, message, **options):
        before = files(tmp_path)
        with pytest.raises(evorc.InputError, match=message):
            search.tell(scores, **options)
        assert files(tmp_path) == before

    refused([1.0] * 6, "no candidates are out")
    scores = [bowl(one) for one in search.ask()]
    refused(scores[1:], "5 score.* 6 candidates")
    refused([*scores, 1], "7 score")
    refused(["1"] * 6, r"scores\[0\]")
    refused(dict(enumerate(scores)), "must be a list")
    refused([-np.inf] * 6, "finite")
    refused(scores, "waits for generation 0", generation=1)
    search.tell(scores)
    refused(scores, "generation 0 has been told already")
    search.ask()
    refused(scores, "told for generation 0")
    search.tell(scores, generation=1)
    search.ask()
    search.tell(pd.DataFrame({"score": [None, np.nan, np.inf, 1, 2, 2]}))
    search.ask()
    with pytest.warns(UserWarning, match="same as those of generation 2"):
        search.tell([None, None, None, 1, 2, 2])
    refused(scores, "has finished")
    assert search.run.generations.failed.tolist() == [0, 0, 3, 3]


def test_a_crash_at_any_write_loses_nothing(tmp_path, monkeypatch):
    study = own(generations=2, finalists=2, finalist_repeats=1, population=4)
    whole, write = finish(evorc.open_search(study, tmp_path / "whole")), directory.write_text
    for fatal in itertools.count():
        search, writes = evorc.open_search(study, tmp_path / str(fatal)), itertools.count()

        def failing(path, text, writes=writes, fatal=fatal):
            if next(writes) == fatal:
                raise KeyboardInterrupt
            write(path, text)

        with monkeypatch.context() as patch:
            patch.setattr(directory, "write_text", failing)
            try:
                finish(search)
                break
            except KeyboardInterrupt:
                run = finish(search if fatal % 2 else evorc.open_search(study, search.path))
        assert log_of(run.path) == log_of(whole.path)
        assert (run.stored_champion, run.status()["state"]) == (whole.stored_champion, "finished")
    assert fatal > 10


def test_scores_belong_to_the_candidates_that_went_out(tmp_path):
    """Another CPU would draw others."""
    search = evorc.open_search(own(), tmp_path)
    search.ask()
    asked = json.loads((tmp_path / "asked.json").read_text())
    asked["genotypes"].reverse()
    asked["candidates"].reverse()
    (tmp_path / "asked.json").write_text(json.dumps(asked))
    run = finish(search)
    assert run.candidates.fitness.tolist() == [
        bowl(run.params(generation, k)) for generation in range(4) for k in range(6)
    ]


def test_it_ends_by_target_by_failure_or_on_request_and_can_be_extended(tmp_path):
    run = finish(evorc.open_search(own(target=5.0), tmp_path / "target"))
    assert (len(run.generations), run.status()["reason"]) == (1, "reached the target 5")
    run = finish(evorc.open_search(own(generations=30), tmp_path / "dead"), lambda params: None)
    assert len(run.generations) == 10
    with pytest.raises(evorc.InputError, match="every candidate failed"):
        run.champion  # noqa: B018
    search = evorc.open_search(own(), tmp_path / "cut")
    search.tell([bowl(one) for one in search.ask()])
    with pytest.raises(evorc.InputError, match=r"\.ask\(\)"):
        evorc.resume_study(search.path)
    assert evorc.resume_study(search.path, generations=1).status()["state"] == "finished"
    assert search.ask() == []
    evorc.resume_study(search.path, generations=4)
    finish(search)
    whole = finish(evorc.open_search(own(), tmp_path / "whole"))
    assert log_of(search.path) == log_of(whole.path)
    (search.path / "generations" / "000001.json").unlink()
    assert finish(search).status()["state"] == "finished"
    assert log_of(search.path) == log_of(whole.path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"search.maximize": True}, r"Under \[score\]"),
        ({"search.repeats": 3}, "tell the mean"),
        ({"search.optimizer": "nsga2", "search.objectives": ["nodes"]}, "only a score"),
        ({"score.maximize": True}, "another score"),
        ({"search.genes.delay.range": [0, 1]}, "another gene delay"),
        ({"search.generations": 9}, "generations=9"),
    ],
)
def test_a_study_that_does_not_fit_is_refused(tmp_path, change, message):
    evorc.open_search(own(), tmp_path)
    with pytest.raises(evorc.InputError, match=message):
        evorc.open_search(own(), tmp_path, overrides=change)


def test_the_commands(tmp_path):
    study, run = save_study(tmp_path / "bench.toml", own(generations=2)), tmp_path / "run"
    table, scores = tmp_path / "candidates.csv", tmp_path / "scores.csv"
    assert "12 evaluations" in command("check", study)
    command("ask", run, "--study", study, "--out", table)
    asked, rows = json.loads(command("ask", run, "--json"))["candidates"], table.read_text()
    frame = pd.read_csv(table, float_precision="round_trip")
    assert frame["mask[1]"].tolist() == [one["mask"][1] for one in asked]
    assert (command("ask", run), set(frame.volts)) == (rows, {5})
    assert "waiting (for the 6 scores of generation 0)" in command("status", run)
    scores.write_text("1\n1\n1\n1\n1\n1\n")
    command("tell", run, "--scores", scores)
    frame.assign(loss=2).to_csv(stale := tmp_path / "stale.csv", index=False)
    command("ask", run, "--study", study, "--out", table)
    for arguments, message in [
        (("tell", run, "--scores", scores), "this very file"),
        (("tell", run, "--scores", stale), "for generation 0"),
        (("tell", run, "--scores", table), "none of its columns"),
        (("ask", run, "--out", scores), "holds no candidates"),
        (("ask", tmp_path / "new"), "--study"),
        (("run", study, "--out", tmp_path / "new"), "evorc ask"),
        (("test", run), "your own genes"),
        (("capacity", run), "your own genes"),
        (("export", run, "--model", tmp_path / "model"), "your own genes"),
        (("report", run, shutil.copytree(run, tmp_path / "twin")), "alone"),
    ]:
        with pytest.raises(evorc.InputError, match=message):
            command(*arguments)
    frame = pd.read_csv(table)
    frame.assign(loss=frame.delay - 9)[::-1].to_csv(scores, index=False)
    assert "noise flatters" in command("tell", run, "--scores", scores)
    assert command("ask", run) == rows.partition("\n")[0] + "\n"
    assert "Finished" in command("resume", run)
    best, page = tmp_path / "best.json", tmp_path / "page.html"
    command(
        "export", run, "--params", best, "--csv", tmp_path / "csv", "--optuna", tmp_path / "o.log"
    )
    assert json.loads(best.read_text())["delay"] == pytest.approx(frame.delay.min())
    command("report", run, "--out", page)
    assert "measured outside evorc" in page.read_text()
    assert "Not drawn" not in page.read_text()
