import ipaddress
import re
import shutil
import socket
from contextlib import closing, nullcontext
from pathlib import Path

import isolation
import psutil
import pytest
from ray_cluster import Cluster
from support import (
    alive,
    cli,
    faulty,
    generations_in,
    log_of,
    run,
    save_study,
    small,
    start,
    wait_for,
)

import evorc

pytestmark = pytest.mark.ray


@pytest.fixture
def cluster():
    with closing(Cluster()) if isolation.is_inside() else nullcontext() as started:
        yield started


def test_a_private_ray_logs_the_same_and_leaves_nothing_behind(finished, tmp_path):
    study = save_study(tmp_path / "study.toml", small())
    # Ray looks for a parent called `uv run`, and would then start its workers through uv.
    (tmp_path / "uv").symlink_to(shutil.which("sh"))
    (tmp_path / "run").write_text('"$@"\nexit $?\n')
    process = start(
        *("run", study, "--out", tmp_path / "out", "--ray", "local", "--workers", 2),
        prefix=[tmp_path / "uv", "run"],
        cwd=tmp_path,
    )
    seen, addresses = set(), set()

    def watch():
        try:
            driver = psutil.Process(process.pid)
            for one in (driver, *driver.children(recursive=True)):
                seen.add(one)
                addresses.update(
                    end.ip
                    for link in one.net_connections()
                    for end in (link.laddr, link.raddr)
                    if end
                )
        except psutil.Error:
            pass
        return process.poll() is not None

    wait_for(watch)
    assert process.returncode == 0, process.stderr.read()
    assert len(seen) > 4
    assert not alive(seen)
    assert all(ipaddress.ip_address(ip.removeprefix("::ffff:")).is_loopback for ip in addresses), (
        addresses
    )
    assert log_of(tmp_path / "out") == log_of(finished.path)


@pytest.mark.isolated
def test_scores_survive_the_loss_of_a_worker_a_node_and_the_driver(cluster, tmp_path):
    search = {"generations": 10_000, "worker_wait": 15}  # a busy machine starts workers slowly
    study, out = faulty(tmp_path, search, pause=0.1), tmp_path / "ray"
    first = cluster.add_node(1)
    driver = start("run", study, "--out", out, "--ray", cluster.address, env=cluster.env)
    try:
        cluster.busy_worker(first)
        second = cluster.add_node(1)
        (killed := cluster.busy_worker(second)).kill()  # it joined mid-study, and got work
        wait_for(lambda: cluster.busy_worker(second).pid != killed.pid)
        cluster.kill(first)
        done = generations_in(out)
        wait_for(lambda: generations_in(out) >= done + 2)
    finally:
        driver.kill()
    assert driver.communicate()[1].count("Retrying") >= 1

    driver = start("resume", out, "--ray", cluster.address, env=cluster.env)
    try:
        done = generations_in(out)
        wait_for(lambda: generations_in(out) >= done + 2)
        cluster.kill(second)
        errors = driver.communicate(timeout=120)[1]
    finally:
        driver.kill()
    assert driver.returncode == 75
    assert re.search(r"(?s)No worker is left. Waiting up to 15 s.*evorc resume", errors)
    local = run(faulty(tmp_path, {"generations": generations_in(out)}), tmp_path / "local")
    assert log_of(out) == log_of(local.path)


@pytest.mark.cluster
@pytest.mark.isolated
def test_strangers_are_turned_away(cluster, tmp_path):
    other = shutil.copytree(
        Path(evorc.__file__).parent,
        tmp_path / "other" / "evorc",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (other / "version.py").write_text('__version__ = "0.0.1"\n')
    cluster.add_node(1, PYTHONPATH=str(other.parent))
    command = ("evaluate", save_study(tmp_path / "study.toml", small()), "--ray", cluster.address)
    errors = cli(*command, env=cluster.env, status=75, cwd=tmp_path)[1]
    assert f"{socket.gethostname()} (127.0.0.3) has 0.0.1 evorc" in errors
    for stranger in (
        {"RAY_AUTH_TOKEN": "0" * 64},
        {"RAY_AUTH_MODE": "disabled", "RAY_AUTH_TOKEN": ""},
    ):
        assert "RAY_AUTH_TOKEN" in cli(*command, env=cluster.env | stranger, status=2)[1]


def test_an_address_where_nothing_listens_is_refused_quickly(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(evorc.InputError, match="No Ray head answers"):
            run(small(), tmp_path / "run", ray=f"127.0.0.1:{unused.getsockname()[1]}")
    assert not (tmp_path / "run").exists()
