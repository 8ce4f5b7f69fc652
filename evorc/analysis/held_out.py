"""The metric of a run's held-out score, without importing any code that the run names."""

from evorc.runs.records import MetricRecord
from evorc.search.run import Run
from evorc.tasks import TASKS
from evorc.tasks.flows import Flow
from evorc.tasks.metrics import ERROR_RATE, METRICS, VALID_TIME


def held_out_metric(run: Run) -> MetricRecord:
    """`run.metric` is what the search ranked by, which may be another."""
    task, result = run.settings["task"], run.held_out
    name = result["metric"] if result else task["metric"]
    if name == run.metric.name or not run.settings["search"].get("rank_by"):
        return run.metric
    known, kind = METRICS.get(name), TASKS.get(task["kind"])
    # A unit that depends on the data or on a user's task is left out, not guessed.
    unit = known.unit if known and known != ERROR_RATE and kind else ""
    if known == VALID_TIME and kind and (issubclass(kind, Flow) or task.get("lyapunov_time")):
        unit = "Lyapunov times"
    maximize = result["maximize"] if result else bool(known and known.maximize)
    return MetricRecord(name=name, maximize=maximize, unit=unit)
