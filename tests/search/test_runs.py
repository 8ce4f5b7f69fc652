import errno
import json
import shutil
import signal
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from support import (
    NARMA,
    alive,
    cli,
    faulty,
    generations_in,
    log_of,
    resume,
    run,
    small,
    start,
    wait_for,
)

import evorc


def test_the_tables_agree_with_each_other(finished):
    candidates, generations = finished.candidates, finished.generations
    assert len(candidates) == 24
    means = finished.evaluations.groupby(["generation", "candidate"]).score.mean()
    assert candidates.fitness.tolist() == pytest.approx(means.tolist())
    by_generation = candidates.groupby("generation").fitness
    assert generations.best.tolist() == by_generation.min().tolist()
    assert generations["median"].tolist() == by_generation.median().tolist()
    assert finished.params(2, 3)["leak"][1] == candidates.loc[15, "leak[1]"]
    assert (generations.step_size > 0).all()
    for number, profile in finished.capacity.groupby("generation"):
        assert profile.lag.tolist() == list(range(21))
        assert generations.coverage[number] == pytest.approx(
            profile.mc @ profile.tc / profile.tc.sum()
        )
    assert finished.capacity.generation.nunique() == len(finished.means) == 4


def test_the_champion_wins_on_fresh_draws_and_is_tested_beside_a_baseline(finished):
    chosen = finished.stored_champion
    assert chosen.origin == min(chosen.finalists, key=lambda row: row["fitness"])["origin"]
    assert chosen.finalists[0]["origin"] == "the final mean"
    result = evorc.load_run(finished.path).test()
    assert result == finished.held_out == evorc.evaluate(small(), finished.champion)
    assert result["n"] == len(set(result["scores"])) == 20
    assert result["mean"] == pytest.approx(np.mean(result["scores"]))
    assert 0.3 < result["baseline"]["mean"] < 0.5
    assert result["baseline"]["lags"] >= 10


def test_workers_and_extension_change_nothing(finished, tmp_path):
    run(small(generations=2), tmp_path, workers=3)
    extended = resume(tmp_path, generations=4, workers=2)
    assert log_of(tmp_path) == log_of(finished.path)
    assert extended.held_out == finished.held_out
    with pytest.raises(evorc.InputError, match="new total"):
        resume(tmp_path, generations=3)


def test_another_seed_changes_everything(finished, tmp_path):
    other = run(small(generations=1) | {"seed": 1}, tmp_path)
    assert not set(other.candidates.fitness) & set(finished.candidates.fitness)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_stopped_run_resumes_exactly(tmp_path, stop):
    study, out = faulty(tmp_path, {"generations": 10_000}), tmp_path / "my run"
    process = start("run", study, "--out", out, "--workers", 2)
    wait_for(lambda: generations_in(out) >= 2)
    workers = psutil.Process(process.pid).children()
    process.send_signal(signal.SIGSTOP)
    assert evorc.load_run(out).status()["state"] == "running"
    with pytest.raises(evorc.InputError, match="in use by another"):
        resume(out)
    process.send_signal(stop)
    process.send_signal(signal.SIGCONT)
    errors = process.communicate(timeout=120)[1]
    if stop != signal.SIGKILL:
        assert process.returncode == 128 + stop
        assert errors.endswith(f"evorc resume '{out}'\n")
    wait_for(lambda: not alive(workers), 10)
    assert evorc.load_run(out).status()["state"] == "stopped"
    total = generations_in(out) + 2
    (tmp_path / "faulty.py").rename(tmp_path / "moved.py")  # the run has its own copy
    cli("resume", out, "--workers", 1, "--generations", total)
    run(faulty(tmp_path, {"generations": total}), tmp_path / "unbroken")
    assert log_of(out) == log_of(tmp_path / "unbroken")


def test_a_full_disk_loses_only_the_generation_under_way(finished, tmp_path, monkeypatch):
    def fsync(descriptor):
        if generations_in(tmp_path) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", fsync)
        with pytest.raises(evorc.Stopped, match=r"(?s)000002.json: No space.*resume_study"):
            run(small(), tmp_path)
    resume(tmp_path)
    assert log_of(tmp_path) == log_of(finished.path)


def test_a_damaged_generation_is_named_and_can_be_computed_again(finished, tmp_path):
    out = shutil.copytree(finished.path, tmp_path / "copy")
    file = out / "generations" / "000001.json"
    file.write_text(file.read_text()[:200])
    with pytest.warns(UserWarning, match="000001.json is damaged"):
        assert evorc.load_run(out).generations.generation.tolist() == [0, 2, 3]
    with pytest.raises(evorc.InputError, match=r"000001\.json is damaged.*Delete it"):
        resume(out)
    file.unlink()
    resume(out)
    assert log_of(out) == log_of(finished.path)


def test_nothing_is_overwritten(finished, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for out in (finished.path, tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(evorc.InputError, match="overwrites nothing"):
            run(small(), out)
    assert [file.name for file in tmp_path.iterdir()] == ["notes.txt"]


def test_what_is_no_run_or_too_new_says_so(tmp_path):
    with pytest.raises(evorc.InputError, match="not a run directory"):
        evorc.load_run(tmp_path)
    (tmp_path / "run.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(evorc.InputError, match=r"format 99.*Upgrade"):
        evorc.load_run(tmp_path)


@pytest.mark.parametrize(("fault", "reason"), [("diverge", "overflowed"), ("raise", "KeyError")])
def test_failed_candidates_rank_last(tmp_path, fault, reason):
    done = run(faulty(tmp_path, {"generations": 8}, fault=fault), tmp_path / "run")
    table = done.candidates
    assert (table.fitness.isna() == (table.x > 0.6)).all()
    assert table.failure.dropna().str.contains(reason).any()
    assert not table.lost.any()
    assert done.means.x.iloc[-1] < 0.62
    assert done.champion["x"] <= 0.6


def test_a_search_where_all_fail_ends_with_the_reason(tmp_path):
    done = run(faulty(tmp_path, {"generations": 30}, fault="diverge", above=-1), tmp_path / "run")
    assert "every candidate of 10 generations failed" in done.status()["reason"]
    assert "overflowed" in done.status()["reason"]
    with pytest.raises(evorc.InputError, match="no champion"):
        done.test()


def test_ties_are_noted_and_the_search_goes_on(tmp_path):
    done = run(faulty(tmp_path, {"generations": 15}, fault="tie"), tmp_path / "run")
    assert done.generations.notes.str.contains("selection was random").tolist() == [True] * 15


@pytest.mark.parametrize("fault", ["die", "hang"])
def test_lost_work_is_retried_with_the_same_seed(tmp_path, fault):
    search = {"generations": 2} | ({"timeout": 3} if fault == "hang" else {})
    study = faulty(tmp_path, search, fault=fault, marker=str(tmp_path / "once"))
    done = run(study, tmp_path / "run", workers=2)
    assert done.generations.notes.str.contains("Retrying").any()
    run(faulty(tmp_path, {"generations": 2}), tmp_path / "unbroken")
    assert log_of(done.path) == log_of(tmp_path / "unbroken")


def test_retries_are_bounded_and_logged_apart_from_bad_scores(tmp_path):
    search = {"generations": 1, "repeats": 1, "retries": 1, "finalists": 1}
    table = run(faulty(tmp_path, search, fault="die"), tmp_path / "run", workers=2).candidates
    assert table.lost.any()
    assert (table.lost == (table.x > 0.6)).all()
    assert table.failure[table.lost].str.contains("status 9").all()


def test_target_and_time_limit_stop_early(finished, tmp_path):
    reached = run(small(target=float(finished.generations.best[0])), tmp_path / "target")
    assert (len(reached.generations), reached.status()["reason"][:18]) == (1, "reached the target")
    assert reached.state.ending == "target"
    assert len(resume(reached.path).generations) == 1
    assert len(run(small(time_limit=1e-6), tmp_path / "time").generations) == 1
    assert evorc.load_run(tmp_path / "time").state.ending == "time-limit"
    assert len(resume(tmp_path / "time").generations) == 2


@pytest.mark.parametrize("how", ["median", "worst", "geometric"])
def test_repeats_are_aggregated_in_the_metrics_direction(tmp_path, how):
    done = run(
        small(task=NARMA | {"metric": "correlation"}, aggregate=how, repeats=3, generations=1),
        tmp_path,
    )
    scores = done.evaluations.score.to_numpy().reshape(6, 3)
    expected = {
        "median": np.median(scores, 1),
        "worst": scores.min(1),
        "geometric": np.cbrt(scores.prod(1)),
    }
    assert done.candidates.fitness.tolist() == pytest.approx(expected[how])
    assert done.generations.best[0] == done.candidates.fitness.max()


@pytest.mark.parametrize(
    "search", [{"optimizer": "tpe"}, {"optimizer": "nsga2", "objectives": ["nodes", "delay"]}]
)
def test_optuna_runs_resume_exactly(tmp_path, search):
    study = small(genes={"size": {"range": [4, 20]}}, **search)
    done = run(study, tmp_path / "whole")
    run(study, tmp_path / "parts", overrides={"search.generations": 3})
    resume(tmp_path / "parts", generations=4)
    assert log_of(tmp_path / "parts") == log_of(done.path)
    assert (done.candidates.nodes == done.candidates["size"]).all()


def test_a_run_can_start_at_an_earlier_champion(finished, tmp_path):
    first = run(
        small(optimizer="random", generations=1), tmp_path, start_from=finished.path
    ).params(0, 0)
    assert first["leak"] == pytest.approx(finished.champion["leak"])


def test_optional_capacities_are_logged(tmp_path):
    study = small({"kind": "delay-node", "nodes": 11}, generations=1)
    row = run(
        study, tmp_path, overrides={"capacity.extra": ["nonlinear", "ranks"]}
    ).generations.iloc[0]
    assert row.lmc == pytest.approx(row.memory_capacity, rel=0.15)
    assert row.computational_ability == row.kernel_rank - row.generalization_rank


def test_evaluate_exits_with_1_if_every_draw_fails(tmp_path):
    study = faulty(tmp_path, fault="diverge", above=-1)
    result = json.loads(cli("evaluate", study, "--workers", 1, "--draws", 2, status=1)[0])
    assert (result["n"], result["failed"]) == (0, 2)


@pytest.mark.parametrize("name", ["s.db", "s.log"])
def test_an_optuna_export_that_does_not_fit_says_so_and_leaves_nothing(finished, tmp_path, name):
    limited = ["sh", "-c", 'ulimit -f 8; exec "$@"', "sh"]
    errors = cli("export", finished.path, "--optuna", tmp_path / name, prefix=limited, status=2)[1]
    assert errors.startswith(f"{tmp_path / name}: ")
    assert not list(tmp_path.iterdir())


def test_check_counts_the_optimisers_time_as_its_history_grows(monkeypatch):
    from evorc.optimizers import samplers, timing

    clock = SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)

    def ask(self):  # a second for each candidate and each trial before it
        clock.now += self.search.population * len(self._study.trials)
        return np.zeros((self.search.population, 1))

    monkeypatch.setattr(timing, "time", clock)
    monkeypatch.setattr(samplers.Tpe, "ask", ask)
    monkeypatch.setattr(samplers.Tpe, "tell", lambda *_: None)
    estimate = evorc.check(small(optimizer="tpe", generations=1000), workers=1)["seconds"]
    assert estimate == pytest.approx(6000**2 / 2, rel=0.01)


@pytest.mark.parametrize("command", [["capacity"], ["sweep", "--over", "x=0:1:1"]])
def test_other_commands_exit_with_1_if_every_draw_fails(tmp_path, command):
    study = faulty(tmp_path, fault="diverge", above=-1)
    out, errors = cli(*command, study, "--workers", 1, status=1, cwd=tmp_path)
    assert "overflowed" in out + errors
