"""A campaign on several hosts, of which little survives."""

import tempfile
from pathlib import Path

import pytest
from hosts import network
from support import faulty, log_of, run, start, wait_for

import evorc
from evorc.executors.ray_connection import private_environment


@pytest.mark.cluster
@pytest.mark.isolated
def test_scores_survive_a_cut_cable_a_dead_host_and_a_killed_driver(tmp_path):
    search, out = {"generations": 25}, tmp_path / "out"
    local = run(faulty(tmp_path, search), tmp_path / "local", vary=["seed=1:3"])
    study = faulty(tmp_path, search, pause=0.08)

    def saved():
        return len(list(out.glob("runs/*/generations/*.json")))

    with (
        tempfile.TemporaryDirectory(dir="/tmp") as home,
        network("head", "cut", "killed") as (head, cut, killed),
    ):
        variables = private_environment(Path(home)) | {
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1",
            "RAY_health_check_period_ms": "1000",
            "RAY_health_check_timeout_ms": "3000",
        }
        address = f"{head.address}:6379"
        own = ["--head", "--include-dashboard=false", f"--temp-dir={home}"]
        head.start_ray(variables, "--num-cpus=1", *own)
        for host in (cut, killed):
            host.start_ray(variables, "--num-cpus=1", f"--address={address}")
        options = {"prefix": head.prefix, "env": variables}

        driver = start(
            "run", study, "--vary", "seed=1:3", "--out", out, "--ray", address, **options
        )
        wait_for(lambda: saved() >= 3 and cut.is_evaluating())
        cut.cut_off()
        first = ""
        while "Retrying" not in first or "2 nodes" not in first:
            first += (line := driver.stderr.readline())
            assert line, first
        done = saved()
        wait_for(lambda: saved() >= done + 2)
        driver.kill()
        driver.communicate()

        driver = start("resume", out, "--ray", address, **options)
        done = saved()
        wait_for(lambda: saved() > done and killed.is_evaluating())
        killed.kill()
        assert saved() < 3 * search["generations"]
        second = driver.communicate(timeout=600)[1]

    assert driver.returncode == 0, second
    assert "Ray has 3 nodes with 3 CPUs." in first
    assert "Retrying" in second
    campaign = evorc.load_campaign(out)
    assert [log_of(one.path) for one in campaign.runs] == [log_of(one.path) for one in local.runs]
    assert [one.held_out["scores"] for one in campaign.runs] == [
        one.held_out["scores"] for one in local.runs
    ]
