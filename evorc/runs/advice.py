"""How to go on with a run, as a line that can be pasted."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from evorc.errors import Stopped, either
from evorc.systems import quoted


def resuming(path: Path, total: int | str | None = None) -> str:
    return either(
        f"evorc resume {quoted(path)}" + (f" --generations {total}" if total else ""),
        f"evorc.resume_study({str(path)!r}{f', generations={total}' if total else ''})",
    )


@contextmanager
def advising_if_stopped(advice: str) -> Iterator[None]:
    try:
        yield
    except (Stopped, KeyboardInterrupt) as error:
        stop = as_stopped(error)
        raise Stopped(f"{stop} {advice}", stop.signal) from None


def as_stopped(error: Stopped | KeyboardInterrupt) -> Stopped:
    return error if isinstance(error, Stopped) else Stopped("Stopped by SIGINT.", 2)
