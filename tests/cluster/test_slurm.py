import os
import shutil
import subprocess
import sys

import pytest
from support import cli, run, save_study, small

import evorc
from evorc.campaigns.planning import plan_campaign
from evorc.cluster import job_queries
from evorc.cluster.submission import Allocation, checked_submission, job_script, seconds_of

AWKWARD = 'it\'s a "run" $(touch hacked) `x` 100%j'


@pytest.mark.parametrize(
    ("time", "seconds"),
    [("30", 1800), ("2:30", 150), ("1:00:05", 3605), ("1-2", 93600), ("1-0:30", 88200)],
)
def test_time_limits_read_as_slurm_reads_them(time, seconds):
    assert seconds_of(time) == seconds


def test_paths_and_names_stay_text(tmp_path):
    script = job_script("a\nname; $(x)", tmp_path / AWKWARD, Allocation(2, "1:00:00", "a b"))
    assert "#SBATCH --job-name=evorc-a_name_x_\n" in script
    assert '#SBATCH "--partition=a b"\n' in script
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)
    settings = script.partition("exec >>")[0] + 'printf %s "$EVORC_RUN"'
    assert subprocess.check_output(["bash", "-c", settings], text=True, cwd=tmp_path) == str(
        tmp_path / AWKWARD
    )
    assert not list(tmp_path.iterdir())
    for bad in (Allocation(1, "1h"), Allocation(1, "10", partition="a\nreboot")):
        with pytest.raises(evorc.InputError):
            job_script("name", tmp_path, bad)


def test_a_dry_run_prints_the_script_and_writes_nothing(tmp_path):
    out, _ = cli(
        "submit",
        "quickstart",
        "--out",
        tmp_path / "run",
        "--nodes",
        3,
        "--time",
        "2:00:00",
        "--dry-run",
    )
    assert {"#SBATCH --nodes=3", "#SBATCH --signal=B:USR1@120", "#SBATCH --requeue"} <= set(
        out.splitlines()
    )
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, ["--mem=0"]),
        ({"cpus_per_node": 4}, []),
        ({"memory": "2g"}, ["--mem=2048M"]),
        ({"options": ["--mem-per-cpu=1G"]}, ["--mem-per-cpu=1G"]),
        ({"options": ["--mem-bind=local"]}, ["--mem=0", "--mem-bind=local"]),
    ],
)
def test_whole_nodes_come_with_their_memory_unless_it_is_given(tmp_path, settings, expected):
    lines = job_script("name", tmp_path, Allocation(2, "10", **settings)).splitlines()
    assert [line.split()[1] for line in lines if line.startswith("#SBATCH --mem")] == expected


@pytest.mark.parametrize(
    ("vary", "settings", "message"),
    [
        ([], {"array": 2}, "this is one run"),
        (["seed=1:2"], {"array": 3}, "Give 2 or fewer"),
        ([], {"memory": "lots"}, "not a size"),
        ([], {"memory": "4G", "options": ["--mem=3G"]}, "Keep one"),
        (["reservoir.nodes=14,3000"], {"memory": "400M"}, r"too little.*Give \d+M"),
    ],
)
def test_a_job_that_cannot_work_is_refused(tmp_path, vary, settings, message):
    work = plan_campaign(small(), (), vary) or evorc.load_study(small())
    with pytest.raises(evorc.InputError, match=message):
        checked_submission(work, tmp_path, Allocation(1, "10", **settings))


def test_set_up_lines_run_in_order_and_a_failure_ends_the_job(tmp_path):
    lines = ["WORD='a b'$UNSET", 'echo "$WORD" # it\'s text', "false", "echo unreached"]
    script = job_script("name", tmp_path, Allocation(1, "10", setup=lines))
    start = script.partition("set -u")[0]
    assert subprocess.run(["bash", "-c", start], env={"SLURM_JOB_ID": "1"}).returncode == 2
    log = (tmp_path / "slurm-1.log").read_text()
    assert log.startswith("a b\nThe set-up line failed: false.")
    assert "unreached" not in log


def test_a_vary_table_is_submitted_as_a_campaign(tmp_path):
    (tmp_path / "sbatch").write_text("#!/bin/sh\necho '12;cluster'\n")
    (tmp_path / "sbatch").chmod(0o755)
    study = save_study(tmp_path / "study.toml", small() | {"vary": {"seed": [1, 2]}})
    out, _ = cli(
        *("submit", study, "--out", tmp_path / "out", "--nodes", 1, "--time", 10, "--array", 4),
        *("--vary", "reservoir.nodes=10,12"),
        env={"PATH": f"{tmp_path}:{os.environ['PATH']}"},
    )
    assert out.startswith("Submitted job 12.")
    assert len(evorc.load_campaign(tmp_path / "out").runs) == 4
    assert "#SBATCH --array=1-4\n" in (tmp_path / "out" / "job.sbatch").read_text()


def test_progress_counts_only_the_jobs_own_part(finished, tmp_path):
    assert job_queries.progress(finished.path) == 4 + 1
    campaign = run(small(generations=1), tmp_path, vary=["seed=1:3"])
    shutil.rmtree(campaign.runs[2].path)
    counts = [job_queries.progress(tmp_path, part) for part in ("1/1", "1/2", "3/3")]
    assert counts == [4, 2, 0]


def test_a_node_is_never_given_an_address_that_others_cannot_reach(monkeypatch):
    names = {"good": "192.0.2.1", "debian": "127.0.1.1", "same": "127.0.0.3"}
    monkeypatch.setattr(job_queries, "_resolved", names.get)
    assert job_queries.address("good", "unknown") == "192.0.2.1"
    assert job_queries.address("debian", "same") == "127.0.1.1"
    with pytest.raises(evorc.InputError, match="NodeAddr"):
        job_queries.address("debian", "unknown")


@pytest.mark.parametrize("module", ["evorc.cluster.job_queries", "evorc.workflows.slurm_job"])
def test_the_scripts_of_every_release_are_answered(module, finished):
    command = [sys.executable, "-m", module, "progress", finished.path]
    answer = subprocess.check_output(command, text=True).strip()
    assert answer == str(job_queries.progress(str(finished.path)))
