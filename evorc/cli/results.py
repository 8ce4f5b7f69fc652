"""Commands that turn a run into something to keep, and use it."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from evorc.cli.shared import (
    AllowCode,
    Directory,
    Draws,
    ReadingSets,
    reading_options,
    say,
    write_out,
)
from evorc.errors import InputError
from evorc.wording import counted

commands = Typer()


@commands.command()
def report(
    directories: Annotated[
        list[Path],
        Argument(metavar="DIR...", help="One run; or a campaign or several runs, to compare."),
    ],
    out: Annotated[Path, Option(metavar="FILE.html")] = Path("report.html"),
    figures: Annotated[
        Path | None, Option(metavar="DIR", help="Also write each figure here.")
    ] = None,
    figure_format: Annotated[
        str, Option("--format", metavar="png|pdf|svg", help="Of those figures.")
    ] = "png",
    tables: Annotated[
        Path | None,
        Option(metavar="DIR", help="Also write a comparison's tables here, as CSV and LaTeX."),
    ] = None,
    members: Annotated[
        bool, Option("--members", help="Also write each compared run's own page.")
    ] = False,
    watch: Annotated[
        bool, Option("--watch", help="Keep the page up to date until the search ends.")
    ] = False,
    all_pairs: Annotated[
        bool, Option("--all-pairs", help="Test every pair of groups, and not only neighbours.")
    ] = False,
    allow_code: Annotated[
        bool, Option("--allow-code", help="Run the code that a study names, for the whole page.")
    ] = False,
    hardware: Annotated[
        bool, Option("--hardware", help="Also score the champion under noise, few bits and drift.")
    ] = False,
    name: Annotated[
        list[str] | None,
        Option(metavar='"GROUP: NAME"', help='Rename a group or a directory, as "kind=ddn: DDN".'),
    ] = None,
) -> None:
    """Write one self-contained page about a run, or compare many."""
    from evorc.campaigns.directory import is_campaign
    from evorc.exports.kept_pages import write_if_kept
    from evorc.search.run import load_run

    first, *others = directories
    only_a_page = figure_format == "png" and not (others or figures or tables or watch or name)
    run = load_run(first) if only_a_page and not is_campaign(first) else None
    if run and write_if_kept(run, out, hardware):
        print(f"Wrote {out}")
        return

    from evorc.analysis.report import write_report

    names = [text.partition(": ") for text in name or []]
    if wrong := [old for old, colon, _ in names if not colon]:
        raise InputError(
            f'--name "{wrong[0]}" needs a group, a colon, a space and its new name, as in '
            '--name "kind=ddn: DDN".'
        )
    if watch:
        say(f"Open {out} in a browser. It follows the search, until that ends or Ctrl-C.")
    write_report(
        run or directories,
        out,
        figures=figures,
        figure_format=figure_format,
        tables=tables,
        members=members,
        watch=watch,
        all_pairs=all_pairs,
        allow_code=allow_code,
        hardware=hardware,
        names={old.strip(): new.strip() for old, _, new in names},
    )
    print(f"Wrote {', '.join(str(path) for path in (out, figures, tables) if path)}")


@commands.command()
def export(
    directory: Directory,
    model: Annotated[Path | None, Option(metavar="FILE", help="The trained champion.")] = None,
    params: Annotated[
        Path | None, Option(metavar="FILE", help="The champion's parameters, as JSON.")
    ] = None,
    csv: Annotated[Path | None, Option(metavar="DIR", help="The run's tables.")] = None,
    optuna: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="An Optuna storage: SQLite, or a journal if FILE ends in .log."
        ),
    ] = None,
    draws: Draws = 10,
    force: Annotated[bool, Option("--force", help="Replace files that exist.")] = False,
    data: Annotated[
        Path | None, Option(metavar="FILE", help="Train the model's readouts on this instead.")
    ] = None,
    sets: ReadingSets = None,
    c: Annotated[
        Path | None,
        Option("--c", metavar="NAME", help="The trained champion as NAME.h, NAME.c and a test."),
    ] = None,
    precision: Annotated[
        str | None, Option(metavar="double|single", help="Of that C. Default: double.")
    ] = None,
    refined: Annotated[
        bool | None,
        Option(
            "--refined/--evolved",
            help="Which model of a refined run. Default: the better on validation data.",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Write the champion, the tables or an Optuna storage."""
    from evorc.campaigns.directory import is_campaign
    from evorc.exports import tables as exporting
    from evorc.exports.c.export import as_c, c_paths, check_request
    from evorc.exports.model import champion_model
    from evorc.files import write_json
    from evorc.runs.class_verdict import missed_classes
    from evorc.runs.verdict import as_exported, as_refined, shortfall
    from evorc.search.run import load_run

    if precision is not None and not c:
        raise InputError("--precision is that of C code. Give --c NAME too.")
    precision = "double" if precision is None else precision
    if (data or sets) and not (model or c):
        raise InputError("--data and --set are for training a model again. Give --model too.")
    if refined is not None and not (model or c):
        raise InputError("--refined and --evolved choose a model. Give --model or --c too.")
    if is_campaign(directory):
        _export_campaign(directory, csv, force, others=bool(model or c or params or optuna))
        return
    run = load_run(directory)
    singles = [("--model", model), ("--params", params), ("--optuna", optuna)]
    outputs = [(option, path) for option, path in singles if path]
    outputs += [("--c", path) for path in c_paths(c)] if c else []
    if csv:
        outputs += [("--csv", csv / f"{name}.csv") for name in exporting.table_names([run])]
    _refuse_clash([*outputs, ("--csv", csv)])
    files = [path for _, path in outputs]
    if not files:
        raise InputError("Say what to export: --model, --c, --params, --csv or --optuna.")
    _refuse_existing(files, force)
    if c:
        check_request(run.study, precision)
    # The model comes first, so that nothing is written if it is refused.
    if model or c:
        trained, study = champion_model(
            run, draws, data, reading_options(sets), bool(model), refined
        )
        code = as_c(trained, study, c, precision) if c else None
        if model:
            trained.save(model)
        print(_how_made(trained.about, draws, data, run.study.model.is_plain))
        if code:
            code.write()
            print(*code.notes, sep="\n")
    if csv:
        exporting.export_csv(run, csv)
    if optuna:
        from evorc.exports.optuna_storage import export_optuna

        export_optuna(run, optuna)
    if params:
        write_json(params, run.champion)
    result = run.held_out
    if result and (model or c) and refined is not False:
        result = as_refined(result) if refined else as_exported(result)
    if (model or c or params) and not data and result:
        for warning in filter(None, (shortfall(result), missed_classes(result))):
            say(f"Warning: {warning}")
    print(f"Wrote {', '.join(map(str, files))}")


