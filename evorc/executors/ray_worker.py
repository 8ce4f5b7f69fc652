"""The actor that holds one CPU of a Ray cluster."""

import pickle
from typing import Any

import ray


def actor_class() -> Any:
    # Defined here so that it travels by value, and runs even where evorc is absent or different.
    class Worker:
        def node(self) -> str:
            return ray.get_runtime_context().get_node_id()

        def start(self, version: str, variables: dict[str, str], shipment: bytes) -> str | None:
            import os
            import socket

            os.environ.update(variables)
            try:
                from evorc.version import __version__ as found
            except ImportError:
                found = "no"
            if found != version:
                return (
                    f"the worker on {socket.gethostname()} ({ray.util.get_node_ip_address()}) has "
                    f"{found} evorc and the driver {version}. Install the same version there"
                )
            from evorc.executors.pool import Runner

            self.runner = Runner(pickle.loads(shipment))
            return None

        def run(self, jobs: bytes) -> bytes:
            """Bytes pass Ray's own serialiser by, which takes a driver longer."""
            return pickle.dumps(self.runner.run(pickle.loads(jobs)))

    # Task events would go to the head for every batch, and cost the driver a tenth of each call.
    return ray.remote(num_cpus=1, max_restarts=0, enable_task_events=False)(Worker)
