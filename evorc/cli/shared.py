"""Arguments and output that several commands have in common."""

import contextlib
import json
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from evorc.console import say
from evorc.wording import agreeing, as_column, beyond_rounding, counted

StudyName = Annotated[str, Argument(metavar="STUDY", help="A study file or a bundled name.")]
Directory = Annotated[Path, Argument(metavar="DIR", help="A run's or a campaign's directory.")]
Out = Annotated[Path, Option("--out", metavar="DIR", help="A new or empty directory.")]
Sets = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a setting; repeatable.")
]
ReadingSets = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help='A reading option, as decimal=","; repeatable.'),
]
AllowCode = Annotated[
    bool, Option("--allow-code", help="Import the reservoir class that the model names.")
]
Varies = Annotated[
    list[str] | None,
    Option("--vary", metavar="KEY=A,B|FIRST:LAST", help="Make a campaign of it; repeatable."),
]
Workers = Annotated[int | None, Option(min=1, help="Worker processes. Default: every core.")]
Ray = Annotated[
    str | None, Option(metavar="local|ADDRESS", help="Start a private Ray, or join one.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Draws = Annotated[int, Option(min=1, help="Reservoirs, or ensembles, to draw.")]
ParamsFile = Annotated[
    str | None,
    Option(metavar="FILE", help="A JSON file or a bundled champion. Default: the start point."),
]
StartFrom = Annotated[
    Path | None, Option("--from", metavar="DIR", help="Start at this run's champion.")
]

_MOST_SEQUENCES = 8


@contextlib.contextmanager
def quiet_output() -> Iterator[None]:
    """Send whatever users' own code prints to standard error, so that results stay clean."""
    with contextlib.redirect_stdout(sys.stderr):
        yield


def write_out(text: str) -> None:
    """Write to standard output, and know that it has arrived."""
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        # Or Python would try the same write again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise OSError(error.errno, error.strerror, "standard output") from None


def reading_options(sets: list[str] | None) -> dict[str, Any]:
    from evorc.settings import assignment

    return {key.removeprefix("task."): value for key, value in map(assignment, sets or [])}


def show(result: dict[str, Any], as_json: bool, describe: Callable[[dict[str, Any]], str]) -> None:
    print(json.dumps(result, allow_nan=False) if as_json else describe(result))


def show_scores(result: dict[str, Any], as_json: bool, sentences: str) -> None:
    """A pipe or a file always gets the JSON object, and a terminal only if it asks."""
    if not as_json and sys.stdout.isatty():
        print(sentences)
        return
    if not as_json:
        say(sentences)
    print(json.dumps(result, allow_nan=False))


def show_held_out(result: dict[str, Any], as_json: bool) -> None:
    show_scores(result, as_json, describe_held_out(result))
    if not result["n"]:
        raise Exit(1)


def describe_held_out(result: dict[str, Any]) -> str:
    from evorc.runs.class_verdict import missed_classes
    from evorc.runs.verdict import (
        about_refined,
        baselines_of,
        refined_standing,
        shortfall,
        unequal_terms,
    )

    lines = _score_lines("Held out", result, result["metric"]) + parts_of_score(result)
    lines += [f"  {counted(n, 'draw')} {text}" for text, n in result["findings"].items()]
    lines += _reservoir_lines(result) + _coverage_lines(result)
    if (refined := result.get("refined")) and refined["ensemble"]:
        lines += _score_lines("Refined, held out", refined, result["metric"])
        lines += _output_lines(refined) + _coverage_lines(refined)
        lines += [f"  {line}" for line in about_refined(refined)]
    elif refined:
        lines += about_refined(refined)
    for kind, one in baselines_of(result).items():
        label = f"{kind[0].upper()}{kind[1:]} baseline, {one['model']}"
        lines += _score_lines(label, one, result["metric"])
    verdicts = shortfall(result) or unequal_terms(result), refined_standing(result)
    return "\n".join(filter(None, [*lines, *verdicts, missed_classes(result)]))


def _reservoir_lines(result: dict[str, Any]) -> list[str]:
    if result.get("without_neurons"):
        return ["  the model uses no neurons"]
    lines = []
    if result.get("ensemble", 1) > 1:
        lines.append(f"  each draw is an ensemble of {result['ensemble']} reservoirs")
    if "spectral_radius" in result:
        lines.append(f"  spectral radius {result['spectral_radius']:.3g}")
    return lines


def _output_lines(part: dict[str, Any]) -> list[str]:
    return _listed(part.get("outputs", {}))


def _listed(scores: dict[str, float]) -> list[str]:
    shown = as_column(scores.values())
    return [f"  {name}: {score}" for name, score in zip(scores, shown, strict=True)]


def _coverage_lines(part: dict[str, Any]) -> list[str]:
    if "coverage" not in part:
        return []
    return [f"  {part['interval']:.0%} intervals hold {part['coverage']:.0%} of it"]


def parts_of_score(result: dict[str, Any]) -> list[str]:
    """Lines for each output or class, and for the worst sequences."""
    from evorc.runs.class_verdict import class_lines

    lines = _output_lines(result) + class_lines(result)
    worst = sorted(result.get("sequences", {}).items(), key=lambda pair: pair[1])
    worst = worst if result["maximize"] else worst[::-1]
    lines += _listed({f"sequence {name}": value for name, value in worst[:_MOST_SEQUENCES]})
    if (more := len(worst) - _MOST_SEQUENCES) > 0:
        lines.append(
            f"  and {counted(more, 'sequence')} that {agreeing(more, 'scores', 'score')} better"
        )
    return lines


def _score_lines(label: str, part: dict[str, Any], metric: str) -> list[str]:
    score = "no score"
    if part["mean"] is not None:
        score = f"{part['mean']:.4g} ± {beyond_rounding(part['std'], part['mean']):.2g}"
    median = f", median {part['median']:.4g}" if part["n"] > 1 and "median" in part else ""
    failures = [
        f"  {counted(n, 'draw')} failed, left out: {why}" for why, n in part["failures"].items()
    ]
    return [f"{label}: {metric} {score} (n = {part['n']}){median}", *failures]