@commands.command()
def predict(
    model_file: Annotated[Path, Argument(metavar="MODEL")],
    data: Annotated[Path, Argument(metavar="DATA")],
    generate: Annotated[
        int | None, Option(metavar="STEPS", min=1, help="Continue DATA in closed loop.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Default: standard output.")] = None,
    state: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Go on from this state if it exists, and keep the new one in it."
        ),
    ] = None,
    rewind: Annotated[
        bool, Option("--rewind", help="DATA follows the state's last true row, not its free run.")
    ] = False,
    sets: ReadingSets = None,
    time: Annotated[
        bool, Option("--time", help="Begin each row of the output with its time stamp.")
    ] = False,
    interval: Annotated[
        float | None,
        Option(metavar="LEVEL", help="Add bounds that should hold this share of values, as 0.9."),
    ] = None,
    allow_code: AllowCode = False,
    force: Annotated[bool, Option("--force", help="Replace files that exist.")] = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE.png", help="Draw a forecast after its history.")
    ] = None,
    probabilities: Annotated[
        bool, Option("--probabilities", help="Add a column for each class, with its probability.")
    ] = False,
) -> None:
    """Run an exported model on data, and write CSV in the data's own units."""
    from evorc.files import write_text
    from evorc.models.forecasts import forecast_table
    from evorc.models.model import load_model
    from evorc.models.stream import AS_A_PIECE
    from evorc.models.tabulate import tabulate
    from evorc.modes.base import for_many_steps
    from evorc.spreadsheets import columns_as_csv

    _refuse_clash([("--out", out), ("--plot", plot), ("--state", state)])
    _refuse_existing([file for file in (out, plot) if file], force)
    model = load_model(model_file, allow_code)
    if plot and not model.mode.windowed:
        raise InputError(
            f"--plot draws a forecast, and {model_file} gives none. {for_many_steps()}"
        )
    if probabilities and not model.classes:
        raise InputError(f"{model_file} has no classes. Leave --probabilities out.")
    if generate and model.mode.windowed:
        raise InputError(f"{model_file} gives its future steps by itself. Leave --generate out.")
    if (state or generate) and not model.reservoir.stepwise:
        raise InputError(
            f"{model_file} has a reservoir that takes its input whole, so it can neither keep a "
            "state nor generate. Leave --state and --generate out."
        )
    found = model.read(data, (AS_A_PIECE if state else {}) | reading_options(sets))
    if state and len(found) > 1:
        raise InputError(f"--state follows one sequence, but {found[1]} is a second one.")
    streams = (model.stream(state if state and state.exists() else None) for _ in found)
    kept = list(streams) if state else []
    if rewind and not state:
        raise InputError("--rewind goes back in a state. Give one with --state, or leave it out.")
    if rewind:
        kept[0].rewind()
    if model.mode.windowed:
        forecasts = forecast_table(found, kept or streams, interval)
        table = list(forecasts.items())
    else:
        table = tabulate(model, found, kept or streams, generate, time, interval, probabilities)
    if probabilities and model.calibration and model.calibration.offsets.any():
        say(
            "The model was trained with balanced classes, so it names a rare class even where "
            "that is not the most probable one. The probabilities allow for how rare it is."
        )
    if plot:
        from evorc.analysis.forecasts import save_forecast_plot

        save_forecast_plot(model, found, forecasts, interval, plot)
        say(f"Wrote {plot}")
    text = columns_as_csv(table)
    if out:
        write_text(out, text)
        say(f"Wrote {out}")
    else:
        write_out(text)
    # Only now, so that a failed write can be repeated from the same state.
    if state:
        kept[0].save(state)


