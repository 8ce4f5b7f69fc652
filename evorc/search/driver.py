"""Take one run directory to its end."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from evorc.errors import Stopped
from evorc.evaluation.steps import complete
from evorc.evaluation.workers import Compute, evaluating
from evorc.runs.advice import advising_if_stopped, as_stopped, resuming
from evorc.runs.directory import RunDirectory
from evorc.runs.records import Ending, State
from evorc.runs.stored_study import open_study, versions
from evorc.search.progress import Progress
from evorc.search.stages import DrivenRun
from evorc.study.definition import Study
from evorc.wording import counted


def drive(
    directory: RunDirectory, study: Study | None, total: int | None, compute: Compute, shown: bool
) -> None:
    """With workers of its own. `total` extends the run."""
    with (
        advising_if_stopped(f"Go on with:\n  {resuming(directory.path)}"),
        in_charge(directory, study, total, shown) as run,
        evaluating(run.study, compute, run.progress.note, width(run.study)) as evaluate,
    ):
        complete(run.steps(), evaluate)


def width(study: Study) -> int:
    """The workers that one generation can keep busy."""
    return study.search.population * study.search.repeats + study.capacity.enabled


@contextmanager
def in_charge(
    directory: RunDirectory, study: Study | None, total: int | None, shown: bool
) -> Iterator[DrivenRun]:
    """Lock the run, and record why if its work is cut short."""
    if total is not None:
        directory.check_total(total)
    with directory.locked():
        state = State(generations=total or directory.state().generations)
        with Progress(directory.manifest.metric, state.generations, shown) as progress:
            try:
                study = study or open_study(directory)
                for warning in (*study.warnings, *version_changes(directory)):
                    progress.say(f"Warning: {warning}")
                directory.write_state(state)
                yield DrivenRun(study, directory, progress, state, extending=total is not None)
            except (Stopped, KeyboardInterrupt) as error:
                raise _recorded(as_stopped(error), directory, state) from None
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
                    raise
                cause = f"Cannot write {error.filename or directory.path}: {error.strerror}."
                raise _recorded(Stopped(cause), directory, state) from None


def version_changes(directory: RunDirectory) -> list[str]:
    then = directory.manifest.versions
    return [
        f"this run began with {name} {then[name]} and goes on with {now}, so later generations "
        "may differ from an unbroken run's."
        for name, now in versions().items()
        if then.get(name, now) != now
    ]


def _recorded(stop: Stopped, directory: RunDirectory, state: State) -> Stopped:
    cause, total = str(stop), state.generations
    try:
        directory.write_state(State(generations=total, ending=Ending.INTERRUPTED, reason=cause))
    except OSError:
        cause += " state.json could not be updated."
    return Stopped(
        f"{cause} {counted(len(directory.logged()), 'generation is', 'generations are')} saved.",
        stop.signal,
    )
