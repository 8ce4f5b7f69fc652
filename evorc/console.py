"""Messages on standard error."""

import contextlib
import sys
from collections.abc import Iterator


def say(text: str) -> None:
    with contextlib.suppress(OSError):  # a closed pipe must not end a study
        print(text, file=sys.stderr, flush=True)


@contextlib.contextmanager
def announcing_compilation(shown: bool = True) -> Iterator[None]:
    """Say so once if a kernel has to be compiled within the block, since that takes a while."""
    from numba.core import event

    class Announcer(event.Listener):
        silent = not shown

        def on_start(self, _: object) -> None:
            if not self.silent:
                self.silent = True
                say(
                    "Compiling for this machine. That can take a minute, and is kept for next time."
                )

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield
