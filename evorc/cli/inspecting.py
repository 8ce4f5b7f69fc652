"""Commands that look at studies and runs, or score them without searching."""

import contextlib
import zipfile
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from evorc import bundled
from evorc.cli.shared import (
    AllowCode,
    Draws,
    Json,
    ParamsFile,
    Ray,
    ReadingSets,
    Sets,
    StudyName,
    Varies,
    Workers,
    describe_held_out,
    parts_of_score,
    quiet_output,
    reading_options,
    show,
    show_held_out,
    show_scores,
)
from evorc.console import announcing_compilation, say
from evorc.errors import InputError
from evorc.systems import quoted
from evorc.wording import agreeing, counted, same_digits

commands = Typer()


@commands.command("list")
def list_bundled() -> None:
    """Show the bundled studies, and the kinds that a study can name."""
    from evorc.families import FAMILIES
    from evorc.optimizers import OPTIMIZERS
    from evorc.readouts import READOUTS
    from evorc.tasks import TASKS
    from evorc.tasks.metrics import METRICS

    print("Studies")
    for name in bundled.names(bundled.STUDIES):
        first_line = (bundled.STUDIES / f"{name}.toml").read_text("utf-8").partition("\n")[0]
        print(f"  {name:<25}{first_line.removeprefix('# ')}")
    for title, registry in (("Reservoirs", FAMILIES), ("Tasks", TASKS), ("Readouts", READOUTS)):
        print(title)
        for name, kind in registry.items():
            print(f"  {name:<25}{(kind.__doc__ or '').splitlines()[0]}")
    print(f"Metrics: {', '.join(METRICS)}")
    print(f"Optimizers: {', '.join(OPTIMIZERS)}")
    print(f"Search spaces: {', '.join(bundled.names(bundled.SPACES))}")


