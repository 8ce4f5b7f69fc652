"""Several drivers for one campaign, where one could not keep up with the workers.

Each is a process on this host with its own share of the runs, so the logs need no shared files.
"""

import math
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

from evorc.errors import Stopped
from evorc.evaluation.workers import Compute, deferred_signals
from evorc.executors.local import available_cores
from evorc.systems import ask_to_stop, away_from_ctrl_c

#: With evaluations of some 20 ms over Ray, a driver is then about two thirds busy.
WORKERS_PER_DRIVER = 20


def driver_count(workers: int, runs: int, cores: int) -> int:
    """As many as the workers need, less those that would not shorten any driver's list of runs."""
    most = max(1, min(math.ceil(workers / WORKERS_PER_DRIVER), cores, runs // 2))
    return math.ceil(runs / math.ceil(runs / most))


def drivers_for(compute: Compute, runs: int, wanted: int) -> int:
    if min(available_cores(), runs // 2) < 2 or compute.ray == "local":
        return 1
    workers = compute.workers or available_cores()
    if compute.ray and not compute.workers:
        from evorc.executors.ray_connection import cluster_cpus

        workers = cluster_cpus(compute.ray)
    return driver_count(min(workers, wanted), runs, available_cores())


def drive_in_parts(
    path: Path, parts: int, total: int | None, compute: Compute, shown: bool
) -> None:
    command = [sys.executable, "-m", "evorc", "resume", str(path)]
    command += ["--ray", compute.ray] if compute.ray else []
    command += ["--generations", str(total)] if total else []
    workers = compute.workers or (None if compute.ray else available_cores())
    with deferred_signals() as check_stop, ExitStack() as stack:
        drivers = []
        for k in range(parts):
            share = ["--workers", str((workers + k) // parts)] if workers else []
            driver = subprocess.Popen(
                [*command, *share, "--part", f"{k + 1}/{parts}"],
                stdout=subprocess.DEVNULL,
                stderr=None if shown else subprocess.DEVNULL,
                **away_from_ctrl_c(),  # signals come through this process
            )
            drivers.append(stack.enter_context(driver))
            stack.callback(ask_to_stop, driver)
        for driver in drivers:
            while driver.poll() is None:
                check_stop()
                with suppress(subprocess.TimeoutExpired):
                    driver.wait(0.2)
    # Status 1 only says that one of its runs failed.
    if stopped := sum(driver.returncode not in (0, 1) for driver in drivers):
        raise Stopped(f"{stopped} of {parts} drivers stopped early.")
