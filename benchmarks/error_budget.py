"""What logging the error budget adds to a generation of narma10-ddn, in CPU time."""

import time

from measuring import at_most, targets

import evorc
from evorc.evaluation.jobs import Evaluator, Job, Score
from evorc.evaluation.without_search import resolve_params
from evorc.search.loop import capacity_job
from evorc.study.seeds import Draw, Purpose

NAME, ROUNDS = "narma10-ddn", 15


def added_percent(params: str | None, generation: int) -> float:
    """The optimiser's own time is left out of the generation, which overstates the share."""
    plain = evorc.load_study(NAME)
    logging = evorc.load_study(NAME, {"capacity.extra": ["error-budget"]})
    chosen, search = resolve_params(plain, params), plain.search
    draws = [Draw(Purpose.SEARCH, generation, repeat) for repeat in range(search.repeats)]
    scores: list[Job] = [Score(chosen, draw) for draw in draws] * search.population
    parts = [
        (Evaluator(plain), scores),
        (Evaluator(plain), [capacity_job(plain, chosen, generation)]),
        (Evaluator(logging), [capacity_job(logging, chosen, generation)]),
    ]
    best = [float("inf")] * len(parts)
    for _ in range(ROUNDS):
        for k, (evaluator, jobs) in enumerate(parts):
            started = time.process_time()
            outcomes = [evaluator(job) for job in jobs]
            best[k] = min(best[k], time.process_time() - started)
    assert outcomes[0].values["error_budget"]["terms"]
    scoring, without, with_budget = best
    return 100 * (with_budget - without) / (scoring + without)


def main() -> None:
    targets()
    last = evorc.load_study(NAME).search.generations - 1
    at_most("The error budget in the first generation, %", added_percent(None, 0), 10)
    at_most("The error budget in a generation of champions, %", added_percent(NAME, last), 10)


if __name__ == "__main__":
    main()
