import gc
import json
import shutil
import signal
import weakref

import pandas as pd
import pytest
from support import cli, faulty, log_of, resume, run, save_study, small, start, wait_for, wave

import evorc
from evorc.campaigns import driving, processes
from evorc.campaigns.axes import axes_of, name_of, points_of

VARY = {"reservoir.kind": ["ddn", "esn"], "seed": "1:2"}


def study(**search):
    return small(**{"generations": 2, "genes": {"correlation": 0.0}} | search)


def written_at(campaign):
    return {file: file.stat().st_mtime_ns for file in campaign.path.glob("runs/*/*/*.json")}


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    return run(study(), tmp_path_factory.mktemp("campaign"), vary=VARY, workers=2)


def test_a_reworded_gene_is_the_same_study(done, tmp_path):
    copy = shutil.copytree(done.path, tmp_path / "campaign")
    reworded = study(genes={"correlation": {"fixed": 0.0, "about": "in other words"}})
    assert len(run(reworded, copy, vary=VARY).runs) == 4


@pytest.mark.parametrize(
    ("vary", "points"),
    [
        (["seed=1:5:2"], [{"seed": 1}, {"seed": 3}, {"seed": 5}]),
        (["seed=7", "a.b=x, 2,0.5"], [{"a.b": value, "seed": 7} for value in ("x", 2, 0.5)]),
        (["a=[1, 2],[3]"], [{"a": [1, 2]}, {"a": [3]}]),
        ({"a": {"b": range(2)}}, [{"a.b": 0}, {"a.b": 1}]),
        (
            ["combinations={a.b=1, c=2},{a.b=3}", "seed=0,1"],
            [one | {"seed": seed} for one in ({"a.b": 1, "c": 2}, {"a.b": 3}) for seed in (0, 1)],
        ),
    ],
)
def test_ways_to_say_what_varies(vary, points):
    assert points_of(axes_of(vary, ""), "") == points


def test_names_are_safe_and_distinct():
    assert name_of({"reservoir.kind": "ddn", "task.kind": "narma", "reservoir.nodes": 5}) == (
        "reservoir.kind=ddn,task.kind=narma,nodes=5"
    )
    names = [name_of({"task.file": one}) for one in ("../a b.csv", "../a_b.csv", "../A b.csv")]
    assert len({name.lower() for name in names}) == 3
    assert not any("/" in name for name in names)


def test_each_member_is_the_same_study_run_alone(done, tmp_path):
    assert [one.path.name for one in done.runs][1:3] == ["kind=ddn,seed=2", "kind=esn,seed=1"]
    for member, (_, score) in zip(done.runs[1:3], done.scores[1:3].iterrows(), strict=True):
        settings = {key: score[key] for key in done.keys}
        alone = run(study(), tmp_path / member.path.name, overrides=settings)
        assert log_of(member.path) == log_of(alone.path)
        assert member.held_out == alone.held_out
        assert score["mean"] == alone.held_out["mean"]


def test_more_seeds_and_keys_repeat_no_work(tmp_path):
    file = save_study(tmp_path / "s.toml", study(generations=1) | {"vary": {"seed": [1]}})
    before = written_at(run(file, tmp_path / "c"))
    resume(tmp_path / "c", vary=["seed=1:2"])
    grown = run(file, tmp_path / "c", vary={"reservoir.nodes": [14, 9]})
    assert before.items() <= written_at(grown).items()
    settings = grown.scores[["reservoir.nodes", "seed"]].to_numpy().tolist()
    assert settings == [[14, 1], [14, 2], [9, 1]]
    assert set(grown.scores.state) == {"finished"}
    with pytest.raises(evorc.InputError, match="another study"):
        run(file, tmp_path / "c", vary=["seed=8"], overrides={"search.population": 7})
    assert resume(tmp_path / "c", generations=2).status()["generations"] == 6


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        (["reservoir.nodes=10,0"], "With nodes=0: .* greater than or equal to 1"),
        (["seed=1,-1"], "With seed=-1"),
        (["seed=1,1"], "twice"),
        (["reservoir.node=1,2"], "Did you mean reservoir.nodes"),
        (["task.file=a.csv,absent.csv"], "absent.csv does not exist"),
        (["name=a,b"], "are the same study"),
        (["seed=1:200", "reservoir.nodes=1:200"], "may have 10,000 runs"),
        (["seed"], "has no values"),
    ],
)
def test_everything_is_checked_before_any_work(tmp_path, vary, message, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"y": wave(200)}).to_csv("a.csv", index=False)
    with pytest.raises(evorc.InputError, match=message):
        run(small(task={"kind": "series", "file": "a.csv"}), tmp_path / "c", vary=vary)
    assert not (tmp_path / "c").exists()


