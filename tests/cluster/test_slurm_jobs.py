"""Jobs under a real SLURM."""

import re
from pathlib import Path

import pytest
from slurm_cluster import logs_in, two_nodes
from support import faulty, generations_in, log_of, run, wait_for

import evorc

pytestmark = [pytest.mark.cluster, pytest.mark.isolated]

AWKWARD = 'it\'s a "run" $(touch hacked) `x` 100%j'
#: What a job of one CPU leaves to a job that it submits.
OUTER_JOB = {
    "SLURM_CPUS_PER_TASK": "1",
    "SRUN_CPUS_PER_TASK": "1",
    "SLURM_CPUS_ON_NODE": "1",
    "SLURM_MEM_PER_CPU": "150",
    "SLURM_MEM_PER_NODE": "150",
    "SLURM_CPU_BIND": "quiet,mask_cpu:0x1",
    "SLURM_ARRAY_JOB_ID": "77",
    "SLURM_ARRAY_TASK_ID": "2",
}


def logs_of(campaign):
    return {one.path.name: log_of(one.path) for one in evorc.load_campaign(campaign).runs}


def test_a_job_stops_before_its_time_limit_requeues_and_finishes(tmp_path):
    search, out = {"generations": 90}, tmp_path / AWKWARD
    expected = log_of(run(faulty(tmp_path, search), tmp_path / "local").path)
    with two_nodes(cpus=1) as slurm:
        # 90 generations of 12 pauses on two CPUs outlast the 90 s that an allocation gives.
        slurm.submit(faulty(tmp_path, search, pause=0.16), "--out", out, "--nodes", 2, "--time", 2)
        wait_for(lambda: generations_in(out) >= 3)
        for node in slurm.nodes:
            wait_for(node.is_evaluating)
        slurm.wait(1200)
        assert "JobState=COMPLETED" in slurm("scontrol", "show", "job"), logs_in(out)
    assert "Stopped by SIGTERM" in logs_in(out)
    assert "Requeueing" in logs_in(out)
    assert evorc.load_run(out).status()["state"] == "finished"
    assert log_of(out) == expected
    assert not list(tmp_path.rglob("hacked"))
    assert not list(Path("/tmp").glob("evorc.????????"))


def test_a_campaign_submitted_from_inside_a_job_gets_whole_nodes(tmp_path):
    study, out = faulty(tmp_path), tmp_path / "out"
    study.write_text(study.read_text() + "[vary]\nseed = [1, 2]\n")
    run(study, tmp_path / "local")
    with two_nodes(cpus=2) as slurm:
        slurm.submit(study, "--out", out, "--nodes", 2, "--time", 10, env=OUTER_JOB)
        slurm.wait(400)
        record = slurm("scontrol", "show", "job")
    assert "JobState=COMPLETED" in record, logs_in(out)
    assert "mem=8000M" in record
    assert "2 of 2 nodes joined, with 4 CPUs." in logs_in(out)
    assert "Ray has 2 nodes with 4 CPUs." in logs_in(out)
    assert logs_of(out) == logs_of(tmp_path / "local")


def test_an_array_shares_out_a_campaign_and_requeues_one_task_alone(tmp_path):
    search, out = {"generations": 12}, tmp_path / AWKWARD
    run(faulty(tmp_path, search), tmp_path / "local", vary=["seed=1:3"])
    with two_nodes(cpus=2) as slurm:
        job = slurm.submit(
            *(faulty(tmp_path, search, pause=0.1), "--vary", "seed=1:3", "--out", out),
            *("--array", 2, "--nodes", 1, "--cpus-per-node", 1, "--memory", "1G", "--time", 10),
            *("--setup", "WORD='a b'", "--setup", 'echo "set up $WORD"'),
        )
        second = evorc.load_campaign(out).runs[1].path
        wait_for(lambda: generations_in(second) >= 1)
        # As before the time limit. The last task is the one that has the array's own id.
        slurm("scancel", "--batch", "--signal=USR1", f"{job}_2")
        slurm.wait(600)
        record = slurm("scontrol", "show", "job")
    assert record.count("JobState=COMPLETED") == 2, logs_in(out)
    assert sorted(re.findall(r"Part (\d)/2", logs_in(out))) == ["1", "2", "2"], logs_in(out)
    assert logs_in(out).count("set up a b\n") == 3
    assert logs_in(out).count("One node, with 1 CPU for local workers.") == 3
    assert logs_of(out) == logs_of(tmp_path / "local")
