"""The program that a local worker runs. It talks to the driver over its standard streams."""

import contextlib
import os
import pickle
import threading
import time

from evorc.executors.pool import Runner


def _end_with(driver: int) -> None:
    """A busy worker would not notice that its pipes have closed."""
    while os.getppid() == driver:
        time.sleep(0.5)
    os._exit(1)


def main() -> None:
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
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
