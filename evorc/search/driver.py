"""Take one run directory to its end."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from evorc import limits
from evorc.errors import InputError, Stopped, option
from evorc.evaluation.held_out import held_out
from evorc.evaluation.steps import Steps, complete
from evorc.evaluation.workers import Compute, evaluating
from evorc.runs.advice import resuming
from evorc.runs.directory import RunDirectory
from evorc.runs.records import State
from evorc.runs.stored_study import open_study, versions
from evorc.search import champion
from evorc.search.loop import SearchLoop
from evorc.search.progress import Progress
from evorc.search.rescoring import check_scores
from evorc.study.definition import Study


def drive(
    directory: RunDirectory, study: Study | None, total: int | None, compute: Compute, shown: bool
) -> None:
    """With workers of its own. `total` extends the run."""
    with (
        in_charge(directory, study, total, shown) as (study, progress, steps),
        evaluating(study, compute, progress.note, width(study)) as evaluate,
    ):
        complete(steps, evaluate)


def width(study: Study) -> int:
    """The workers that one generation can keep busy."""
    return study.search.population * study.search.repeats + study.capacity.enabled


@contextmanager
def in_charge(
    directory: RunDirectory, study: Study | None, total: int | None, shown: bool
) -> Iterator[tuple[Study, Progress, Steps[None]]]:
    """Lock the run, give the steps that are left of it, and record why they ended."""
    path, logged = directory.path, max(directory.logged(), default=-1) + 1
    if total is not None and not max(logged, 1) <= total <= limits.GENERATIONS:
        raise InputError(
            f"{path} has {logged} generations. {option('generations')} is the new total, so give "
            f"from {max(logged, 1)} to {limits.GENERATIONS:,}."
        )
    with directory.locked():
        state = State(generations=total or directory.state().generations)
        with Progress(directory.manifest.metric, state.generations, shown) as progress:
            try:
                study = study or open_study(directory)
                for warning in (*study.warnings, *version_changes(directory)):
                    progress.say(f"Warning: {warning}")
                directory.write_state(state)
                yield study, progress, _search(study, directory, state, total is not None, progress)
            except KeyboardInterrupt:
                raise _stopped(directory, state, "Stopped by SIGINT.", 2) from None
            except Stopped as stop:
                raise _stopped(directory, state, str(stop), stop.signal) from None
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
                    raise
                cause = f"Cannot write {error.filename or path}: {error.strerror}."
                raise _stopped(directory, state, cause, None) from None


def _search(
    study: Study, directory: RunDirectory, state: State, extending: bool, progress: Progress
) -> Steps[None]:
    if directory.manifest.format == 1:
        yield from check_scores(study, directory)
    reason = yield from SearchLoop(study, directory, progress).run(state.generations, extending)
    chosen = directory.champion() or (
        yield from champion.choose(study, map(directory.generation, directory.logged()))
    )
    if chosen is not None and chosen.held_out is None:
        chosen.held_out = yield from held_out(study, chosen.params, study.test_draws)
        directory.write_champion(chosen)
    directory.write_state(State(generations=state.generations, finished=True, reason=reason))


def version_changes(directory: RunDirectory) -> list[str]:
    then = directory.manifest.versions
    return [
        f"this run began with {name} {then[name]} and goes on with {now}, so later generations "
        "may differ from an unbroken run's."
        for name, now in versions().items()
        if then.get(name, now) != now
    ]


def _stopped(directory: RunDirectory, state: State, cause: str, signal: int | None) -> Stopped:
    try:
        directory.write_state(State(generations=state.generations, reason=cause))
    except OSError:
        cause += " state.json could not be updated."
    return Stopped(
        f"{cause} {len(directory.logged())} generation(s) are saved. Go on with:\n"
        f"  {resuming(directory.path)}",
        signal,
    )
