"""Give records of formats 1 and 2 the names that format 3 stores. They had only sentences."""

from pydantic import BaseModel

from evorc.runs.records import Asked, Champion, Ending, State

_OPENINGS = {
    "reached the target": Ending.TARGET,
    "reached the time limit": Ending.TIME_LIMIT,
    "reached": Ending.GENERATIONS,
    "converged": Ending.CONVERGED,
    "every candidate": Ending.NO_SCORES,
    "failed": Ending.FAILED,
}


def migrate(record: BaseModel) -> None:
    """By what the record lacks, since an old run keeps its format's number when it goes on."""
    stored = record.model_fields_set
    if isinstance(record, State | Asked) and "ending" not in stored:
        if sentence := record.reason if isinstance(record, State) else record.ended:
            named = (one for opening, one in _OPENINGS.items() if sentence.startswith(opening))
            record.ending = next(named, Ending.INTERRUPTED)
    elif isinstance(record, Champion) and "linear" not in stored:
        record.linear = record.origin.startswith("the taps alone")
