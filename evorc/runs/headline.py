"""A run in a few sentences: what was evolved, for which task, and what came of it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from evorc.data.tables.options import listed
from evorc.files import uncopied
from evorc.runs.class_verdict import missed_classes
from evorc.runs.log import RunLog
from evorc.runs.records import NONE, Champion, MetricRecord, Phase
from evorc.runs.trend import GENERATIONS
from evorc.runs.verdict import (
    about_refined,
    best_baseline,
    metric_title,
    refined_standing,
    shortfall,
    unequal_terms,
)
from evorc.wording import counted

LINEAR = "The neurons gained too little on validation data, so the champion is linear."
_FAMILIES = {
    "esn": "an echo state network (ESN)",
    "ddn": "a distance-based delay network (DDN)",
    "addn": "an adaptive distance-based delay network (ADDN)",
    "tdn": "a time-delay network (TDN)",
    "delay-node": "a single-node delay reservoir",
    "fdcr": "a feedback-trained delay node (fDCR)",
    "force": "a FORCE network",
    "aforce": "an aFORCE network",
    "aforce-redux": "a reduced aFORCE network",
    "switching": "a switching network",
}
_OPTIMIZERS = {"cma": "CMA-ES", "tpe": "TPE", "random": "Random search", "nsga2": "NSGA-II"}
_TASKS = {
    "narma": "NARMA-{order}",
    "mackey-glass": "continuing the Mackey-Glass series",
    "lorenz63": "continuing the Lorenz-63 system",
    "lorenz96": "continuing the Lorenz-96 system",
    "rossler": "continuing the Rössler system",
    "equalization": "channel equalisation",
    "delayed-xor": "delayed XOR",
    "cues": 'the cue experiment "{experiment}"',
    "system": "identifying random dynamical systems",
}
_MOST_NAMES = 3


def sentences(run: RunLog, status: dict[str, Any]) -> list[str]:
    return [_search(run, status), *_outcome(run, status), *refinement(run.held_out or {})]


def subjects(runs: Sequence[RunLog]) -> str:
    """What several runs evolve, and for what."""
    reservoirs, tasks = (list(dict.fromkeys(map(part, runs))) for part in (_reservoir, _task))
    if len(reservoirs) > _MOST_NAMES:
        reservoirs = list(dict.fromkeys(map(_family, runs)))
    return f"These runs evolve {_in_words(reservoirs)} for {_in_words(tasks)}."


def doubts(run: RunLog, status: dict[str, Any]) -> Iterator[str]:
    """What a reader must know before quoting the result."""
    result, champion = run.held_out, run.stored_champion
    if result and (warning := shortfall(result)):
        yield warning
    elif result:
        yield from filter(None, (_thin_lead(result), unequal_terms(result)))
    if result and (warning := missed_classes(result)):
        yield warning
    if is_linear(run):
        yield LINEAR
    for reason, count in result["failures"].items() if result else ():
        yield f"{counted(count, 'draw')} failed, which the mean leaves out: {reason}."
    for reason, count in (result or {}).get("refined", {}).get("failures", {}).items():
        yield (
            f"{counted(count, 'test')} of the refined model failed, which its mean leaves out: "
            f"{reason}."
        )
    if champion and status["state"] != Phase.FINISHED:
        yield "The search has not finished, so this champion is the best so far."


def ending(run: RunLog) -> str:
    return (
        f"Finished after {counted(len(run.logged), 'generation')}: {run.state.reason.rstrip('.')}."
    )


def is_linear(run: RunLog) -> bool:
    return run.stored_champion is not None and run.stored_champion.linear


def standing(champion: Champion, metric: MetricRecord) -> str:
    """What is known of a champion whose scores were told, and no more."""
    score = next(row["fitness"] for row in champion.finalists if row["origin"] == champion.origin)
    if not champion.evaluations:
        return (
            f"The champion is {champion.origin}, with the best {metric.name} that was told, "
            f"{score:.4g}. It was not measured again, so any noise flatters that figure."
        )
    count = len(champion.finalists)
    return (
        f"The champion is {champion.origin}, with {metric.name} {score:.4g} over "
        f"{counted(champion.evaluations // count, 'new measurement')}. Those also chose it from "
        f"{counted(count, 'finalist')}, so measure it once more for a figure to publish."
    )


def _search(run: RunLog, status: dict[str, Any]) -> str:
    optimizer = run.settings["search"]["optimizer"]
    verb = "is evolving" if status["state"] in (Phase.RUNNING, Phase.WAITING) else "evolved"
    if not status["generations"]:
        verb = "is to evolve"
    subject = _in_words(list(dict.fromkeys(slot.name for slot in run.space.slots)))
    if run.settings["reservoir"]["kind"] != NONE:
        subject = _reservoir(run)
    purpose = "scores that are measured outside evorc" if run.manifest.told else _task(run)
    return f"{_OPTIMIZERS.get(optimizer, optimizer)} {verb} {subject} for {purpose}."


def _family(run: RunLog) -> str:
    kind = run.settings["reservoir"]["kind"]
    return _FAMILIES.get(kind, f"a reservoir of the kind {kind}")


def _reservoir(run: RunLog) -> str:
    settings, size = run.settings["reservoir"], run.space.genes.get("size")
    kind, nodes = settings["kind"], settings.get("nodes")
    text = _family(run)
    if size and size.fixed is None:
        nodes = run.stored_champion.params["size"] if run.stored_champion else None
    elif size:
        nodes = size.fixed
    if nodes and kind in _FAMILIES:
        text += f" of {nodes} {'virtual nodes' if 'lines' in settings else 'neurons'}"
    if run.settings.get("model", {}).get("taps"):
        text += " and input taps"
    return text


def _task(run: RunLog) -> str:
    task = run.settings["task"]
    if task["kind"] != "series":
        known = _TASKS.get(task["kind"])
        return known.format_map(task) if known else f"the task {task['kind']}"
    from evorc.modes import MODES  # which `status` need not wait for

    # A run keeps an array as data.npy.
    names = [uncopied(str(file)) for file in listed(task["file"])]
    data = "the given data" if set(names) == {"data.npy"} else _in_words(names)
    return f"{MODES[task['mode']].activity.format(_in_words(run.manifest.outputs))} {data}"


def _outcome(run: RunLog, status: dict[str, Any]) -> Iterator[str]:
    result = run.held_out
    if run.manifest.told and run.stored_champion:
        yield standing(run.stored_champion, run.metric)
        yield f"{'Higher' if run.metric.maximize else 'Lower'} is better."
    elif result and result["n"]:
        draws = f"as the mean of {result['n']} draws" if result["n"] > 1 else "for one draw"
        yield (
            f"On held-out data its champion has {metric_title(result['metric'])} "
            f"{result['mean']:.4g}, {draws}; "
            f"{'higher' if result['maximize'] else 'lower'} is better."
        )
        if not shortfall(result) and (rival := best_baseline(result)):
            kind, one = rival
            yield f"That beats the best baseline, {kind} ({one['model']}), at {one['mean']:.4g}."
    elif result:
        yield "Every held-out draw of its champion failed."
    elif status["typical"] is not None:
        share = status["data_share"]
        yield (
            f"In the last {GENERATIONS} generations or fewer, a typical candidate had "
            f"{metric_title(run.metric.name)} {status['typical']:.4g} and the leaders "
            f"{status['leading']:.4g}{f', on 1/{1 / share:g} of the data' if share < 1 else ''}; "
            f"{'higher' if run.metric.maximize else 'lower'} is better."
        )
        if not run.manifest.told:
            yield "There is no held-out result yet."
    elif status["generations"]:
        yield "No candidate has had a score of late."


def refinement(result: dict[str, Any]) -> Iterator[str]:
    if refined := result.get("refined"):
        score = f"{metric_title(result['metric'])} {refined['mean']:.4g}" if refined["n"] else None
        if refined["ensemble"]:
            yield f"The refined model has {score or 'no score'} on held-out data."
        yield from about_refined(refined)
        yield from filter(None, [refined_standing(result)])


def _thin_lead(result: dict[str, Any]) -> str | None:
    rival = best_baseline(result)
    if rival is None or result["n"] < 2:
        return None
    own, other = (np.array(one["scores"], float) for one in (result, rival[1]))
    # Draws of one number share their data. A baseline on fixed data has a single score.
    gaps = own - (other if len(other) == len(own) else rival[1]["mean"])
    gaps = gaps[np.isfinite(gaps)]
    if len(gaps) < 2 or abs(gaps.mean()) > 2 * gaps.std(ddof=1) / np.sqrt(len(gaps)):
        return None
    return "The lead over that baseline is under two standard errors, so it may be chance."


def _in_words(names: list[str]) -> str:
    if len(names) > _MOST_NAMES + 1:
        names = [*names[:_MOST_NAMES], f"{len(names) - _MOST_NAMES} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
