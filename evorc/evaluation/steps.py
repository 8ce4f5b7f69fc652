"""Work that yields its jobs and is handed their outcomes, so that it needs no executor itself."""

from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

from evorc.evaluation.outcomes import Job, Outcome

T = TypeVar("T")
Evaluate = Callable[[Sequence[Job]], Iterator[Outcome]]


class Step(NamedTuple):
    jobs: Sequence[Job]
    #: Gets the first job's outcome as soon as that is there.
    on_first: Callable[[Outcome], None] | None = None


Steps = Generator[Step, list[Outcome], T]
#: Takes a name and steps of the baselines. It may find their result, which is JSON, elsewhere.
Sharing = Callable[[Any, Steps[Any]], Steps[Any]]


def unshared(name: Any, steps: Steps[T]) -> Steps[T]:
    return steps


def complete(steps: Steps[T], evaluate: Evaluate) -> T:
    """Take `steps` to their end, with `evaluate` doing the jobs."""
    try:
        step = next(steps)
        while True:
            outcomes: list[Outcome] = []
            for outcome in evaluate(step.jobs):
                if step.on_first and not outcomes:
                    step.on_first(outcome)
                outcomes.append(outcome)
            step = steps.send(outcomes)
    except StopIteration as end:
        return end.value


def grouped(groups: Sequence[Sequence[Job]]) -> Steps[list[list[Outcome]]]:
    """All the groups' jobs in one step."""
    outcomes = iter((yield Step([job for group in groups for job in group])))
    return [[next(outcomes) for _ in group] for group in groups]
