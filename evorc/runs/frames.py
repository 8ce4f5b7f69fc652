"""The log as DataFrames."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from evorc.arrays import Array
from evorc.capacity.terms import BUDGET_COLUMNS, budget_rows
from evorc.runs.records import Generation, Manifest
from evorc.spaces.space import Space

COSTS = ("nodes", "connections", "delay")
_GENERATION = {
    **dict.fromkeys(("generation", "evaluations", "population", "failed", "lost"), "int64"),
    **dict.fromkeys(("best", "median", "lower_quartile", "upper_quartile", "seconds"), "float64"),
    **dict.fromkeys(("step_size", "memory_capacity", "coverage", "cosine"), "float64"),
    "best_candidate": "Int64",
    "notes": "str",
    "data_share": "float64",
}
_KEYS = {"generation": "int64", "candidate": "int64"}
_OUTCOME = {"seconds": "float64", "failure": "object", "lost": "bool"}
_REPEAT = _KEYS | {"repeat": "int64", "score": "float64"} | _OUTCOME
#: A long log is gathered by column, since a row for each candidate takes as long as parsing it.
_Columns = defaultdict[str, list[Any]]


class Tables(NamedTuple):
    candidates: pd.DataFrame
    evaluations: pd.DataFrame
    generations: pd.DataFrame
    capacity: pd.DataFrame
    means: pd.DataFrame
    error_budget: pd.DataFrame


def make_tables(log: Iterable[Generation], manifest: Manifest, space: Space) -> Tables:
    generations, genes, means, scored = [], [], [], []
    candidates, evaluations = _Columns(list), _Columns(list)
    extras: list[dict[str, float]] = []
    budgets: list[dict[str, Any]] = []
    profiles = [np.empty((0, 4))]
    outputs = [f"score[{name}]" for name in manifest.outputs]
    for record in log:
        number, ones = record.generation, record.candidates
        _add_candidates(candidates, record)
        _add_evaluations(evaluations, record)
        extras += [one.costs | dict(zip(outputs, one.outputs, strict=False)) for one in ones]
        scored.append([one.fitness for one in ones if one.fitness is not None])
        genes.append(_gene_block([one.genes for one in ones], space))
        generations.append(_summary(record, len(evaluations["score"])))
        if "mean" in record.optimizer:
            means.append([number, *space.values(np.array(record.optimizer["mean"]))])
        if record.capacity:
            tc = record.capacity.tc
            mc = record.capacity.mc or [np.nan] * len(tc)
            profiles.append(np.column_stack([[number] * len(tc), range(len(tc)), mc, tc]))
        if record.capacity and (budget := record.capacity.error_budget):
            rows = budget_rows(dict(budget.terms), budget.weak, budget.offset, budget.rest)
            budgets += [{"generation": number} | row for row in rows]
            generations[-1] |= _error_by_part(rows)

    summary = _frame(generations, _GENERATION)
    summary[["lower_quartile", "upper_quartile"]] = _quartiles(scored)
    # Scores compare only on the same share of the data.
    stages = summary.groupby("data_share")["best"]
    best = stages.cummax() if manifest.metric.maximize else stages.cummin()
    summary.insert(summary.columns.get_loc("best") + 1, "best_so_far", best.ffill())
    costs = [name for name in COSTS if name not in space.genes]  # told genes may have such names
    fixed = _KEYS | {"fitness": "float64"} | _OUTCOME | dict.fromkeys(costs, "float64")
    capacity = pd.DataFrame(np.vstack(profiles), columns=["generation", "lag", "mc", "tc"])
    outcomes = _frame(pd.DataFrame(candidates).join(pd.DataFrame(extras)), fixed)
    return Tables(
        candidates=pd.concat([outcomes, _gene_frame(genes, space)], axis=1),
        evaluations=_frame(evaluations, _REPEAT),
        generations=summary,
        capacity=capacity.astype({"generation": "int64", "lag": "int64"}),
        means=pd.DataFrame(means, columns=["generation", *space.columns]),
        error_budget=_frame(budgets, {"generation": "int64"} | BUDGET_COLUMNS),
    )


def _add_candidates(table: _Columns, record: Generation) -> None:
    ones = record.candidates
    table["generation"] += [record.generation] * len(ones)
    table["candidate"] += range(len(ones))
    table["fitness"] += [one.fitness for one in ones]
    table["seconds"] += [sum(one.seconds) for one in ones]
    table["failure"] += [one.failure for one in ones]
    table["lost"] += [any(one.lost) for one in ones]


def _add_evaluations(table: _Columns, record: Generation) -> None:
    rows = [
        (record.generation, index, k, *repeat)
        for index, one in enumerate(record.candidates)
        for k, repeat in enumerate(
            zip(one.scores, one.seconds, one.failures, one.lost, strict=False)
        )
    ]
    for name, cells in zip(_REPEAT, zip(*rows, strict=True), strict=False):
        table[name] += cells


def _quartiles(scored: list[list[float]]) -> Array:
    """(generations, 2). Those with equally many scores are worked out together, for speed."""
    found = np.full((len(scored), 2), np.nan)
    for count in set(map(len, scored)) - {0}:
        rows = [k for k, scores in enumerate(scored) if len(scores) == count]
        found[rows] = np.percentile([scored[k] for k in rows], [25, 75], axis=1).T
    return found


def _summary(record: Generation, evaluations: int) -> dict[str, Any]:
    return (
        record.model_dump(exclude={"candidates", "capacity", "optimizer"})
        | {key: value for key, value in record.optimizer.items() if key != "mean"}
        | (record.capacity.measures if record.capacity else {})
        | {"evaluations": evaluations, "population": len(record.candidates)}
        | {"lost": sum(any(one.lost) for one in record.candidates), "notes": " ".join(record.notes)}
    )


def _error_by_part(budget: list[dict[str, Any]]) -> dict[str, float]:
    parts: dict[str, float] = {}
    for row in budget:
        name = f"error_degree_{row['degree']}" if "degree" in row else f"error_{row['term']}"
        parts[name] = parts.get(name, 0.0) + row["nmse"]
    return dict(sorted(parts.items()))


def _frame(rows: Any, types: dict[str, str]) -> pd.DataFrame:
    """The typed columns, even with no rows, and then any others."""
    frame = pd.DataFrame(rows)
    others = [column for column in frame if column not in types]
    return frame.reindex(columns=[*types, *others]).astype(types)


def _gene_block(rows: list[list[Any]], space: Space) -> Any:
    return np.array(rows, object if any(slot.gene.choices for slot in space.slots) else float)


def _gene_frame(blocks: list[Any], space: Space) -> pd.DataFrame:
    values = np.vstack([np.empty((0, len(space.slots))), *blocks])
    frame = pd.DataFrame(values, columns=space.columns).infer_objects()
    whole = [slot.column for slot in space.slots if slot.gene.levels and not slot.gene.choices]
    return frame.astype(dict.fromkeys(whole, "int64")) if whole else frame