def test_members_that_fail_do_not_stop_the_others(tmp_path):
    file, out = faulty(tmp_path, {"generations": 2}, above=-1), tmp_path / "c"
    vary = ("--vary", "reservoir.fault=diverge,none", "--vary", "seed=1:2")
    printed, errors = cli("run", file, "--out", out, *vary, "--workers", 2, status=1)
    assert "2 of 4 runs have finished" in printed
    assert "fault=diverge,seed=1: failed" in errors
    (out / "runs" / "fault=none,seed=1" / "generations" / "000001.json").write_text("{")
    (out / "runs" / "fault=diverge,seed=2" / "run.json").unlink()
    with pytest.warns(UserWarning, match="has no run.json"):
        runs = resume(out, generations=3).status()["runs"]
    assert [one["state"] for one in runs] == ["failed"] * 3 + ["finished"]
    assert "000001.json is damaged" in runs[2]["reason"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_campaign_resumes_exactly(tmp_path, number):
    file = faulty(tmp_path, {"generations": 4}, pause=0.01)
    driver = start("run", file, "--out", tmp_path / "c", "--vary", "seed=1:3", "--workers", 2)
    wait_for(lambda: list(tmp_path.glob("c/runs/*/generations/000001.json")))
    driver.send_signal(number)
    errors = driver.communicate()[1]
    assert (f"evorc resume {tmp_path / 'c'}\n" in errors) == (number == signal.SIGTERM)
    assert evorc.load_campaign(tmp_path / "c").status()["state"] == "stopped"
    alone = run(file, tmp_path / "alone", overrides={"seed": 1})
    first = resume(tmp_path / "c").runs[0]
    assert (log_of(first.path), first.held_out) == (log_of(alone.path), alone.held_out)


def test_several_drivers_share_a_large_campaign(done, tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "WORKERS_PER_DRIVER", 1)
    monkeypatch.setattr(processes, "available_cores", lambda: 2)
    monkeypatch.setattr(driving.Team, "drive", None)  # this process must leave it to others
    shared = run(study(), tmp_path, vary=VARY, workers=2)
    assert shared.scores.equals(done.scores)


def test_there_are_only_as_many_drivers_as_help():
    counts = [
        processes.driver_count(workers, 100, cores)
        for workers, cores in ((8, 64), (1000, 4), (1000, 64))
    ]
    assert counts == [1, 4, 50]


def test_finished_and_waiting_members_hold_no_study(tmp_path, monkeypatch):
    studies, most, original = [], [], driving.Evaluator

    def counting(loaded):
        gc.collect()
        studies.append(weakref.ref(loaded))
        most.append(sum(one() is not None for one in studies))
        return original(loaded)

    monkeypatch.setattr(driving, "Evaluator", counting)
    run(study(generations=1), tmp_path, vary=["seed=1:5"])
    assert len(most) == 5
    assert max(most) <= 2


def test_commands_take_a_campaign(done, tmp_path):
    status = json.loads(cli("status", done.path, "--json")[0])
    assert (status["state"], status["counts"]) == ("finished", {"finished": 4})
    cli("export", done.path, "--csv", tmp_path)
    scores, candidates = (
        pd.read_csv(tmp_path / f"{name}.csv") for name in ("scores", "candidates")
    )
    assert scores["mean"].tolist() == pytest.approx(done.scores["mean"].tolist())
    assert len(candidates) == 4 * 2 * 6
    assert candidates.groupby("reservoir.kind")["spread[0,0]"].count().tolist() == [24, 0]
    assert "Give one of the folders in" in cli("test", done.path, status=2)[1]
    lone, whole = evorc.check(study()), evorc.check(study(), vary=VARY)
    assert (whole["runs"], whole["evaluations"]) == (4, 4 * lone["evaluations"])
