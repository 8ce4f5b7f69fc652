import os

import pytest

from evorc import allowance
from evorc.allowance import memory_limit
from evorc.executors.local import available_cores

V2 = "1 0 0:1 / {0}/v2 rw - cgroup2 cgroup2 rw\n"
V1 = (
    "1 0 0:1 {1} {0}/cpu rw shared:1 - cgroup cgroup rw,cpu,cpuacct\n"
    "2 0 0:2 {1} {0}/memory rw - cgroup cgroup rw,memory\n"
)
V1_GROUPS = "5:cpuset:/other\n4:memory:/job/step\n2:cpu,cpuacct:/job/step\n0::/\n"


def v1_files(group, quota="250000"):
    return {
        f"cpu/{group}/cpu.cfs_quota_us": quota,
        f"cpu/{group}/cpu.cfs_period_us": "100000",
        f"memory/{group}/memory.limit_in_bytes": str(300 << 20),
    }


@pytest.fixture(autouse=True)
def large_machine(monkeypatch, tmp_path):
    monkeypatch.setattr(allowance, "_PROC", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.delenv("SLURMD_NODENAME", raising=False)


@pytest.mark.parametrize(
    ("groups", "mounts", "root", "files", "cores"),
    [
        (
            "0::/job/step\n",
            V2,
            "/",
            {"v2/job/cpu.max": "50000 100000", "v2/job/memory.max": str(300 << 20)}
            | {"v2/job/step/cpu.max": "max 100000", "v2/job/step/memory.max": "max"},
            1,
        ),
        (V1_GROUPS, V1 + V2, "/", v1_files("job"), 3),
        (V1_GROUPS, V1, "/job/step", v1_files("."), 3),  # as Docker mounts it
        (V1_GROUPS, V1, "/", v1_files("job/step", quota="-1"), 64),
    ],
)
def test_cgroups_limit_cores_and_memory(tmp_path, groups, mounts, root, files, cores):
    own = {"cgroup": groups, "mountinfo": mounts.format(tmp_path, root)}
    for name, text in (files | own).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (available_cores(), memory_limit()) == (cores, 300 << 20)


def test_a_slurm_grant_counts_on_its_node_only(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.delenv("SLURM_MEM_PER_NODE", raising=False)
    assert (available_cores(), allowance.memory_limits()) == (64, [])
    monkeypatch.setenv("SLURMD_NODENAME", "one")
    assert (available_cores(), memory_limit()) == (4, 400 << 20)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1")
    assert allowance.memory_limits() == []
