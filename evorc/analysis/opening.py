"""The sentences with which a run's page begins."""

from typing import Any

from evorc.analysis.settings import hardware_of
from evorc.runs import headline
from evorc.runs.verdict import best_baseline, shortfall
from evorc.search.run import Run
from evorc.tasks import TASKS

_HARDWARE = {
    "state_noise": "noise of deviation {:g} in each node",
    "snr_db": "a signal-to-noise ratio of {:g} dB in what is read",
    "bits": "readings of {:g} bits",
    "tolerance": "parts that are off by {percent:g}%",
    "drift": "a drift of {percent:g}% after training",
}
#: By the kind of task, the setting that adds noise to its data.
_DATA_NOISE = {
    "equalization": ("snr_db", "The received signal has a signal-to-noise ratio of {:g} dB."),
    "system": ("snr", "The systems' outputs are {:g} times as large as their noise."),
    **dict.fromkeys(
        ("lorenz63", "lorenz96", "rossler"),
        ("noise", "The observations have noise of {percent:g}% of their spread."),
    ),
}
_BASELINES = {
    "persistence": "repeating the last value",
    "seasonal naive": "repeating the last season",
    "linear": "a linear regression",
    "NVAR": "a polynomial regression (NVAR)",
    "parroting": "copying the most similar stretch of the past",
    "majority": "always naming the commonest class",
    "mean": "always giving the mean",
}
_METRICS = {
    "mase": "MASE is the mean absolute error, over that of repeating the last season in the past.",
    "nrmse": "NRMSE is the root of the mean squared error, over the target's standard deviation.",
    "nmse": "NMSE is the mean squared error, over the target's variance.",
    "horizon": "The horizon counts the steps of a free run before it first leaves the target.",
}


def opening(run: Run, status: dict[str, Any]) -> list[str]:
    """What was evolved and under which noise, what came of it, and which baseline was best."""
    result, (subject, *outcome) = run.held_out, headline.sentences(run, status)
    if result:
        outcome = [outcome[0], *_against_baselines(result)]
    return [subject, *([] if run.manifest.told else _noise(run)), *outcome]


def glossary(run: Run) -> list[str]:
    """What a draw is in this run, and what its metric measures."""
    if not (result := run.held_out):
        return []
    size, model = result.get("ensemble", 1), run.settings.get("model", {})
    made = "one random reservoir, built from the champion's genes"
    if size > 1:
        made = f"the median of {size} random reservoirs, built from the champion's genes"
    made += ", with its own noise and faults" * bool(hardware_of(run))
    if headline.is_linear(run):
        made = "the champion's linear model, which has nothing random in it"
    task, data = TASKS.get(run.settings["task"]["kind"]), "It is trained anew."
    if task and task.random:
        data = "It is trained and tested on newly generated data."
    elif task:
        parts = "training and validation parts" if model.get("refit") else "training part"
        data = f"Every draw is trained on the data's {parts}, and tested on the same held-out part."
    return [f"A draw is {made}.", data, *filter(None, [_METRICS.get(result["metric"])])]


def _against_baselines(result: dict[str, Any]) -> list[str]:
    if not (best := best_baseline(result)):
        return []
    rival, score = f"best baseline, {_BASELINES.get(best[0], best[0])}", f"{best[1]['mean']:.4g}"
    if not shortfall(result):
        return [f"That beats the {rival}, at {score}."]
    level = result["n"] > result["failed"] and score == f"{result['mean']:.4g}"
    return [f"The {rival}, {'is as good, at' if level else 'wins with'} {score}."]


def _noise(run: Run) -> list[str]:
    task, said = run.settings["task"], []
    if faults := [_filled(_HARDWARE[key], value) for key, value in hardware_of(run).items()]:
        listed = " and ".join(filter(None, [", ".join(faults[:-1]), faults[-1]]))
        said.append(f"The reservoir runs with {listed}, while the baselines have no noise.")
    key, sentence = _DATA_NOISE.get(task["kind"], ("", ""))
    if task.get(key) or (key == "snr_db" and key in task):
        said.append(_filled(sentence, task[key]))
    return said


def _filled(words: str, value: Any) -> str:
    """A user's family may mean something else by a setting's name."""
    is_number = isinstance(value, int | float)
    return words.format(value, percent=100 * value) if is_number else f"the setting {value}"
