"""Commands that set up and run searches."""

import contextlib
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option, Typer

from evorc.cli import campaigns, lab
from evorc.cli.shared import (
    Directory,
    Json,
    ParamsFile,
    Ray,
    Sets,
    StartFrom,
    StudyName,
    Varies,
    Workers,
    describe_held_out,
    quiet_output,
)
from evorc.console import say
from evorc.errors import InputError, advising_without_study
from evorc.systems import quoted
from evorc.wording import as_column, counted

if TYPE_CHECKING:
    from evorc.campaigns.results import Campaign
    from evorc.search.run import Run

commands = Typer()


@commands.command()
def init(
    file: Annotated[
        Path | None, Argument(help="The study file to write. Default: study.toml.")
    ] = None,
    like: Annotated[str | None, Option(metavar="STUDY", help="Start from this study.")] = None,
    data: Annotated[Path | None, Option(metavar="FILE", help="Your own data.")] = None,
    target: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="A name or position to predict; repeatable."),
    ] = None,
    inputs: Annotated[
        list[str] | None, Option("--input", metavar="COLUMN", help="An input column; repeatable.")
    ] = None,
    sets: Sets = None,
    example: Annotated[
        str | None,
        Option(metavar="laser|plant|sales", help="Write example data, and no study."),
    ] = None,
    horizon: Annotated[
        int | None, Option(metavar="STEPS", min=1, help="Forecast this many steps at once.")
    ] = None,
    known: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="An input that is known for those steps; repeatable."),
    ] = None,
) -> None:
    """Write an editable, commented study, or example data."""
    if example is not None:
        if any((file, like, data, target, inputs, sets, horizon, known)):
            raise InputError(
                "--example only writes data. Give it alone; it prints the command for a study."
            )
        _write_example(example)
        return

    from evorc.data.tables.names import as_count
    from evorc.study.loading import load_study
    from evorc.study.template import write_template

    file = file or Path("study.toml")
    columns = {"target": target, "inputs": inputs, "known": known}
    named = [
        f"task.{key}={json.dumps([as_count(one) or one for one in names], ensure_ascii=False)}"
        for key, names in columns.items()
        if names
    ]
    if named and not data:
        raise InputError("--target, --input and --known name columns of a file. Give it as --data.")
    if horizon and not data:
        raise InputError("--horizon is for a forecast of your own data. Give that as --data.")
    named += ["task.mode=forecast", f"task.horizon={horizon}"] if horizon else []
    file = file if file.suffix else file.with_name(f"{file.name or 'study'}.toml")
    with advising_without_study():
        study = write_template(file, like, data, named + (sets or []))
    given, wanted = ", ".join(study.columns.inputs), ", ".join(study.columns.outputs)
    print(f"Wrote {file}: {study.family.kind}, from {given} to {wanted}.")
    for line in study.task.summary_lines():
        print(line)
    # Read again, since their remedies now belong in the file.
    for warning in load_study(file).warnings if study.warnings else ():
        say(f"Warning: {warning}")
    if study.warnings:
        say(f"Settings that begin with task. go under [task] in {file}.")
    print(f"Next: evorc run {quoted(file)} --out {quoted(f'runs/{file.stem}')}")


@commands.command()
def run(
    study: StudyName,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="A new or empty directory. Default: runs/NAME.")
    ] = None,
    sets: Sets = None,
    vary: Varies = None,
    workers: Workers = None,
    ray: Ray = None,
    start_from: StartFrom = None,
    as_json: Json = False,
) -> None:
    """Search, then choose and test the champion."""
    from evorc.running import run_study

    out = out or Path("runs", Path(study).stem)
    options: dict[str, Any] = {"workers": workers, "ray": ray, "start_from": start_from}
    _search(
        lambda: run_study(study, out, overrides=sets or (), vary=vary or (), **options), as_json
    )


