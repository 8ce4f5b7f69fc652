"""The program that a local worker runs. It talks to the driver over its standard streams."""

import contextlib
import os
import pickle
import sys
import threading
import time

import psutil

from evorc.executors.pool import Runner
from evorc.imports import spare_the_collector
from evorc.systems import is_windows


def _end_with(driver: int) -> None:
    """A busy worker would not notice that its pipes have closed."""
    if is_windows():
        # There an orphan keeps its parent's number, and the parent may be a venv's launcher.
        with contextlib.suppress(psutil.NoSuchProcess):
            psutil.Process(driver).wait()
    else:
        parent = os.getppid()
        while os.getppid() == parent:
            time.sleep(0.5)
    os._exit(1)


def main() -> None:
    spare_the_collector()
    driver = int(sys.argv[1]) if sys.argv[1:] else os.getppid()
    threading.Thread(target=_end_with, args=(driver,), daemon=True).start()
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what users' code prints must not land among the replies
    with contextlib.suppress(EOFError, BrokenPipeError):
        runner = Runner(pickle.load(requests))
        reply: tuple[str, object] = ("ready", None)
        while True:
            pickle.dump(reply, replies)
            replies.flush()
            reply = ("done", runner.run(pickle.load(requests)))


if __name__ == "__main__":
    main()
