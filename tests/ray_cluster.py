"""A real Ray cluster on this machine's loopback addresses."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
from support import wait_for

from evorc.executors.ray_connection import private_environment


class Cluster:
    """A head without CPUs, so that every worker can be taken away."""

    def __init__(self):
        self._home = tempfile.TemporaryDirectory(
            prefix="evorc", dir="/tmp", ignore_cleanup_errors=True
        )
        self.env = private_environment(Path(self._home.name))
        self.env["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "1"
        self._nodes = 0
        with socket.socket() as probe:
            probe.bind(("127.0.0.2", 0))
            port = probe.getsockname()[1]
        # Ray would swap 127.0.0.1 for the machine's outward address.
        self.address = f"127.0.0.2:{port}"
        # Notice a dead node in seconds.
        self.env |= {"RAY_health_check_period_ms": "1000", "RAY_health_check_initial_delay_ms": "0"}
        self.add_node(
            0, head=[f"--port={port}", "--include-dashboard=false", f"--temp-dir={self._home.name}"]
        )

    def add_node(self, cpus, head=None, **variables):
        """Start a node and return its number."""
        self._nodes += 1
        role = ["--head", *head] if head else [f"--address={self.address}"]
        options = [f"--node-ip-address=127.0.0.{self._nodes + 1}", f"--num-cpus={cpus}"]
        options += ["--object-store-memory=100000000", "--disable-usage-stats"]
        options += ["--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0"]
        subprocess.run(
            [sys.executable, "-m", "ray.scripts.scripts", "start", *role, *options],
            env=os.environ | self.env | variables | {"EVORC_TEST_NODE": str(self._nodes)},
            cwd=self._home.name,
            stdout=subprocess.DEVNULL,
            check=True,
        )
        return self._nodes

    def processes(self, node=None):
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                variables = process.environ()
                number = variables.get("EVORC_TEST_NODE")
                if (
                    variables.get("HOME") == self._home.name
                    and number
                    and node in (None, int(number))
                ):
                    found.append(process)
        return found

    def busy_worker(self, node):
        def find():
            for raylet in (one for one in self.processes(node) if one.name() == "raylet"):
                for child in raylet.children():
                    with suppress(psutil.Error):
                        if " ".join(child.cmdline()).strip().endswith("Worker.run"):
                            return child
            return None

        return wait_for(find)

    def kill(self, node=None):
        for parent in self.processes(node):
            with suppress(psutil.Error):
                for process in (*parent.children(recursive=True), parent):
                    with suppress(psutil.Error):
                        process.send_signal(signal.SIGKILL)

    def close(self):
        self.kill()
        self._home.cleanup()
