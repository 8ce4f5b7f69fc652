"""The command that measures what a reservoir computes."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from evorc.cli.shared import (
    Draws,
    Json,
    ParamsFile,
    Sets,
    Workers,
    quiet_output,
    show,
)
from evorc.errors import InputError, advising_without_study
from evorc.wording import beyond_rounding, counted, same_digits

commands = Typer()

_MOST_TERMS = 8
_DRAWS = 5
_DATA_SUFFIXES = ".csv .tsv .txt .dat .npy .npz .mat .parquet .xlsx .xls .ods .gz .zip"


@commands.command()
def capacity(
    source: Annotated[
        str,
        Argument(
            metavar="STUDY|DIR|FILE", help="A study, a run for its champion, or recorded states."
        ),
    ],
    params: ParamsFile = None,
    sets: Sets = None,
    draws: Draws = _DRAWS,
    task_range: Annotated[
        bool, Option("--task-range", help="Drive over the task's input range, not [-1, 1].")
    ] = False,
    degree: Annotated[
        int | None,
        Option(min=1, help="Expand the capacity, the task and the error to this degree."),
    ] = None,
    max_lag: Annotated[
        list[int] | None,
        Option(metavar="LAG", min=0, help="Of those terms; once, or once for each degree."),
    ] = None,
    steps: Annotated[
        int | None, Option(min=400, max=1_000_000, help="Simulate as many for those terms.")
    ] = None,
    input_column: Annotated[
        str | None, Option("--input", metavar="COLUMN", help="FILE's input.")
    ] = None,
    states: Annotated[
        list[str] | None,
        Option("--state", metavar="COLUMN", help="Repeatable. Default: FILE's other numbers."),
    ] = None,
    targets: Annotated[
        list[str] | None, Option("--target", metavar="COLUMN", help="FILE's target, if any.")
    ] = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Measure capacities and ranks, and which terms a task needs and a readout lacks."""
    from evorc.capacity.terms import DEGREE
    from evorc.evaluation.without_search import STANDARD_RANGE, measure_capacity
    from evorc.lab.recorded_states import measure_recording
    from evorc.search.run import load_run
    from evorc.study.loading import assignment, load_study

    path = Path(source)
    is_data = path.is_file() and path.suffix.lower() in _DATA_SUFFIXES.split()
    if input_column or states or targets or is_data:
        if not input_column:
            raise InputError(f"{source}: say which column was the input, with --input COLUMN.")
        if params or task_range or steps or draws != _DRAWS:
            raise InputError(
                "--params, --draws, --steps and --task-range are for simulated reservoirs. "
                "Leave them out with --input."
            )
        reading = {key.removeprefix("task."): value for key, value in map(assignment, sets or [])}
        with advising_without_study():
            result = measure_recording(
                path, input_column, states or (), targets or (), reading, degree or DEGREE, max_lag
            )
        show(result, as_json, _describe_recording)
        return
    with quiet_output():
        chosen: Any = params
        if path.is_dir():
            if sets:
                raise InputError(
                    "A run's settings are fixed. Use --set with its study and --params."
                )
            run = load_run(source)
            study, chosen = run.study, params or run.champion
        else:
            study = load_study(source, sets or ())
        result = measure_capacity(
            study,
            chosen,
            draws=draws,
            input_range=None if task_range else STANDARD_RANGE,
            degree=degree,
            max_lag=max_lag,
            steps=steps,
            workers=workers,
        )
    show(result, as_json, _describe_draws)


def _describe_draws(result: dict[str, Any]) -> str:
    low, high = result["input_range"]
    lines = [f"Mean of {counted(result['n'], 'draw')}, for input in [{low:.3g}, {high:.3g}]:"]
    measures = {
        name: value
        for name, value in result.items()
        if isinstance(value, float) and name != "predicted_nmse"
    }
    shown = same_digits(measures.values(), 3, exact=False)
    lines += [f"  {name:<23}{shown(value)}" for name, value in measures.items()]
    hint = ["Add --degree 3 to see the terms of the capacity, the task and the error."]
    return "\n".join(lines + (_term_lines(result) if "information" in result else hint))


def _describe_recording(result: dict[str, Any]) -> str:
    names = result["states"]
    shown = ", ".join(names if len(names) <= 6 else [*names[:3], "...", *names[-2:]])
    first = f"{result['steps']:,} steps of {counted(len(names), 'state')}: {shown}"
    return "\n".join([first, *_term_lines(result)])


def _term_lines(result: dict[str, Any]) -> list[str]:
    found = result["information"]
    lines = _section(
        f"Information processing capacity: {found['total']:.2f} of at most {found['rank']:.4g}; "
        f"a term under {found['threshold']:.2g} counts as chance",
        found,
        "capacity",
    )
    if "unexpandable" in result:
        reason = result["unexpandable"]
        lines += ["", f"The task has no expansion and no error budget, because {reason}."]
    if "task" in result:
        lines += _section("The task, in shares of its variance", result["task"], "share")
        title = f"Error budget: validation NMSE {result['error_budget']['total']:.3g}"
        if result["predicted_nmse"] is not None:
            unnamed = result["task"]["rest"] + sum(result["task"]["weak"])
            title += (
                f"\nPredicted from the task's terms: {result['predicted_nmse']:.3g}, which counts "
                f"the task's weak terms and rest, {unnamed:.2g}, as missed"
            )
        lines += _section(title, result["error_budget"], "share")
    return lines


def _section(title: str, part: dict[str, Any], value: str) -> list[str]:
    rows = [
        (f"degree {k + 1}, lags 0 to {lag}", part["by_degree"][k])
        for k, lag in enumerate(part["max_lags"])
    ]
    rows += [
        (name, part[name]) for name in ("offset", "rest") if beyond_rounding(part.get(name), 1)
    ]
    largest = [(term["term"], term[value]) for term in part["terms"][:_MOST_TERMS]]
    width = max(len(name) for name, _ in rows + largest) + 2
    shown = same_digits((amount for _, amount in rows + largest), 3)
    lines = ["", title, *(f"  {name:<{width + 2}}{shown(amount)}" for name, amount in rows)]
    if largest:
        lines.append(f"  the largest of {counted(len(part['terms']), 'term')}:")
    return lines + [f"    {name:<{width}}{shown(amount)}" for name, amount in largest]