@commands.command()
def check(
    study: StudyName,
    sets: Sets = None,
    vary: Varies = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Validate a study, and estimate its time and memory."""
    from evorc.checking import check as checked
    from evorc.search.progress import duration

    def cost(result: dict[str, Any]) -> list[str]:
        if result.get("told"):
            return ["Its scores are yours to measure. Start with: evorc ask DIR --study STUDY"]
        if "calls" in result:
            parts = ", ".join(f"{n:,} {part}" for part, n in result["calls_by_part"].items())
            return [
                f"Calls to the reservoir's run(): {result['calls']:,} ({parts}), on "
                f"{counted(result['workers'], 'worker')}. This check made none."
            ]
        refining = result["refining_seconds"]
        return [
            f"Time: about {duration(result['seconds'])} on {counted(result['workers'], 'worker')}, "
            f"if each takes the start point's {result['seconds_per_evaluation']:.3g} s."
            + f" That allows {duration(refining)} for refinement, if no start ends early."
            * bool(refining),
            f"Memory: about {result['bytes_per_worker'] / 2**20:,.0f} MiB for each worker.",
        ]

    def describe(result: dict[str, Any]) -> str:
        return "\n".join(
            [
                f"{result['name']} is valid: "
                + (f"{counted(result['runs'], 'run')}, of up to " if "runs" in result else "")
                + f"{counted(result['genes'], 'evolved value')}, "
                f"{counted(result['evaluations'], 'evaluation')}.",
                *result["data"],
                *cost(result),
                *(f"Warning: {warning}" for warning in result["warnings"]),
            ]
        )

    with quiet_output(), announcing_compilation():
        result = checked(study, overrides=sets or (), vary=vary or (), workers=workers)
    show(result, as_json, describe)


@commands.command()
def test(
    directory: Annotated[
        Path, Argument(metavar="DIR|MODEL", help="A run's directory, or an exported model.")
    ],
    draws: Draws = 20,
    workers: Workers = None,
    ray: Ray = None,
    as_json: Json = False,
    data: Annotated[
        Path | None, Option(metavar="FILE", help="New rows to score a MODEL on.")
    ] = None,
    sets: ReadingSets = None,
    allow_code: AllowCode = False,
) -> None:
    """Score a champion on held-out data, beside the baselines; or a model on new rows."""
    from evorc.search.run import load_run

    if data or sets or (directory.is_file() and zipfile.is_zipfile(directory)):
        _test_model(directory, data, sets, allow_code, as_json)
        return
    run = load_run(directory)
    with quiet_output():
        result = run.test(draws, workers, ray)
    with contextlib.suppress(OSError, InputError):  # the run may be someone else's, or in use
        run.save_champion()
    # A rig has its own noise, and its calls are dear.
    if not result["n"] or run.study.rig:
        show_held_out(result, as_json)
        return
    with quiet_output():
        table = run.robustness(min(draws, 5), workers, ray)
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    sentences = f"{describe_held_out(result)}\n{_describe_robustness(rows, result['metric'])}"
    show_scores(result | {"robustness": rows}, as_json, sentences)


def _test_model(
    file: Path, data: Path | None, sets: list[str] | None, allow_code: bool, as_json: bool
) -> None:
    from evorc.models.model import load_model
    from evorc.models.new_rows import tested

    if file.is_dir():
        raise InputError(
            f"{file} is a directory, and new rows are for an exported model. Make one with "
            f"`evorc export {quoted(file)} --model FILE`, and test that."
        )
    if data is None:
        raise InputError(f"To score the model {file}, give it rows with --data FILE.")
    with quiet_output():
        result = tested(load_model(file, allow_code), data, reading_options(sets))
    show_scores(result, as_json, _describe_tested(result, file, data))


def _describe_tested(result: dict[str, Any], model: Path, data: Path) -> str:
    from evorc.runs.class_verdict import missed_classes

    before, seen = result["validation"], result["seen"]
    count, unit = (result["cases"], "sequence") if "cases" in result else (result["rows"], "row")
    known = f"  {counted(seen, 'earlier row')}, which the model was made from, "
    lines = [
        f"On {counted(count, unit)} of {data}: {result['metric']} {result['score']:.4g}"
        + ("" if before is None else f", against {before:.4g} on validation data"),
        *[f"{known}{agreeing(seen, 'was', 'were')} not scored"] * bool(seen),
        *parts_of_score(result),
        *filter(None, [missed_classes(result, "the model")]),
    ]
    if "coverage" in result:
        lines.append(
            f"  {result['coverage']:.0%} of the values lay inside their "
            f"{result['interval']:.0%} interval"
        )
    verdicts = {
        True: "The model has gone stale: its errors are larger than when it was made. To train it "
        f"again: evorc export RUN --model {quoted(model)} --data {quoted(data)} --force",
        False: "The model shows no sign of having gone stale.",
        None: "These rows cannot tell whether the model has gone stale.",
    }
    return "\n".join([*lines, verdicts[result["stale"]]])


def _describe_robustness(rows: list[dict[str, Any]], metric: str) -> str:
    def score(row: dict[str, Any]) -> str:
        failed = f" ({row['failed']} failed)" * bool(row["failed"])
        return f"{shown(row['median'])}{failed}" if row["n"] else "all failed"

    shown = same_digits((row["median"] for row in rows if row["n"]), 3)
    own, *others = rows
    drawn = counted(own["n"] + own["failed"], "single reservoir")
    lines = [f"Median {metric} of {drawn}: {score(own)} as studied, and with"]
    for setting, levels in groupby(others, lambda row: row["setting"]):
        cells = (f"{row['value']:g}: {score(row)}" for row in levels)
        lines.append(f"  {setting:<8}" + "".join(f"{cell:<18} " for cell in cells).rstrip())
    return "\n".join(lines)


@commands.command()
def evaluate(
    study: StudyName,
    params: ParamsFile = None,
    sets: Sets = None,
    draws: Draws = 20,
    workers: Workers = None,
    ray: Ray = None,
    as_json: Json = False,
) -> None:
    """Score given parameters, or the start point, on held-out data."""
    from evorc.evaluation import without_search
    from evorc.study.loading import load_study

    with quiet_output():
        loaded = load_study(study, sets or ())
        result = without_search.evaluate(loaded, params, draws=draws, workers=workers, ray=ray)
    show_held_out(result, as_json)


@commands.command()
def hold(
    study: StudyName,
    steps: Annotated[int, Option(min=1, help="Steps to run without a cue.")] = 1_000_000,
    params: ParamsFile = None,
    draw: Annotated[int, Option(min=0, help="Which reservoir to draw.")] = 0,
    sets: Sets = None,
    as_json: Json = False,
) -> None:
    """See how long an fdcr holds its last cue."""
    from evorc.evaluation.cue_holding import hold_test
    from evorc.study.loading import load_study

    def report(held: int) -> None:
        if held % 10_000_000 == 0:
            say(f"held for {counted(held, 'step')}")

    def describe(result: dict[str, Any]) -> str:
        if result["lost_at"] is None:
            return (
                f"Held for {counted(steps, 'step')}, within {result['largest_deviation']:.3g} of "
                "its target."
            )
        return (
            f"Lost at step {result['lost_at']:,}."
            if result["lost_at"]
            else "The cues did not set it."
        )

    loaded = load_study(study, sets or ())
    show(hold_test(loaded, params, steps=steps, seed=draw, report=report), as_json, describe)