def _how_made(about: dict[str, Any], draws: int, data: Path | None, is_plain: bool) -> str:
    best_of = f"Best of {counted(draws, 'draw')}"
    made = best_of if is_plain and not data else counted(about["ensemble"], "draw")
    made = "The refined model" if about.get("refined") else made
    made += f", trained on all {f'of {data}' if data else 'the data'}" * about["refit"]
    return f"{made}: validation {about['metric']} {about['validation_score']:.4g}"


def _export_campaign(directory: Path, folder: Path | None, force: bool, others: bool) -> None:
    from evorc.campaigns.results import load_campaign
    from evorc.exports import tables as exporting

    if others or folder is None:
        raise InputError(
            f"{directory} is a campaign, whose tables --csv exports. For the rest, give one of the "
            f"runs in {directory / 'runs'}."
        )
    campaign = load_campaign(directory)
    files = [folder / f"{name}.csv" for name in ("scores", *exporting.table_names(campaign.runs))]
    _refuse_existing(files, force)
    exporting.export_campaign_csv(campaign, folder)
    print(f"Wrote {', '.join(map(str, files))}")


def _refuse_clash(outputs: list[tuple[str, Path | None]]) -> None:
    writers: dict[str, str] = {}
    for option, path in outputs:
        if path and (first := writers.setdefault(os.path.realpath(path), option)) != option:
            raise InputError(f"{first} and {option} would both write {path}. Rename one of them.")


def _refuse_existing(files: list[Path], force: bool) -> None:
    for file in files:
        if file.is_dir() or (file.exists() and not force):
            raise InputError(f"{file} already exists. Choose another name, or pass --force.")
