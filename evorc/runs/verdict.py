"""Whether a held-out result beats its baselines, in words."""

import math
from typing import Any

from evorc.wording import counted

NOISE_FREE = "digital and noise-free"
_ACRONYMS = ("nrmse", "nmse", "ser", "ber", "rmse", "mae", "mase")
_REPEATING, _CLEARLY = ("persistence", "seasonal naive"), 1.1


def baselines_of(result: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Results in runs of format 1 have the linear one alone."""
    linear = result["baseline"]
    return result.get("baselines") or {"linear": linear | {"model": counted(linear["lags"], "lag")}}


def best_baseline(result: dict[str, Any]) -> tuple[str, dict[str, Any]] | None:
    """Its kind and its scores. One that never failed comes first."""
    sign = -1 if result["maximize"] else 1
    scored = [pair for pair in baselines_of(result).items() if pair[1]["mean"] is not None]
    return min(
        scored, key=lambda pair: (pair[1]["failed"] > 0, sign * pair[1]["mean"]), default=None
    )


def baseline_score(result: dict[str, Any]) -> float:
    """What every table and figure means by "the baseline". NaN if none has a score."""
    found = best_baseline(result)
    return found[1]["mean"] if found else math.nan


def baseline_note(result: dict[str, Any]) -> str:
    """For a table's column, since a table travels without its page."""
    return NOISE_FREE if "hardware" in result else ""


def unequal_terms(result: dict[str, Any]) -> str | None:
    """A sentence, if only the champion has noise to cope with."""
    if "hardware" not in result:
        return None
    settings = ", ".join(f"{key} = {value}" for key, value in result["hardware"].items())
    return f"The baselines are {NOISE_FREE}, while the {_subject(result)} runs with {settings}."


def metric_title(name: str) -> str:
    return name.upper() if name in _ACRONYMS else name


def shortfall(result: dict[str, Any]) -> str | None:
    """A sentence, if some baseline is as good as the champion."""
    sign = -1 if result["maximize"] else 1
    if (found := best_baseline(result)) is None:
        return None
    kind, best = found
    metric = metric_title(result["metric"])
    rival = f"the {kind} baseline ({best['model']}) has {metric} {best['mean']:.4g}"
    if _is_the_linear_baseline(result, kind, best):
        return (
            "The champion is the linear baseline itself, and no other baseline beats its held-out "
            f"{metric} of {best['mean']:.4g}."
        )
    if result["failed"] >= result["n"]:
        draws = result["failed"] + result["n"]
        own = f"{result['failed']} of the {_subject(result)}'s {counted(draws, 'draw')} failed"
    elif sign * result["mean"] >= sign * best["mean"]:
        own = f"the {_subject(result)} {result['mean']:.4g}"
    else:
        return None
    if terms := unequal_terms(result):
        return f"{terms} On these unequal terms, {rival} on held-out data, and {own}."
    return (
        f"The {_subject(result)} does not beat the best simple model on held-out data: {rival}, "
        f"and {own}.{_about_repeating(result)}"
    )


def _is_the_linear_baseline(result: dict[str, Any], kind: str, baseline: dict[str, Any]) -> bool:
    is_bare = result.get("without_neurons") and not result["failed"] and "chosen" not in result
    return bool(is_bare and kind == "linear" and math.isclose(result["mean"], baseline["mean"]))


def _about_repeating(result: dict[str, Any]) -> str:
    """A sentence to add, if a forecast that needs no model is clearly better."""
    found = [one for kind, one in baselines_of(result).items() if kind in _REPEATING]
    scored = [one for one in found if one["mean"] is not None]
    best = min(scored, key=lambda one: one["mean"], default=None)
    if not best or result["maximize"] or (result["mean"] or 0) <= _CLEARLY * best["mean"]:
        return ""
    return (
        f" Simply repeating {best['model']} does clearly better, at {best['mean']:.4g}. Prefer "
        "that to this model, or train on more data."
    )


def about_refined(refined: dict[str, Any]) -> list[str]:
    """Sentences on `held_out["refined"]`: what it is, and whether it is the model to export."""
    notes = refined.get("notes", [])
    if not refined["ensemble"]:
        outcome = "gave no model" if notes else "improved no start on validation data"
        return [f"Refinement {outcome}, so the evolved model stands.", *notes]
    others = refined["ensemble"] - 1
    made = (
        "It is no random reservoir, but was trained by "
        f"{counted(refined['steps'], 'gradient step')} from {refined['origin']} "
        f"({counted(refined['nodes'], 'node')})"
        + f", in an ensemble with {counted(others, 'other start')}"
        * bool(others)
    )
    evolved = refined["evolved_validation"]
    rival = "which failed" if evolved is None else f"at {evolved:.4g}"
    return [
        f"{made}.",
        f"With {refined['validation']:.4g} on validation data it "
        + (
            f"beats the evolved model, {rival}, so it is the one that is exported."
            if refined["chosen"]
            else f"gains too little or nothing on the evolved model, {rival}, so that is exported."
        ),
        *notes,
    ]


def refined_standing(result: dict[str, Any]) -> str | None:
    """A sentence, since what is said of the champion and the baselines does not hold for it."""
    if not (own := as_refined(result)) or not (found := best_baseline(result)):
        return None
    verb = "does not beat" if shortfall(own) else "beats"
    return f"The refined model {verb} the best baseline, {found[0]}, at {found[1]['mean']:.4g}."


def as_refined(result: dict[str, Any]) -> dict[str, Any]:
    """`result` with the refined model's scores. Empty if there is no such model."""
    refined = result.get("refined")
    return result | refined if refined and refined["ensemble"] else {}


def as_exported(result: dict[str, Any]) -> dict[str, Any]:
    return as_refined(result) if result.get("refined", {}).get("chosen") else result


def refined_score(result: dict[str, Any] | None) -> float | None:
    """The held-out mean of the refined model, for a column beside the evolved one's."""
    return (result or {}).get("refined", {}).get("mean")


def _subject(result: dict[str, Any]) -> str:
    """Only the scores of `as_refined` say whether they were chosen."""
    return "refined model" if "chosen" in result else "champion"