@commands.command()
def resume(
    directory: Directory,
    generations: Annotated[
        int | None, Option(metavar="TOTAL", help="Extend to this total.")
    ] = None,
    vary: Varies = None,
    part: Annotated[
        str | None, Option(metavar="K/N", help="Of a campaign, only every Nth run from the Kth.")
    ] = None,
    refine: Annotated[
        bool, Option("--refine", help="Also refine the champion by gradient steps.")
    ] = False,
    workers: Workers = None,
    ray: Ray = None,
    as_json: Json = False,
) -> None:
    """Go on with a stopped run or campaign, or extend a finished one."""
    from evorc.running import resume_study

    share = campaigns.part_of(part)
    options: dict[str, Any] = {"vary": vary or (), "part": share, "workers": workers, "ray": ray}
    _search(
        lambda: resume_study(directory, generations=generations, refine=refine, **options),
        as_json,
        share,
    )


@commands.command()
def sweep(
    study: StudyName,
    over: Annotated[
        list[str], Option(metavar="GENE=START:STOP:STEP", help="Once or twice; STOP is included.")
    ],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Give it again to go on. Default: runs/NAME-sweep.")
    ] = None,
    measure: Annotated[str, Option(metavar="task|capacity")] = "task",
    params: ParamsFile = None,
    sets: Sets = None,
    workers: Workers = None,
    ray: Ray = None,
) -> None:
    """Score a grid over one or two genes, giving a table and a plot."""
    from evorc.analysis.sweeps import save_sweep_plot
    from evorc.search import sweeps
    from evorc.study.loading import load_study

    axes = dict(map(sweeps.grid, over))
    if len(axes) < len(over):
        raise InputError("--over names a gene twice. Keep one.")

    def report(done: int, total: int) -> None:
        if done * 10 // total > (done - 1) * 10 // total:
            say(f"{done}/{counted(total, 'point')}")

    loaded, out = load_study(study, sets or ()), out or Path("runs", f"{Path(study).stem}-sweep")
    table = sweeps.sweep(
        loaded,
        axes,
        out,
        params=params,
        measure=measure,
        workers=workers,
        ray=ray,
        report=report,
    )
    save_sweep_plot(table, list(axes), out / "sweep.png")
    shown = [column for column in table if not (column.endswith("_std") and measure == "capacity")]
    print(
        table[shown].dropna(axis=1, how="all").apply(as_column).to_string(index=False, max_rows=100)
    )
    say(f"Wrote {out / 'sweep.csv'} and {out / 'sweep.png'}.")
    if not table["n"].any():
        say("Every draw of every point failed. The column failure says why.")
        raise Exit(1)


def _write_example(name: str) -> None:
    from evorc.data.examples import EXAMPLES, NEW_ROWS, ROWS, write_example

    known, new = write_example(name, Path())
    print(f"Wrote {known} with {ROWS:,} simulated rows, and {new} with the next {NEW_ROWS}.")
    print(f"Next: evorc init {name}.toml --data {known} {EXAMPLES[name].options}")


def _search(search: Callable[[], Any], as_json: bool, part: tuple[int, int] | None = None) -> None:
    """With `as_json` the sentences go to standard error, and the exit status stays the same."""
    output = sys.stdout
    with quiet_output() if as_json else contextlib.nullcontext():
        done = search()
        if as_json:
            print(json.dumps(done.status(), allow_nan=False), file=output, flush=True)
        _summarize(done, part)


def _summarize(run: "Run | Campaign", part: tuple[int, int] | None) -> None:
    from evorc.campaigns.results import Campaign
    from evorc.runs import headline

    if isinstance(run, Campaign):
        campaigns.conclude(run, part)
        return
    if run.manifest.told:
        lab.conclude(run)
        return
    print(headline.ending(run))
    if run.held_out is None:
        say("No candidate could be scored, so there is no champion.")
        raise Exit(1)
    if headline.is_linear(run):
        print(headline.LINEAR)
    print(describe_held_out(run.held_out))
    if not run.held_out["n"]:
        raise Exit(1)
    print(f"Next: evorc report {quoted(run.path)} --out report.html")
