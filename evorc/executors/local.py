"""Worker processes on this machine.

They are plain subprocesses: a script needs no `__main__` guard, one hung worker can be ended
without the others, and none outlives the driver.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Sequence
from typing import Any

from evorc.allowance import cpu_limits
from evorc.executors.pool import ONE_THREAD, Event, Outlook, Shipment
from evorc.systems import away_from_ctrl_c

Process = subprocess.Popen[bytes]


def available_cores() -> int:
    """The cores that this process may use, which in a job or a container are not all."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *cpu_limits()])


class LocalPool:
    def __init__(self, shipment: Shipment, workers: int) -> None:
        self._shipment = shipment
        self._events: queue.SimpleQueue[Event] = queue.SimpleQueue()
        self._processes: set[Process] = set()
        for _ in range(workers):
            self._start()

    def want(self, workers: int) -> None:
        """Its workers stay, whatever the work."""

    def expect(self, outlook: Outlook | None) -> None:
        """Nor does it share them."""

    def takes_ahead(self, worker: Process) -> bool:
        return False  # a full pipe would hold the driver up

    def awaited(self) -> str:
        return ""

    def send(self, worker: Process, jobs: Sequence[Any]) -> None:
        _write(worker, jobs)

    def poll(self, seconds: float) -> list[Event]:
        events = []
        with contextlib.suppress(queue.Empty):
            events.append(self._events.get(timeout=seconds))
            while True:
                events.append(self._events.get_nowait())
        events = [event for event in events if event.worker in self._processes]
        for event in events:
            if event.kind == "died":
                self.kill(event.worker)
        return events

    def kill(self, worker: Any) -> None:
        self._end(worker)
        self._start()

    def close(self) -> None:
        for process in list(self._processes):
            self._end(process)

    def _start(self) -> None:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "evorc.executors.local_worker", str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)},
            **away_from_ctrl_c(),
        )
        self._processes.add(process)
        threading.Thread(target=self._listen, args=(process,), daemon=True).start()

    def _listen(self, process: Any) -> None:
        _write(process, self._shipment)
        with process.stdout, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                kind, detail = pickle.load(process.stdout)
                self._events.put(Event(kind, process, detail))
        reason = f"worker process {process.pid} ended with status {process.wait()}"
        self._events.put(Event("died", process, reason))

    def _end(self, process: Any) -> None:
        self._processes.remove(process)
        process.terminate()
        try:
            process.wait(0.5)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
        with contextlib.suppress(OSError):
            process.stdin.close()


def _write(process: Any, message: Any) -> None:
    # The listener reports a worker that is gone.
    with contextlib.suppress(OSError, ValueError):
        pickle.dump(message, process.stdin)
        process.stdin.flush()
