"""The table of one run's held-out scores, as text."""

import math
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

from evorc.runs.verdict import as_refined, baselines_of
from evorc.wording import as_column, beyond_rounding, same_digits

_MOST_SEQUENCES = 40


class ScoreRow(NamedTuple):
    kind: str  # "own", "baseline", or "part" for an output or a sequence of the row above
    label: str
    #: The mean, median and deviation, and the draws that were scored and that failed.
    cells: list[str]


def score_rows(result: dict[str, Any]) -> list[ScoreRow]:
    found = list(_scored(result))
    scores = [[_number(one.get(key)) for key in ("mean", "median")] for *_, one in found]
    # The champion keeps the four digits that sentences give it, beside however poor a baseline.
    shown = same_digits([*chain(*scores), scores[0][0] / 100], exact=False, mantissa=4)
    deviations = as_column((_deviation(one) for *_, one in found), 2)
    rows = []
    for (kind, label, one), pair, deviation in zip(found, scores, deviations, strict=True):
        cells = [*map(shown, pair), deviation, str(one.get("n")), str(one.get("failed"))]
        rows.append(ScoreRow(kind, label, [cells[0], *[""] * 4] if kind == "part" else cells))
    return rows


def _scored(result: dict[str, Any]) -> Iterator[tuple[str, str, dict[str, Any]]]:
    size = 1 if result.get("without_neurons") else result.get("ensemble", 1)
    models = [("own", "Champion" + f", an ensemble of {size}" * (size > 1), result)]
    if as_refined(result):
        label = "Refined: a trained network, not a random reservoir"
        models.append(("own", label, result["refined"]))
    baseline = "Baseline" + ", noise-free" * ("hardware" in result)
    for name, one in baselines_of(result).items():
        models.append(("baseline", f"{baseline}: {name} ({one['model']})", one))
    for kind, label, one in models:
        yield kind, label, one
        parts = list(one.get("outputs", {}).items())
        if one is result:
            scores = result.get("sequences", {})
            worst = sorted(scores, key=scores.get, reverse=not result["maximize"])
            parts += [(f"sequence {name}", scores[name]) for name in worst[:_MOST_SEQUENCES]]
        yield from (("part", name, {"mean": score}) for name, score in parts)


def _deviation(scored: dict[str, Any]) -> float | None:
    return beyond_rounding(scored["std"], scored["mean"]) if scored.get("n", 0) > 1 else None


def _number(score: float | None) -> float:
    return math.nan if score is None else score
